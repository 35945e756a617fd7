//! Text as editors and spreadsheets save it. Specs and tables are both decoded here.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Error, Result};

/// One stray byte does not make a legacy file of one whose other letters are UTF-8.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let letters =
        || bytes.utf8_chunks().map(|chunk| chunk.valid().chars().filter(|c| !c.is_ascii()).count()).sum::<usize>();
    std::str::from_utf8(bytes).is_ok()
        || letters() >= bytes.utf8_chunks().filter(|chunk| !chunk.invalid().is_empty()).count()
}

/// The text, and the name of its encoding. Numbers read the same in every legacy code page, so the commonest serves.
pub(crate) fn decode(bytes: &[u8]) -> Result<(Cow<'_, str>, &'static str)> {
    let zeros_at = |parity: usize| {
        4 * bytes.iter().take(400).skip(parity).step_by(2).filter(|&&byte| byte == 0).count() > bytes.len().min(400)
    };
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| match (zeros_at(0), zeros_at(1)) {
        (false, true) => (UTF_16LE, 0),
        (true, false) => (UTF_16BE, 0),
        _ => (if is_mostly_utf8(bytes) { UTF_8 } else { WINDOWS_1252 }, 0),
    });
    let (text, _) = encoding.decode_without_bom_handling(&bytes[mark..]);
    if text.trim_end_matches('\0').contains('\0') {
        let error = Error::data("it is neither text nor of a known format");
        return Err(error.help(
            "text must be UTF-8, UTF-16 or a legacy code page; data may also be .npy, .npz, .mat, .wav, .xlsx, PNG, JPEG or TIFF",
        ));
    }
    Ok((text, encoding.name()))
}

/// Lines that end as on Unix, Windows or an old Mac, or with the doubled return that Python's `csv` leaves on Windows.
pub(super) fn lines(text: &str) -> impl Iterator<Item = &str> + Clone {
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\u{1a}', '\0']);
    text.split('\n').flat_map(|line| line.trim_end_matches('\r').split('\r'))
}
