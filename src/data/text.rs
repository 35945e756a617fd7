//! Text as editors and spreadsheets save it. Specs and tables are both decoded here.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Error, Result};

/// The text, and the name of its encoding. Numbers read the same in every legacy code page, so the commonest serves.
pub(crate) fn decode(bytes: &[u8]) -> Result<(Cow<'_, str>, &'static str)> {
    let zeros_at = |parity: usize| {
        4 * bytes.iter().take(400).skip(parity).step_by(2).filter(|&&byte| byte == 0).count() > bytes.len().min(400)
    };
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| match (zeros_at(0), zeros_at(1)) {
        (false, true) => (UTF_16LE, 0),
        (true, false) => (UTF_16BE, 0),
        _ => (if std::str::from_utf8(bytes).is_ok() { UTF_8 } else { WINDOWS_1252 }, 0),
    });
    let (text, _) = encoding.decode_without_bom_handling(&bytes[mark..]);
    if text.trim_end_matches('\0').contains('\0') {
        let error = Error::data("it is neither text nor of a known format");
        return Err(error.help(
            "text must be UTF-8, UTF-16 or a legacy code page; data may also be .npy, .npz, .mat, .wav or .xlsx",
        ));
    }
    Ok((text, encoding.name()))
}

/// Lines that end as on Unix, Windows or an old Mac, or with the doubled return that Python's `csv` leaves on Windows.
pub(super) fn lines(text: &str) -> impl Iterator<Item = &str> + Clone {
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\u{1a}', '\0']);
    text.split('\n').flat_map(|line| line.trim_end_matches('\r').split('\r'))
}
