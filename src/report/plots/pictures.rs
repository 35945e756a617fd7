//! What was given, what was recovered and the truth of an image, side by side.

use crate::error::significant;
use crate::recovery::{Extent, Signal, Solution};
use crate::report::figure::{Image, Panel, Raster, Rgb, Scale};
use crate::report::recovered::shades;
use crate::spec::Evidence;

/// A larger image is shown by the means of squares of its pixels.
const MOST_SIDE: usize = 512;
/// The colour of a gap.
const MISSING: Rgb = [200, 60, 40];

/// An image at the size at which it is shown. Each pixel has three values, which are NaN if it is mostly a gap.
struct Thumbnail {
    width: usize,
    height: usize,
    values: Vec<f64>,
}

impl Thumbnail {
    /// `value` takes a pixel and a channel. Only three channels are a colour, and of any other number the first is shown.
    fn new(extent: Extent, value: impl Fn(usize, usize) -> f64) -> Self {
        let side = extent.rows.max(extent.columns).div_ceil(MOST_SIDE);
        let (width, height) = (extent.columns.div_ceil(side), extent.rows.div_ceil(side));
        let mean = |k: usize| {
            let (row, column, channel) =
                (k / 3 / width * side, k / 3 % width * side, if extent.channels == 3 { k % 3 } else { 0 });
            let square = (row..extent.rows.min(row + side)).flat_map(|row| {
                (column..extent.columns.min(column + side)).map(move |column| row * extent.columns + column)
            });
            let (mut sum, mut known, mut all) = (0.0, 0.0, 0.0);
            for value in square.map(|pixel| value(pixel, channel)) {
                all += 1.0;
                if !value.is_nan() {
                    sum += value;
                    known += 1.0;
                }
            }
            if 2.0 * known >= all { sum / known } else { f64::NAN }
        };
        Self { width, height, values: (0..3 * width * height).map(mean).collect() }
    }

    fn of_signal(Signal { extent, values }: &Signal) -> Self {
        Self::new(*extent, |pixel, channel| {
            let real = values[channel * extent.channel() + pixel];
            if extent.is_complex() {
                real.hypot(values[channel * extent.channel() + extent.plane() + pixel])
            } else {
                real
            }
        })
    }

    fn image(&self, [black, white]: [f64; 2], missing: Rgb) -> Image {
        let shade = |value: f64| (255.0 * (value - black) / (white - black)).round() as u8;
        let colour =
            |pixel: &[f64; 3]| if pixel.iter().any(|value| value.is_nan()) { missing } else { pixel.map(shade) };
        Image { width: self.width, height: self.height, pixels: self.values.as_chunks().0.iter().map(colour).collect() }
    }
}

pub(super) fn side_by_side(solution: &Solution, evidence: &Evidence, extent: Extent) -> Panel {
    let recovered = Thumbnail::new(extent, |pixel, channel| {
        let k = pixel * extent.channels + channel;
        solution.signal_imag.as_ref().map_or(solution.signal[k], |imaginary| solution.signal[k].hypot(imaginary[k]))
    });
    let truth = evidence.truth.as_ref().map(Thumbnail::of_signal);
    let range =
        if evidence.origin.bits.is_some() { [0.0, 1.0] } else { shades(&truth.as_ref().unwrap_or(&recovered).values) };
    let mut tiles = Vec::new();
    if let Some(given) = evidence.origin.given.as_ref().map(Thumbnail::of_signal) {
        tiles.push(if evidence.origin.is_spectrum {
            let white = shades(&given.values)[1];
            ("given spectrum".to_owned(), given.image([white - 11.0, white], [0; 3]))
        } else {
            ("given".to_owned(), given.image(range, MISSING))
        });
    }
    let psnr = solution.psnr.map(|psnr| format!(", {} dB", significant(psnr, 3))).unwrap_or_default();
    let ssim = solution.ssim.map(|ssim| format!(", SSIM {}", significant(ssim, 3))).unwrap_or_default();
    tiles.push((format!("recovered{psnr}{ssim}"), recovered.image(range, MISSING)));
    tiles.extend(truth.map(|truth| ("true".to_owned(), truth.image(range, MISSING))));

    let (width, height, margin) = (recovered.width, recovered.height, recovered.width.div_ceil(80));
    let mut image = Image::blank(tiles.len() * (width + 2 * margin), height);
    for (k, (_, tile)) in tiles.iter().enumerate() {
        let left = k * (width + 2 * margin) + margin;
        image.paste(tile, left..left + width, 0..height);
    }
    let raster = Raster { image, across: [-0.5, tiles.len() as f64 - 0.5], up: [-0.5, 0.5], scale: None };
    let x_scale = Scale::Named(tiles.into_iter().map(|tile| tile.0).collect());
    Panel { x_scale, y_scale: Scale::Named(Vec::new()), raster: Some(raster), ..Panel::default() }
}
