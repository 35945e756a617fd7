//! The SVG and PNG forms of a figure.

use std::fmt::Write;
use std::sync::Once;

use plotters::prelude::{FontStyle, IntoDrawingArea, SVGBackend};
use rayon::prelude::*;

use super::canvas::Canvas;
use super::content::Figure;
use super::image::Packing;
use super::layout::{Layout, WIDTH};
use super::paint::{self, ZOOM, pixel};
use crate::error::{Error, Result};
use crate::report::folder::Folder;

type Rendered<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// In pixels, and even. Plotters places things on whole pixels, so both forms are drawn larger than they are shown.
fn size(layout: &Layout<'_>) -> (u32, u32) {
    let pixels = |points: f64| 2 * (points * ZOOM / 2.0).ceil() as u32;
    (pixels(WIDTH), pixels(layout.height))
}

fn base64(bytes: &[u8]) -> String {
    const DIGITS: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    let mut text = String::new();
    for chunk in bytes.chunks(3) {
        let bits = (0..3).fold(0, |bits, k| bits << 8 | usize::from(chunk.get(k).copied().unwrap_or(0)));
        for k in 0..4 {
            text.push(if k <= chunk.len() { DIGITS[bits >> (18 - 6 * k) & 63].into() } else { '=' });
        }
    }
    text
}

fn to_svg(layout: &Layout<'_>) -> Rendered<String> {
    let (width, height) = size(layout);
    let mut painted = String::new();
    let backend = SVGBackend::with_string(&mut painted, (width, height));
    paint::figure(&backend.into_drawing_area(), layout)?;
    // Plotters can neither scale the page nor stretch an image, so the start of the file is written here.
    let (_, after_opening_tag) = painted.split_once('>').ok_or("the drawing is empty")?;
    let (shown_width, shown_height) = (width / ZOOM as u32, height / ZOOM as u32);
    let mut svg = format!(
        "<svg width=\"{shown_width}\" height=\"{shown_height}\" stroke-linejoin=\"round\" \
         viewBox=\"0 0 {width} {height}\" xmlns=\"http://www.w3.org/2000/svg\">\n\
         <rect width=\"{width}\" height=\"{height}\" fill=\"#FFFFFF\"/>"
    );
    for (area, image) in layout.images() {
        let (left, top) = pixel((area.left, area.top));
        let (right, bottom) = pixel((area.right, area.bottom));
        // Browsers keep pixels sharp by the style, and other viewers by the attribute.
        write!(
            svg,
            "\n<image x=\"{left}\" y=\"{top}\" width=\"{}\" height=\"{}\" preserveAspectRatio=\"none\" \
             image-rendering=\"optimizeSpeed\" style=\"image-rendering:pixelated\" \
             href=\"data:image/png;base64,{}\"/>",
            right - left,
            bottom - top,
            base64(&image.to_png(Packing::Thorough)?)
        )?;
    }
    Ok(svg + after_opening_tag)
}

fn to_png(layout: &Layout<'_>) -> Rendered<Vec<u8>> {
    let (width, height) = size(layout);
    let mut page = Canvas::new(width as usize, height as usize);
    for (area, image) in layout.images() {
        let (left, top) = pixel((area.left, area.top));
        let (right, bottom) = pixel((area.right, area.bottom));
        page.paste(&image, left as usize..right as usize, top as usize..bottom as usize);
    }
    paint::figure(&(&mut page).into_drawing_area(), layout)?;
    Ok(page.halved().to_png(Packing::Quick)?)
}

fn lay_out(figure: &Figure) -> Layout<'_> {
    static FONT: Once = Once::new();
    FONT.call_once(|| _ = plotters::style::register_font(paint::FONT, FontStyle::Normal, dejavu::sans::regular()));
    Layout::new(figure)
}

pub(crate) fn to_svgs(figures: &[Figure]) -> Result<Vec<String>> {
    let draw =
        |figure: &Figure| to_svg(&lay_out(figure)).map_err(|cause| Error::io("draw", figure.name.as_ref(), cause));
    figures.iter().map(draw).collect()
}

fn render(figure: &Figure) -> Rendered<(String, Vec<u8>)> {
    let layout = lay_out(figure);
    Ok((to_svg(&layout)?, to_png(&layout)?))
}

/// Writes each figure in both forms, and returns the SVG.
pub(crate) fn save_all(figures: &[Figure], folder: &mut Folder) -> Result<Vec<String>> {
    let rendered: Vec<_> = figures.par_iter().with_max_len(1).map(render).collect();
    let mut svgs = Vec::new();
    for (Figure { name, .. }, rendered) in figures.iter().zip(rendered) {
        let (svg, png) = rendered.map_err(|cause| Error::io("draw", name.as_ref(), cause))?;
        folder.write(&format!("{name}.svg"), |out| out.write_all(svg.as_bytes()))?;
        folder.write(&format!("{name}.png"), |out| out.write_all(&png))?;
        svgs.push(svg);
    }
    Ok(svgs)
}
