//! The Gram matrix of scattered dense columns, at the speed of a matrix product and with no copy of them all.
//!
//! The blocking is that of K. Goto and R. van de Geijn, ACM Trans. Math. Softw. 34 (2008). Only the new columns are
//! packed, and on the stack, so an iteration allocates nothing.

use pulp::{Arch, Simd, WithSimd};
use rayon::prelude::*;

use super::Symmetric;
use super::threads::THREAD_WORK;

/// A block of this many new columns and rows stays in the second-level cache while the other columns pass through.
const PANEL: usize = 32;
const DEPTH: usize = 256;
/// A tile is this many vectors of new columns by this many other columns: twelve sums, which fill AVX2's registers.
const VECTORS: usize = 2;
const OTHERS: usize = 6;

/// Fills the columns of `gram` from `known` on, on and above the diagonal, with the inner products of `column`s.
/// Rows at which a `mask` is zero are left out.
pub(super) fn extend<'a>(
    gram: &mut Symmetric,
    known: usize,
    column: impl Fn(usize) -> &'a [f64] + Sync,
    mask: Option<&[f64]>,
) {
    let (size, added) = (gram.size(), gram.size() - known);
    if added == 0 {
        return;
    }
    let job = |first: usize, out: &mut [f64]| Arch::new().dispatch(Panel { column: &column, mask, first, size, out });
    if added * size * column(0).len() < 4 * THREAD_WORK {
        for (k, out) in gram.columns_mut(known).chunks_mut(PANEL * size).enumerate() {
            job(known + k * PANEL, out);
        }
    } else {
        let panels = added.div_ceil(PANEL).next_multiple_of(rayon::current_num_threads());
        let width = added.div_ceil(panels).next_multiple_of(8);
        let panels = gram.columns_mut(known).par_chunks_mut(width * size).enumerate();
        panels.with_max_len(1).for_each(|(k, out)| job(known + k * width, out));
    }
}

/// Up to [`PANEL`] adjacent columns of a Gram matrix of `size` rows, from column `first` on.
struct Panel<'a, C> {
    column: &'a C,
    mask: Option<&'a [f64]>,
    first: usize,
    size: usize,
    out: &'a mut [f64],
}

impl<'c, C: Fn(usize) -> &'c [f64]> WithSimd for Panel<'_, C> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        #[repr(align(64))]
        struct Block([f64; PANEL * DEPTH]);

        let Self { column, mask, first, size, out } = self;
        let end = first + out.len() / size;
        let rows = column(0).len();
        let strip = VECTORS * S::F64_LANES;
        let mut block = Block([0.0; PANEL * DEPTH]);
        out.fill(0.0);
        for top in (0..rows).step_by(DEPTH) {
            let depth = DEPTH.min(rows - top);
            let piece = |j: usize| &column(j.min(end - 1))[top..top + depth];
            for (start, packed) in (first..end).step_by(strip).zip(block.0.chunks_mut(strip * depth)) {
                for (k, j) in (start..end).take(strip).enumerate() {
                    for (row, entry) in packed.chunks_exact_mut(strip).zip(piece(j)) {
                        row[k] = *entry;
                    }
                }
                let masks = packed.chunks_exact_mut(strip).zip(mask.map_or(&[][..], |mask| &mask[top..top + depth]));
                masks.filter(|(_, mask)| **mask == 0.0).for_each(|(row, _)| row.fill(0.0));
            }
            for i in (0..end).step_by(OTHERS) {
                let others = std::array::from_fn(|k| piece(i + k));
                let strips = (first..).step_by(strip).zip(block.0.chunks(strip * depth));
                for ((start, packed), columns) in strips.zip(out.chunks_mut(strip * size)) {
                    if start + strip <= i {
                        continue;
                    }
                    for (row, sums) in (i..end).zip(tile(simd, S::as_simd_f64s(packed).0.as_chunks().0, others)) {
                        let sums: &[f64] = pulp::bytemuck::cast_slice(&sums);
                        for (column, sum) in columns.chunks_exact_mut(size).zip(sums) {
                            column[row] += sum;
                        }
                    }
                }
            }
        }
    }
}

/// The inner products of each of `others` with each lane of `packed`.
#[inline(always)]
fn tile<S: Simd>(simd: S, packed: &[[S::f64s; VECTORS]], others: [&[f64]; OTHERS]) -> [[S::f64s; VECTORS]; OTHERS] {
    let mut sums = [[simd.splat_f64s(0.0); VECTORS]; OTHERS];
    let mut others = others;
    for other in &mut others {
        *other = &other[..packed.len()];
    }
    for (k, row) in packed.iter().enumerate() {
        for (sums, other) in sums.iter_mut().zip(others) {
            let entry = simd.splat_f64s(other[k]);
            for (sum, vector) in sums.iter_mut().zip(row) {
                *sum = simd.mul_add_e_f64s(entry, *vector, *sum);
            }
        }
    }
    sums
}

#[cfg(test)]
mod tests {
    use super::*;
    use nalgebra::DMatrix;

    #[test]
    fn growing_in_stages_gives_the_whole_product_at_ragged_sizes() {
        for (rows, sizes) in [(1, [1, 2, 5]), (37, [3, 16, 70]), (1100, [13, 14, 131])] {
            let a = DMatrix::from_fn(rows, sizes[2], |i, j| ((i * i + 3 * j * j + i * j) as f64).sin());
            let (mut gram, expected) = (Symmetric::with_capacity(sizes[2]), a.transpose() * &a);
            for size in sizes {
                let known = gram.size();
                gram.grow(size, |gram| extend(gram, known, |j| &a.as_slice()[j * rows..][..rows], None));
            }
            assert!((DMatrix::from_fn(sizes[2], sizes[2], |i, j| gram.column(j)[i]) - expected).amax() < 1e-11);
        }
    }
}
