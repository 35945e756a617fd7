//! NumPy's `.npy` and `.npz`, and SciPy's sparse matrices inside the latter.

use std::io::{self, Read, Seek, Write};

use nalgebra::DMatrix;
use nalgebra_sparse::CscMatrix;
use zip::ZipArchive;

use super::binary::{BEST_COMPRESSION, Class, NumberType, Numbers, damaged, deep_shape, flat_shape};
use super::sparse::{Entries, expand, is_in_order, positions};
use super::{Array, Values, choose, split_name};
use crate::error::{Error, Result};
use crate::limits;
use crate::linalg::zeros;

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
/// Numbers are read in blocks of about this many bytes, so that a matrix is never held twice.
const BLOCK_BYTES: usize = 1 << 20;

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

/// Of each part, if the numbers are complex.
fn number_type(code: &str) -> Result<NumberType> {
    let unusable = || {
        Error::data(format!("its type `{code}` is not a plain number"))
            .help("save it with `numpy.save(file, numpy.asarray(a, float))`")
    };
    let class = match code.get(1..2) {
        Some("f" | "c") => Class::Float,
        Some("i") => Class::Signed,
        Some("u" | "b") => Class::Unsigned,
        _ => return Err(unusable()),
    };
    let parts = if code.contains('c') { 2 } else { 1 };
    let bytes = code[2..].parse().ok().filter(|bytes: &usize| bytes.is_power_of_two());
    bytes.and_then(|bytes| NumberType::new(class, bytes / parts, code.starts_with('>'))).ok_or_else(unusable)
}

/// `length` is an upper bound on the bytes in `stream`.
pub(super) fn read_npy(mut stream: impl Read, length: usize) -> Result<Array> {
    let header = header(&mut stream)?;
    let (code, by_columns) = (field(&header, "descr:", ',')?, field(&header, "fortran_order:", ',')? == "True");
    let dimensions = field(&header, "shape:(", ')')?
        .split_terminator(',')
        .map(str::parse)
        .collect::<std::result::Result<Vec<usize>, _>>();
    let (mut number, is_complex) = (number_type(code)?, code.contains('c'));
    let [rows, columns, channels] = deep_shape(&dimensions.map_err(damaged)?, is_complex)?;
    let planes = if is_complex { 2 } else { channels };
    let count = (rows * columns).saturating_mul(planes);
    if count.saturating_mul(number.bytes) > length {
        return Err(damaged(format!(
            "its header promises {rows} × {columns} numbers, which {length} bytes cannot hold"
        )));
    }
    limits::reserve(count)?;

    let mut long_doubles = Vec::new();
    if number.bytes == 16 {
        limits::reserve(3 * count)?;
        long_doubles.resize(16 * count, 0);
        stream.read_exact(&mut long_doubles).map_err(damaged)?;
        number = number.long_double(&long_doubles)?;
    }
    let mut stream = long_doubles.as_slice().chain(stream);
    let lines = if by_columns || rows == 1 { [rows * columns, 1] } else { [rows, columns] };
    // In Fortran's order the channels follow each other. Otherwise they alternate, as the two parts always do.
    let (passes, interleaved) = if by_columns && !is_complex { (planes, 1) } else { (1, planes) };
    let mut matrices = Vec::new();
    for _ in 0..passes {
        let planes = read_planes(&mut stream, number, lines, interleaved)?;
        matrices.extend(planes.into_iter().map(|plane| DMatrix::from_vec(rows, columns, plane)));
    }
    // An archive checks its sum only at the end of an entry.
    stream.read(&mut [0]).map_err(damaged)?;
    let imag = matrices.pop_if(|_| is_complex).map(Values::Dense);
    Ok(Array { imag, ..Array::of_channels(matrices, format!("NumPy array of {code}")) })
}

/// Reads `lines` lines of `width` entries, each with a number for every plane. Lines land with a stride of `lines`.
fn read_planes(
    stream: &mut impl Read,
    number: NumberType,
    [lines, width]: [usize; 2],
    planes: usize,
) -> Result<Vec<Vec<f64>>> {
    let line_bytes = width * planes * number.bytes;
    let per_block = (BLOCK_BYTES / line_bytes).max(8).min(lines);
    let mut values: Vec<Vec<f64>> = (0..planes).map(|_| zeros(lines * width)).collect();
    let mut block = vec![0; per_block * line_bytes];
    for first in (0..lines).step_by(per_block) {
        let count = per_block.min(lines - first);
        stream.read_exact(&mut block[..count * line_bytes]).map_err(damaged)?;
        for (p, plane) in values.iter_mut().enumerate() {
            for j in 0..width {
                let offset = (j * planes + p) * number.bytes;
                for (value, line) in plane[j * lines + first..][..count].iter_mut().zip(block.chunks_exact(line_bytes))
                {
                    *value = number.decode(&line[offset..][..number.bytes]);
                }
            }
        }
    }
    Ok(values)
}

fn entry(archive: &mut ZipArchive<impl Read + Seek>, name: &str) -> Result<Array> {
    let file = archive.by_name(&format!("{name}.npy")).map_err(damaged)?;
    let length = file.size().min(file.compressed_size().saturating_mul(BEST_COMPRESSION as u64)) as usize;
    read_npy(file, length).map_err(|error| error.about(name))
}

pub(super) fn read_npz(mut archive: ZipArchive<impl Read + Seek>, name: Option<&str>) -> Result<Array> {
    let names: Vec<String> =
        archive.file_names().filter_map(|file| file.strip_suffix(".npy")).map(str::to_owned).collect();
    if name.is_none() && ["format", "shape", "data"].iter().all(|part| names.iter().any(|name| name == part)) {
        return read_sparse(&mut archive);
    }
    let is_whole_name = names.iter().any(|known| Some(known.as_str()) == name);
    let (name, selection) = if is_whole_name { (name, None) } else { split_name(name) };
    let name = &names[choose(&names, name, "array")?];
    entry(&mut archive, name)?.noted(format!("`{name}` of an archive")).pick(selection)
}

fn read_sparse(archive: &mut ZipArchive<impl Read + Seek>) -> Result<Array> {
    let (mut file, mut format) = (archive.by_name("format.npy").map_err(damaged)?, String::new());
    header(&mut file)?;
    file.take(64).read_to_string(&mut format).map_err(damaged)?;
    let format = format.replace('\0', "");
    if !["csr", "csc", "coo"].contains(&format.as_str()) {
        return Err(Error::data(format!("its sparse format is `{format}`")).help("save `a.tocsr()` in its place"));
    }
    let has_coords = archive.index_for_name("coords.npy").is_some();
    let mut part = |name: &str| -> Result<Numbers> {
        let array = entry(archive, name)?.single_channel()?;
        let flat = |part: Values| part.into_dense().map(|matrix| matrix.data.into());
        Ok(Numbers { real: flat(array.values)?, imag: array.imag.map(flat).transpose()? })
    };
    let dimensions = positions(&part("shape")?.real, 0.0);
    if dimensions.len() > 2 {
        return Err(
            Error::data(format!("the sparse array has the shape {dimensions:?}")).help("reshape it to two dimensions")
        );
    }
    let (shape, is_vector) = (flat_shape(&dimensions)?, dimensions.len() == 1);
    let Numbers { real, imag } = part("data")?;
    let note = format!("SciPy sparse matrix in {format} format");
    let mut indices = |name: &str| part(name).map(|numbers| positions(&numbers.real, 0.0));
    let (rows, columns) = match format.as_str() {
        "coo" if has_coords && is_vector => (indices("coords")?, vec![0; real.len()]),
        "coo" if has_coords => indices("coords")?.as_chunks().0.iter().map(|&[i, j]| (i, j)).unzip(),
        // SciPy stores a vector as a row, and it is read as a column.
        "coo" if is_vector => (indices("col")?, indices("row")?),
        "coo" => (indices("row")?, indices("col")?),
        "csr" if !is_vector => {
            let columns = indices("indices")?;
            (expand(&part("indptr")?.real, real.len())?, columns)
        }
        _ => {
            let (rows, starts) = (indices("indices")?, part("indptr")?.real);
            let order = positions(&starts, 0.0);
            if imag.is_none() && is_in_order(&order, &rows) {
                let matrix = CscMatrix::try_from_csc_data(shape.0, shape.1, order, rows, real).map_err(damaged)?;
                return Ok(Array { values: Values::Sparse(matrix), ..Array::dense(DMatrix::zeros(0, 0), note) });
            }
            (rows, expand(&starts, real.len())?)
        }
    };
    Entries { rows, columns, real, imag }.into_array(shape, &note)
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
