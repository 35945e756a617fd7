//! What a figure shows, whatever it is drawn on.

use super::axis::Scale;
use super::raster::Raster;

/// A curve with more points than this keeps only the lowest and highest of each stretch.
const MOST_POINTS: usize = 3000;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Mark {
    Line,
    /// A thin dashed line, which does not widen the axes.
    Guide,
    Stems,
    Dots,
    Rings,
}

pub(crate) struct Curve {
    /// In the legend, unless empty.
    pub label: String,
    pub mark: Mark,
    /// A position in the palette; `None` is grey.
    pub colour: Option<usize>,
    pub points: Vec<(f64, f64)>,
}

impl Curve {
    pub fn new(label: &str, mark: Mark, colour: Option<usize>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let mut points: Vec<(f64, f64)> = points.into_iter().filter(|(x, y)| !x.is_nan() && !y.is_nan()).collect();
        if points.len() > MOST_POINTS {
            let extremes = |stretch: &[(f64, f64)]| {
                let by_height = |a: &usize, b: &usize| stretch[*a].1.total_cmp(&stretch[*b].1);
                let [low, high] = [(0..stretch.len()).min_by(by_height), (0..stretch.len()).max_by(by_height)]
                    .map(Option::unwrap_or_default);
                [stretch[low.min(high)], stretch[low.max(high)]]
            };
            points = points.chunks(2 * points.len() / MOST_POINTS + 1).flat_map(extremes).collect();
        }
        Self { label: label.to_owned(), mark, colour, points }
    }

    /// A line that may turn back on itself, and so is thinned evenly.
    pub fn path(label: &str, colour: usize, points: &[(f64, f64)]) -> Self {
        let thinned = points.iter().step_by(2 * points.len() / MOST_POINTS + 1).chain(points.last());
        Self::new(label, Mark::Line, Some(colour), thinned.copied())
    }
}

#[derive(Default)]
pub(crate) struct Panel {
    pub x_label: String,
    pub y_label: String,
    pub x_scale: Scale,
    pub y_scale: Scale,
    pub curves: Vec<Curve>,
    /// Lies under the curves, and sets the range of both axes.
    pub raster: Option<Raster>,
    /// Drawn lower than the others.
    pub is_minor: bool,
    /// In place of a raster, a table of scores: a value at each whole x and y.
    pub cells: Vec<(f64, f64, f64)>,
    pub cell_label: String,
}

impl Panel {
    pub fn new(x_label: &str, y_label: &str, curves: Vec<Curve>) -> Self {
        Self { x_label: x_label.to_owned(), y_label: y_label.to_owned(), curves, ..Self::default() }
    }
}

pub(crate) struct Figure {
    /// The stem of its files.
    pub name: &'static str,
    pub title: String,
    pub panels: Vec<Panel>,
}
