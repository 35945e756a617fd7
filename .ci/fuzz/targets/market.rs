//! The reader of Matrix Market files.

#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    for layout in ["array real", "coordinate real", "coordinate pattern"] {
        for symmetry in ["general", "symmetric", "skew-symmetric"] {
            _ = extragrad::data::from_bytes(format!("%%MatrixMarket matrix {layout} {symmetry}\n{text}").as_bytes(), None);
        }
    }
});
