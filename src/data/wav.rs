//! Sound: one column for each channel, scaled to ±1.

use std::io::{Cursor, Read, Write};

use hound::{SampleFormat, WavReader, WavSpec, WavWriter};
use nalgebra::DMatrix;

use super::Array;
use super::binary::{damaged, flat_shape};
use crate::error::Result;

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

/// As 32-bit floats, which cannot clip.
pub(crate) fn write_wav(out: &mut dyn Write, samples: &[f64], sample_rate: u32) -> std::io::Result<()> {
    let (mut bytes, spec) = (
        Cursor::new(Vec::new()),
        WavSpec { channels: 1, sample_rate, bits_per_sample: 32, sample_format: SampleFormat::Float },
    );
    let mut writer = WavWriter::new(&mut bytes, spec).map_err(std::io::Error::other)?;
    samples
        .iter()
        .try_for_each(|&sample| writer.write_sample(sample as f32))
        .and_then(|()| writer.finalize())
        .map_err(std::io::Error::other)?;
    out.write_all(bytes.get_ref())
}
