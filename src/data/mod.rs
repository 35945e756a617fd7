//! Arrays from files, as other programs save them.
//!
//! The format is told from the content: NumPy `.npy` and `.npz` (SciPy's sparse too), MATLAB v4 to v7.3, Matrix
//! Market, WAV, PNG, JPEG, TIFF, Excel `.xlsx`, and text tables. Any of them may be compressed with gzip.

mod array;
mod binary;
mod doubt;
mod hdf5;
mod market;
mod matlab;
mod memory;
mod numpy;
mod picture;
mod sparse;
mod table;
mod text;
mod wav;
mod workbook;

use std::fs::File;
use std::io::{BufRead, BufReader, Cursor, Read, Seek};
use std::path::{Path, PathBuf};

pub use array::Array;
pub(crate) use array::Values;
pub(crate) use doubt::Doubt;
pub(crate) use numpy::write_npy;
pub(crate) use picture::write_png;
pub(crate) use text::decode;
pub(crate) use wav::write_wav;

use crate::error::{Error, Result};
use crate::limits;

/// The two parts of a complex array, which have one shape.
#[derive(Clone)]
#[non_exhaustive]
pub struct ComplexArray {
    /// The real part.
    pub real: Array,
    /// The imaginary part, or `None` if the file holds real numbers.
    pub imag: Option<Array>,
}

/// What is wanted of a file.
#[derive(Clone, Copy)]
struct Request<'n> {
    /// What follows the colon in `FILE:NAME`.
    name: Option<&'n str>,
    /// Columns of text are expected, and every column that is read needs a heading.
    is_table: bool,
}

/// Reads `FILE` or `FILE:NAME`, where the name picks an array, a sheet, a channel, or columns by heading or by number
/// from 1. Complex numbers and several channels are refused: see [`read_complex`] and [`read_channels`].
pub fn read(source: impl AsRef<Path>) -> Result<Array> {
    open(source.as_ref(), false, Array::real)
}

/// As [`read`], for an array that may be complex.
pub fn read_complex(source: impl AsRef<Path>) -> Result<ComplexArray> {
    let mut real = open(source.as_ref(), false, Array::single_channel)?;
    let imag = real.imag.take().map(|values| real.beside(values));
    Ok(ComplexArray { real, imag })
}

/// As [`read`], for a picture or an array of rows × columns × channels.
///
/// A picture gives grey, or red, green and blue, scaled to 0..1 and with its top row first.
pub fn read_channels(source: impl AsRef<Path>) -> Result<Vec<Array>> {
    let mut first = open(source.as_ref(), false, |array| if array.imag.is_some() { array.real() } else { Ok(array) })?;
    let others = std::mem::take(&mut first.more_channels);
    let mut channels: Vec<Array> = others.into_iter().map(|channel| first.beside(Values::Dense(channel))).collect();
    channels.insert(0, first);
    Ok(channels)
}

/// As [`read`], for the content of a file.
pub fn from_bytes(bytes: &[u8], name: Option<&str>) -> Result<Array> {
    any_from_bytes(bytes, name)?.real()
}

pub(crate) fn any_from_bytes(bytes: &[u8], name: Option<&str>) -> Result<Array> {
    sniff(Cursor::new(bytes), bytes.len(), Request { name, is_table: false })
}

/// Every column of numbers of a table, each with a heading: its own, or else its number from 1.
pub(crate) fn read_table(source: impl AsRef<Path>) -> Result<Array> {
    open(source.as_ref(), true, Array::real).map(Array::headed)
}

/// As [`read`], but the array may be complex or have several channels.
pub(crate) fn read_any(source: impl AsRef<Path>) -> Result<Array> {
    open(source.as_ref(), false, Ok)
}

/// The errors of `check` name the file too.
fn open(source: &Path, is_table: bool, check: fn(Array) -> Result<Array>) -> Result<Array> {
    let (path, name) = split(source);
    let request = Request { name: name.as_deref(), is_table };
    let unreadable = |cause| Error::io("read", &path, cause);
    let file = File::open(&path).map_err(unreadable)?;
    let metadata = file.metadata().map_err(unreadable)?;
    if metadata.is_dir() {
        return Err(Error::io("read", &path, "it is a folder"));
    }
    let array = if metadata.is_file() {
        limits::FILE_BYTES
            .check(metadata.len() as usize)
            .and_then(|()| sniff(BufReader::new(file), metadata.len() as usize, request))
    } else {
        // A pipe has no length, and cannot be read twice.
        binary::slurp(file).and_then(|bytes| sniff(Cursor::new(bytes.as_slice()), bytes.len(), request))
    };
    array.and_then(check).map_err(|error| error.about(path.display()))
}

/// The file and the name in `FILE:NAME`. Either may have colons of its own, so the file system decides.
pub(crate) fn split(source: &Path) -> (PathBuf, Option<String>) {
    let Some(text) = source.to_str().filter(|_| !source.exists()) else { return (source.to_owned(), None) };
    let mut cuts = text.match_indices(':').map(|(at, _)| (PathBuf::from(&text[..at]), Some(text[at + 1..].to_owned())));
    let likely = cuts.clone().find(|(file, _)| file.extension().is_some());
    cuts.find(|(file, _)| file.is_file()).or(likely).unwrap_or((source.to_owned(), None))
}

/// The array and the columns or channels in `ARRAY:PICK`.
fn split_name(name: Option<&str>) -> (Option<&str>, Option<&str>) {
    name.and_then(|name| name.split_once(':')).map_or((name, None), |(name, pick)| (Some(name), Some(pick)))
}

fn sniff(mut source: impl BufRead + Seek, length: usize, request: Request) -> Result<Array> {
    let name = request.name;
    let head = source.fill_buf().map_err(binary::damaged)?;
    if head.starts_with(&[0x1f, 0x8b]) {
        let bytes = binary::slurp(flate2::bufread::MultiGzDecoder::new(source))?;
        if bytes.starts_with(&[0x1f, 0x8b]) {
            return Err(Error::data("it is compressed twice").help("run `gunzip` on it once"));
        }
        return sniff(Cursor::new(bytes.as_slice()), bytes.len(), request)
            .map(|array| array.noted("compressed with gzip"));
    }
    if head.starts_with(numpy::MAGIC) {
        return numpy::read_npy(source, length)?.pick(name);
    }
    if head.starts_with(b"PK\x03\x04") || head.starts_with(b"PK\x05\x06") {
        let archive = zip::ZipArchive::new(source).map_err(binary::damaged)?;
        let is_workbook = archive.index_for_name("[Content_Types].xml").is_some();
        return if is_workbook { workbook::read(archive, request) } else { numpy::read_npz(archive, name) };
    }
    if head.starts_with(&[0xd0, 0xcf, 0x11, 0xe0]) {
        return Err(Error::data("this is an old or encrypted Excel workbook").help("save it as .xlsx or CSV"));
    }
    if head.starts_with(b"\x89HDF") {
        let error = Error::data("this is HDF5, which is read only as MATLAB v7.3 writes it");
        return Err(error.help("save the array as .npy, or in Octave with `save -v7`"));
    }
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(length).map_err(|_| Error::limit("it needs more memory than the system grants"))?;
    source.take(length as u64).read_to_end(&mut bytes).map_err(binary::damaged)?;
    if wav::recognises(&bytes) {
        return wav::read(&bytes)?.pick(name);
    }
    if let Some(format) = picture::format(&bytes) {
        return picture::read(bytes, format)?.pick(name);
    }
    if matlab::recognises(&bytes) {
        return matlab::read(bytes, name);
    }
    let (text, encoding) = decode(&bytes)?;
    // With anything before its banner the file is refused, where as a table it would be misread.
    let opening: String = text.trim_start().chars().take(100).collect();
    if opening.to_lowercase().contains("%%matrixmarket") {
        return market::read(&text)?.pick(name);
    }
    Ok(table::read(&table::Delimited::new(&text), request)?.noted(encoding))
}

/// The position of the entry that `name` picks, or of the only one.
fn choose(names: &[String], name: Option<&str>, what: &str) -> Result<usize> {
    let known = names.iter().map(String::as_str);
    match (name, names.len()) {
        (Some(name), _) => known
            .clone()
            .position(|known| known == name)
            .ok_or_else(|| Error::data(format!("it has no {what} `{name}`")).suggest(name, known)),
        (None, 0) => Err(Error::data(format!("it holds no {what} of numbers"))),
        (None, 1) => Ok(0),
        (None, count) => {
            let error = Error::data(format!("it holds {count} {what}s: {}", names[..count.min(40)].join(", ")));
            Err(error.help(format!("name one after a colon, as in `FILE:{}`", names[0])))
        }
    }
}
