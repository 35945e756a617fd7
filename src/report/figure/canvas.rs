//! The page of a PNG, at twice its size. Most of a plot is blank, so only the tiles that are drawn on are kept.

use std::convert::Infallible;
use std::ops::Range;

use plotters_backend::{BackendColor, BackendCoord, BackendStyle, DrawingBackend, DrawingErrorKind};

use super::image::{Image, Rgb, WHITE};

const SIDE: usize = 16;

type Tile = [[Rgb; SIDE]; SIDE];

pub(super) struct Canvas {
    width: usize,
    height: usize,
    /// Row by row.
    tiles: Vec<Option<Box<Tile>>>,
}

/// The pixels of `count` that lie within `reach` of a `centre`.
fn within(centre: f64, reach: f64, count: usize) -> Range<usize> {
    (centre - reach + 1.0) as usize..((centre + reach + 1.0) as usize).min(count)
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

    /// The centre may lie off the page.
    fn disc(&mut self, (x, y): (f64, f64), radius: f64, colour: Rgb) {
        for row in within(y, radius, self.height) {
            let half_chord = (radius.powi(2) - (row as f64 - y).powi(2)).max(0.0).sqrt();
            for column in within(x, half_chord, self.width) {
                *self.pixel(column, row) = colour;
            }
        }
    }

    /// A band of some half width, cut into runs across the direction in which it goes furthest.
    fn band(&mut self, from: BackendCoord, to: BackendCoord, half: f64, colour: Rgb) {
        let is_steep = from.1.abs_diff(to.1) > from.0.abs_diff(to.0);
        // From here on, a point is how far along and how far across that direction it lies.
        let [from, to] = [from, to].map(|(x, y)| if is_steep { (y, x) } else { (x, y) });
        let (length, breadth) = if is_steep { (self.height, self.width) } else { (self.width, self.height) };
        let slope = (f64::from(to.1) - f64::from(from.1)) / (f64::from(to.0) - f64::from(from.0));
        let reach = half * slope.hypot(1.0);
        for along in from.0.min(to.0).max(0)..from.0.max(to.0).min(length as i32) {
            let middle = f64::from(from.1) + slope * (f64::from(along) - f64::from(from.0));
            for across in within(middle, reach, breadth) {
                let (x, y) = if is_steep { (across, along as usize) } else { (along as usize, across) };
                *self.pixel(x, y) = colour;
            }
        }
    }

    /// The mean of each two by two pixels, which smooths lines.
    pub fn halved(&self) -> Image {
        let mut image = Image::blank(self.width / 2, self.height / 2);
        let tiles_across = self.width.div_ceil(SIDE);
        for (k, tile) in self.tiles.iter().enumerate() {
            let Some(tile) = tile else { continue };
            let (top, left) = (k / tiles_across * SIDE / 2, k % tiles_across * SIDE / 2);
            let lines = image.pixels.chunks_exact_mut(image.width).skip(top);
            for (line, [upper, lower]) in lines.zip(tile.as_chunks().0) {
                let squares = upper.as_chunks().0.iter().zip(lower.as_chunks().0);
                for (pixel, ([a, b], [c, d])) in line[left..].iter_mut().zip(squares) {
                    let mean = |k: usize| (u16::from(a[k]) + u16::from(b[k]) + u16::from(c[k]) + u16::from(d[k])) / 4;
                    *pixel = [mean(0) as u8, mean(1) as u8, mean(2) as u8];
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

    /// Opaque, and with round joins as in the SVG. The crate's own outlines are slow, and grow spikes at sharp turns.
    fn draw_path<S: BackendStyle, I: IntoIterator<Item = BackendCoord>>(
        &mut self,
        path: I,
        style: &S,
    ) -> Result<(), DrawingErrorKind<Infallible>> {
        let points = Vec::from_iter(path);
        let half = f64::from(style.stroke_width()) / 2.0;
        for (k, &[from, to]) in points.array_windows().enumerate() {
            self.band(from, to, half, style.color().rgb.into());
            if k > 0 {
                self.disc((from.0.into(), from.1.into()), half, style.color().rgb.into());
            }
        }
        Ok(())
    }

    #[inline]
    fn draw_pixel(&mut self, (x, y): BackendCoord, colour: BackendColor) -> Result<(), DrawingErrorKind<Infallible>> {
        let cover = (256.0 * colour.alpha).clamp(0.0, 256.0) as u16;
        if cover > 0 && (x as usize) < self.width && (y as usize) < self.height {
            for (old, new) in self.pixel(x as usize, y as usize).iter_mut().zip(Rgb::from(colour.rgb)) {
                *old = ((u16::from(*old) * (256 - cover) + u16::from(new) * cover) >> 8) as u8;
            }
        }
        Ok(())
    }
}
