//! The readers of `.npy` and `.npz`.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let prefix: &[u8] = if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\x93NUMPY") { b"" } else { b"\x93NUMPY" };
    _ = extragrad::data::from_bytes(&[prefix, bytes].concat(), None);
});
