//! What a figure shows, whatever it is drawn on.

use super::axis::Scale;
use super::raster::Raster;

/// A curve with more points than this is thinned.
const MAX_POINTS: usize = 3000;
/// A piece of a curve is long if it spans this share of the whole, which is about a pixel.
const LONG_PIECE: f64 = 1.0 / 750.0;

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

/// The lowest and the highest point of each stretch, and both ends of each long piece: on an uneven grid, one step may
/// cover much of the page.
fn thinned(points: &[(f64, f64)]) -> Vec<(f64, f64)> {
    let mut is_kept = vec![false; points.len()];
    let stretch = 2 * points.len() / MAX_POINTS + 1;
    for start in (0..points.len()).step_by(stretch) {
        let positions = start..points.len().min(start + stretch);
        let by_height = |a: &usize, b: &usize| points[*a].1.total_cmp(&points[*b].1);
        for k in [positions.clone().min_by(by_height), positions.max_by(by_height)].into_iter().flatten() {
            is_kept[k] = true;
        }
    }
    let lengths = || points.array_windows().map(|[from, to]| (to.0 - from.0).abs());
    let long = LONG_PIECE * lengths().sum::<f64>();
    for (k, _) in lengths().enumerate().filter(|&(_, length)| length > long) {
        is_kept[k..=k + 1].fill(true);
    }
    points.iter().zip(is_kept).filter_map(|(&point, is_kept)| is_kept.then_some(point)).collect()
}

impl Curve {
    pub fn new(label: &str, mark: Mark, colour: Option<usize>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let mut points: Vec<(f64, f64)> = points.into_iter().filter(|(x, y)| !x.is_nan() && !y.is_nan()).collect();
        if points.len() > MAX_POINTS {
            points = thinned(&points);
        }
        Self { label: label.to_owned(), mark, colour, points }
    }

    /// A line that may turn back on itself, and so is thinned evenly.
    pub fn path(label: &str, colour: usize, points: &[(f64, f64)]) -> Self {
        let thinned = points.iter().step_by(2 * points.len() / MAX_POINTS + 1).chain(points.last());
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
