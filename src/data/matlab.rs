//! MATLAB's `.mat` files: version 4, and the version 5 layout that 6 and 7 use too.

use std::borrow::Cow;
use std::io::Read;

use flate2::bufread::ZlibDecoder;

use super::binary::{Class, NumberType, Numbers, damaged, flat_shape, slurp};
use super::sparse::{Entries, expand, positions};
use super::{Array, choose, hdf5, split_name};
use crate::error::{Error, Result};

const HEADER_BYTES: usize = 128;
const MATRIX: usize = 14;
const COMPRESSED: usize = 15;
const SPARSE_CLASS: usize = 5;
/// From sparse to 64-bit integers. The others are cells, structures, objects and text.
const NUMERIC_CLASSES: std::ops::RangeInclusive<usize> = 5..=15;
const COMPLEX_FLAG: usize = 0x800;

/// The byte order of a version 5 header, as whether it is big-endian.
fn version_5(bytes: &[u8]) -> Option<bool> {
    match bytes.get(124..HEADER_BYTES)? {
        [0, 1 | 2, b'I', b'M'] => Some(false),
        [1 | 2, 0, b'M', b'I'] => Some(true),
        _ => None,
    }
}

/// Version 4 has no signature, but starts with five small integers, the first of which names the byte order.
fn version_4(bytes: &[u8]) -> Option<bool> {
    [false, true].into_iter().find(|&big_endian| {
        let header = Reader { rest: bytes, big_endian }.words();
        header.is_ok_and(|[kind, _, _, imaginary, name]| {
            kind / 100 == 10 * usize::from(big_endian) && imaginary < 2 && (1..4096).contains(&name)
        })
    })
}

pub(super) fn recognises(bytes: &[u8]) -> bool {
    version_5(bytes).or(version_4(bytes)).is_some()
}

pub(super) fn read(bytes: Vec<u8>, name: Option<&str>) -> Result<Array> {
    let (name, selection) = split_name(name);
    let array = match version_5(&bytes) {
        Some(_) if bytes[124] + bytes[125] == 2 => hdf5::read(bytes, name),
        Some(big_endian) => read_5(Reader { rest: &bytes[HEADER_BYTES..], big_endian }, name),
        None => read_4(Reader { rest: &bytes, big_endian: version_4(&bytes) == Some(true) }, name),
    };
    array?.pick(selection)
}

#[derive(Clone, Copy)]
struct Reader<'a> {
    rest: &'a [u8],
    big_endian: bool,
}

impl<'a> Reader<'a> {
    fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        self.rest.split_off(..count).ok_or_else(|| damaged("a variable runs past the end"))
    }

    fn words<const N: usize>(&mut self) -> Result<[usize; N]> {
        let (words, decode) =
            (self.take(4 * N)?.as_chunks().0, if self.big_endian { u32::from_be_bytes } else { u32::from_le_bytes });
        Ok(std::array::from_fn(|k| decode(words[k]) as usize))
    }

    /// A version 5 element: its type and its content.
    fn element(&mut self) -> Result<(usize, &'a [u8])> {
        let [tag] = self.words()?;
        if tag >> 16 != 0 {
            return Ok((tag & 0xffff, &self.take(4)?[..(tag >> 16).min(4)]));
        }
        let [length] = self.words()?;
        let content = self.take(length)?;
        self.take(if tag == COMPRESSED { 0 } else { (length.next_multiple_of(8) - length).min(self.rest.len()) })?;
        Ok((tag, content))
    }

    fn decode(&self, (kind, content): (usize, &[u8])) -> Result<Vec<f64>> {
        let (class, bytes) = match kind {
            1..=6 => (if kind % 2 == 1 { Class::Signed } else { Class::Unsigned }, 1 << ((kind - 1) / 2)),
            7 => (Class::Float, 4),
            9 => (Class::Float, 8),
            12 => (Class::Signed, 8),
            13 => (Class::Unsigned, 8),
            _ => (Class::Float, 0),
        };
        NumberType::new(class, bytes, self.big_endian)
            .ok_or_else(|| damaged("an unknown type of number"))?
            .decode_all(content)
    }

    fn numbers(&mut self) -> Result<Vec<f64>> {
        self.element().and_then(|element| self.decode(element))
    }

    /// The start of a version 5 variable: its flags, dimensions and name.
    fn heading(&mut self) -> Result<(usize, Vec<usize>, String)> {
        let [flags] = Reader { rest: self.element()?.1, ..*self }.words()?;
        // An object has no dimensions before its name.
        let dimensions = if flags & 0xff == 17 { Vec::new() } else { positions(&self.numbers()?, 0.0) };
        Ok((flags, dimensions, String::from_utf8_lossy(self.element()?.1).into_owned()))
    }
}

/// The variable that `name` picks. Each is listed with its name and whether it holds numbers.
pub(super) fn pick<T>(mut variables: Vec<(String, bool, T)>, name: Option<&str>) -> Result<(String, T)> {
    if let Some((name, ..)) = variables.iter().find(|(known, numeric, _)| Some(known.as_str()) == name && !numeric) {
        return Err(Error::data(format!("`{name}` is text, a cell array or a structure"))
            .help("save the numbers in it as a variable of their own"));
    }
    variables.retain(|(name, numeric, _)| *numeric && !name.is_empty());
    let names: Vec<String> = variables.iter().map(|variable| variable.0.clone()).collect();
    let (name, _, variable) = variables.swap_remove(choose(&names, name, "variable")?);
    Ok((name, variable))
}

/// The content of a variable, of which no more than `most` bytes are unpacked.
fn unpack((kind, content): (usize, &[u8]), most: u64) -> Result<Cow<'_, [u8]>> {
    if kind != COMPRESSED {
        return Ok(content.into());
    }
    let mut stream = ZlibDecoder::new(content);
    stream.read_exact(&mut [0; 8]).map_err(damaged)?;
    slurp(stream.take(most)).map(Cow::from)
}

fn read_5(mut file: Reader<'_>, name: Option<&str>) -> Result<Array> {
    let mut variables = Vec::new();
    while !file.rest.is_empty() {
        let element = file.element()?;
        if [MATRIX, COMPRESSED].contains(&element.0) && !element.1.is_empty() {
            let (flags, _, name) = Reader { rest: &unpack(element, 4096)?, ..file }.heading()?;
            variables.push((name, NUMERIC_CLASSES.contains(&(flags & 0xff)), element));
        }
    }
    let (name, element) = pick(variables, name)?;
    let (content, note) = (unpack(element, u64::MAX)?, format!("MATLAB variable `{name}`"));
    let mut variable = Reader { rest: &content, ..file };
    let (flags, dimensions, _) = variable.heading()?;
    let is_complex = flags & COMPLEX_FLAG != 0;
    if flags & 0xff != SPARSE_CLASS {
        let real = variable.numbers()?;
        let imag = is_complex.then(|| variable.numbers()).transpose()?;
        return Numbers { real, imag }.into_array(&dimensions, note);
    }
    let (mut rows, starts, stored) = (positions(&variable.numbers()?, 0.0), variable.numbers()?, variable.element()?);
    let count = starts.last().map_or(0, |&count| count as usize).min(rows.len());
    // MATLAB stores a logical sparse matrix as bytes, whatever type it declares.
    let mut real = variable.decode((if stored.1.len() == count { 2 } else { stored.0 }, stored.1))?;
    let mut imag = is_complex.then(|| variable.numbers()).transpose()?;
    rows.truncate(count);
    for part in std::iter::once(&mut real).chain(&mut imag) {
        part.truncate(count);
    }
    let entries = Entries { rows, columns: expand(&starts, count)?, real, imag };
    entries.into_array(flat_shape(&dimensions)?, &format!("sparse {note}"))
}

fn read_4(mut file: Reader<'_>, name: Option<&str>) -> Result<Array> {
    let mut variables = Vec::new();
    while !file.rest.is_empty() {
        let [kind, rows, columns, imaginary, name_length] = file.words()?;
        let name = String::from_utf8_lossy(file.take(name_length)?).trim_end_matches('\0').to_owned();
        let &(element, bytes) = [(9, 8), (7, 4), (5, 4), (3, 2), (4, 2), (2, 1)]
            .get(kind / 10 % 10)
            .ok_or_else(|| damaged("an unknown type"))?;
        let content = file.take(rows.saturating_mul(columns).saturating_mul(bytes).saturating_mul(1 + imaginary))?;
        variables.push((name, kind % 10 != 1, (kind % 10 == 2, [rows, columns], imaginary, (element, content))));
    }
    let (name, (is_sparse, [rows, columns], imaginary, element)) = pick(variables, name)?;
    let (mut values, note) = (file.decode(element)?, format!("MATLAB v4 variable `{name}`"));
    if !is_sparse {
        let imag = (imaginary > 0).then(|| values.split_off(values.len() / 2));
        return Numbers { real: values, imag }.into_array(&[rows, columns], note);
    }
    // A sparse matrix is a table of row, column, value and perhaps imaginary part, whose last line is its size.
    let count = rows
        .checked_sub(1)
        .filter(|_| (3..=4).contains(&columns) && imaginary == 0)
        .ok_or_else(|| damaged("a sparse matrix that is no table of three or four columns"))?;
    let shape = flat_shape(&positions(&[values[count], values[rows + count]], 0.0))?;
    let column = |j: usize| &values[j * rows..][..count];
    let entries = Entries {
        rows: positions(column(0), 1.0),
        columns: positions(column(1), 1.0),
        real: column(2).to_vec(),
        imag: (columns == 4).then(|| column(3).to_vec()),
    };
    entries.into_array(shape, &format!("sparse {note}"))
}
