//! A rectangle of pixels.

use std::ops::Range;

pub(crate) type Rgb = [u8; 3];

pub(crate) const WHITE: Rgb = [255; 3];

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

    /// The mean of each two by two pixels, which smooths lines. The width and the height are even.
    pub fn halved(&self) -> Self {
        let mut pixels = Vec::with_capacity(self.pixels.len() / 4);
        for (upper, lower) in self.pixels.chunks_exact(2 * self.width).map(|rows| rows.split_at(self.width)) {
            for ([a, b], [c, d]) in upper.as_chunks().0.iter().zip(lower.as_chunks().0) {
                let mean = |k: usize| (u16::from(a[k]) + u16::from(b[k]) + u16::from(c[k]) + u16::from(d[k])) / 4;
                pixels.push([mean(0) as u8, mean(1) as u8, mean(2) as u8]);
            }
        }
        Self { width: self.width / 2, height: self.height / 2, pixels }
    }

    pub fn to_png(&self) -> Result<Vec<u8>, png::EncodingError> {
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, self.width as u32, self.height as u32);
        encoder.set_color(png::ColorType::Rgb);
        encoder.write_header()?.write_image_data(self.pixels.as_flattened())?;
        Ok(bytes)
    }
}
