//! Pictures: one matrix for each of grey, or red, green and blue, scaled to 0..1, with the top row first.

use std::io::{self, Write};

use image::codecs::png::PngEncoder;
use image::{ExtendedColorType, ImageEncoder};

/// `interleaved` runs over rows, then columns, then 1 or 3 channels. Values are clamped to 0..1; `bits` is 8 or 16.
pub(crate) fn write_png(
    out: &mut dyn Write,
    [rows, columns, channels]: [usize; 3],
    interleaved: &[f64],
    bits: u8,
) -> io::Result<()> {
    let colour = match (channels, bits) {
        (1, 8) => ExtendedColorType::L8,
        (1, 16) => ExtendedColorType::L16,
        (3, 8) => ExtendedColorType::Rgb8,
        (3, 16) => ExtendedColorType::Rgb16,
        _ => return Err(io::Error::other(format!("a PNG cannot have {channels} channels of {bits} bits"))),
    };
    if interleaved.len() != rows * columns * channels {
        return Err(io::Error::other("the values do not fill the picture"));
    }
    let samples = interleaved.iter().map(|value| value.clamp(0.0, 1.0));
    let bytes: Vec<u8> = if bits == 8 {
        samples.map(|value| (value * 255.0).round() as u8).collect()
    } else {
        samples.flat_map(|value| ((value * 65535.0).round() as u16).to_ne_bytes()).collect()
    };
    let side = |length: usize| u32::try_from(length).map_err(io::Error::other);
    PngEncoder::new(out).write_image(&bytes, side(columns)?, side(rows)?, colour).map_err(io::Error::other)
}
