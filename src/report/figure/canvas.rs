//! The page of a PNG, at twice its size. Most of a plot is blank, so only the tiles that are drawn on are kept.

use std::convert::Infallible;
use std::ops::Range;

use plotters_backend::{BackendColor, BackendCoord, DrawingBackend, DrawingErrorKind};

use super::image::{Image, Rgb, WHITE};

const SIDE: usize = 16;

type Tile = [[Rgb; SIDE]; SIDE];

pub(super) struct Canvas {
    width: usize,
    height: usize,
    /// Row by row.
    tiles: Vec<Option<Box<Tile>>>,
}

impl Canvas {
    /// The width and the height are even.
    pub fn new(width: usize, height: usize) -> Self {
        Self { width, height, tiles: vec![None; width.div_ceil(SIDE) * height.div_ceil(SIDE)] }
    }

    fn pixel(&mut self, x: usize, y: usize) -> &mut Rgb {
        let tile = &mut self.tiles[y / SIDE * self.width.div_ceil(SIDE) + x / SIDE];
        &mut tile.get_or_insert_with(|| Box::new([[WHITE; SIDE]; SIDE]))[y % SIDE][x % SIDE]
    }

    /// Stretches `source` over these columns and rows.
    pub fn paste(&mut self, source: &Image, columns: Range<usize>, rows: Range<usize>) {
        let mut stretched = Image::blank(columns.len(), rows.len());
        stretched.paste(source, 0..columns.len(), 0..rows.len());
        for ((x, y), colour) in rows.flat_map(|y| columns.clone().map(move |x| (x, y))).zip(stretched.pixels) {
            *self.pixel(x, y) = colour;
        }
    }

    /// The mean of each two by two pixels, which smooths lines.
    pub fn halved(&self) -> Image {
        let (mut image, across) = (Image::blank(self.width / 2, self.height / 2), self.width.div_ceil(SIDE));
        for (k, tile) in self.tiles.iter().enumerate().filter_map(|(k, tile)| Some((k, tile.as_ref()?))) {
            let lines = image.pixels.chunks_exact_mut(image.width).skip(k / across * SIDE / 2);
            for (line, [upper, lower]) in lines.zip(tile.as_chunks().0) {
                let squares = upper.as_chunks().0.iter().zip(lower.as_chunks().0);
                for (pixel, ([a, b], [c, d])) in line[k % across * SIDE / 2..].iter_mut().zip(squares) {
                    *pixel =
                        [0, 1, 2].map(|k| ([a, b, c, d].map(|rgb| u16::from(rgb[k])).iter().sum::<u16>() / 4) as u8);
                }
            }
        }
        image
    }
}

impl DrawingBackend for &mut Canvas {
    type ErrorType = Infallible;

    fn get_size(&self) -> (u32, u32) {
        (self.width as u32, self.height as u32)
    }

    fn ensure_prepared(&mut self) -> Result<(), DrawingErrorKind<Infallible>> {
        Ok(())
    }

    fn present(&mut self) -> Result<(), DrawingErrorKind<Infallible>> {
        Ok(())
    }

    #[inline]
    fn draw_pixel(&mut self, (x, y): BackendCoord, colour: BackendColor) -> Result<(), DrawingErrorKind<Infallible>> {
        let ((red, green, blue), cover) = (colour.rgb, (256.0 * colour.alpha).clamp(0.0, 256.0) as u16);
        if cover > 0 && (x as usize) < self.width && (y as usize) < self.height {
            for (old, new) in self.pixel(x as usize, y as usize).iter_mut().zip([red, green, blue]) {
                *old = ((u16::from(*old) * (256 - cover) + u16::from(new) * cover) >> 8) as u8;
            }
        }
        Ok(())
    }
}
