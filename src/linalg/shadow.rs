//! A dense matrix rounded to 8 bits, whose products take a fraction of the time and come with a bound on their error.
//!
//! A column is `step` times its levels, off by at most half a step in each entry. The residual is rounded likewise, to 16
//! bits. The sum of the products of those integers is exact.

use rayon::prelude::*;

use super::threads::in_pieces;
use super::{Stored, dot, norm_l1, norm_max, vectorised, zeros, zeros_of};

/// The sum of this many products of two levels fits in 32 bits.
const BLOCK: usize = 512;
/// Half a step, and a margin for the rounding of the sums and quotients in floating point.
const HALF: f64 = 0.501;
/// A thread takes at least this many entries.
const THREAD_ENTRIES: usize = 1 << 16;

pub(super) struct Shadow {
    levels: Vec<i8>,
    steps: Vec<f64>,
}

/// Writes the nearest multiples of a step of which `values` need at most `top`, and returns that step.
#[inline(always)]
fn round_into<L>(levels: &mut [L], values: &[f64], top: f64, narrow: impl Fn(u32) -> L) -> f64 {
    // Adding this leaves the nearest integer in the last bits.
    const SHIFT: f32 = (3 << 22) as f32;
    let step = (norm_max(values) / top).max(f64::MIN_POSITIVE);
    let inverse = 1.0 / step;
    vectorised(
        #[inline(always)]
        move || {
            levels
                .iter_mut()
                .zip(values)
                .for_each(|(level, value)| *level = narrow(((value * inverse) as f32 + SHIFT).to_bits()))
        },
    );
    step
}

impl Shadow {
    /// Also writes the exact Aᵀr to `out`, while each column is in the cache.
    pub fn new(matrix: &Stored, r: &[f64], out: &mut [f64]) -> Self {
        let (rows, columns) = matrix.shape();
        let (mut levels, mut steps) = (zeros_of(rows * columns), zeros(columns));
        let all =
            matrix.as_slice().par_chunks_exact(rows).zip(levels.par_chunks_exact_mut(rows)).zip(&mut steps).zip(out);
        all.with_min_len(THREAD_ENTRIES / rows + 1).for_each(|(((column, levels), step), out)| {
            *out = dot(column, r);
            *step = round_into(levels, column, i8::MAX.into(), |bits| bits as i8);
        });
        Self { levels, steps }
    }

    /// Writes about Aᵀr to `out`, and the most that each entry is off by to `errors`. `levels` is as long as `r`.
    pub fn estimate(&self, r: &[f64], levels: &mut [i16], out: &mut [f64], errors: &mut [f64]) {
        let step = round_into(levels, r, i16::MAX.into(), |bits| bits as i16);
        let error = HALF * norm_l1(r) + step * f64::from(i8::MAX) * r.len() as f64;
        errors.iter_mut().zip(&self.steps).for_each(|(out, step)| *out = step * error);
        in_pieces(out, 8, self.levels.len() / 4, |first, out| {
            vectorised(
                #[inline(always)]
                || {
                    let columns = self.levels[first * r.len()..].chunks_exact(r.len()).zip(&self.steps[first..]);
                    for (out, (column, own_step)) in out.iter_mut().zip(columns) {
                        let mut sum = 0.0;
                        for (column, levels) in column.chunks(BLOCK).zip(levels.chunks(BLOCK)) {
                            let products = column.iter().zip(levels).map(|(&a, &r)| i32::from(a) * i32::from(r));
                            sum += f64::from(products.fold(0, i32::wrapping_add));
                        }
                        *out = sum * own_step * step;
                    }
                },
            );
        });
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::DMatrix;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn no_estimate_is_off_by_more_than_its_bound() {
        let mut generator = rand_chacha::ChaCha8Rng::seed_from_u64(0);
        for rows in [1, 7, 512, 1300] {
            // The first columns have the largest sums, and the worst rounding.
            let entry = |i: usize, j: usize| match j {
                0 => 1.0,
                1 => (f64::from(i == 0) * 127.0).max(0.499),
                2 => 0.0,
                _ => generator.random_range(-1.0_f64..1.0).powi(j as i32) * 1e3_f64.powi(j as i32 - 9),
            };
            let matrix = Stored::Owned(DMatrix::from_fn(rows, 20, entry));
            for r in [vec![3.0; rows], Vec::from_iter((0..rows).map(|i| (i as f64).tan()))] {
                let [mut exact, mut found, mut errors] = [(); 3].map(|()| vec![0.0; 20]);
                Shadow::new(&matrix, &r, &mut exact).estimate(&r, &mut vec![0; rows], &mut found, &mut errors);
                assert!((0..20).all(|j| (found[j] - exact[j]).abs() <= errors[j]), "{rows}");
                assert!(errors[0] <= 0.01 * norm_l1(&r) + f64::MIN_POSITIVE);
            }
        }
    }
}
