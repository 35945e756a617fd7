//! Text as editors and spreadsheets save it. Specs and tables are both decoded here.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Error, Result};

/// One stray byte does not make a legacy file of one whose other letters are UTF-8.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    if std::str::from_utf8(bytes).is_ok() {
        return true;
    }
    let letters = bytes.utf8_chunks().flat_map(|chunk| chunk.valid().chars()).filter(|c| !c.is_ascii()).count();
    let faults = bytes.utf8_chunks().filter(|chunk| !chunk.invalid().is_empty()).count();
    letters >= faults
}

/// The encoding of text that has no byte order mark. In UTF-16, every other byte of plain text is zero.
fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    let start = &bytes[..bytes.len().min(400)];
    let is_mostly_zero = |parity: usize| {
        let zeros = start.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
        4 * zeros > start.len()
    };
    match (is_mostly_zero(0), is_mostly_zero(1)) {
        (false, true) => UTF_16LE,
        (true, false) => UTF_16BE,
        _ if is_mostly_utf8(bytes) => UTF_8,
        _ => WINDOWS_1252,
    }
}

/// The text, and the name of its encoding. Numbers read the same in every legacy code page, so the commonest serves.
pub(crate) fn decode(bytes: &[u8]) -> Result<(Cow<'_, str>, &'static str)> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (guess_encoding(bytes), 0));
    let (text, _) = encoding.decode_without_bom_handling(&bytes[mark..]);
    if text.trim_end_matches('\0').contains('\0') {
        let error = Error::data("it is neither text nor of a known format");
        return Err(error.help(
            "text must be UTF-8, UTF-16 or a legacy code page; data may also be .npy, .npz, .mat, .wav, a workbook, Parquet, PNG, JPEG or TIFF",
        ));
    }
    Ok((text, encoding.name()))
}

/// Lines that end as on Unix, Windows or an old Mac, or with the doubled return that Python's `csv` leaves on Windows.
pub(super) fn lines(text: &str) -> impl Iterator<Item = &str> + Clone {
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\u{1a}', '\0']);
    text.split('\n').flat_map(|line| line.trim_end_matches('\r').split('\r'))
}
