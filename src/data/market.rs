//! Matrix Market files.

use super::binary::flat_shape;
use super::sparse::Entries;
use super::table::number;
use super::{Array, Values, text};
use crate::error::{Error, Result};

/// The factors on the real and the imaginary part of each entry's mirror image.
const SYMMETRIES: [(&str, Option<[f64; 2]>); 4] = [
    ("general", None),
    ("symmetric", Some([1.0, 1.0])),
    ("hermitian", Some([1.0, -1.0])),
    ("skew-symmetric", Some([-1.0, -1.0])),
];

pub(super) fn read(text: &str) -> Result<Array> {
    let mut lines = text::lines(text).map(str::trim).zip(1..).filter(|(line, _)| !line.is_empty());
    let banner = lines.next().map_or(String::new(), |(line, _)| line.to_lowercase());
    let words: Vec<&str> = banner.split_whitespace().skip(1).collect();
    let (is_sparse, field, mirror) = match words[..] {
        [
            "matrix",
            layout @ ("coordinate" | "array"),
            field @ ("real" | "double" | "integer" | "unsigned-integer" | "pattern" | "complex"),
            symmetry,
        ] if let Some(&(_, mirror)) = SYMMETRIES.iter().find(|known| known.0 == symmetry) => {
            (layout == "coordinate", field, mirror)
        }
        _ => return Err(Error::data("its first line is not like `%%MatrixMarket matrix coordinate real general`")),
    };
    let (is_pattern, is_complex) = (field == "pattern", field == "complex");
    let mut lines = lines.filter(|(line, _)| !line.starts_with('%'));
    let (line, at) = lines.next().ok_or_else(|| Error::data("it has no line that gives its size"))?;
    let size: Vec<usize> =
        line.split_whitespace().map(str::parse).collect::<std::result::Result<_, _>>().unwrap_or_default();
    if size.len() != 2 + usize::from(is_sparse) || (mirror.is_some() && size[0] != size[1]) {
        return Err(Error::data(format!("line {at} does not give a size that fits the first line")));
    }
    let (rows, columns) = flat_shape(&size[..2])?;

    // A dense file lists its places in this order.
    let top = |j: usize| mirror.map_or(0, |[sign, _]| j + usize::from(sign < 0.0));
    let mut places = (0..columns).flat_map(|j| (top(j)..rows).map(move |i| (i, j)));
    let (mut entries, mut count) = (Entries { imag: is_complex.then(Vec::new), ..Entries::default() }, 0);
    let mut push = |i: usize, j: usize, real: f64, imag: f64| {
        entries.rows.push(i);
        entries.columns.push(j);
        entries.real.push(real);
        if let Some(parts) = &mut entries.imag {
            parts.push(imag);
        }
    };
    let (mut has_upper, mut has_lower) = (false, false);
    for (line, at) in lines {
        let mut cells = Words(line);
        let place = if is_sparse { cells.index(rows).zip(cells.index(columns)) } else { places.next() };
        let real = if is_pattern { Some(1.0) } else { cells.number() };
        let imag = if is_complex { cells.number() } else { Some(0.0) };
        let (Some((i, j)), Some(real), Some(imag), "") = (place, real, imag, cells.0) else {
            return Err(Error::data(format!("line {at} is not an entry of a {rows} × {columns} matrix")));
        };
        push(i, j, real, imag);
        if let Some([on_real, on_imag]) = mirror.filter(|_| i != j) {
            push(j, i, on_real * real, on_imag * imag);
            has_upper |= i < j;
            has_lower |= i > j;
        }
        count += 1;
    }
    let is_complete = if is_sparse { count == size[2] } else { places.next().is_none() };
    if !is_complete {
        return Err(Error::data(format!("it has {count} entries, which is not the number that line {at} promises")));
    }
    let mut array = entries.into_array((rows, columns), &format!("Matrix Market, {}", words[1..].join(" ")))?;
    if has_upper && has_lower {
        array.doubts.push(super::Doubt::BothTriangles);
    }
    if !is_sparse {
        array.values = Values::Dense(array.values.into_dense()?);
        array.imag = array.imag.map(|imag| imag.into_dense().map(Values::Dense)).transpose()?;
    }
    Ok(array)
}

/// What is left of a line, from the start of a word.
struct Words<'l>(&'l str);

impl Words<'_> {
    /// A position from 1 to `most`, counted from 0.
    fn index(&mut self, most: usize) -> Option<usize> {
        self.word().parse::<usize>().ok()?.checked_sub(1).filter(|&index| index < most)
    }

    fn number(&mut self) -> Option<f64> {
        Some(self.word()).filter(|word| !word.is_empty()).and_then(|word| number(word, '.'))
    }

    fn word(&mut self) -> &str {
        let (word, rest) =
            self.0.split_at(self.0.bytes().position(|byte| byte.is_ascii_whitespace()).unwrap_or(self.0.len()));
        self.0 = rest.trim_ascii_start();
        word
    }
}
