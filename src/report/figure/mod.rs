//! Figures: what they show, and how that is drawn. Nothing here knows what was solved.

mod axis;
mod content;
mod paint;
mod render;

pub(crate) use axis::Scale;
pub(crate) use content::{Curve, Figure, Mark, Panel};
pub(crate) use render::save_all;
