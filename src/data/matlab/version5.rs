//! Version 5: a list of tagged elements. A variable is an element that holds others, and may be compressed.

use std::borrow::Cow;
use std::io::Read;
use std::ops::RangeInclusive;

use flate2::bufread::ZlibDecoder;

use super::reader::Reader;
use super::variables::{Variable, pick};
use crate::data::array::Array;
use crate::data::binary::{Class, Numbers, damaged, flat_shape, slurp};
use crate::data::sparse::{Entries, expand, positions};
use crate::error::Result;

// The types of elements.
const INT8: usize = 1;
const UINT8: usize = 2;
const INT16: usize = 3;
const UINT16: usize = 4;
const INT32: usize = 5;
const UINT32: usize = 6;
const SINGLE: usize = 7;
const DOUBLE: usize = 9;
const INT64: usize = 12;
const UINT64: usize = 13;
const MATRIX: usize = 14;
const COMPRESSED: usize = 15;

const SPARSE_CLASS: usize = 5;
/// From sparse to 64-bit integers. The others are cells, structures, objects and text.
const NUMERIC_CLASSES: RangeInclusive<usize> = 5..=15;
/// An object, which has no dimensions before its name.
const OPAQUE_CLASS: usize = 17;
const COMPLEX_FLAG: usize = 0x800;

const TAG_BYTES: usize = 8;
/// Only so much of each variable is unpacked to list it.
const MAX_HEADING_BYTES: u64 = 4096;

#[derive(Clone, Copy)]
struct Element<'a> {
    kind: usize,
    content: &'a [u8],
}

impl<'a> Element<'a> {
    fn read(source: &mut Reader<'a>) -> Result<Self> {
        let tag = source.word()?;
        // An element of up to four bytes may have its length in the upper half of its type.
        let short_length = tag >> 16;
        if short_length != 0 {
            return Ok(Self { kind: tag & 0xffff, content: &source.take(4)?[..short_length.min(4)] });
        }
        let length = source.word()?;
        let content = source.take(length)?;
        if tag != COMPRESSED {
            let padding = length.next_multiple_of(TAG_BYTES) - length;
            source.take(padding.min(source.rest.len()))?;
        }
        Ok(Self { kind: tag, content })
    }

    fn decode(self, source: &Reader<'_>) -> Result<Vec<f64>> {
        let (class, bytes) = match self.kind {
            INT8 => (Class::Signed, 1),
            UINT8 => (Class::Unsigned, 1),
            INT16 => (Class::Signed, 2),
            UINT16 => (Class::Unsigned, 2),
            INT32 => (Class::Signed, 4),
            UINT32 => (Class::Unsigned, 4),
            INT64 => (Class::Signed, 8),
            UINT64 => (Class::Unsigned, 8),
            SINGLE => (Class::Float, 4),
            DOUBLE => (Class::Float, 8),
            _ => return Err(damaged("an unknown type of number")),
        };
        source.number_type(class, bytes)?.decode_all(self.content)
    }

    /// The content of a variable, of which no more than `most` bytes are unpacked.
    fn unpack(self, most: u64) -> Result<Cow<'a, [u8]>> {
        if self.kind != COMPRESSED {
            return Ok(self.content.into());
        }
        let mut stream = ZlibDecoder::new(self.content);
        stream.read_exact(&mut [0; TAG_BYTES]).map_err(damaged)?;
        slurp(stream.take(most)).map(Cow::from)
    }
}

fn numbers(source: &mut Reader<'_>) -> Result<Vec<f64>> {
    Element::read(source)?.decode(source)
}

/// The start of a variable.
struct Heading {
    class: usize,
    is_complex: bool,
    dimensions: Vec<usize>,
    name: String,
}

impl Heading {
    fn read(source: &mut Reader<'_>) -> Result<Self> {
        let flags = Reader { rest: Element::read(source)?.content, order: source.order }.word()?;
        let class = flags & 0xff;
        let dimensions = if class == OPAQUE_CLASS { Vec::new() } else { positions(&numbers(source)?, 0.0) };
        let name = String::from_utf8_lossy(Element::read(source)?.content).into_owned();
        Ok(Self { class, is_complex: flags & COMPLEX_FLAG != 0, dimensions, name })
    }
}

pub(super) fn read(mut file: Reader<'_>, name: Option<&str>) -> Result<Array> {
    let mut variables = Vec::new();
    while !file.rest.is_empty() {
        let element = Element::read(&mut file)?;
        if matches!(element.kind, MATRIX | COMPRESSED) && !element.content.is_empty() {
            let start = element.unpack(MAX_HEADING_BYTES)?;
            let Heading { class, name, .. } = Heading::read(&mut Reader { rest: &start, ..file })?;
            variables.push(Variable { name, is_numeric: NUMERIC_CLASSES.contains(&class), content: element });
        }
    }
    let variable = pick(variables, name)?;
    let note = format!("MATLAB variable `{}`", variable.name);
    let content = variable.content.unpack(u64::MAX)?;
    let mut source = Reader { rest: &content, ..file };
    let heading = Heading::read(&mut source)?;
    if heading.class == SPARSE_CLASS {
        return sparse(source, &heading, &format!("sparse {note}"));
    }
    let real = numbers(&mut source)?;
    let imag = if heading.is_complex { Some(numbers(&mut source)?) } else { None };
    Numbers { real, imag }.into_array(&heading.dimensions, note)
}

/// The row of each entry, where each column starts, and the values. Rows and values may have room to spare.
fn sparse(mut source: Reader<'_>, heading: &Heading, note: &str) -> Result<Array> {
    let (height, width) = flat_shape(&heading.dimensions)?;
    let mut rows = positions(&numbers(&mut source)?, 0.0);
    let starts = numbers(&mut source)?;
    let count = starts.last().map_or(0, |&count| count as usize).min(rows.len());
    let mut stored = Element::read(&mut source)?;
    // MATLAB stores a logical sparse matrix as bytes, though it declares a wider type.
    if stored.content.len() == count && stored.kind != INT8 {
        stored.kind = UINT8;
    }
    let mut real = stored.decode(&source)?;
    let mut imag = if heading.is_complex { Some(numbers(&mut source)?) } else { None };
    rows.truncate(count);
    real.truncate(count);
    if let Some(imag) = &mut imag {
        imag.truncate(count);
    }
    Entries { rows, columns: expand(&starts, width, count)?, real, imag }.into_array((height, width), note)
}
