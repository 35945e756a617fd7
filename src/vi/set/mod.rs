//! The feasible sets that a user can choose from.

mod polyhedron;

use nalgebra::{DMatrix, DVector};
use nalgebra_sparse::CscMatrix;

use super::interval::{Interval, clamp_all};
use super::outline::{Form, Outline, Row};
use super::solution::Multipliers;
use crate::engine::Settings;
use crate::engine::sets::{Item, L1, Level, Shrinker, threshold};
use crate::error::{Error, Result, brief};
use crate::linalg::{all_finite, distance, dot, norm_l1, norm_max, sum_over, update};
use polyhedron::Polyhedron;

/// A closed convex set that is not empty.
pub struct Set {
    size: usize,
    kind: Kind,
}

type Projection = dyn FnMut(&mut [f64]) + Send;

enum Kind {
    Box(Vec<Interval>),
    Ball { center: Vec<f64>, radius: f64 },
    L1(L1, Shrinker),
    Simplex { total: f64, scratch: Vec<Item> },
    Polyhedron(Box<Polyhedron>),
    Product(Vec<Set>),
    Custom(Box<Projection>),
}

/// A point that has come this share of the way to a ball's radius is on its sphere.
const ON_SPHERE: f64 = 1.0 - 1e-6;

fn nonnegative(key: &str, value: f64) -> Result<f64> {
    if (0.0..f64::INFINITY).contains(&value) {
        return Ok(value);
    }
    Err(Error::invalid(format!("the {key} must be finite, and zero or more, not {}", brief(value))).at(&[key]))
}

fn paired(min: &DVector<f64>, max: &DVector<f64>) -> Result<Vec<Interval>> {
    let refuse = |fault: String| Err(Error::invalid(fault).at(&["min"]));
    if min.len() != max.len() {
        return refuse(format!("min has {} entries, but max has {}", min.len(), max.len()));
    }
    let bounds: Vec<Interval> = min.iter().zip(max).map(|(&min, &max)| Interval { min, max }).collect();
    let has_room = |&Interval { min, max }: &Interval| min <= max && min < f64::INFINITY && max > f64::NEG_INFINITY;
    if let Some(k) = bounds.iter().position(|bounds| !has_room(bounds)) {
        let [min, max] = [min[k], max[k]].map(brief);
        return refuse(format!("unknown {} has min = {min} and max = {max}, which no value satisfies", k + 1));
    }
    Ok(bounds)
}

impl Set {
    /// The whole space.
    pub fn whole(size: usize) -> Self {
        Self { size, kind: Kind::Box(vec![Interval::WHOLE; size]) }
    }

    /// min ≤ x ≤ max, entry by entry. Bounds may be infinite.
    pub fn bounds(min: &DVector<f64>, max: &DVector<f64>) -> Result<Self> {
        Ok(Self { size: min.len(), kind: Kind::Box(paired(min, max)?) })
    }

    /// ‖x − center‖₂ ≤ radius.
    pub fn ball(center: &DVector<f64>, radius: f64) -> Result<Self> {
        if !all_finite(center.as_slice()) {
            return Err(Error::invalid("the center must be finite").at(&["center"]));
        }
        Ok(Self {
            size: center.len(),
            kind: Kind::Ball { center: center.as_slice().to_vec(), radius: nonnegative("radius", radius)? },
        })
    }

    /// ‖x‖₁ ≤ radius.
    pub fn l1_ball(size: usize, radius: f64) -> Result<Self> {
        let level = Level::Radius(nonnegative("radius", radius)?);
        let ball = L1 { level, nonnegative: false, weights: None, starts: None };
        Ok(Self { size, kind: Kind::L1(ball, Shrinker::new(size)) })
    }

    /// x ≥ 0, with entries that sum to `total`.
    pub fn simplex(size: usize, total: f64) -> Result<Self> {
        let total = nonnegative("total", total)?;
        if size == 0 && total > 0.0 {
            return Err(Error::invalid("the simplex is empty: it has no unknowns to make up its total").at(&["size"]));
        }
        Ok(Self { size, kind: Kind::Simplex { total, scratch: Vec::with_capacity(size) } })
    }

    /// matrix·x ≤ bound, and min ≤ x ≤ max.
    pub fn polyhedron(
        matrix: &DMatrix<f64>,
        bound: &DVector<f64>,
        min: &DVector<f64>,
        max: &DVector<f64>,
    ) -> Result<Self> {
        Self::sparse_polyhedron(Some((&matrix.into(), bound)), None, min, max)
    }

    /// A·x ≤ b for the `inequalities` (A, b), E·x = e for the `equations` (E, e), and min ≤ x ≤ max.
    pub fn sparse_polyhedron(
        inequalities: Option<(&CscMatrix<f64>, &DVector<f64>)>,
        equations: Option<(&CscMatrix<f64>, &DVector<f64>)>,
        min: &DVector<f64>,
        max: &DVector<f64>,
    ) -> Result<Self> {
        let mut outline = Outline { bounds: paired(min, max)?, rows: Vec::new() };
        for (given, form) in [(inequalities, Form::AtMost), (equations, Form::Equal)] {
            if let Some((matrix, levels)) = given {
                outline.rows.extend(polyhedron::rows(matrix, levels, min.len(), form)?);
            }
        }
        Ok(Self { size: min.len(), kind: Kind::Polyhedron(Box::new(Polyhedron::new(outline)?)) })
    }

    /// Each part holds its own stretch of x, in order.
    pub fn product(parts: Vec<Self>) -> Self {
        Self { size: parts.iter().map(Self::size).sum(), kind: Kind::Product(parts) }
    }

    /// A set of your own, given by the function that replaces a point by the nearest one in it.
    pub fn custom(size: usize, project: impl FnMut(&mut [f64]) + Send + 'static) -> Self {
        Self { size, kind: Kind::Custom(Box::new(project)) }
    }

    /// The number of coordinates.
    pub fn size(&self) -> usize {
        self.size
    }

    /// Replaces `x`, which must have [`size`](Self::size) entries, by the nearest point of the set. For a very large
    /// polyhedron that is a solve of its own, and `x` becomes NaN if it fails or takes over a minute.
    pub fn project(&mut self, mut x: &mut [f64]) {
        assert_eq!(x.len(), self.size, "the point and the set differ in size");
        match &mut self.kind {
            Kind::Box(bounds) => clamp_all(bounds, x),
            Kind::Ball { center, radius } => {
                let share = *radius / distance(x, center);
                if share < 1.0 {
                    update(x, [center], |x, [center]| center + share * (x - center));
                }
            }
            Kind::L1(ball, shrinker) => shrinker.prox(ball, 1.0, x),
            Kind::Simplex { total, scratch } => {
                // Measured from the top, so that a point far from the simplex loses no digits of the total.
                let top = x.iter().copied().fold(f64::NEG_INFINITY, f64::max);
                let level = threshold(x.iter().map(|x| Item { height: x - top, mass: 1.0 }), *total, scratch);
                update(x, [], |x, []| ((x - top) - level).max(0.0));
            }
            Kind::Polyhedron(polyhedron) => polyhedron.project(x),
            Kind::Product(parts) => {
                for part in parts {
                    part.project(x.split_off_mut(..part.size).unwrap_or_default());
                }
            }
            Kind::Custom(project) => project(x),
        }
    }

    /// As [`Self::project`], but a polyhedron's rows may still be missed. That will do for Newton's method.
    pub(super) fn approach(&mut self, mut x: &mut [f64]) {
        match &mut self.kind {
            Kind::Polyhedron(polyhedron) => clamp_all(&polyhedron.outline.bounds, x),
            Kind::Product(parts) => {
                for part in parts {
                    part.approach(x.split_off_mut(..part.size).unwrap_or_default());
                }
            }
            _ => self.project(x),
        }
    }

    fn each_polyhedron(&mut self, visit: &mut dyn FnMut(&mut Polyhedron)) {
        match &mut self.kind {
            Kind::Polyhedron(polyhedron) => visit(polyhedron),
            Kind::Product(parts) => parts.iter_mut().for_each(|part| part.each_polyhedron(visit)),
            _ => {}
        }
    }

    /// Makes projections keep to the limits of a solve that begins now, or ends that.
    pub(super) fn serve(&mut self, settings: Option<&Settings>) {
        let solve = settings.map(|settings| (settings.clone(), std::time::Instant::now()));
        self.each_polyhedron(&mut |polyhedron| (polyhedron.solve, polyhedron.has_failed) = (solve.clone(), false));
    }

    /// Whether a projection has failed since the last call.
    pub(super) fn take_failure(&mut self) -> bool {
        let mut has_failed = false;
        self.each_polyhedron(&mut |polyhedron| has_failed |= std::mem::take(&mut polyhedron.has_failed));
        has_failed
    }

    /// Whether a projection costs as much as a solve by Newton's method.
    pub(super) fn is_costly(&self) -> bool {
        match &self.kind {
            Kind::Polyhedron(polyhedron) => polyhedron.is_large(),
            Kind::Product(parts) => parts.iter().any(Self::is_costly),
            _ => false,
        }
    }

    /// `None` if it has no smooth description.
    pub(super) fn outline(&self) -> Option<Outline> {
        let one_row = |bound, entries: &[f64], level, form| Outline {
            bounds: vec![bound; self.size],
            rows: vec![Row { entries: entries.iter().copied().enumerate().collect(), level, form }],
        };
        Some(match &self.kind {
            Kind::Box(bounds) => Outline { bounds: bounds.clone(), rows: Vec::new() },
            Kind::Ball { center, radius } if *radius > 0.0 => one_row(Interval::WHOLE, center, *radius, Form::Ball),
            Kind::Simplex { total, .. } => one_row(Interval::NONNEGATIVE, &vec![1.0; self.size], *total, Form::Equal),
            Kind::Polyhedron(polyhedron) => polyhedron.outline.clone(),
            Kind::Product(parts) => {
                let mut whole = Outline::default();
                for part in parts {
                    whole.append(part.outline()?);
                }
                whole
            }
            Kind::Ball { .. } | Kind::L1(..) | Kind::Custom(_) => return None,
        })
    }

    /// Adds the multipliers that best balance F's `value` at a solution `x`, for a method that has none of its own.
    pub(super) fn estimate_multipliers(&self, mut x: &[f64], mut value: &[f64], multipliers: &mut Multipliers) {
        let if_active = |reached: f64, radius: f64, price: f64| if reached >= ON_SPHERE * radius { price } else { 0.0 };
        let of_rows = match &self.kind {
            Kind::Product(parts) => {
                for part in parts {
                    let x = x.split_off(..part.size).unwrap_or_default();
                    let value = value.split_off(..part.size).unwrap_or_default();
                    part.estimate_multipliers(x, value, multipliers);
                }
                return;
            }
            Kind::Box(_) | Kind::Custom(_) => Vec::new(),
            Kind::Ball { center, radius } => vec![if_active(distance(x, center), *radius, dot(value, value).sqrt())],
            Kind::L1(ball, _) => {
                let (Level::Radius(radius) | Level::Penalty(radius)) = ball.level;
                vec![if_active(norm_l1(x), radius, norm_max(value))]
            }
            Kind::Simplex { total, .. } if *total > 0.0 => vec![-sum_over([x, value], |[x, value]| x * value) / total],
            Kind::Simplex { .. } => vec![-value.iter().copied().fold(f64::INFINITY, f64::min)],
            Kind::Polyhedron(polyhedron) => polyhedron.multipliers(x, value),
        };
        if let Some(outline) = self.outline() {
            multipliers.extend(&outline, &of_rows, x, value);
        } else {
            multipliers.inequalities.extend(&of_rows);
            multipliers.extend(&Outline { bounds: vec![Interval::WHOLE; self.size], rows: Vec::new() }, &[], x, value);
        }
    }
}
