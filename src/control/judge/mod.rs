//! The judge: is this point a local optimum on its mesh?
//!
//! It sees the model, the mesh and the point, and finds its own scales. `docs/mathematics.md` has the formulas.

mod curvature;
mod kkt;
mod probe;
mod sizes;

use curvature::find_descent;
pub use curvature::random_signal;
pub use kkt::{Breach, Kkt, certify, defects};
pub use sizes::{Sizes, ranges};

use super::compile::Kernels;
use super::lower::Staged;
use super::shooting::{Frame, Point, Scales};
use crate::engine::second_order::Descent;

/// An equation that the others imply is still missed by the scheme's error. This is the most, in its scale.
pub const MAX_IMPLIED_MISS: f64 = 1e-5;
/// A kink may be rounded this many times wider than [`final_rounding`] asks.
const MAX_WIDENING: f64 = 16.0;
/// A gain of less than this many gaps is no sign of a saddle.
const GAPS: f64 = 10.0;

/// A point and its multipliers in the user's units, so that no scale of the search is left in it.
pub struct Unscaled(Point);

impl Unscaled {
    /// Each value stays the sum of an origin and an offset, which keeps the digits of a small motion far from zero.
    pub fn new(staged: &Staged, point: Point) -> Self {
        let mut scales = Scales::plain(staged, &[]);
        for (plain, measure) in scales.unknowns.iter_mut().zip(&point.frame.scales.unknowns) {
            plain.origin = measure.origin;
        }
        let Point { frame, x } = point.rescaled(staged, scales);
        Self(Point { frame: Frame { limits: staged.limits(), is_pulled: false, ..frame }, x })
    }
}

pub struct Judgement {
    /// In the point's own scales.
    pub kkt: Kkt,
    pub finding: Finding,
}

pub enum Finding {
    /// Both tests hold. A probe that broke the constraints may still have found a lower point.
    Optimum(Option<Descent>),
    Saddle(Descent),
    /// It is stationary without the equations that were left out, but misses one of them.
    MissesAnEquation,
    NotStationary,
}

/// The width of a kink, as a share of its scale, whose rounding costs about a `tolerance`.
pub fn final_rounding(tolerance: f64) -> f64 {
    (3.0 * tolerance).max(1e-9)
}

/// The first-order residual of a point in its own scales.
pub fn examine(kernels: &mut Kernels, Unscaled(point): Unscaled) -> Kkt {
    let ranges = ranges(&kernels.staged, &point);
    let scales = Sizes::new(kernels, &point, &ranges).scales;
    let point = point.rescaled(&kernels.staged, scales);
    Kkt::at(kernels, point)
}

pub fn judge(kernels: &mut Kernels, point: Unscaled, tolerance: f64) -> Judgement {
    let mut kkt = examine(kernels, point);
    if (tolerance..tolerance.sqrt()).contains(&kkt.certificate.residual) {
        kkt.allow_for_curvature(kernels);
    }
    let (staged, frame) = (&kernels.staged, &kkt.point.frame);
    let widest = frame.widths_at(staged, final_rounding(tolerance)).map(|width| MAX_WIDENING * width);
    let is_sharp = frame.widths.iter().zip(widest).all(|(&width, widest)| width <= widest);
    let finding = if kkt.certificate.residual > tolerance || !is_sharp {
        Finding::NotStationary
    } else if frame.implied.iter().flatten().any(|&row| kkt.breaches(staged)[row].share > MAX_IMPLIED_MISS) {
        Finding::MissesAnEquation
    } else if kernels.is_linear() {
        Finding::Optimum(None)
    } else {
        match find_descent(kernels, &kkt, GAPS * kkt.gap) {
            Some(descent) if descent.is_certain => Finding::Saddle(descent),
            hint => Finding::Optimum(hint),
        }
    };
    Judgement { kkt, finding }
}
