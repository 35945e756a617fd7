//! NumPy's `.npy` and `.npz`, and SciPy's sparse matrices inside the latter.

use std::io::{self, Read, Seek, Write};

use nalgebra::DMatrix;
use zip::ZipArchive;

use super::binary::{Class, NumberType, complex, damaged, expand, flat_shape, positions};
use super::{Array, choose};
use crate::error::{Error, Result};
use crate::limits;
use crate::linalg::zeros;

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
/// Numbers are read in blocks of about this many bytes, so that a matrix is never held twice.
const BLOCK_BYTES: usize = 1 << 20;
/// Deflate cannot compress further than this, so an archive that claims more is lying.
const BEST_COMPRESSION: u64 = 1100;

fn header(stream: &mut impl Read) -> Result<String> {
    let mut start = [0; 12];
    stream.read_exact(&mut start[..10]).map_err(damaged)?;
    if !start.starts_with(MAGIC) {
        return Err(damaged("no NumPy header"));
    }
    if start[6] > 1 {
        stream.read_exact(&mut start[10..]).map_err(damaged)?;
    }
    let mut text = String::new();
    let length = u32::from_le_bytes([start[8], start[9], start[10], start[11]]);
    stream.take(length.min(1 << 20).into()).read_to_string(&mut text).map_err(damaged)?;
    Ok(text.replace([' ', '\'', '"', 'L'], ""))
}

fn field<'h>(header: &'h str, key: &str, end: char) -> Result<&'h str> {
    let rest = header.split_once(key).ok_or_else(|| damaged(format!("its header lacks `{key}`")))?.1;
    Ok(rest.split([end, '}']).next().unwrap_or(rest))
}

fn number_type(code: &str) -> Result<NumberType> {
    let unusable = || {
        Error::data(format!("its type `{code}` is not a plain number"))
            .help("save it with `numpy.save(file, numpy.asarray(a, float))`")
    };
    let class = match code.get(1..2) {
        Some("f") => Class::Float,
        Some("i") => Class::Signed,
        Some("u" | "b") => Class::Unsigned,
        Some("c") => return Err(complex()),
        _ => return Err(unusable()),
    };
    code[2..].parse().ok().and_then(|bytes| NumberType::new(class, bytes, code.starts_with('>'))).ok_or_else(unusable)
}

/// `length` is an upper bound on the bytes in `stream`.
pub(super) fn read_npy(mut stream: impl Read, length: usize) -> Result<Array> {
    let header = header(&mut stream)?;
    let (code, by_columns) = (field(&header, "descr:", ',')?, field(&header, "fortran_order:", ',')? == "True");
    let dimensions = field(&header, "shape:(", ')')?
        .split_terminator(',')
        .map(str::parse)
        .collect::<std::result::Result<Vec<usize>, _>>();
    let (number, (rows, columns)) = (number_type(code)?, flat_shape(&dimensions.map_err(damaged)?)?);
    if rows * columns * number.bytes > length {
        return Err(damaged(format!(
            "its header promises {rows} × {columns} numbers, which {length} bytes cannot hold"
        )));
    }
    limits::reserve(rows * columns)?;

    // The file is a sequence of lines of `width` numbers, each of which lands with a stride of `lines`.
    let (lines, width) = if by_columns || rows == 1 { (rows * columns, 1) } else { (rows, columns) };
    let line_bytes = width * number.bytes;
    let (mut values, per_block) = (zeros(rows * columns), (BLOCK_BYTES / line_bytes).max(8).min(lines));
    let mut block = vec![0; per_block * line_bytes];
    for first in (0..lines).step_by(per_block) {
        let count = per_block.min(lines - first);
        stream.read_exact(&mut block[..count * line_bytes]).map_err(damaged)?;
        if width == 1 {
            let numbers = block.chunks_exact(number.bytes);
            values[first..][..count].iter_mut().zip(numbers).for_each(|(value, bytes)| *value = number.decode(bytes));
            continue;
        }
        for j in 0..width {
            for (i, value) in values[j * lines + first..][..count].iter_mut().enumerate() {
                *value = number.decode(&block[i * line_bytes + j * number.bytes..][..number.bytes]);
            }
        }
    }
    // An archive checks its sum only at the end of an entry.
    stream.read(&mut [0]).map_err(damaged)?;
    Ok(Array::dense(DMatrix::from_vec(rows, columns, values), format!("NumPy array of {code}")))
}

fn entry(archive: &mut ZipArchive<impl Read + Seek>, name: &str) -> Result<Array> {
    let file = archive.by_name(&format!("{name}.npy")).map_err(damaged)?;
    let length = file.size().min(file.compressed_size().saturating_mul(BEST_COMPRESSION)) as usize;
    read_npy(file, length).map_err(|error| error.about(name))
}

pub(super) fn read_npz(mut archive: ZipArchive<impl Read + Seek>, name: Option<&str>) -> Result<Array> {
    let names: Vec<String> =
        archive.file_names().filter_map(|file| file.strip_suffix(".npy")).map(str::to_owned).collect();
    if name.is_none() && ["format", "shape", "data"].iter().all(|part| names.iter().any(|name| name == part)) {
        return read_sparse(&mut archive);
    }
    let name = &names[choose(&names, name, "array")?];
    Ok(entry(&mut archive, name)?.noted(format!("`{name}` of an archive")))
}

fn read_sparse(archive: &mut ZipArchive<impl Read + Seek>) -> Result<Array> {
    let (mut file, mut format) = (archive.by_name("format.npy").map_err(damaged)?, String::new());
    header(&mut file)?;
    file.take(64).read_to_string(&mut format).map_err(damaged)?;
    let format = format.replace('\0', "");
    let mut part = |name: &str| -> Result<Vec<f64>> { Ok(entry(archive, name)?.into_dense()?.data.into()) };
    if !["csr", "csc", "coo"].contains(&format.as_str()) {
        return Err(Error::data(format!("its sparse format is `{format}`")).help("save `a.tocsr()` in its place"));
    }
    let (shape, values) = (flat_shape(&positions(&part("shape")?, 0.0))?, part("data")?);
    let (rows, columns) = match format.as_str() {
        "csr" => (expand(&part("indptr")?, values.len())?, positions(&part("indices")?, 0.0)),
        "csc" => (positions(&part("indices")?, 0.0), expand(&part("indptr")?, values.len())?),
        _ => (positions(&part("row")?, 0.0), positions(&part("col")?, 0.0)),
    };
    Array::sparse(shape, (rows, columns, values), &format!("SciPy sparse matrix in {format} format"))
}

/// The entries are in C order, with the last index running fastest.
pub(crate) fn write_npy(out: &mut dyn Write, shape: &[usize], real: &[f64], imag: Option<&[f64]>) -> io::Result<()> {
    if shape.iter().product::<usize>() != real.len() || imag.is_some_and(|imag| imag.len() != real.len()) {
        return Err(io::Error::other("the values do not fill the array"));
    }
    let code = if imag.is_some() { "<c16" } else { "<f8" };
    let lengths: String = shape.iter().map(|length| format!("{length},")).collect();
    let fields = format!("{{'descr': '{code}', 'fortran_order': False, 'shape': ({lengths}), }}");
    // Padded so that the numbers start at a multiple of 64 bytes.
    let width = (fields.len() + 11).next_multiple_of(64) - 11;
    let header = format!("{fields:<width$}\n");
    out.write_all(&[MAGIC, &[1, 0], &(header.len() as u16).to_le_bytes(), header.as_bytes()].concat())?;
    for (k, value) in real.iter().enumerate() {
        out.write_all(&value.to_le_bytes())?;
        if let Some(imag) = imag {
            out.write_all(&imag[k].to_le_bytes())?;
        }
    }
    Ok(())
}
