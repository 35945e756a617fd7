//! Version 5: a list of tagged elements. A variable is an element that holds others, and may be compressed.

use std::io::Read;
use std::ops::RangeInclusive;

use bytes::Bytes;
use flate2::bufread::ZlibDecoder;

use super::reader::Reader;
use super::variables::{Sort, Variable, pick};
use crate::data::array::Array;
use crate::data::binary::{ByteOrder, Class, Numbers, damaged, flat_shape, slurp};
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

const CELL_CLASS: usize = 1;
const STRUCT_CLASS: usize = 2;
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
}

/// A variable's element, which shares the bytes of what holds it.
struct Packed {
    is_compressed: bool,
    content: Bytes,
}

impl Packed {
    /// No more than `limit` bytes are unpacked.
    fn unpack(&self, limit: u64) -> Result<Bytes> {
        if !self.is_compressed {
            return Ok(self.content.clone());
        }
        let mut stream = ZlibDecoder::new(&self.content[..]);
        stream.read_exact(&mut [0; TAG_BYTES]).map_err(damaged)?;
        slurp(stream.take(limit)).map(Bytes::from)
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

/// The variables in the rest of `source`, which is a part of `whole`. An empty one has no heading.
fn list(whole: &Bytes, mut source: Reader<'_>) -> Result<Vec<Variable<Packed>>> {
    let mut variables = Vec::new();
    while !source.rest.is_empty() {
        let Element { kind, content } = Element::read(&mut source)?;
        let content = Packed { is_compressed: kind == COMPRESSED, content: whole.slice_ref(content) };
        let mut variable = Variable { name: String::new(), sort: Sort::Other, content };
        if matches!(kind, MATRIX | COMPRESSED) && !variable.content.content.is_empty() {
            let start = variable.content.unpack(MAX_HEADING_BYTES)?;
            let Heading { class, name, .. } = Heading::read(&mut Reader { rest: &start, order: source.order })?;
            variable.name = name;
            variable.sort = match class {
                CELL_CLASS | STRUCT_CLASS => Sort::Container,
                _ if NUMERIC_CLASSES.contains(&class) => Sort::Numbers,
                _ => Sort::Other,
            };
        }
        variables.push(variable);
    }
    Ok(variables)
}

/// The cells of a cell array, or each field of each element of a struct.
fn parts(Variable { name, content, .. }: Variable<Packed>, order: ByteOrder) -> Result<Vec<Variable<Packed>>> {
    let whole = content.unpack(u64::MAX)?;
    let mut source = Reader { rest: &whole, order };
    let mut fields = Vec::new();
    if Heading::read(&mut source)?.class == STRUCT_CLASS {
        let length = numbers(&mut source)?.first().map_or(1, |&length| (length as usize).max(1));
        let padded = Element::read(&mut source)?.content.chunks(length);
        fields.extend(
            padded.map(|field| String::from_utf8_lossy(field.split(|&byte| byte == 0).next().unwrap_or(field))),
        );
    }
    let mut parts = list(&whole, source)?;
    let is_single = parts.len() == fields.len();
    for (k, part) in parts.iter_mut().enumerate() {
        part.name = match fields.len() {
            0 => format!("{name}{{{}}}", k + 1),
            _ if is_single => format!("{name}.{}", fields[k]),
            count => format!("{name}({}).{}", k / count + 1, fields[k % count]),
        };
    }
    Ok(parts)
}

/// The `file` is without its header.
pub(super) fn read(file: &Bytes, order: ByteOrder, name: Option<&str>) -> Result<Array> {
    let variable = pick(list(file, Reader { rest: file, order })?, name, |outer| parts(outer, order))?;
    let note = format!("MATLAB variable `{}`", variable.name);
    let content = variable.content.unpack(u64::MAX)?;
    let mut source = Reader { rest: &content, order };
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
