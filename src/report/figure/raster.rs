//! The mark for heat maps and pictures: pixels, stretched over a rectangle of a panel.

use super::colour::ColourScale;
use super::image::Image;
use crate::report::interval::Interval;

/// A value in a table, whose columns count from the left and whose rows from the bottom.
pub(crate) struct Score {
    pub column: usize,
    pub row: usize,
    pub value: f64,
}

/// An SVG holds the image at its own size, so whoever makes one keeps it to what a page can show.
pub(crate) struct Raster {
    pub image: Image,
    /// From the left to the right edge, on the panel's axis.
    pub across: Interval,
    /// From the lower to the upper edge.
    pub up: Interval,
    /// What the colours stand for, to be shown as a bar. A photograph has none.
    pub scale: Option<ColourScale>,
}

impl Raster {
    /// The `rows` have one length, and the first is the lowest.
    pub fn heat_map(rows: &[Vec<f64>], across: Interval, up: Interval, scale: ColourScale) -> Self {
        let pixels = rows.iter().rev().flatten().map(|&value| scale.colour(value)).collect();
        let image = Image { width: rows.first().map_or(0, Vec::len), height: rows.len(), pixels };
        Self { image, across, up, scale: Some(scale) }
    }

    /// A pixel for each score. `None` if there are none.
    pub fn of_scores(scores: &[Score], label: &str) -> Option<Self> {
        let width = 1 + scores.iter().map(|score| score.column).max()?;
        let height = 1 + scores.iter().map(|score| score.row).max()?;
        let mut rows = vec![vec![f64::NAN; width]; height];
        for score in scores {
            rows[score.row][score.column] = score.value;
        }
        let scale = ColourScale::of_scores(label, scores.iter().map(|score| score.value));
        Some(Self::heat_map(&rows, Interval::of_cells(0.0, width), Interval::of_cells(0.0, height), scale))
    }
}
