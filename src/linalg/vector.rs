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
    struct Tile<'a, const L: usize, const R: usize> {
        left: [&'a [f64]; L],
        right: [&'a [f64]; R],
    }

    impl<const L: usize, const R: usize> WithSimd for Tile<'_, L, R> {
        type Output = [[f64; R]; L];

        #[inline(always)]
        fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
            let length = self.left[0].len();
            let whole = length / S::F64_LANES;
            let (mut left, mut right) = ([&[][..]; L], [&[][..]; R]);
            for (vectors, stream) in left.iter_mut().zip(self.left).chain(right.iter_mut().zip(self.right)) {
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
                        out[i][j] += self.left[i][k] * self.right[j][k];
                    }
                }
            }
            out
        }
    }
    Arch::new().dispatch(Tile { left, right })
}

/// Makes `vector` this many zeros, in its own memory if that is large enough.
pub(crate) fn refill(vector: &mut Vec<f64>, length: usize) {
    if vector.capacity() < length {
        *vector = zeros(length);
    } else {
        vector.clear();
        vector.resize(length, 0.0);
    }
}

/// Replaces all that a vector holds, and keeps its memory.
pub(crate) fn assign_all<T>(vector: &mut Vec<T>, entries: impl IntoIterator<Item = T>) {
    vector.clear();
    vector.extend(entries);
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
    if slices[0].len() < 8 {
        return (0..slices[0].len()).fold(0.0, |total, k| join(total, term(std::array::from_fn(|s| slices[s][k]))));
    }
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
pub(crate) fn update<T: Copy, const N: usize>(out: &mut [T], slices: [&[T]; N], rule: impl Fn(T, [T; N]) -> T) {
    if const { size_of::<T>() < 8 } {
        update_by::<T, N, 16>(out, slices, rule)
    } else {
        update_by::<T, N, 8>(out, slices, rule)
    }
}

#[inline(always)]
fn update_by<T: Copy, const N: usize, const LINE: usize>(
    out: &mut [T],
    slices: [&[T]; N],
    rule: impl Fn(T, [T; N]) -> T,
) {
    vectorised(
        #[inline(always)]
        move || {
            // A line at a time through a copy, which vectorises even if the compiler cannot tell `out` from the rest.
            let (chunks, rest) = out.as_chunks_mut::<LINE>();
            let inputs: [&[[T; LINE]]; N] = std::array::from_fn(|s| &slices[s].as_chunks().0[..chunks.len()]);
            for (k, chunk) in chunks.iter_mut().enumerate() {
                let mut values = *chunk;
                for (lane, value) in values.iter_mut().enumerate() {
                    *value = rule(*value, std::array::from_fn(|s| inputs[s][k][lane]));
                }
                *chunk = values;
                // Keeps it from vectorising across the chunks instead, by gathers.
                std::hint::black_box(());
            }
            for (value, k) in rest.iter_mut().zip(LINE * chunks.len()..) {
                *value = rule(*value, std::array::from_fn(|s| slices[s][k]));
            }
        },
    );
}

/// Sets each entry of `out` to `rule` of the matching entries of `slices`.
#[inline(always)]
pub(crate) fn assign<T: Copy, const N: usize>(out: &mut [T], slices: [&[T]; N], rule: impl Fn([T; N]) -> T) {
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
    // Zero times anything that is not finite is NaN.
    sum_over([a], |[a]| a * 0.0) == 0.0
}

/// `out += Σ weight · column`, in one pass over `out`.
fn add_some<const N: usize>(out: &mut [f64], weights: [f64; N], columns: [&[f64]; N]) {
    struct Pass<'a, const N: usize> {
        out: &'a mut [f64],
        weights: [f64; N],
        columns: [&'a [f64]; N],
    }

    impl<const N: usize> WithSimd for Pass<'_, N> {
        type Output = ();

        #[inline(always)]
        fn with_simd<S: Simd>(self, simd: S) {
            let Self { out, weights, columns } = self;
            let (vectors, rest) = S::as_mut_simd_f64s(out);
            let mut factors = [simd.splat_f64s(0.0); N];
            let mut streams = [&[][..]; N];
            for j in 0..N {
                factors[j] = simd.splat_f64s(weights[j]);
                streams[j] = &S::as_simd_f64s(columns[j]).0[..vectors.len()];
            }
            for (k, vector) in vectors.iter_mut().enumerate() {
                let mut sum = *vector;
                for j in 0..N {
                    sum = simd.mul_add_e_f64s(factors[j], streams[j][k], sum);
                }
                *vector = sum;
            }
            for (out, k) in rest.iter_mut().zip(vectors.len() * S::F64_LANES..) {
                for j in 0..N {
                    *out += weights[j] * columns[j][k];
                }
            }
        }
    }
    Arch::new().dispatch(Pass { out, weights, columns });
}

/// `out += scale · x`.
pub(crate) fn add_scaled(out: &mut [f64], scale: f64, x: &[f64]) {
    add_some(out, [scale], [x]);
}

/// `out += Σ weight · column`, skipping zero weights.
pub(crate) fn add_columns<'a>(out: &mut [f64], terms: impl Iterator<Item = (f64, &'a [f64])>) {
    const AT_ONCE: usize = 6;
    let mut weights = [0.0; AT_ONCE];
    let mut columns = [&[][..]; AT_ONCE];
    let mut held = 0;
    for (weight, column) in terms.filter(|(weight, _)| *weight != 0.0) {
        weights[held] = weight;
        columns[held] = column;
        held += 1;
        if held == AT_ONCE {
            add_some(out, weights, columns);
            held = 0;
        }
    }
    for k in 0..held {
        add_scaled(out, weights[k], columns[k]);
    }
}

/// Asks Linux to back a large vector with huge pages, which fault in and stream much faster.
fn with_huge_pages<T>(vector: Vec<T>) -> Vec<T> {
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE: usize = 1 << 21;
        if vector.capacity() * size_of::<T>() < 2 * HUGE_PAGE {
            return vector;
        }
        let skipped = vector.as_ptr().align_offset(HUGE_PAGE);
        let start = vector.as_ptr().wrapping_add(skipped).cast_mut();
        let bytes = (vector.capacity() - skipped) * size_of::<T>();
        // SAFETY: the range lies inside the allocation, and advice changes no content. If it is refused, nothing is lost.
        unsafe { libc::madvise(start.cast(), bytes, libc::MADV_HUGEPAGE) };
    }
    vector
}

pub(crate) fn zeros(length: usize) -> Vec<f64> {
    zeros_of(length)
}

pub(crate) fn zeros_of<T: Clone + Default>(length: usize) -> Vec<T> {
    with_huge_pages(vec![T::default(); length])
}

/// An empty vector that can grow to `capacity` without allocating. What it never uses costs no memory.
pub(crate) fn room_for(capacity: usize) -> Vec<f64> {
    with_huge_pages(Vec::with_capacity(capacity))
}
