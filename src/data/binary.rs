//! What the binary formats share: number types, and reading no more than a file can hold.

use std::fmt::Display;
use std::io::Read;

use nalgebra::DMatrix;

use super::{Array, Values};
use crate::error::{Error, Result};
use crate::limits;

/// Deflate cannot compress further than this, so a file that claims more is lying.
pub(super) const BEST_COMPRESSION: usize = 1100;

pub(super) fn damaged(cause: impl Display) -> Error {
    Error::data(format!("it is damaged, cut short or unreadable ({cause})"))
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

/// Rows, columns and channels, for dimensions of which at most three are more than one.
pub(super) fn deep_shape(dimensions: &[usize], is_complex: bool) -> Result<[usize; 3]> {
    let long: Vec<usize> = dimensions.iter().copied().filter(|&length| length != 1 || dimensions.len() <= 2).collect();
    dimensions.iter().try_for_each(|&length| limits::LENGTH.check(length))?;
    match long[..] {
        _ if dimensions.contains(&0) => Err(Error::data("the array is empty")),
        [] => Ok([1, 1, 1]),
        [rows] => Ok([rows, 1, 1]),
        [rows, columns] => Ok([rows, columns, 1]),
        [rows, columns, channels] if !is_complex => {
            limits::CHANNELS.check(channels).map(|()| [rows, columns, channels])
        }
        _ => Err(Error::data(format!("the array has the shape {dimensions:?}"))
            .help("reshape it to one or two dimensions, or, if it is real, to rows × columns × channels")),
    }
}

/// Rows and columns, for one or two dimensions.
pub(super) fn flat_shape(dimensions: &[usize]) -> Result<(usize, usize)> {
    deep_shape(dimensions, true).map(|[rows, columns, _]| (rows, columns))
}

/// The entries of an array, with the first index running fastest.
pub(super) struct Numbers {
    pub real: Vec<f64>,
    pub imag: Option<Vec<f64>>,
}

impl Numbers {
    pub fn into_array(self, dimensions: &[usize], note: String) -> Result<Array> {
        let [rows, columns, channels] = deep_shape(dimensions, self.imag.is_some())?;
        let count = self.real.len();
        if count != (rows * columns).saturating_mul(channels)
            || self.imag.as_ref().is_some_and(|imag| imag.len() != count)
        {
            return Err(damaged(format!("{count} numbers for a size of {dimensions:?}")));
        }
        if channels > 1 {
            limits::reserve(count)?;
            let slices = self.real.chunks(rows * columns).map(|slice| DMatrix::from_column_slice(rows, columns, slice));
            return Ok(Array::of_channels(slices.collect(), note));
        }
        let imag = self.imag.map(|imag| Values::Dense(DMatrix::from_vec(rows, columns, imag)));
        Ok(Array { imag, ..Array::dense(DMatrix::from_vec(rows, columns, self.real), note) })
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Class {
    /// IEEE 754, from half to quadruple precision.
    Float,
    /// The x87 long double, which NumPy pads to sixteen bytes.
    Extended,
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
        let known: &[usize] = if class == Class::Float { &[2, 4, 8, 16] } else { &[1, 2, 3, 4, 8] };
        known.contains(&bytes).then_some(Self { class, bytes, big_endian })
    }

    #[inline(always)]
    pub fn decode(self, bytes: &[u8]) -> f64 {
        match (self.class, self.big_endian) {
            (Class::Float, false) if let Ok(native) = bytes.try_into() => f64::from_le_bytes(native),
            (Class::Float, false) if let Ok(native) = bytes.try_into() => f32::from_le_bytes(native).into(),
            (Class::Signed, false) if let Ok(native) = bytes.try_into() => i32::from_le_bytes(native).into(),
            (Class::Signed, false) if let Ok(native) = bytes.try_into() => i64::from_le_bytes(native) as f64,
            (Class::Signed, false) if let Ok(native) = bytes.try_into() => i16::from_le_bytes(native).into(),
            _ => self.value(unsigned(bytes, self.big_endian)),
        }
    }

    fn value(self, bits: u128) -> f64 {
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
            (Class::Float, _) => {
                let (exponent, fraction) = ((bits >> 112) as i32 & 0x7fff, bits << 16 >> 16);
                let significand = fraction as f64 / 2f64.powi(112) + f64::from(exponent > 0);
                widen(bits >> 127 == 1, (exponent < 0x7fff).then_some(exponent - 16383), significand)
            }
            (Class::Extended, _) => {
                let exponent = (bits >> 64) as i32 & 0x7fff;
                widen(
                    bits >> 79 & 1 == 1,
                    (exponent < 0x7fff).then_some(exponent - 16383),
                    bits as u64 as f64 / 2f64.powi(63),
                )
            }
        }
    }

    /// NumPy gives one name to the long doubles of all processors, so their bits must show which these are.
    pub fn long_double(self, bytes: &[u8]) -> Result<Self> {
        let all = || bytes.chunks_exact(16).map(|bytes| unsigned(bytes, self.big_endian));
        let is_usual = |exponent: u128| exponent == 0x7fff || exponent.abs_diff(16383) < 1100;
        // An x87 number stores its leading one, and its padding may be anything.
        let is_zero_x87 = |bits: u128| bits << 49 == 0;
        let can_be_x87 = all().all(|bits| is_zero_x87(bits) || bits >> 63 & 1 == 1);
        let is_usual_x87 = can_be_x87 && all().all(|bits| is_zero_x87(bits) || is_usual(bits >> 64 & 0x7fff));
        let is_usual_quadruple = all().all(|bits| bits << 1 == 0 || is_usual(bits >> 112 & 0x7fff));
        if is_usual_quadruple && (!is_usual_x87 || all().all(is_zero_x87)) {
            Ok(self)
        } else if is_usual_x87 && !is_usual_quadruple {
            Ok(Self { class: Class::Extended, ..self })
        } else {
            Err(Error::data("its long doubles are out of range, or of a kind that cannot be told")
                .help("save it with `numpy.save(file, a.astype(float))`"))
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

/// The whole number that up to sixteen bytes spell.
pub(super) fn unsigned(bytes: &[u8], big_endian: bool) -> u128 {
    let push = |bits: u128, &byte: &u8| bits << 8 | u128::from(byte);
    if big_endian { bytes.iter().fold(0, push) } else { bytes.iter().rev().fold(0, push) }
}
