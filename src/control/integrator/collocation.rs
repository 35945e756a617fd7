//! The equations of a Radau step, and Newton's method for them.
//!
//! With Kᵢ the change in the state up to stage i, and Fᵢ the slopes there, they are D Σⱼ (A⁻¹)ᵢⱼ Kⱼ = Fᵢ. A is the
//! scheme's matrix. D is diagonal, with zero for an algebraic unknown, whose slope is the residual of its equation.

use super::rates::{Rates, RkStage};
use crate::control::scheme::RADAU_INVERSE;
use crate::linalg::{Refactored, all_finite, norm_max, sum_over};

/// A correction of this share of the state is the last. What remains after it is far smaller.
const SOLVED: f64 = 1e-11;
/// A correction below this share that a fresh Newton step does not reduce is rounding error.
const NOISE: f64 = 1e-7;
/// No state counts as smaller than this share of the largest, whose rounding errors it may receive.
const FLOOR: f64 = 1e-4;
/// Old factors are kept while each correction is below this share of the one before.
const QUICK: f64 = 0.03;
const MAX_ITERATIONS: usize = 60;
const SHORTEST: f64 = 1e-14;

#[derive(Clone)]
pub(super) struct Collocation {
    /// The diagonal of D.
    masses: Vec<f64>,
    /// Of each scaled state.
    pub bounds: Vec<(f64, f64)>,
    /// The derivative of the equations in K, stage after stage.
    pub factors: Refactored,
    entries: Vec<f64>,
    /// The entries up to here are those of A⁻¹.
    fixed: usize,
    has_factors: bool,
    /// Whether the stages' derivatives, and the factors, are those of the present point.
    is_fresh: bool,
    correction: Vec<f64>,
    /// The largest residual of an equation, from which the correction was made.
    imbalance: f64,
    /// The states at the stages before a trial, and the correction from there.
    base: Vec<f64>,
    direction: Vec<f64>,
    inverse_sizes: Vec<f64>,
    spare: Vec<f64>,
}

/// The step that is being solved.
pub(super) struct Equations<'a> {
    pub rates: &'a mut Rates,
    pub rk_stages: &'a mut [RkStage],
    pub step: usize,
    pub state: &'a [f64],
}

/// The length of a correction: its square as it is, and relative to each state.
#[derive(Clone, Copy)]
struct Length {
    plain: f64,
    relative: f64,
}

impl Collocation {
    pub fn new(rates: &Rates, rk_stages: &[RkStage], is_algebraic: &[bool]) -> Self {
        let count = is_algebraic.len();
        let place = |rk_stage: usize, state: usize| (rk_stage * count + state) as u32;
        let (mut places, mut entries) = (Vec::new(), Vec::new());
        for state in (0..count).filter(|&state| !is_algebraic[state]) {
            for (i, row) in RADAU_INVERSE.iter().enumerate() {
                places.extend((0..row.len()).map(|j| (place(i, state), place(j, state))));
                entries.extend(row);
            }
        }
        for i in 0..rk_stages.len() {
            places.extend(rates.places_by_states().map(|(slope, state)| (place(i, slope), place(i, state))));
        }
        let [correction, base, direction, spare] = [(); 4].map(|()| vec![0.0; rk_stages.len() * count]);
        Self {
            masses: is_algebraic.iter().map(|&is_algebraic| f64::from(!is_algebraic)).collect(),
            bounds: Vec::new(),
            factors: Refactored::new(&places, correction.len()),
            fixed: entries.len(),
            entries,
            has_factors: false,
            is_fresh: false,
            correction,
            imbalance: 0.0,
            base,
            direction,
            inverse_sizes: vec![0.0; count],
            spare,
        }
    }

    pub fn forget(&mut self) {
        self.has_factors = false;
        self.factors.forget();
    }

    /// Moves the stages from their guess to the solution, and returns whether it found one. If `is_nearby`, the last
    /// factors are worth a try.
    pub fn solve(&mut self, equations: &mut Equations<'_>, is_nearby: bool) -> bool {
        self.is_fresh = false;
        if is_nearby && self.has_factors {
            self.evaluate(equations);
        } else if !self.refresh(equations) {
            return false;
        }
        let mut has_shrunk = false;
        'newton: for _ in 0..MAX_ITERATIONS {
            self.set_out(equations);
            let before = self.length();
            if before.relative <= SOLVED && (has_shrunk || (self.is_fresh && self.imbalance <= NOISE)) {
                self.place(equations, 1.0);
                return true;
            }
            let was_fresh = std::mem::take(&mut self.is_fresh);
            let mut share = 1.0;
            let after = loop {
                self.place(equations, share);
                self.evaluate(equations);
                let after = self.length();
                if was_fresh && before.relative <= NOISE && after.relative > 0.5 * before.relative {
                    // Just beside a point such as √0 the corrections are as short, but new factors make them grow.
                    if self.imbalance > NOISE
                        && self.refresh(equations)
                        && self.length().relative > 4.0 * after.relative
                    {
                        has_shrunk = false;
                        continue 'newton;
                    }
                    return true;
                }
                // Deuflhard's test: the correction that the same factors give at the trial must be no longer.
                if after.plain < before.plain || after.relative <= before.relative {
                    break after;
                }
                if !was_fresh {
                    self.place(equations, 0.0);
                    break before;
                }
                share *= 0.25;
                if share < SHORTEST {
                    return false;
                }
            };
            has_shrunk = after.relative < QUICK * before.relative;
            if !has_shrunk && !self.refresh(equations) {
                return false;
            }
        }
        false
    }

    /// Makes the stages' derivatives and the factors those of the solution. False if they are singular.
    pub fn differentiate(&mut self, equations: &mut Equations<'_>) -> bool {
        self.is_fresh || self.factor(equations)
    }

    /// Goes back to saved factors, if it can.
    pub fn restore(&mut self, record: &[f64]) -> bool {
        self.has_factors && self.factors.restore(record)
    }

    fn factor(&mut self, Equations { rates, rk_stages, step, .. }: &mut Equations<'_>) -> bool {
        for rk_stage in rk_stages.iter_mut() {
            rates.differentiate(*step, rk_stage);
        }
        self.factor_at(rates, rk_stages)
    }

    /// From the derivatives that the stages have.
    pub fn factor_at(&mut self, rates: &Rates, rk_stages: &[RkStage]) -> bool {
        if !(self.has_factors && rates.has_constant_jacobian) {
            self.entries.truncate(self.fixed);
            for rk_stage in rk_stages.iter() {
                // An infinite derivative, as at √0, would allow no move. Without it the stage leaves along its slope.
                rates.visit_by_states(rk_stage, |_, _, value| {
                    self.entries.push(if value.is_finite() { -value } else { 0.0 })
                });
            }
            self.has_factors = self.factors.factor(&self.entries);
        }
        self.is_fresh = self.has_factors;
        self.has_factors
    }

    /// New factors, and the correction that they give.
    fn refresh(&mut self, equations: &mut Equations<'_>) -> bool {
        if !self.factor(equations) {
            return false;
        }
        self.correct(equations);
        all_finite(&self.correction)
    }

    fn evaluate(&mut self, equations: &mut Equations<'_>) {
        for rk_stage in equations.rk_stages.iter_mut() {
            equations.rates.evaluate(equations.step, rk_stage);
        }
        self.correct(equations);
    }

    fn correct(&mut self, Equations { rates, rk_stages, state, .. }: &Equations<'_>) {
        let count = state.len();
        let [first, second, third] = [0, 1, 2].map(|i| &rk_stages[i].point[rates.states.clone()][..count]);
        for ((residuals, rk_stage), row) in
            self.correction.chunks_exact_mut(count).zip(rk_stages.iter()).zip(RADAU_INVERSE)
        {
            let (slopes, masses) = (&rk_stage.slopes()[..count], &self.masses[..count]);
            for (k, &x) in state.iter().enumerate() {
                let implied = row[0] * (first[k] - x) + row[1] * (second[k] - x) + row[2] * (third[k] - x);
                residuals[k] = slopes[k] - masses[k] * implied;
            }
        }
        self.imbalance = norm_max(&self.correction);
        self.factors.solve(pulp::Scalar::new(), &mut self.correction, &mut self.spare);
    }

    /// Notes where the stages are, where they are to go, and how large each state is on the way.
    fn set_out(&mut self, Equations { rates, rk_stages, state, .. }: &Equations<'_>) {
        self.direction.copy_from_slice(&self.correction);
        let sizes = &mut self.inverse_sizes;
        for (size, x) in sizes.iter_mut().zip(*state) {
            *size = x.abs();
        }
        let by_rk_stage = self.base.chunks_exact_mut(state.len()).zip(self.direction.chunks_exact(state.len()));
        for ((base, direction), rk_stage) in by_rk_stage.zip(rk_stages.iter()) {
            base.copy_from_slice(&rk_stage.point[rates.states.clone()]);
            for ((size, x), change) in sizes.iter_mut().zip(base).zip(direction) {
                *size += x.abs() + change.abs();
            }
        }
        let floor = FLOOR * norm_max(sizes) + f64::MIN_POSITIVE;
        for size in sizes {
            *size = 1.0 / (*size + floor);
        }
    }

    fn length(&self) -> Length {
        let by_rk_stage = self.correction.chunks_exact(self.inverse_sizes.len());
        let squares = by_rk_stage.map(|change| sum_over([change, &self.inverse_sizes], |[a, b]| (a * b).powi(2)));
        Length {
            plain: sum_over([&self.correction], |[change]| change * change),
            relative: (squares.sum::<f64>() / self.masses.len() as f64).sqrt(),
        }
    }

    /// A state stops on a bound before it crosses it. Past one, many models have poles, and roots that mean nothing.
    fn place(&self, Equations { rates, rk_stages, state, .. }: &mut Equations<'_>, share: f64) {
        let by_rk_stage = self.base.chunks_exact(state.len()).zip(self.direction.chunks_exact(state.len()));
        for ((base, direction), rk_stage) in by_rk_stage.zip(rk_stages.iter_mut()) {
            let moves = base.iter().zip(direction).zip(&self.bounds);
            for (x, ((&from, change), &(lower, upper))) in rk_stage.point[rates.states.clone()].iter_mut().zip(moves) {
                *x = match from + share * change {
                    _ if share == 0.0 => from,
                    to if to < lower && lower < from => lower,
                    to if to > upper && upper > from => upper,
                    to => to,
                };
            }
        }
    }
}
