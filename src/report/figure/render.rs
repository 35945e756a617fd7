//! The SVG and PNG forms of a figure.

use std::sync::Once;

use plotters::prelude::{BitMapBackend, FontStyle, IntoDrawingArea, SVGBackend};
use rayon::prelude::*;

use super::content::Figure;
use super::paint;
use crate::error::{Error, Result};
use crate::report::Folder;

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
