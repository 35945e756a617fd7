//! Figures: what they show, and how that is drawn. Nothing here knows what was solved.

mod axis;
mod canvas;
mod colour;
mod content;
mod image;
mod layout;
mod paint;
mod raster;
mod render;

pub(crate) use axis::Scale;
pub(crate) use colour::ColourScale;
pub(crate) use content::{Curve, Figure, Mark, Panel};
pub(crate) use image::{Image, Rgb};
pub(crate) use raster::{Raster, Score};
pub(crate) use render::{save_all, to_svgs};
