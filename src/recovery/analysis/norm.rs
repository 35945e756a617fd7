//! The norm Σ‖(Dx)_g‖ and the balls of its dual, in fixed shares that threads take.

use rayon::prelude::*;

use super::analysers::{Analyser, Blocks, Differences, Gradient, Orthonormal};
use super::gabor::Gabor;
use crate::linalg::{assign, dot, sum_over, update, zeros};
use crate::recovery::operators::Transform;
use crate::recovery::solver::Parts;
use crate::recovery::{Basis, Extent, Model};

/// The work is cut into this many shares from this many samples on. No result depends on the number of threads.
const SHARES: usize = 4;
const MIN_SHARED: usize = 30_000;
/// A stretch of about this many samples stays in the first-level cache.
const STRETCH: usize = 2048;

pub struct Norm {
    pub blocks: Blocks,
    shares: Vec<Share>,
}

#[derive(Clone, Copy, Default)]
pub struct Sums {
    /// Σ‖(Dx)_g‖.
    pub norm: f64,
    /// ⟨p, Dx⟩.
    pub work: f64,
}

struct Share {
    analyser: Box<dyn Analyser>,
    block: Vec<f64>,
    /// One for each group of a block.
    sizes: Vec<f64>,
}

/// Writes the length of each group of a block.
fn measure(block: &[f64], sizes: &mut [f64]) {
    let mut components = block.chunks_exact(sizes.len());
    match (components.next(), components.next()) {
        (Some(first), Some(second)) if components.len() == 0 => {
            assign(sizes, [first, second], |[a, b]| (a * a + b * b).sqrt())
        }
        (Some(first), None) => assign(sizes, [first], |[a]| a.abs()),
        _ => {
            sizes.fill(0.0);
            for component in block.chunks_exact(sizes.len()) {
                update(sizes, [component], |sum, [a]| sum + a * a);
            }
            update(sizes, [], |sum, []| sum.sqrt());
        }
    }
}

impl Share {
    /// Moves `p` by `relaxation` times the way to the projection of its own block onto the balls.
    fn project_into(&mut self, radius: f64, relaxation: f64, p: &mut [f64]) {
        measure(&self.block, &mut self.sizes);
        update(&mut self.sizes, [], |size, []| radius / if size > radius { size } else { radius });
        for (p, component) in p.chunks_exact_mut(self.sizes.len()).zip(self.block.chunks_exact(self.sizes.len())) {
            update(p, [component, &self.sizes], |p, [value, factor]| p + relaxation * (value * factor - p));
        }
    }
}

impl Norm {
    pub fn new(basis: Basis, extent: Extent, model: &Model) -> Self {
        let channels = if model.joint { extent.channels } else { 1 };
        let planes = channels * extent.parts;
        let share = |_| {
            let analyser: Box<dyn Analyser> = match (Transform::new(basis, extent), basis.order()) {
                (Some(transform), _) => Box::new(Orthonormal { transform, extent, channels }),
                (_, Some(_)) if extent.is_image() => Box::new(Gradient { extent, planes }),
                (_, Some(order)) => Box::new(Differences { extent, width: planes, order }),
                (None, None) => Box::new(Gabor::new(extent, channels, model.window.expect("a window has been chosen"))),
            };
            let blocks = analyser.blocks();
            Share { analyser, block: zeros(blocks.block()), sizes: zeros(blocks.length) }
        };
        let first = share(0);
        let blocks = first.analyser.blocks();
        let count = if extent.size() < MIN_SHARED { 1 } else { SHARES.min(blocks.count) };
        Self { blocks, shares: [first].into_iter().chain((1..count).map(share)).collect() }
    }

    /// Calls `job` with each block of Dx and the matching one of `p`.
    fn over_blocks(&mut self, x: Option<&[f64]>, p: &mut [f64], job: impl Fn(&mut Share, &mut [f64]) + Sync) {
        let each = self.blocks.count.div_ceil(self.shares.len());
        let size = self.blocks.block();
        self.shares.par_iter_mut().zip(p.par_chunks_mut(each * size)).enumerate().for_each(|(k, (share, p))| {
            for (block, p) in (k * each..).zip(p.chunks_exact_mut(size)) {
                if let Some(x) = x {
                    share.analyser.analyse(x, block, &mut share.block);
                }
                job(share, p);
            }
        });
    }

    /// Overwrites `out` with `scale`·Dx.
    pub fn analyse(&mut self, scale: f64, x: &[f64], out: &mut [f64]) {
        self.over_blocks(Some(x), out, |share, out| assign(out, [&share.block], |[value]| scale * value));
    }

    pub fn project(&mut self, radius: f64, p: &mut [f64]) {
        self.over_blocks(None, p, |share, p| {
            share.block.copy_from_slice(p);
            share.project_into(radius, 1.0, p);
        });
    }

    /// Moves `p` by `relaxation` times the way to the projection of p + `step`·Dx.
    pub fn ascend(&mut self, step: f64, relaxation: f64, radius: f64, x: &[f64], p: &mut [f64]) {
        self.over_blocks(Some(x), p, |share, p| {
            update(&mut share.block, [p], |value, [p]| p + step * value);
            share.project_into(radius, relaxation, p);
        });
    }

    pub fn sums(&mut self, x: &[f64], p: &[f64]) -> Sums {
        let each = self.blocks.count.div_ceil(self.shares.len());
        let size = self.blocks.block();
        let mut sums = [Sums::default(); SHARES];
        let shares = self.shares.par_iter_mut().zip(p.par_chunks(each * size)).zip(&mut sums[..]).enumerate();
        shares.for_each(|(k, ((share, p), Sums { norm, work }))| {
            for (block, p) in (k * each..).zip(p.chunks_exact(size)) {
                share.analyser.analyse(x, block, &mut share.block);
                measure(&share.block, &mut share.sizes);
                *norm += sum_over([&share.sizes], |[size]| size);
                *work += dot(p, &share.block);
            }
        });
        Sums { norm: sums.iter().map(|sums| sums.norm).sum(), work: sums.iter().map(|sums| sums.work).sum() }
    }

    /// Overwrites `out` with Dᵀp.
    pub fn synthesise(&mut self, p: &[f64], out: &mut [f64]) {
        self.synthesise_with(p, out, &mut [], |_, _, _| 0.0);
    }

    /// As [`Self::synthesise`]. While each stretch of `out` is still in the cache, `job` gets the number of its first
    /// sample, the stretch, and the same one of `beside` if that is not empty. Returns the sum of what the jobs return.
    pub fn synthesise_with(
        &mut self,
        p: &[f64],
        out: &mut [f64],
        beside: &mut [f64],
        job: impl Fn(usize, &mut [f64], &mut [f64]) -> f64 + Sync,
    ) -> f64 {
        let piece = self.blocks.piece;
        let each = out.len().div_ceil(self.shares.len()).next_multiple_of(piece);
        let stretch = if piece > 1 { STRETCH.next_multiple_of(piece) } else { usize::MAX };
        let mut besides = beside.chunks_mut(each);
        let mut parts: [(&mut [f64], f64); SHARES] = std::array::from_fn(|_| (besides.next().unwrap_or_default(), 0.0));
        let shares = self.shares.par_iter_mut().zip(out.par_chunks_mut(each)).zip(&mut parts[..]).enumerate();
        shares.for_each(|(k, ((share, out), (beside, sum)))| {
            let mut besides = beside.chunks_mut(stretch);
            let mut first = k * each;
            for out in out.chunks_mut(stretch) {
                share.analyser.synthesise(p, first, out);
                *sum += job(first, out, besides.next().unwrap_or_default());
                first += out.len();
            }
        });
        parts.iter().map(|part| part.1).sum()
    }

    /// Dx in the user's order, where `p` lies in balls of some `radius`. At the optimum a group is zero unless its
    /// part of `p` is on its ball. So a group is dropped if its size, as a share of the mean size, is less than the
    /// distance of that part from its ball, as a share of the radius.
    pub fn coefficients(&mut self, x: &[f64], p: &[f64], radius: f64) -> Parts {
        let Blocks { count, width, length, .. } = self.blocks;
        let mean = self.sums(x, p).norm / (count * length) as f64;
        let Share { analyser, block: values, sizes } = &mut self.shares[0];
        let is_complex = (0..width).any(|component| analyser.place(0, component).is_imaginary);
        let mut real = vec![0.0; self.blocks.size() / if is_complex { 2 } else { 1 }];
        let mut imaginary = is_complex.then(|| real.clone());
        let mut pulls = vec![0.0; length];
        for (block, p) in p.chunks_exact(width * length).enumerate() {
            analyser.analyse(x, block, values);
            measure(values, sizes);
            measure(p, &mut pulls);
            for (component, values) in values.chunks_exact(length).enumerate() {
                let place = analyser.place(block, component);
                let list = imaginary.as_mut().filter(|_| place.is_imaginary).unwrap_or(&mut real);
                assign(&mut list[place.first..][..length], [values, sizes, &pulls], |[value, size, pull]| {
                    if size < mean * (1.0 - pull / radius) { 0.0 } else { value }
                });
            }
        }
        Parts { real, imaginary }
    }
}
