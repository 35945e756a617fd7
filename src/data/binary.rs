//! What the binary formats share: number types, and reading no more than a file can hold.

use std::fmt::Display;
use std::io::Read;

use crate::error::{Error, Result};
use crate::limits;

pub(super) fn damaged(cause: impl Display) -> Error {
    Error::data(format!("it is damaged, cut short or unreadable ({cause})"))
}

pub(super) fn complex() -> Error {
    Error::data("its numbers are complex").help("save the real part, or the real and imaginary parts stacked")
}

/// Reads a stream of unknown length, up to the limit.
pub(super) fn slurp(stream: impl Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    stream.take(limits::STREAM_BYTES.most as u64 + 1).read_to_end(&mut bytes).map_err(|cause| match cause.kind() {
        std::io::ErrorKind::OutOfMemory => Error::limit("it unpacks to more memory than the system grants"),
        _ => damaged(cause),
    })?;
    limits::STREAM_BYTES.check(bytes.len()).map(|()| bytes)
}

/// Rows and columns, for dimensions of which at most two are more than one.
pub(super) fn flat_shape(dimensions: &[usize]) -> Result<(usize, usize)> {
    let long: Vec<usize> = dimensions.iter().copied().filter(|&length| length != 1 || dimensions.len() <= 2).collect();
    dimensions.iter().try_for_each(|&length| limits::LENGTH.check(length))?;
    match long[..] {
        _ if dimensions.contains(&0) => Err(Error::data("the array is empty")),
        [] => Ok((1, 1)),
        [rows] => Ok((rows, 1)),
        [rows, columns] => Ok((rows, columns)),
        _ => {
            Err(Error::data(format!("the array has the shape {dimensions:?}"))
                .help("reshape it to one or two dimensions"))
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Class {
    Float,
    Signed,
    Unsigned,
}

#[derive(Clone, Copy)]
pub(super) struct NumberType {
    class: Class,
    pub bytes: usize,
    big_endian: bool,
}

impl NumberType {
    pub fn new(class: Class, bytes: usize, big_endian: bool) -> Option<Self> {
        let known: &[usize] = if class == Class::Float { &[2, 4, 8, 16] } else { &[1, 2, 4, 8] };
        known.contains(&bytes).then_some(Self { class, bytes, big_endian })
    }

    #[inline(always)]
    pub fn decode(self, bytes: &[u8]) -> f64 {
        if let (Class::Float, false, Ok(native)) = (self.class, self.big_endian, bytes.try_into()) {
            return f64::from_le_bytes(native);
        }
        let push = |bits: u128, &byte: &u8| bits << 8 | u128::from(byte);
        let bits = if self.big_endian { bytes.iter().fold(0, push) } else { bytes.iter().rev().fold(0, push) };
        match (self.class, self.bytes) {
            (Class::Unsigned, _) => bits as u64 as f64,
            (Class::Signed, bytes) => ((bits << (64 - 8 * bytes)) as i64 >> (64 - 8 * bytes)) as f64,
            (Class::Float, 2) => {
                let (exponent, fraction) = ((bits >> 10) as i32 & 31, f64::from(bits as u16 & 1023) / 1024.0);
                widen(
                    bits >> 15 == 1,
                    (exponent < 31).then_some(exponent.max(1) - 15),
                    fraction + f64::from(exponent > 0),
                )
            }
            (Class::Float, 4) => f32::from_bits(bits as u32).into(),
            (Class::Float, 8) => f64::from_bits(bits as u64),
            // The x87 long double, which NumPy pads to sixteen bytes.
            (Class::Float, _) => {
                let exponent = (bits >> 64) as i32 & 0x7fff;
                widen(
                    bits >> 79 & 1 == 1,
                    (exponent < 0x7fff).then_some(exponent - 16383),
                    bits as u64 as f64 / 2f64.powi(63),
                )
            }
        }
    }

    pub fn decode_all(self, bytes: &[u8]) -> Result<Vec<f64>> {
        limits::reserve(bytes.len() / self.bytes)?;
        Ok(bytes.chunks_exact(self.bytes).map(|bytes| self.decode(bytes)).collect())
    }
}

/// A float from its parts. The largest exponent, given as `None`, marks infinity and NaN.
fn widen(negative: bool, exponent: Option<i32>, significand: f64) -> f64 {
    let special = if significand == 1.0 { f64::INFINITY } else { f64::NAN };
    exponent.map_or(special, |exponent| significand * f64::from(exponent).exp2()) * if negative { -1.0 } else { 1.0 }
}

/// Positions that were stored as numbers, counted from `origin`. One that is no position falls outside every matrix.
pub(super) fn positions(numbers: &[f64], origin: f64) -> Vec<usize> {
    numbers
        .iter()
        .map(|&number| if number >= origin && number.fract() == 0.0 { (number - origin) as usize } else { usize::MAX })
        .collect()
}

/// For each of `count` compressed entries, the row or column whose stretch of `starts` it lies in.
pub(super) fn expand(starts: &[f64], count: usize) -> Result<Vec<usize>> {
    let starts = positions(starts, 0.0);
    if starts.first() != Some(&0) || starts.last() != Some(&count) || !starts.is_sorted() {
        return Err(damaged("the index of its sparse entries is inconsistent"));
    }
    Ok(starts.windows(2).enumerate().flat_map(|(line, ends)| std::iter::repeat_n(line, ends[1] - ends[0])).collect())
}
