//! The one iteration that all the published methods share.

use std::mem::swap;

use super::defaults::Scale;
use super::parameters::{Schedule, Values};
use super::proximal::Proximal;
use super::rules::Weights;
use super::{Corrector, Method, Parameter, StepRule};
use crate::engine::driver::{Budget, Iteration};
use crate::engine::sets::project_half_space;
use crate::engine::{Certificate, Problem, Run, Stop, lipschitz};
use crate::error::Result;
use crate::linalg::{add_scaled, all_finite, assign, distance, norm, sum_over, update};

/// A line search that has shrunk the step by this factor is not going to succeed.
const SMALLEST_SHARE: f64 = 1e-30;

pub(super) struct Extragradient<'a> {
    method: &'a Method,
    problem: &'a mut dyn Problem,
    schedule: Schedule,
    /// Present when the method takes proximal steps of a bifunction in place of projections.
    proximal: Option<Proximal>,
    n: usize,
    step: f64,
    evaluations: usize,
    first: Vec<f64>,
    previous: Vec<f64>,
    x: Vec<f64>,
    w: Vec<f64>,
    y: Vec<f64>,
    z: Vec<f64>,
    fw: Vec<f64>,
    fy: Vec<f64>,
    /// The normal of the half-space T.
    normal: Vec<f64>,
    scratch: Vec<f64>,
}

impl<'a> Extragradient<'a> {
    pub fn new(
        method: &'a Method,
        problem: &'a mut dyn Problem,
        start: &[f64],
        previous: &[f64],
        run: &mut Run,
    ) -> Result<Self> {
        method.validate()?;
        if problem.has_map() {
            method.accept_map()?;
        }
        let takes_bifunction = method.row.is_some_and(|row| row.takes_bifunction);
        let proximal = (takes_bifunction && problem.bifunction().is_some()).then(|| Proximal::new(start.len()));
        let [first, x, w, mut y, z, fw, fy, normal, scratch] = [(); 9].map(|()| start.to_vec());
        problem.prox(0.0, &mut y);
        let mut this = Self {
            method,
            problem,
            schedule: Schedule(Vec::new()),
            proximal,
            n: 0,
            step: 0.0,
            evaluations: 0,
            first,
            previous: previous.to_vec(),
            x,
            w,
            y,
            z,
            fw,
            fy,
            normal,
            scratch,
        };
        this.plan(run);
        Ok(this)
    }

    /// Fits the defaults to the problem's scale, and warns of parameters that the theorem does not cover.
    fn plan(&mut self, run: &mut Run) {
        let method = self.method;
        let scaled = [Parameter::Step, Parameter::StepGrowth, Parameter::InertiaBudget];
        let is_defaulted = |parameter: &Parameter| scaled.contains(parameter) && !method.is_given(*parameter);
        let needs_scale = method.parameters().iter().any(is_defaulted) || method.rules.step == StepRule::Fixed;
        let scale = if needs_scale { self.measure() } else { Scale { lipschitz: 1.0, size: 1.0 } };
        self.schedule = method.schedule(scale);
        self.step = self.schedule.at(1)[Parameter::Step];
        for range in method.ranges() {
            if range.is_broken(&self.schedule, scale.lipschitz) {
                run.warn(range.warning(method.name()));
            }
        }
    }

    pub fn into_iterate(self) -> Vec<f64> {
        self.x
    }

    /// Probes the operator around the projected start.
    fn measure(&mut self) -> Scale {
        let mut counted = |x: &[f64], out: &mut [f64]| {
            self.evaluations += 1;
            self.problem.operator(x, out);
        };
        counted(&self.y, &mut self.fy);
        let lipschitz = lipschitz::estimate(counted, &self.y, &self.fy);
        Scale { lipschitz, size: norm(&self.y).max(norm(&self.fy) / lipschitz) }
    }

    /// Finds w and Fw.
    fn extrapolate(&mut self, values: &Values) {
        let theta = self.method.rules.inertia.weight(self.n, values, distance(&self.x, &self.previous));
        assign(&mut self.w, [&self.x, &self.previous], |[x, previous]| x + theta * (x - previous));
        if self.n > 1 && self.w == self.y {
            self.fw.copy_from_slice(&self.fy);
        } else {
            self.problem.operator(&self.w, &mut self.fw);
            self.evaluations += 1;
        }
    }

    /// Finds y and the normal of T.
    fn predict(&mut self, values: &Values) {
        let step = values[Parameter::PredictorScale] * self.step;
        if let Some(proximal) = &mut self.proximal {
            proximal.predict(self.problem, step, &self.w, &mut self.y, &mut self.normal);
        } else {
            // The normal comes from the very vector that was projected, so it is exactly zero off the boundary.
            assign(&mut self.normal, [&self.w, &self.fw], |[w, fw]| w - step * fw);
            self.y.copy_from_slice(&self.normal);
            self.problem.prox(step, &mut self.y);
            add_scaled(&mut self.normal, -1.0, &self.y);
        }
        self.problem.operator(&self.y, &mut self.fy);
        self.evaluations += 1;
    }

    /// Armijo's line search.
    fn search(&mut self, values: &Values, budget: &Budget<'_>) {
        let safe = |this: &Self| {
            this.step * distance(&this.fw, &this.fy) <= values[Parameter::Safety] * distance(&this.w, &this.y)
        };
        while !safe(self) && self.step > SMALLEST_SHARE * values[Parameter::Step] && !budget.is_spent() {
            self.step *= values[Parameter::Backtrack];
            self.predict(values);
        }
    }

    /// Finds z.
    fn correct(&mut self, values: &Values) {
        let step = self.step;
        match self.method.rules.corrector {
            Corrector::Skipped => self.z.copy_from_slice(&self.y),
            Corrector::Reproject => {
                assign(&mut self.z, [&self.w, &self.fy], |[w, fy]| w - step * fy);
                self.problem.prox(step, &mut self.z);
            }
            Corrector::HalfSpace => self.onto_half_space(values[Parameter::CorrectorScale], values),
            Corrector::Forward => {
                assign(&mut self.z, [&self.y, &self.fy, &self.fw], |[y, fy, fw]| y - step * (fy - fw))
            }
            Corrector::ContractExact | Corrector::ContractBound => {
                let length = self.contraction(values);
                assign(&mut self.z, [&self.w, &self.scratch], |[w, d]| w - length * d);
            }
            Corrector::HalfSpaceExact | Corrector::HalfSpaceBound => {
                let scale = self.contraction(values);
                self.onto_half_space(scale, values);
            }
        }
    }

    /// Leaves the direction d in `scratch`, and returns rρ* or rρ.
    fn contraction(&mut self, values: &Values) -> f64 {
        let scale = values[Parameter::PredictorScale];
        let d = &mut self.scratch;
        assign(d, [&self.w, &self.y, &self.fw, &self.fy], |[w, y, fw, fy]| w - y - scale * self.step * (fw - fy));
        let is_exact = matches!(self.method.rules.corrector, Corrector::ContractExact | Corrector::HalfSpaceExact);
        let along = if is_exact {
            sum_over([&self.w, &self.y, d], |[w, y, d]| (w - y) * d)
        } else {
            (1.0 - scale * values[Parameter::Safety]) * distance(&self.w, &self.y).powi(2)
        };
        let length = norm(d).powi(2);
        if length > 0.0 { values[Parameter::Relaxation] * along / length } else { 0.0 }
    }

    /// z = P_T(w − scale·λFy).
    fn onto_half_space(&mut self, scale: f64, values: &Values) {
        let step = scale * self.step;
        if let Some(proximal) = &mut self.proximal {
            return proximal.correct(self.problem, step, &self.w, &self.y, &self.normal, &mut self.z);
        }
        assign(&mut self.z, [&self.w, &self.fy], |[w, fy]| w - step * fy);
        if self.problem.has_penalty() {
            // T is to a set what the tangent at y is to a penalty, and this is the tangent's proximal map.
            add_scaled(&mut self.z, -scale / values[Parameter::PredictorScale], &self.normal);
        } else {
            project_half_space(&self.normal, &self.y, &mut self.z);
        }
    }

    fn adapt_step(&mut self, values: &Values) {
        let safety = values[Parameter::Safety];
        let gap = distance(&self.w, &self.y);
        let ceiling = match self.method.rules.step {
            StepRule::Fixed | StepRule::Armijo => return,
            StepRule::Ratio => {
                // Where Fw = Fy the quotient is infinite or NaN, and `min` keeps the step.
                self.step = self.step.min(safety * gap / distance(&self.fw, &self.fy));
                return;
            }
            StepRule::Additive => self.step + values[Parameter::StepGrowth],
            StepRule::Multiplicative => self.step * values[Parameter::StepGrowth],
        };
        let defect = match &mut self.proximal {
            Some(proximal) => proximal.defect(self.problem, &self.w, &self.y, &self.z),
            None => sum_over([&self.fw, &self.fy, &self.z, &self.y], |[fw, fy, z, y]| (fw - fy) * (z - y)),
        };
        let spread = gap * gap + distance(&self.z, &self.y).powi(2);
        self.step = if defect > 0.0 { ceiling.min(safety * spread / (2.0 * defect)) } else { ceiling };
    }

    /// Finds x⁺, and makes x the previous point.
    fn combine(&mut self, values: &Values) {
        let blend = self.method.rules.outer.blend(values);
        let points = [&self.w[..], &self.x, &self.z, &self.first];
        let mix = |out: &mut [f64], [a, b, c, d]: Weights| {
            assign(out, points, |[w, x, z, first]| a * w + b * x + c * z + d * first)
        };
        if self.problem.has_map() {
            mix(&mut self.previous, blend.argument);
            self.problem.map(&self.previous, &mut self.scratch);
            mix(&mut self.previous, blend.direct);
            update(&mut self.previous, [&self.scratch], |direct, [image]| direct + blend.mapped * image);
        } else {
            mix(&mut self.previous, std::array::from_fn(|k| blend.direct[k] + blend.mapped * blend.argument[k]));
        }
        swap(&mut self.previous, &mut self.x);
    }
}

impl Iteration for Extragradient<'_> {
    fn name(&self) -> &str {
        self.method.name()
    }

    fn step(&mut self, budget: &Budget<'_>) -> Certificate {
        self.n += 1;
        let values = self.schedule.at(self.n);
        let rule = self.method.rules.step;
        self.extrapolate(&values);
        if !all_finite(&self.fw) {
            return Certificate::undefined();
        }
        if matches!(rule, StepRule::Fixed | StepRule::Armijo) {
            self.step = values[Parameter::Step];
        }
        self.predict(&values);
        if rule == StepRule::Armijo {
            self.search(&values, budget);
        }
        if !all_finite(&self.fy) {
            return Certificate::undefined();
        }
        let certificate = self.problem.certify(&self.y, &self.fy);
        self.correct(&values);
        self.adapt_step(&values);
        self.combine(&values);
        certificate
    }

    fn point(&self) -> &[f64] {
        &self.y
    }

    fn evaluations(&self) -> usize {
        self.evaluations
    }

    fn movement(&self, test: Stop) -> f64 {
        if test == Stop::Step { distance(&self.x, &self.previous) } else { distance(&self.w, &self.y) }
    }
}
