//! The differences of a series as Newton's method sees them. Its system is a band.
//!
//! The unknowns are x in the unit of a typical difference, and then p in that of the penalty, which lies in a box. In the
//! band they alternate, with each entry of p beside the middle of its difference.

use super::analysers::{Blocks, stencil};
use super::objective::{Dual, Objective};
use crate::engine::{Bounds, Certificate, Regularisation, Shape, Structured};
use crate::linalg::{Band, assign, update, zeros};

/// The most that the unknowns times the square of the bandwidth of AᵀA may be.
const MAX_WORK: usize = 30_000_000;
/// Lets a sample stay where it is if nothing determines it, as inside a gap under total variation.
const MIN_CURVATURE: f64 = 1e-13;
/// The unit of x is at least this share of the signal's range.
const MIN_UNIT: f64 = 1e-6;

/// Whether Newton's method applies and can be afforded.
pub fn fits(objective: &Objective) -> bool {
    let bandwidth = objective.bandwidth();
    objective.norm.blocks.width == 1 && objective.norm.blocks.size().saturating_mul(bandwidth * bandwidth) <= MAX_WORK
}

pub struct Banded<'a> {
    objective: &'a mut Objective,
    order: usize,
    /// The unit of x.
    pub unit: f64,
    /// AᵀA plus the ridge, in these units: for each sample, its entries up to `bandwidth` on either side.
    curvature: Vec<f64>,
    bandwidth: usize,
    /// The factor on each row of x, which keeps a tiny penalty from making it huge.
    weights: Vec<f64>,
    band: Band,
    alternating: Vec<f64>,
    /// x and p in the user's units, as last evaluated.
    point: Vec<f64>,
}

/// AᵀA over the measurements that are not left out, from products with combs.
fn tabulate(objective: &mut Objective, size: usize) -> Vec<f64> {
    let Some(operator) = &mut objective.operator else {
        return objective.measurements.iter().map(|y| f64::from(!y.is_nan())).collect();
    };
    let (reach, period) = (operator.bandwidth, 2 * operator.bandwidth + 1);
    let mut entries = zeros(size * period);
    let mut comb = zeros(size);
    for phase in 0..period.min(size) {
        for (j, tooth) in comb.iter_mut().enumerate() {
            *tooth = f64::from(j % period == phase);
        }
        operator.inner.apply(&comb, &mut operator.residual);
        update(&mut operator.residual, [&objective.measurements], |value, [y]| if y.is_nan() { 0.0 } else { value });
        operator.inner.apply_adjoint(&operator.residual, &mut operator.pull);
        for j in (phase..size).step_by(period) {
            for i in j.saturating_sub(reach)..size.min(j + reach + 1) {
                entries[i * period + j + reach - i] = operator.pull[i];
            }
        }
    }
    entries
}

impl<'a> Banded<'a> {
    /// `x` is the start.
    pub fn new(objective: &'a mut Objective, order: usize, x: &[f64]) -> Self {
        let (size, count) = (x.len(), objective.norm.blocks.size());
        let mut point = zeros(size + count);
        let typical = objective.norm.sums(x, &point[size..]).norm / count as f64;
        let unit = typical.max(MIN_UNIT * objective.reach);
        let unit = if unit.is_normal() { unit } else { 1.0 };
        let bandwidth = objective.bandwidth();
        let mut curvature = tabulate(objective, size);
        let mut weights = Vec::with_capacity(size);
        for row in curvature.chunks_exact_mut(2 * bandwidth + 1) {
            row[bandwidth] += objective.ridge;
            for entry in row.iter_mut() {
                *entry *= unit / objective.penalty;
            }
            weights.push(1.0 / (1.0 + row[bandwidth]));
        }
        point[..size].copy_from_slice(x);
        let half = (2 * bandwidth).max(order / 2 * 2 + 1);
        let band = Band::new(2 * size, half, half);
        Self { objective, order, unit, curvature, bandwidth, weights, band, alternating: zeros(2 * size), point }
    }

    /// Where the band has the entry of p whose difference starts at the sample `first`.
    fn place_of_p(&self, first: usize) -> usize {
        2 * (first + self.order / 2) + 1
    }

    /// For each entry of p, the first sample of its difference.
    fn firsts(&self) -> impl Iterator<Item = usize> + use<> {
        let Blocks { count: planes, length, .. } = self.objective.norm.blocks;
        let order = self.order;
        (0..planes).flat_map(move |plane| (0..length).map(move |k| plane * (length + order) + k))
    }
}

impl Structured for Banded<'_> {
    fn shape(&self) -> Shape {
        let size = self.point.len();
        Shape { size, primal: size, elastic: size, stages: self.weights.len(), has_potential: false }
    }

    fn bounds(&self, blocks: &mut Vec<Bounds>) {
        let first = self.weights.len();
        blocks.push(Bounds { first, stride: 1, count: self.point.len() - first, lower: -1.0, upper: 1.0, weight: 1.0 });
    }

    fn evaluate(&mut self, scaled: &[f64], value: &mut [f64]) -> f64 {
        let size = self.weights.len();
        let (unit, penalty) = (self.unit, self.objective.penalty);
        let (x, p) = self.point.split_at_mut(size);
        let (on_x, on_p) = value.split_at_mut(size);
        assign(x, [scaled], |[x]| unit * x);
        assign(p, [&scaled[size..]], |[p]| penalty * p.clamp(-1.0, 1.0));
        self.objective.gradient(x, p, on_x);
        update(on_x, [&self.weights], |force, [weight]| force * weight / penalty);
        on_p.fill(0.0);
        self.objective.norm.add_analysis(-1.0, &scaled[..size], on_p);
        0.0
    }

    fn linearise(&mut self, _: &[f64]) {}

    fn factor(&mut self, diagonal: &[f64], Regularisation { primal: shift, .. }: Regularisation) -> bool {
        let Self { bandwidth: reach, order, .. } = *self;
        let size = self.weights.len();
        self.band.clear();
        for (i, (row, weight)) in self.curvature.chunks_exact(2 * reach + 1).zip(&self.weights).enumerate() {
            for j in i.saturating_sub(reach)..size.min(i + reach + 1) {
                *self.band.entry(2 * i, 2 * j) = weight * row[j + reach - i];
            }
            *self.band.entry(2 * i, 2 * i) += diagonal[i] + shift + MIN_CURVATURE;
            // A place that no entry of p takes stays apart from the rest.
            *self.band.entry(2 * i + 1, 2 * i + 1) = 1.0;
        }
        for (first, given) in self.firsts().zip(&diagonal[size..]) {
            let own = self.place_of_p(first);
            *self.band.entry(own, own) = given + shift;
            for (i, weight) in (first..).zip(stencil(order)) {
                *self.band.entry(own, 2 * i) = -weight;
                *self.band.entry(2 * i, own) = self.weights[i] * weight;
            }
        }
        self.band.eliminate()
    }

    fn solve(&mut self, rhs: &mut [f64]) {
        let (on_x, on_p) = rhs.split_at_mut(self.weights.len());
        for (pair, &value) in self.alternating.as_chunks_mut().0.iter_mut().zip(&*on_x) {
            *pair = [value, 0.0];
        }
        for (first, &value) in self.firsts().zip(&*on_p) {
            let place = self.place_of_p(first);
            self.alternating[place] = value;
        }
        self.band.solve(&mut self.alternating);
        for (value, pair) in on_x.iter_mut().zip(self.alternating.chunks_exact(2)) {
            *value = pair[0];
        }
        for (first, value) in self.firsts().zip(on_p) {
            *value = self.alternating[self.place_of_p(first)];
        }
    }

    fn certify(&mut self, _: &[f64], _: &[f64]) -> Certificate {
        let (x, p) = self.point.split_at(self.weights.len());
        self.objective.judge(x, Dual::plain(p)).certificate()
    }
}
