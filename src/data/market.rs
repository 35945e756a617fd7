//! Matrix Market files.

use super::binary::{complex, flat_shape};
use super::cells::number;
use super::{Array, Values, text};
use crate::error::{Error, Result};

pub(super) fn read(text: &str) -> Result<Array> {
    let mut lines = text::lines(text).map(str::trim).zip(1..).filter(|(line, _)| !line.is_empty());
    let banner = lines.next().map_or(String::new(), |(line, _)| line.to_lowercase());
    let words: Vec<&str> = banner.split_whitespace().skip(1).collect();
    let (is_sparse, is_pattern, mirror) = match words[..] {
        [_, _, "complex", _] => return Err(complex()),
        [
            "matrix",
            layout @ ("coordinate" | "array"),
            field @ ("real" | "double" | "integer" | "unsigned-integer" | "pattern"),
            symmetry,
        ] if let Some(&(_, mirror)) = SYMMETRIES.iter().find(|known| known.0 == symmetry) => {
            (layout == "coordinate", field == "pattern", mirror)
        }
        _ => return Err(Error::data("its first line is not like `%%MatrixMarket matrix coordinate real general`")),
    };
    let mut lines = lines.filter(|(line, _)| !line.starts_with('%'));
    let (line, at) = lines.next().ok_or_else(|| Error::data("it has no line that gives its size"))?;
    let size: Vec<usize> =
        line.split_whitespace().map(str::parse).collect::<std::result::Result<_, _>>().unwrap_or_default();
    if size.len() != 2 + usize::from(is_sparse) || (mirror.is_some() && size[0] != size[1]) {
        return Err(Error::data(format!("line {at} does not give a size that fits the first line")));
    }
    let (rows, columns) = flat_shape(&size[..2])?;

    // A dense file lists its places in this order.
    let top = |j: usize| mirror.map_or(0, |sign| j + usize::from(sign < 0.0));
    let mut places = (0..columns).flat_map(|j| (top(j)..rows).map(move |i| (i, j)));
    let (mut entries, mut count) = ((Vec::new(), Vec::new(), Vec::new()), 0);
    for (line, at) in lines {
        let mut cells = line.split_whitespace();
        let mut index = |most: usize| cells.next()?.parse::<usize>().ok()?.checked_sub(1).filter(|&index| index < most);
        let place = if is_sparse { index(rows).zip(index(columns)) } else { places.next() };
        let value = if is_pattern { Some(1.0) } else { cells.next().and_then(|cell| number(cell, '.')) };
        let (Some((i, j)), Some(value), None) = (place, value, cells.next()) else {
            return Err(Error::data(format!("line {at} is not an entry of a {rows} × {columns} matrix")));
        };
        entries.extend([(i, j, value)]);
        entries.extend(mirror.filter(|_| i != j).map(|sign| (j, i, sign * value)));
        count += 1;
    }
    let is_complete = if is_sparse { count == size[2] } else { places.next().is_none() };
    if !is_complete {
        return Err(Error::data(format!("it has {count} entries, which is not the number that line {at} promises")));
    }
    let mut array = Array::sparse((rows, columns), entries, &format!("Matrix Market, {}", words[1..].join(" ")))?;
    if let (false, Values::Sparse(matrix)) = (is_sparse, &array.values) {
        array.values = Values::Dense(matrix.into());
    }
    Ok(array)
}

/// With the factor on each entry's mirror image.
const SYMMETRIES: [(&str, Option<f64>); 4] =
    [("general", None), ("symmetric", Some(1.0)), ("hermitian", Some(1.0)), ("skew-symmetric", Some(-1.0))];
