//! The lifted vector, in which every state is an unknown: its layout on a mesh, its scales, and a step in its terms.

mod frame;
mod layout;
mod scales;
mod stage;

pub use frame::{Frame, Point, Stretch};
pub use layout::{COSTATES, Column, Layout, Mesh, PARTS, ROWS, join};
pub use scales::{Measure, Scales};
pub use stage::Stage;
