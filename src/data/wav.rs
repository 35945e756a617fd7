//! Sound: one column for each channel, scaled to ±1.

use std::io::{self, Read, Write};

use hound::{SampleFormat, WavReader, WavSpec};
use nalgebra::DMatrix;

use super::Array;
use super::binary::{damaged, flat_shape};
use crate::error::Result;

const FLOAT: u16 = 3;

pub(super) fn read(source: impl Read) -> Result<Array> {
    let refuse = |cause| damaged(cause).help("a WAV file must hold integer PCM or 32-bit float samples");
    let mut reader = WavReader::new(source).map_err(refuse)?;
    let WavSpec { channels, sample_rate, bits_per_sample: bits, sample_format } = reader.spec();
    // The header's count is not trusted with an allocation.
    let mut samples = Vec::new();
    let full_scale = (f64::from(bits) - 1.0).exp2();
    match sample_format {
        SampleFormat::Float => {
            reader.samples::<f32>().try_for_each(|sample| sample.map(|sample| samples.push(sample.into())))
        }
        SampleFormat::Int => reader
            .samples::<i32>()
            .try_for_each(|sample| sample.map(|sample| samples.push(f64::from(sample) / full_scale))),
    }
    .map_err(refuse)?;
    let (rows, columns) = flat_shape(&[samples.len() / usize::from(channels), channels.into()])?;
    let matrix = DMatrix::from_row_slice(rows, columns, &samples[..rows * columns]);
    Ok(Array {
        sample_rate: Some(sample_rate),
        ..Array::dense(matrix, format!("WAV of {bits} bits at {sample_rate} Hz, scaled to ±1"))
    })
}

/// As 32-bit floats, which cannot clip. `interleaved` runs over instants, then channels.
pub(crate) fn write_wav(out: &mut dyn Write, interleaved: &[f64], channels: usize, rate: u32) -> io::Result<()> {
    const HEADER_BYTES: u32 = 50;
    let too_large = || io::Error::other("the sound is too large for a WAV file");
    if channels == 0 || !interleaved.len().is_multiple_of(channels) {
        return Err(io::Error::other("the samples do not fill the channels"));
    }
    let frame = u16::try_from(4 * channels).map_err(|_| too_large())?;
    let bytes = u32::try_from(4 * interleaved.len()).map_err(|_| too_large())?;
    let header: [&[u8]; 16] = [
        b"RIFF",
        &bytes.checked_add(HEADER_BYTES).ok_or_else(too_large)?.to_le_bytes(),
        b"WAVEfmt ",
        &18u32.to_le_bytes(),
        &FLOAT.to_le_bytes(),
        &(frame / 4).to_le_bytes(),
        &rate.to_le_bytes(),
        &rate.saturating_mul(frame.into()).to_le_bytes(),
        &frame.to_le_bytes(),
        &32u16.to_le_bytes(),
        &0u16.to_le_bytes(),
        b"fact",
        &4u32.to_le_bytes(),
        &(bytes / u32::from(frame)).to_le_bytes(),
        b"data",
        &bytes.to_le_bytes(),
    ];
    out.write_all(&header.concat())?;
    interleaved.iter().try_for_each(|&sample| out.write_all(&(sample as f32).to_le_bytes()))
}
