//! The reader of text tables.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for name in [None, Some("a"), Some("1..2")] {
        _ = extragrad::data::from_bytes(bytes, name).map(|array| array.with_gaps().into_vector());
    }
});
