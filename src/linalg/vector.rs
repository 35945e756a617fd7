//! Vector kernels, dispatched at run time to the widest SIMD the processor has.

use pulp::{Arch, Simd, WithSimd};

/// Runs `body` compiled for the widest SIMD available; the closure must be `#[inline(always)]`.
#[inline(always)]
pub(crate) fn vectorised<T>(body: impl FnOnce() -> T) -> T {
    Arch::new().dispatch(body)
}

/// The inner products of each of `left` with each of `right`, all of one length.
///
/// One tile loads `L + R` streams for `L·R` multiply-adds, which is what lifts it off the memory bound.
pub(crate) fn dots<const L: usize, const R: usize>(left: [&[f64]; L], right: [&[f64]; R]) -> [[f64; R]; L] {
    struct Tile<'a, const L: usize, const R: usize>([&'a [f64]; L], [&'a [f64]; R]);

    impl<const L: usize, const R: usize> WithSimd for Tile<'_, L, R> {
        type Output = [[f64; R]; L];

        #[inline(always)]
        fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
            let length = self.0[0].len();
            let whole = length / S::F64_LANES;
            let (mut left, mut right) = ([&[][..]; L], [&[][..]; R]);
            for (vectors, stream) in left.iter_mut().zip(self.0).chain(right.iter_mut().zip(self.1)) {
                *vectors = S::as_simd_f64s(&stream[..length]).0;
            }
            let mut sums = [[simd.splat_f64s(0.0); R]; L];
            for k in 0..whole {
                for i in 0..L {
                    for j in 0..R {
                        // SAFETY: every stream was cut to `length` above, so each has `whole` vectors.
                        // Checked indexing spills the accumulators of the larger tiles.
                        let (a, b) = unsafe { (*left[i].get_unchecked(k), *right[j].get_unchecked(k)) };
                        sums[i][j] = simd.mul_add_e_f64s(a, b, sums[i][j]);
                    }
                }
            }
            let mut out = [[0.0; R]; L];
            for i in 0..L {
                for j in 0..R {
                    out[i][j] = simd.reduce_sum_f64s(sums[i][j]);
                    for k in whole * S::F64_LANES..length {
                        out[i][j] += self.0[i][k] * self.1[j][k];
                    }
                }
            }
            out
        }
    }
    Arch::new().dispatch(Tile(left, right))
}

/// The sum of `term` over the entries of equally long slices, in eight lanes so that it vectorises.
#[inline(always)]
pub(crate) fn sum_over<const N: usize>(slices: [&[f64]; N], term: impl Fn([f64; N]) -> f64) -> f64 {
    fold_over(slices, term, |a, b| a + b)
}

/// The largest `term` over the entries of equally long slices, and at least zero. NaN terms are skipped.
#[inline(always)]
pub(crate) fn max_over<const N: usize>(slices: [&[f64]; N], term: impl Fn([f64; N]) -> f64) -> f64 {
    fold_over(slices, term, |a, b| if b > a { b } else { a })
}

#[inline(always)]
fn fold_over<const N: usize>(
    slices: [&[f64]; N],
    term: impl Fn([f64; N]) -> f64,
    join: impl Fn(f64, f64) -> f64,
) -> f64 {
    vectorised(
        #[inline(always)]
        || {
            let length = slices[0].len();
            let whole = length / 8;
            let chunks: [&[[f64; 8]]; N] = std::array::from_fn(|s| &slices[s].as_chunks().0[..whole]);
            let mut lanes = [0.0; 8];
            #[expect(clippy::needless_range_loop, reason = "one index walks all the slices")]
            for k in 0..whole {
                for (lane, total) in lanes.iter_mut().enumerate() {
                    *total = join(*total, term(std::array::from_fn(|s| chunks[s][k][lane])));
                }
            }
            let rest =
                (8 * whole..length).fold(0.0, |total, k| join(total, term(std::array::from_fn(|s| slices[s][k]))));
            lanes.into_iter().fold(rest, &join)
        },
    )
}

/// Sets each entry of `out` to `rule` of its old value and the matching entries of `slices`.
#[inline(always)]
pub(crate) fn update<const N: usize>(out: &mut [f64], slices: [&[f64]; N], rule: impl Fn(f64, [f64; N]) -> f64) {
    vectorised(
        #[inline(always)]
        move || {
            let slices: [&[f64]; N] = std::array::from_fn(|s| &slices[s][..out.len()]);
            for k in 0..out.len() {
                out[k] = rule(out[k], std::array::from_fn(|s| slices[s][k]));
            }
        },
    );
}

/// Sets each entry of `out` to `rule` of the matching entries of `slices`.
#[inline(always)]
pub(crate) fn assign<const N: usize>(out: &mut [f64], slices: [&[f64]; N], rule: impl Fn([f64; N]) -> f64) {
    update(out, slices, |_, entries| rule(entries));
}

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    dots([a], [b])[0][0]
}

pub(crate) fn norm(a: &[f64]) -> f64 {
    dot(a, a).sqrt()
}

pub(crate) fn norm_l1(a: &[f64]) -> f64 {
    sum_over([a], |[a]| a.abs())
}

pub(crate) fn norm_max(a: &[f64]) -> f64 {
    max_over([a], |[a]| a.abs())
}

pub(crate) fn distance(a: &[f64], b: &[f64]) -> f64 {
    sum_over([a, b], |[a, b]| (a - b) * (a - b)).sqrt()
}

pub(crate) fn all_finite(a: &[f64]) -> bool {
    sum_over([a], |[a]| a * 0.0) == 0.0
}

/// `out += scale · x`.
pub(crate) fn add_scaled(out: &mut [f64], scale: f64, x: &[f64]) {
    update(out, [x], |out, [x]| out + scale * x);
}

/// `out += Σ weight · column`, skipping zero weights and taking four columns for each pass over `out`.
pub(crate) fn add_columns<'a>(out: &mut [f64], terms: impl Iterator<Item = (f64, &'a [f64])>) {
    let (mut weights, mut columns, mut held) = ([0.0; 4], [&[][..]; 4], 0);
    for (weight, column) in terms.filter(|(weight, _)| *weight != 0.0) {
        (weights[held], columns[held]) = (weight, column);
        held += 1;
        if held == 4 {
            let [p, q, r, s] = weights;
            update(out, columns, move |out, [a, b, c, d]| out + ((p * a + q * b) + (r * c + s * d)));
            held = 0;
        }
    }
    (0..held).for_each(|k| add_scaled(out, weights[k], columns[k]));
}
