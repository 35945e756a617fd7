//! The inequality as a method of projections sees it. The normal for the test comes from one more projection.

use super::Set;
use super::statement::Statement;
use super::test::{Claim, Field, Gauge, Projection};
use crate::engine::{Bifunction, Certificate, Problem};
use crate::linalg::{all_finite, assign, max_over, norm_max, update};

/// An unknown that tends to zero has no size, so this share of the start's stands in until that is confirmed.
const FLOOR: f64 = 1e-6;

pub(super) struct Projected<'p> {
    statement: &'p mut Statement,
    tolerance: f64,
    judged: usize,
    /// Those of a box. Any other set acts through `normal` alone.
    bounds: Vec<(f64, f64)>,
    no_bounds: Vec<(f64, f64)>,
    is_box: bool,
    floors: Vec<f64>,
    sizes: Vec<f64>,
    gauge: Gauge,
    map_gauge: Option<Gauge>,
    slope: f64,
    normal: Vec<f64>,
    zeros: Vec<f64>,
    scratch: Vec<f64>,
    /// A point with its negligible entries set to zero, and F there.
    rounded: [Vec<f64>; 2],
}

impl<'p> Projected<'p> {
    /// `start` lies in the set.
    pub fn new(statement: &'p mut Statement, start: &[f64], tolerance: f64) -> Self {
        let count = start.len();
        let size = Some(norm_max(start)).filter(|size| size.is_normal()).unwrap_or(1.0);
        let no_bounds = vec![(f64::NEG_INFINITY, f64::INFINITY); count];
        let outline = statement.set.outline().filter(|outline| outline.rows.is_empty());
        let zeros = || vec![0.0; count];
        let mut this = Self {
            tolerance,
            judged: 0,
            is_box: outline.is_some(),
            bounds: outline.map_or_else(|| no_bounds.clone(), |outline| outline.bounds),
            no_bounds,
            floors: vec![FLOOR * size; count],
            sizes: vec![size; count],
            gauge: Gauge::new(count),
            map_gauge: statement.map.as_ref().map(|_| Gauge::new(count)),
            slope: 1.0,
            normal: zeros(),
            zeros: zeros(),
            scratch: zeros(),
            rounded: [zeros(), zeros()],
            statement,
        };
        let Statement { operator, map, set, .. } = &mut *this.statement;
        let fields =
            [Some(Field { operator, is_map: false }), map.as_mut().map(|map| Field { operator: map, is_map: true })];
        let gauges = [Some(&mut this.gauge), this.map_gauge.as_mut()];
        for (mut field, gauge) in fields.into_iter().flatten().zip(gauges.into_iter().flatten()) {
            field.apply(start, &mut this.scratch);
            let (normal, bounds, sizes) = (&this.zeros, &this.bounds, &this.sizes);
            let claim = Claim { x: start, value: &this.scratch, normal, normal_terms: normal, bounds, sizes };
            gauge.begin(&mut field, &claim, Some(&mut |x| set.project(x)));
        }
        this
    }

    /// Sets the normal from the projection of x − F/L, and returns how far that lies from x.
    fn project_step(&mut self, x: &[f64], value: &[f64]) -> f64 {
        if self.is_box {
            return 0.0;
        }
        let slope = self.slope;
        assign(&mut self.normal, [x, value], |[x, value]| x - value / slope);
        self.scratch.copy_from_slice(&self.normal);
        self.statement.set.project(&mut self.scratch);
        update(&mut self.normal, [&self.scratch], |moved, [nearest]| slope * (moved - nearest));
        let rounding = 1e-13 * norm_max(x);
        max_over([x, &self.scratch, &self.floors], |[x, nearest, floor]| {
            (((x - nearest).abs() - rounding) / x.abs().max(floor)).min(1.0)
        })
    }

    /// With the present sizes, and with the last forces unless they are to be measured `afresh`.
    fn test(&mut self, x: &[f64], value: &[f64], afresh: bool) -> Certificate {
        let distance = self.project_step(x, value);
        let Statement { operator, map, set, .. } = &mut *self.statement;
        let (normal, sizes, zeros) = (&self.normal, &self.sizes, &self.zeros);
        let claim = Claim { x, value, normal, normal_terms: zeros, bounds: &self.bounds, sizes };
        let mut measure = |gauge: &mut Gauge, field: &mut Field<'_>, claim: &Claim<'_>| {
            let mut project = |x: &mut [f64]| Set::project(set, x);
            // Rust code may count on being called inside the set.
            let project: Projection = if field.operator.has_jacobian() { None } else { Some(&mut project) };
            if afresh {
                gauge.measure(field, claim, self.tolerance, project);
            }
            gauge.residual(claim)
        };
        let residual = distance.max(measure(&mut self.gauge, &mut Field { operator, is_map: false }, &claim));
        if afresh {
            self.slope = self.gauge.slope(&claim);
        }
        let mut violation = 0.0;
        if let Some((map, gauge)) = map.as_mut().zip(self.map_gauge.as_mut()) {
            let mut field = Field { operator: map, is_map: true };
            field.apply(x, &mut self.scratch);
            violation = measure(
                gauge,
                &mut field,
                &Claim { value: &self.scratch, normal: zeros, bounds: &self.no_bounds, ..claim },
            );
        }
        Certificate { violation, ..Certificate::new(residual.max(violation), None) }
    }

    /// A floor could hide an unknown that is small but not zero. So the test must also hold without the floors, once
    /// the entries far below them are set to zero. If it does not, the floors are lowered.
    fn confirm(&mut self, x: &[f64]) -> Certificate {
        let [mut point, mut value] = std::mem::take(&mut self.rounded);
        let negligible = self.tolerance.sqrt();
        for (k, entry) in point.iter_mut().enumerate() {
            let (min, max) = self.bounds[k];
            *entry = if x[k].abs() <= negligible * self.floors[k] { 0_f64.clamp(min, max) } else { x[k] };
        }
        self.statement.operator.apply(&point, &mut value);
        assign(&mut self.sizes, [&point], |[entry]| entry.abs());
        let certificate = self.test(&point, &value, true);
        if certificate.residual > self.tolerance {
            update(&mut self.floors, [x], |floor, [x]| floor.min(x.abs().max(1e-3 * floor)));
        }
        self.rounded = [point, value];
        certificate
    }
}

impl Problem for Projected<'_> {
    fn operator(&mut self, x: &[f64], out: &mut [f64]) {
        self.statement.operator.apply(x, out);
    }

    fn prox(&mut self, _: f64, x: &mut [f64]) {
        self.statement.set.project(x);
    }

    fn certify(&mut self, x: &[f64], value: &[f64]) -> Certificate {
        if !all_finite(value) || !all_finite(x) {
            return Certificate::undefined();
        }
        assign(&mut self.sizes, [x, &self.floors], |[x, floor]| x.abs().max(floor));
        self.judged += 1;
        // The forces are measured now and then, and always before they certify a point.
        let is_due = self.judged.is_power_of_two() || self.judged.is_multiple_of(32);
        let passes = |certificate: &Certificate, tolerance: f64| tolerance > 0.0 && certificate.residual <= tolerance;
        let mut certificate = self.test(x, value, is_due);
        if passes(&certificate, self.tolerance) && !is_due {
            certificate = self.test(x, value, true);
        }
        if passes(&certificate, self.tolerance) && x.iter().zip(&self.floors).any(|(x, floor)| x.abs() < *floor) {
            let confirmed = self.confirm(x);
            if !passes(&confirmed, self.tolerance) {
                return confirmed;
            }
        }
        certificate
    }

    fn has_map(&self) -> bool {
        self.statement.map.is_some()
    }

    fn map(&mut self, x: &[f64], out: &mut [f64]) {
        if let Some(map) = &mut self.statement.map {
            map.apply(x, out);
        }
    }

    fn bifunction(&mut self) -> Option<&mut Bifunction> {
        self.statement.bifunction.as_deref_mut()
    }
}
