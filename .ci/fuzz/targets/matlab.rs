//! The reader of `.mat` files. Start it from `tests/fixtures/files`, since the format is hard to stumble on.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for name in [None, Some("A"), Some("S")] {
        _ = extragrad::data::from_bytes(bytes, name);
    }
});
