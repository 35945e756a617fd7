//! Arrays from files, as other programs save them.
//!
//! The format is told from the content: NumPy `.npy` and `.npz` (SciPy's sparse too), MATLAB v4 to v7, Matrix Market,
//! WAV, Excel `.xlsx`, and text tables. Any of them may be compressed with gzip.

mod array;
mod binary;
mod cells;
mod doubt;
mod market;
mod matlab;
mod numpy;
mod picture;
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

/// Reads `FILE` or `FILE:NAME`, where the name picks an array, a sheet, or columns by heading or by number from 1.
pub fn read(source: impl AsRef<Path>) -> Result<Array> {
    read_any(&source)?.real().map_err(|error| error.about(split(source.as_ref()).0.display()))
}

/// Every column of numbers of a table, each with a heading: its own, or else its number from 1.
pub(crate) fn read_table(source: impl AsRef<Path>) -> Result<Array> {
    read(source).map(Array::headed)
}

/// As [`read`], but the array may be complex or have several channels.
pub(crate) fn read_any(source: impl AsRef<Path>) -> Result<Array> {
    let (path, name) = split(source.as_ref());
    let unreadable = |cause| Error::io("read", &path, cause);
    let file = File::open(&path).map_err(unreadable)?;
    let metadata = file.metadata().map_err(unreadable)?;
    if metadata.is_dir() {
        return Err(Error::io("read", &path, "it is a folder"));
    }
    let array = if metadata.is_file() {
        limits::FILE_BYTES
            .check(metadata.len() as usize)
            .and_then(|()| sniff(BufReader::new(file), metadata.len() as usize, name.as_deref()))
    } else {
        // A pipe has no length, and cannot be read twice.
        binary::slurp(file).and_then(|bytes| from_bytes(&bytes, name.as_deref()))
    };
    array.map_err(|error| error.about(path.display()))
}

/// As [`read`], for the content of a file.
pub fn from_bytes(bytes: &[u8], name: Option<&str>) -> Result<Array> {
    sniff(Cursor::new(bytes), bytes.len(), name)
}

/// The file and the name in `FILE:NAME`. Either may have colons of its own, so the file system decides.
pub(crate) fn split(source: &Path) -> (PathBuf, Option<String>) {
    let Some(text) = source.to_str().filter(|_| !source.exists()) else { return (source.to_owned(), None) };
    let mut cuts = text.match_indices(':').map(|(at, _)| (PathBuf::from(&text[..at]), Some(text[at + 1..].to_owned())));
    let likely = cuts.clone().find(|(file, _)| file.extension().is_some());
    cuts.find(|(file, _)| file.is_file()).or(likely).unwrap_or((source.to_owned(), None))
}

fn sniff(mut source: impl BufRead + Seek, length: usize, name: Option<&str>) -> Result<Array> {
    let head = source.fill_buf().map_err(binary::damaged)?;
    if head.starts_with(&[0x1f, 0x8b]) {
        let bytes = binary::slurp(flate2::bufread::MultiGzDecoder::new(source))?;
        if bytes.starts_with(&[0x1f, 0x8b]) {
            return Err(Error::data("it is compressed twice").help("run `gunzip` on it once"));
        }
        return from_bytes(&bytes, name).map(|array| array.noted("compressed with gzip"));
    }
    if head.starts_with(numpy::MAGIC) {
        return numpy::read_npy(source, length)?.columns(name);
    }
    if head.starts_with(b"PK\x03\x04") || head.starts_with(b"PK\x05\x06") {
        let archive = zip::ZipArchive::new(source).map_err(binary::damaged)?;
        let is_workbook = archive.index_for_name("[Content_Types].xml").is_some();
        return if is_workbook { workbook::read(archive, name) } else { numpy::read_npz(archive, name) };
    }
    if head.starts_with(b"RIFF") {
        return wav::read(source)?.columns(name);
    }
    if head.starts_with(&[0xd0, 0xcf, 0x11, 0xe0]) {
        return Err(Error::data("this is an old or encrypted Excel workbook").help("save it as .xlsx or CSV"));
    }
    if head.starts_with(b"\x89HDF") {
        return Err(matlab::hdf5());
    }
    let mut bytes = Vec::new();
    source.take(length as u64).read_to_end(&mut bytes).map_err(binary::damaged)?;
    if matlab::recognises(&bytes) {
        return matlab::read(&bytes, name);
    }
    let (text, encoding) = decode(&bytes)?;
    let is_market = text.trim_start().get(..14).is_some_and(|start| start.eq_ignore_ascii_case("%%MatrixMarket"));
    if is_market { market::read(&text)?.columns(name) } else { Ok(table::read(&text, name)?.noted(encoding)) }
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
