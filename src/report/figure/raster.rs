//! The mark for heat maps and pictures: pixels, stretched over a rectangle of a panel.

use super::colour::ColourScale;
use super::image::Image;

/// An SVG holds the image at its own size, so whoever makes one keeps it to what a page can show.
#[derive(Clone)]
pub(crate) struct Raster {
    pub image: Image,
    /// The left and the right edge, on the panel's axis.
    pub across: [f64; 2],
    /// The lower and the upper edge.
    pub up: [f64; 2],
    /// What the colours stand for, to be shown as a bar. A photograph has none.
    pub scale: Option<ColourScale>,
}

impl Raster {
    /// The `rows` have one length, and the first is the lowest.
    pub fn heat_map(rows: &[Vec<f64>], across: [f64; 2], up: [f64; 2], scale: ColourScale) -> Self {
        let pixels = rows.iter().rev().flatten().map(|&value| scale.colour(value)).collect();
        let image = Image { width: rows.first().map_or(0, Vec::len), height: rows.len(), pixels };
        Self { image, across, up, scale: Some(scale) }
    }

    /// A pixel for each value at a whole x and y, counted from zero. `None` if there are none.
    pub(super) fn of_cells(cells: &[(f64, f64, f64)], label: &str) -> Option<Self> {
        let width = 1 + cells.iter().map(|&(x, _, _)| x as usize).max()?;
        let height = 1 + cells.iter().map(|&(_, y, _)| y as usize).max()?;
        let mut rows = vec![vec![f64::NAN; width]; height];
        for &(x, y, value) in cells {
            rows[y as usize][x as usize] = value;
        }
        let scale = ColourScale::of_scores(label, cells.iter().map(|&(_, _, value)| value));
        Some(Self::heat_map(&rows, [-0.5, width as f64 - 0.5], [-0.5, height as f64 - 0.5], scale))
    }
}
