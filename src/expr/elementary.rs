//! Exponential, logarithm, sine and cosine with no branch and no table, so that loops over them vectorise.
//!
//! Each is within a few units in the last place on its stated range. Callers use the standard library outside that.

use std::f64::consts::{FRAC_1_PI, FRAC_1_SQRT_2, LOG2_E};

/// Adding this rounds to a whole number, and leaves that number in the low bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;
/// Constants in parts. All but the last have few enough bits for their multiples to be exact.
const LN_2: [f64; 2] = [f64::from_bits(0x3fe6_2e42_fee0_0000), 1.908_214_929_270_587_7e-10];
const PI: [f64; 3] =
    [f64::from_bits(0x4009_21fb_5440_0000), f64::from_bits(0x3de0_b461_1a60_0000), 4.044_532_497_591_901e-21];

pub(super) const EXP_REACH: f64 = 700.0;
pub(super) const ANGLE_REACH: f64 = 1e5;

/// The coefficients sign^k / (first + stride·k)!.
const fn taylor<const N: usize>(first: usize, stride: usize, sign: f64) -> [f64; N] {
    let (mut terms, mut term, mut n, mut k) = ([0.0; N], 1.0, 0, 0);
    while k < N {
        while n < first + stride * k {
            n += 1;
            term /= n as f64;
        }
        terms[k] = term;
        term *= sign;
        k += 1;
    }
    terms
}

/// In two interleaved halves, which halves the chain of dependent operations.
#[inline(always)]
fn polynomial<const N: usize>(x: f64, terms: [f64; N]) -> f64 {
    let (square, mut even, mut odd) = (x * x, terms[N - 2], terms[N - 1]);
    for k in (0..N / 2 - 1).rev() {
        even = even * square + terms[2 * k];
        odd = odd * square + terms[2 * k + 1];
    }
    even + x * odd
}

/// For |x| up to [`EXP_REACH`].
#[inline(always)]
pub(super) fn exp(x: f64) -> f64 {
    let shifted = x * LOG2_E + ROUNDER;
    let rest = (x - (shifted - ROUNDER) * LN_2[0]) - (shifted - ROUNDER) * LN_2[1];
    let near_one = 1.0 + (rest + rest * rest * polynomial(rest, const { taylor::<12>(2, 1, 1.0) }));
    near_one * f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52)
}

/// For a positive, normal x.
#[inline(always)]
pub(super) fn ln(x: f64) -> f64 {
    // x = 2^exponent · m, with m between √½ and √2.
    let biased = x.to_bits().wrapping_add(1_f64.to_bits() - FRAC_1_SQRT_2.to_bits()) >> 52;
    let m = f64::from_bits(x.to_bits().wrapping_sub(biased.wrapping_sub(1023) << 52));
    let exponent = f64::from_bits(ROUNDER.to_bits() + biased) - (ROUNDER + 1023.0);
    let s = (m - 1.0) / (m + 1.0);
    let odd_terms: [f64; 10] = std::array::from_fn(|k| 2.0 / (2 * k + 3) as f64);
    exponent * LN_2[0] + (2.0 * s + (s * s * s * polynomial(s * s, odd_terms) + exponent * LN_2[1]))
}

/// sin(x + quarter_turns·π/2) for 0 or 1 quarter turns, and |x| up to [`ANGLE_REACH`].
#[inline(always)]
pub(super) fn sine(x: f64, quarter_turns: f64) -> f64 {
    let shifted = (x * FRAC_1_PI + 0.5 * quarter_turns) + ROUNDER;
    let turns = (shifted - ROUNDER) - 0.5 * quarter_turns;
    let rest = ((x - turns * PI[0]) - turns * PI[1]) - turns * PI[2];
    let value = rest - rest * rest * rest * polynomial(rest * rest, const { taylor::<10>(3, 2, -1.0) });
    f64::from_bits(value.to_bits() ^ (shifted.to_bits() << 63)).clamp(-1.0, 1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_is_within_a_few_units_in_the_last_place() {
        for k in -50_000..=50_000 {
            let share = (f64::from(k) / 50_000.0).powi(3);
            let x = EXP_REACH * share;
            let angle = if k % 2 == 0 { ANGLE_REACH * share } else { f64::from(k) * std::f64::consts::FRAC_PI_4 / 2.0 };
            for (found, exact) in [
                (exp(x), x.exp()),
                (ln(x.exp()), x.exp().ln()),
                (sine(angle, 0.0), angle.sin()),
                (sine(angle, 1.0), angle.cos()),
            ] {
                assert!(
                    (found - exact).abs() <= 3.0 * f64::EPSILON * exact.abs(),
                    "{found} is not {exact}, at {x} and {angle}"
                );
            }
        }
    }
}
