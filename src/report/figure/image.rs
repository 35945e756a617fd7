//! A rectangle of pixels.

use std::ops::Range;

pub(crate) type Rgb = [u8; 3];

pub(crate) const WHITE: Rgb = [255; 3];

/// How hard a PNG is compressed.
#[derive(PartialEq)]
pub(crate) enum Packing {
    /// Enough for a page of lines on white.
    Quick,
    Thorough,
}

#[derive(Clone)]
pub(crate) struct Image {
    pub width: usize,
    pub height: usize,
    /// Row by row, from the top.
    pub pixels: Vec<Rgb>,
}

impl Image {
    pub fn blank(width: usize, height: usize) -> Self {
        Self { width, height, pixels: vec![WHITE; width * height] }
    }

    /// Stretches `source` over these columns and rows, without blending its pixels.
    pub fn paste(&mut self, source: &Self, columns: Range<usize>, rows: Range<usize>) {
        if source.pixels.is_empty() {
            return;
        }
        let nearest = |k: usize, count: usize, source_count: usize| (2 * k + 1) * source_count / (2 * count);
        let picked: Vec<usize> = (0..columns.len()).map(|k| nearest(k, columns.len(), source.width)).collect();
        for (k, row) in rows.clone().enumerate() {
            let from = &source.pixels[nearest(k, rows.len(), source.height) * source.width..];
            for (pixel, &column) in self.pixels[row * self.width..][columns.clone()].iter_mut().zip(&picked) {
                *pixel = from[column];
            }
        }
    }

    pub fn to_png(&self, packing: Packing) -> Result<Vec<u8>, png::EncodingError> {
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, self.width as u32, self.height as u32);
        encoder.set_color(png::ColorType::Rgb);
        if packing == Packing::Quick {
            encoder.set_deflate_compression(png::DeflateCompression::Level(2));
            encoder.set_filter(png::Filter::Up);
        }
        encoder.write_header()?.write_image_data(self.pixels.as_flattened())?;
        Ok(bytes)
    }
}
