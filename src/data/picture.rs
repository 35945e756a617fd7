//! Pictures: one matrix for each of grey, or red, green and blue, scaled to 0..1, with the top row first.

use std::io::{self, Cursor, Write};

use image::codecs::png::PngEncoder;
use image::{
    DynamicImage, ExtendedColorType, ImageDecoder, ImageEncoder, ImageError, ImageFormat, ImageReader, Limits,
};
use nalgebra::DMatrix;

use super::binary::{damaged, unsigned};
use super::{Array, Doubt};
use crate::error::{Error, Result};
use crate::limits;
use crate::linalg::zeros;

/// Rows are turned into columns this many at a time, so that both stay in the cache.
const BAND: usize = 64;

pub(super) fn format(head: &[u8]) -> Option<ImageFormat> {
    match head {
        [0x89, b'P', b'N', b'G', ..] => Some(ImageFormat::Png),
        [0xff, 0xd8, 0xff, ..] => Some(ImageFormat::Jpeg),
        [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => Some(ImageFormat::Tiff),
        _ => None,
    }
}

fn refusal(cause: ImageError) -> Error {
    match cause {
        ImageError::Unsupported(cause) => Error::data(format!("this kind of picture cannot be read ({cause})"))
            .help("save it as a PNG, or as an array in a .npy file"),
        cause => damaged(cause),
    }
}

pub(super) fn read(bytes: Vec<u8>, format: ImageFormat) -> Result<Array> {
    // The decoder would fill what is missing with grey.
    if format == ImageFormat::Jpeg && !reaches_end(&bytes) {
        return Err(damaged("the picture has no end marker"));
    }
    let has_pages = format == ImageFormat::Tiff && next_page(&bytes).is_some_and(|offset| offset != 0);
    let mut reader = ImageReader::with_format(Cursor::new(bytes), format);
    let mut allowed = Limits::default();
    allowed.max_alloc = Some(limits::STREAM_BYTES.most as u64);
    reader.limits(allowed);
    let mut decoder = reader.into_decoder().map_err(refusal)?;
    let (width, height) = decoder.dimensions();
    let pixels = width as usize * height as usize;
    limits::PIXELS.check(pixels)?;
    let colour = decoder.color_type();
    let channels = if colour.has_color() { 3 } else { 1 };
    let bits = colour.bits_per_pixel() / u16::from(colour.channel_count());
    if pixels == 0 || bits > 16 {
        let error = Error::data(format!("the picture is {height} × {width} with {bits} bits, which cannot be read"));
        return Err(error.help("save it with 8 or 16 bits, or as an array in a .npy file"));
    }
    limits::reserve(pixels * (channels + 1))?;
    let orientation = decoder.orientation().map_err(refusal)?;
    let mut picture = DynamicImage::from_decoder(decoder).map_err(refusal)?;
    picture.apply_orientation(orientation);

    let shape = [picture.height() as usize, picture.width() as usize, colour.channel_count().into()];
    let samples = picture.as_bytes();
    let sample = |k: usize| {
        if bits == 8 {
            f64::from(samples[k]) / 255.0
        } else {
            f64::from(u16::from_ne_bytes([samples[2 * k], samples[2 * k + 1]])) / 65535.0
        }
    };
    let name = format!("{format:?}").to_uppercase();
    let note =
        format!("{} {name} picture of {bits} bits, scaled to 0..1", if channels == 1 { "grey" } else { "colour" });
    let mut array = Array::of_channels((0..channels).map(|channel| plane(shape, channel, sample)).collect(), note);
    array.picture_bits = Some(bits as u8);
    if orientation != image::metadata::Orientation::NoTransforms {
        array.notes.push("turned as its EXIF data say".to_owned());
    }
    if colour.has_alpha() {
        array.omitted.push("the alpha channel".to_owned());
        if (0..pixels).any(|pixel| sample(pixel * shape[2] + channels) < 1.0) {
            array.doubts.push(Doubt::Transparency);
        }
    }
    array.doubts.extend(has_pages.then_some(Doubt::MorePages));
    Ok(array)
}

/// One channel of samples that run over rows, then columns, then `stride` channels.
fn plane([rows, columns, stride]: [usize; 3], channel: usize, sample: impl Fn(usize) -> f64) -> DMatrix<f64> {
    let mut values = zeros(rows * columns);
    for top in (0..rows).step_by(BAND) {
        for j in 0..columns {
            for i in top..rows.min(top + BAND) {
                values[j * rows + i] = sample((i * columns + j) * stride + channel);
            }
        }
    }
    DMatrix::from_vec(rows, columns, values)
}

/// Whether a JPEG's markers lead to its end. Segments are stepped over, since a thumbnail has an end of its own.
fn reaches_end(mut rest: &[u8]) -> bool {
    loop {
        let step = match rest {
            [0xff, 0xd9, ..] => return true,
            [0xff, 0xc0..=0xcf | 0xda..=0xfe, high, low, ..] => 2 + usize::from(u16::from_be_bytes([*high, *low])),
            _ => 1,
        };
        let Some(after) = rest.get(step..) else { return false };
        rest = after;
    }
}

/// The offset of a TIFF's second picture, which is 0 if it has none.
fn next_page(bytes: &[u8]) -> Option<usize> {
    let integer = |at: usize, length: usize| Some(unsigned(bytes.get(at..)?.get(..length)?, bytes[0] == b'M') as usize);
    // The sizes of an offset, a count and an entry are larger in BigTIFF.
    let (offset, count, entry) = if integer(2, 2)? == 43 { (8, 8, 20) } else { (4, 2, 12) };
    let directory = integer(offset, offset)?;
    let entries = integer(directory, count)?.checked_mul(entry)?;
    integer((directory + count).checked_add(entries)?, offset)
}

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
