//! The expression parser, and the derivatives and kernels of whatever it accepts.

#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Err(error) = extragrad::vi::Operator::expressions(&["x", "θ"], &[text, "x"]) {
        assert!(!error.to_string().is_empty());
    }
    // The same with vectors, indices and sums in reach.
    _ = extragrad::vi::Operator::indexed(&["x", "θ"], &[text, "x[i]"], 3);
});
