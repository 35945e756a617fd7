//! From the staged form to kernels, and the finite problem that they make in one frame.

mod kernels;
mod outputs;
mod transcription;

pub use kernels::{Given, Kernels};
pub use transcription::Transcription;
