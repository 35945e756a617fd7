//! Version 4: each variable is a header of five integers, a name and the numbers.

use super::reader::Reader;
use super::variables::{Sort, Variable, pick};
use crate::data::array::Array;
use crate::data::binary::{ByteOrder, Class, NumberType, Numbers, damaged, flat_shape};
use crate::data::sparse::{Entries, positions};
use crate::error::Result;

const TEXT: usize = 1;
const SPARSE: usize = 2;

struct Header {
    /// Its four decimal digits are the byte order, a zero, the type of number, and the form: full, text or sparse.
    code: usize,
    rows: usize,
    columns: usize,
    /// 1 if the numbers are complex, and 0 if not.
    imaginary_parts: usize,
    name_bytes: usize,
}

impl Header {
    fn read(file: &mut Reader<'_>) -> Result<Self> {
        Ok(Self {
            code: file.word()?,
            rows: file.word()?,
            columns: file.word()?,
            imaginary_parts: file.word()?,
            name_bytes: file.word()?,
        })
    }

    fn is_plausible(&self, order: ByteOrder) -> bool {
        let leading_digits = if order == ByteOrder::Big { 10 } else { 0 };
        self.code / 100 == leading_digits && self.imaginary_parts <= 1 && (1..4096).contains(&self.name_bytes)
    }

    fn form(&self) -> usize {
        self.code % 10
    }

    fn number_type(&self, file: &Reader<'_>) -> Result<NumberType> {
        match self.code / 10 % 10 {
            0 => file.number_type(Class::Float, 8),
            1 => file.number_type(Class::Float, 4),
            2 => file.number_type(Class::Signed, 4),
            3 => file.number_type(Class::Signed, 2),
            4 => file.number_type(Class::Unsigned, 2),
            5 => file.number_type(Class::Unsigned, 1),
            _ => Err(damaged("an unknown type")),
        }
    }
}

/// Version 4 has no signature, so this is the order in which the first header makes sense.
pub(super) fn byte_order(bytes: &[u8]) -> Option<ByteOrder> {
    let fits = |&order: &ByteOrder| {
        Header::read(&mut Reader { rest: bytes, order }).is_ok_and(|header| header.is_plausible(order))
    };
    [ByteOrder::Little, ByteOrder::Big].into_iter().find(fits)
}

pub(super) fn read(mut file: Reader<'_>, name: Option<&str>) -> Result<Array> {
    let mut variables = Vec::new();
    while !file.rest.is_empty() {
        let header = Header::read(&mut file)?;
        let name = String::from_utf8_lossy(file.take(header.name_bytes)?).trim_end_matches('\0').to_owned();
        let count = header.rows.saturating_mul(header.columns).saturating_mul(1 + header.imaginary_parts);
        let length = count.saturating_mul(header.number_type(&file)?.bytes);
        let sort = if header.form() == TEXT { Sort::Other } else { Sort::Numbers };
        variables.push(Variable { name, sort, content: (header, file.take(length)?) });
    }
    let Variable { name, content: (header, bytes), .. } = pick(variables, name, |_| Ok(Vec::new()))?;
    let mut values = header.number_type(&file)?.decode_all(bytes)?;
    let note = format!("MATLAB v4 variable `{name}`");
    if header.form() == SPARSE {
        return sparse(&header, &values, &format!("sparse {note}"));
    }
    let imag = (header.imaginary_parts > 0).then(|| values.split_off(values.len() / 2));
    Numbers { real: values, imag }.into_array(&[header.rows, header.columns], note)
}

/// A sparse matrix is a table of row, column, value and perhaps imaginary part, whose last line is its size.
fn sparse(header: &Header, table: &[f64], note: &str) -> Result<Array> {
    if header.rows == 0 || !(3..=4).contains(&header.columns) || header.imaginary_parts > 0 {
        return Err(damaged("a sparse matrix that is no table of three or four columns"));
    }
    let count = header.rows - 1;
    let shape = flat_shape(&positions(&[table[count], table[header.rows + count]], 0.0))?;
    let column = |j: usize| &table[j * header.rows..][..count];
    let entries = Entries {
        rows: positions(column(0), 1.0),
        columns: positions(column(1), 1.0),
        real: column(2).to_vec(),
        imag: (header.columns == 4).then(|| column(3).to_vec()),
    };
    entries.into_array(shape, note)
}
