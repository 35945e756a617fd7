//! What a picture shows, and its SVG and PNG forms.

use std::sync::Once;

use plotters::prelude::{BitMapBackend, FontStyle, IntoDrawingArea, SVGBackend};
use rayon::prelude::*;

pub(crate) use super::axis::Scale;
use super::{Folder, paint};
use crate::error::{Error, Result};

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
    /// A heat map: a value at each whole x and y.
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

impl Figure {
    /// Plotters places things on whole pixels, so both forms are drawn larger than they are shown.
    fn render(&self) -> std::result::Result<(String, Vec<u8>), Box<dyn std::error::Error + Send + Sync>> {
        static FONT: Once = Once::new();
        FONT.call_once(|| _ = plotters::style::register_font(paint::FONT, FontStyle::Normal, dejavu::sans::regular()));
        let (width, height) = paint::size(self);
        let mut svg = String::new();
        paint::figure(&SVGBackend::with_string(&mut svg, (width, height)).into_drawing_area(), self)?;
        let shown = format!("width=\"{}\" height=\"{}\"", width / paint::ZOOM as u32, height / paint::ZOOM as u32);
        let svg = svg.replacen(
            &format!("width=\"{width}\" height=\"{height}\""),
            &format!("{shown} stroke-linejoin=\"round\""),
            1,
        );

        let (mut large, mut png) = (vec![0; (3 * width * height) as usize], Vec::new());
        paint::figure(&BitMapBackend::with_buffer(&mut large, (width, height)).into_drawing_area(), self)?;
        let mut encoder = png::Encoder::new(&mut png, width / 2, height / 2);
        encoder.set_color(png::ColorType::Rgb);
        encoder.write_header()?.write_image_data(&halve(&large, 3 * width as usize))?;
        Ok((svg, png))
    }
}

/// The mean of each two by two pixels, which smooths the lines.
fn halve(pixels: &[u8], row_bytes: usize) -> Vec<u8> {
    let mut halved = Vec::with_capacity(pixels.len() / 4);
    for (upper, lower) in pixels.chunks_exact(2 * row_bytes).map(|rows| rows.split_at(row_bytes)) {
        for (a, b) in upper.as_chunks::<6>().0.iter().zip(lower.as_chunks::<6>().0) {
            halved.extend(
                [0, 1, 2].map(|c| ([a[c], a[c + 3], b[c], b[c + 3]].map(u16::from).iter().sum::<u16>() / 4) as u8),
            );
        }
    }
    halved
}

/// Writes each figure in both forms, and returns the SVG.
pub(crate) fn save_all(figures: &[Figure], folder: &mut Folder) -> Result<Vec<String>> {
    let rendered: Vec<_> = figures.par_iter().map(Figure::render).collect();
    let save = |(Figure { name, .. }, rendered): (&Figure, std::result::Result<(String, Vec<u8>), _>)| {
        let (svg, png) = rendered.map_err(|cause| Error::io("draw", name.as_ref(), cause))?;
        folder.write(&format!("{name}.svg"), |out| out.write_all(svg.as_bytes()))?;
        folder.write(&format!("{name}.png"), |out| out.write_all(&png)).map(|()| svg)
    };
    figures.iter().zip(rendered).map(save).collect()
}
