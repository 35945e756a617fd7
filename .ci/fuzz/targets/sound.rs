//! The reader of WAV files.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    _ = extragrad::data::from_bytes(&[b"RIFF\0\0\0\0WAVE", bytes.get(12..).unwrap_or_default()].concat(), None);
});
