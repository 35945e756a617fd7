//! The search for one local optimum on one mesh. Every decision on scales, starts and retries is made here.
//!
//! 1. A warm start comes first: the user's, or else a rough solution on a coarse mesh.
//! 2. If there is none, or it fails, cold openings are tried in turn. A fit first follows its data closely.
//! 3. From each, the engine runs until the first-order test holds in scales that fit the answer itself.
//! 4. The second-order test then accepts that point, or gives a lower one to go on from.

use super::candidate::Candidate;
use super::fit::fitted;
use super::opening::{Draw, Opening, States, simulate_some};
use super::survey::{Brief, Survey, survey};
use crate::control::compile::{Kernels, Transcription};
use crate::control::lifted::{Frame, Layout, Measure, Mesh, Point};
use crate::control::lower::{Role, STATES, Staged};
use crate::control::trajectory::Trajectory;
use crate::engine::second_order::Descent;
use crate::engine::{Effort, Halt, Settings, Start};
use crate::error::Result;
use crate::linalg::{all_finite, norm_max};

/// From this many steps on, a solve starts on a tenth of them, where the early iterations cost a fraction as much.
const SKETCHED_STEPS: usize = 800;
const MOST_SKETCH_STEPS: usize = 3000;
const SKETCH_TOLERANCE: f64 = 1e-3;
const SKETCH_ITERATIONS: usize = 100;

/// The factors on a free final time that the openings with a detour try.
const STRETCHES: [f64; 3] = [3.0, 0.3, 20.0];

/// The test counts only in scales that are within this factor of the answer's own.
const FITTING: f64 = 16.0;
/// A way down from a saddle gets scales of its own if the saddle's are off by this factor.
const MISFITTING: f64 = 1e3;
/// A problem is unbounded if its points stay feasible and improve while a scale grows by this factor.
const RUNAWAY: f64 = 1e25;
/// Grown states are given up if their controls lead to less than this share of them.
const ASTRAY: f64 = 0.1;
/// An attempt settles in at most this many calls of the engine, and leaves at most this many saddles.
const MOST_ROUNDS: usize = 20;

/// Newton's method needs second derivatives, so kinks are rounded, less and less. The last width is in tolerances,
/// and costs less than one.
const FIRST_ROUNDING: f64 = 0.1;
const SHARPENING: f64 = 1e3;
const LAST_ROUNDING: f64 = 3.0;

const WARM: Start = Start::Warm { most_mu: 2e-4 };

/// What is known before a solve.
#[derive(Clone, Copy, Default)]
pub struct Hint<'a> {
    pub warm: Option<&'a Trajectory>,
    /// Step by step, in place of the model's guesses.
    pub controls: Option<&'a [f64]>,
}

pub(super) struct Search<'a> {
    pub kernels: &'a mut Kernels,
    pub effort: Effort<'a>,
    /// Sends this search down a random detour, as one of several `starts`.
    pub detour: Option<Draw>,
    /// A sketch is too rough for the second-order test.
    pub is_sketch: bool,
}

/// What to do after a call of the engine.
enum Next {
    Return(Candidate),
    Resume(Candidate, Start),
}

impl Search<'_> {
    pub fn run(&mut self, mesh: &Mesh, hint: Hint<'_>) -> Result<Candidate> {
        let warm = match hint.warm {
            Some(warm) => Some(self.lift(warm, mesh)),
            None if hint.controls.is_none() => self.sketch(mesh)?,
            None => None,
        };
        let mut failure = None;
        if let Some(point) = warm {
            let candidate = self.attempt(point, WARM)?;
            if self.is_final(&candidate) {
                return Ok(candidate);
            }
            failure = Some(candidate.closed(self.kernels));
        }
        let survey = survey(self.kernels, mesh, Brief { controls: hint.controls, ..Brief::default() });
        self.try_openings(survey, hint.controls, failure)
    }

    /// The user's warm start, in scales that fit it.
    fn lift(&mut self, warm: &Trajectory, mesh: &Mesh) -> Point {
        let frame =
            survey(self.kernels, mesh, Brief { duration: Some(warm.final_time), ..Brief::default() }).guess.frame;
        let mut point = warm.lifted(&self.kernels.staged, frame, &self.kernels.given.initial);
        // A result does not hold the states that features have added.
        simulate_some(self.kernels, &mut point, |role| role != Role::State);
        let scales = fitted(self.kernels, &point, &point.frame.scales.unknowns);
        point.rescaled(&self.kernels.staged, scales)
    }

    /// A rough solution on a coarse mesh, carried over to `mesh`.
    fn sketch(&mut self, mesh: &Mesh) -> Result<Option<Point>> {
        let settings = self.effort.settings;
        let has_room = settings.tolerance > 0.0 && settings.iterations_left() >= 2 * SKETCH_ITERATIONS;
        let is_coarser_alike = self.kernels.staged.coarsest == 1 && !self.kernels.staged.has_jumps;
        if mesh.steps < SKETCHED_STEPS || !is_coarser_alike || settings.method.is_some() || !has_room {
            return Ok(None);
        }
        let coarse = Mesh::new(&self.kernels.staged, MOST_SKETCH_STEPS.min(mesh.steps / 10));
        let survey = survey(self.kernels, &coarse, Brief::default());
        if !survey.is_tame {
            return Ok(None);
        }
        let rough = self.effort.next().within(SKETCH_ITERATIONS, SKETCH_TOLERANCE);
        let mut coarse =
            Search { kernels: self.kernels, effort: Effort::new(&rough), detour: self.detour, is_sketch: true };
        let sketch = coarse.try_openings(survey, None, None)?;
        self.effort.include(coarse.effort);
        if !sketch.is_converged() && self.effort.has_room() {
            return Ok(None);
        }
        let staged = &self.kernels.staged;
        let frame = Frame::new(Layout::new(staged, mesh.clone()), sketch.point.frame.scales.clone());
        Ok(Some(Trajectory::of(staged, &sketch.point).lifted(staged, frame, &self.kernels.given.initial)))
    }

    /// The first attempt that settles the matter, or else the most telling failure.
    fn try_openings(
        &mut self,
        first: Survey,
        controls: Option<&[f64]>,
        mut failure: Option<Candidate>,
    ) -> Result<Candidate> {
        let mesh = &first.guess.frame.layout.mesh.clone();
        let duration = first.duration(&self.kernels.staged);
        let is_free = !self.kernels.staged.free_durations().is_empty();
        let mut unused_guess = Some(first.guess);
        for opening in self.openings(first.is_tame) {
            if !self.effort.has_room()
                && let Some(failure) = failure
            {
                // A verdict would be premature with openings still untried.
                return Ok(self.cut_short(failure));
            }
            let brief = Brief { controls, duration: Some(opening.stretch * duration) };
            let guess = match unused_guess.take() {
                Some(guess) if opening.stretch == 1.0 || !is_free => guess,
                _ => survey(self.kernels, mesh, brief).guess,
            };
            let mut point = opening.apply(self.kernels, guess);
            if opening.states == States::Drawn && opening.detour.is_none() {
                point = self.follow_data(point)?;
            }
            let candidate = self.attempt(point, Start::Cold)?;
            if self.is_final(&candidate) {
                return Ok(candidate);
            }
            let candidate = candidate.closed(self.kernels);
            failure = Some(match failure {
                Some(earlier) => more_telling(&self.kernels.staged, earlier, candidate),
                None => candidate,
            });
        }
        Ok(failure.expect("there is at least one opening"))
    }

    /// A model that oscillates at the wrong pace fits its data best by not moving at all. While the measured states are
    /// pulled towards their data they cannot fall out of step, and the variables find their way.
    fn follow_data(&mut self, point: Point) -> Result<Point> {
        let settings = self.effort.settings;
        let has_room = settings.tolerance > 0.0 && settings.iterations_left() >= 4 * SKETCH_ITERATIONS;
        if self.kernels.staged.uniforms.pull.is_none() || settings.method.is_some() || !has_room {
            return Ok(point);
        }
        let mut pulled = point.clone();
        pulled.frame.is_pulled = true;
        pulled.frame.rounding = FIRST_ROUNDING;
        let rough = self.effort.next().within(SKETCH_ITERATIONS, SKETCH_TOLERANCE);
        let mut candidate = Candidate::solve(self.kernels, pulled, Start::Cold, &rough)?;
        self.effort.count(&mut candidate.run);
        if !candidate.is_converged() {
            return Ok(point);
        }
        candidate.point.frame.is_pulled = false;
        let scales = fitted(self.kernels, &candidate.point, &point.frame.scales.unknowns);
        Ok(candidate.point.rescaled(&self.kernels.staged, scales))
    }

    fn openings(&self, is_tame: bool) -> Vec<Opening> {
        let both = if is_tame && !self.kernels.staged.has_state_guesses() {
            [States::Simulated, States::Drawn]
        } else {
            [States::Drawn, States::Simulated]
        };
        if let Some(draw) = self.detour {
            return both.map(|states| Opening::random(states, draw)).to_vec();
        }
        let detour = |(stream, stretch)| Opening { states: both[0], detour: Some(Draw { seed: 0, stream }), stretch };
        both.map(Opening::direct).into_iter().chain((1..).zip(STRETCHES).map(detour)).collect()
    }

    /// Whether no other start is worth trying after this. The published methods get one start only.
    fn is_final(&self, candidate: &Candidate) -> bool {
        let settings = self.effort.settings;
        matches!(candidate.halt, None | Some(Halt::Unbounded)) || settings.method.is_some() || settings.tolerance == 0.0
    }

    /// From a start to a local minimum, past any saddles on the way.
    fn attempt(&mut self, mut point: Point, start: Start) -> Result<Candidate> {
        let settings = self.effort.settings;
        let first = point.frame.scales.unknowns.clone();
        point.frame.rounding = self.last_rounding();
        if !point.frame.scales.kinks.is_empty() && settings.method.is_none() && settings.tolerance > 0.0 {
            point.frame.rounding = point.frame.rounding.max(FIRST_ROUNDING);
        }
        let mut candidate = self.settle(point, start, &first)?;
        if candidate.halt == Some(Halt::Infeasible) {
            candidate = self.doubt_infeasibility(candidate, &first)?;
        }
        for _ in 0..MOST_ROUNDS {
            if self.is_sketch || self.kernels.is_linear() || !candidate.is_converged() {
                return Ok(candidate);
            }
            let Some(descent) = candidate.find_descent(self.kernels) else { return Ok(candidate) };
            if !self.effort.has_room() {
                return Ok(self.cut_short(candidate));
            }
            let is_certain = descent.is_certain;
            let other = self.descend(&candidate, descent, &first)?;
            let gain = self.kernels.staged.sign * (candidate.objective() - other.objective());
            let is_feasible = other.is_converged() || other.certificate.violation <= settings.tolerance;
            let is_better = is_feasible && gain > candidate.uncertainty() + other.uncertainty();
            if is_better || other.halt == Some(Halt::Unbounded) || !other.is_finished() {
                candidate = other;
            } else if is_certain {
                break;
            } else {
                return Ok(candidate);
            }
        }
        Ok(candidate.halted(Halt::Saddle, settings))
    }

    /// The least violation may be a saddle too, as it is for a car at rest that has to move sideways.
    fn doubt_infeasibility(&mut self, candidate: Candidate, first: &[Measure]) -> Result<Candidate> {
        if !self.effort.has_room() {
            return Ok(candidate);
        }
        let Some(nearer) = candidate.find_nearer_miss(self.kernels) else { return Ok(candidate) };
        let other = self.settle(nearer, Start::Cold, first)?;
        if other.halt.is_none() {
            return Ok(other);
        }
        let (earlier, later) = (candidate.closed(self.kernels), other.closed(self.kernels));
        Ok(more_telling(&self.kernels.staged, earlier, later))
    }

    /// Goes on from below a saddle.
    fn descend(&mut self, saddle: &Candidate, descent: Descent, first: &[Measure]) -> Result<Candidate> {
        let mut lower = Point { frame: saddle.point.frame.clone(), x: descent.point };
        let gain = descent.gain * lower.frame.scales.objective;
        let scales = fitted(self.kernels, &lower, first);
        if lower.frame.scales.distance(&scales) > MISFITTING {
            lower = lower.rescaled(&self.kernels.staged, scales);
        }
        // A barrier that outweighs the gain would push the point back to where it was.
        let most_mu = 0.01 * (gain / lower.frame.scales.objective).min(1.0);
        self.settle(lower, Start::Warm { most_mu }, first)
    }

    /// Runs the engine until the first-order test holds in scales that fit the answer, with the kinks sharp.
    /// `first` are the scales that the attempt began with.
    fn settle(&mut self, point: Point, start: Start, first: &[Measure]) -> Result<Candidate> {
        let settings = self.effort.settings;
        let mut candidate = self.solve(point, start)?;
        let first_objective = candidate.objective();
        // The last point from before any equation was left out.
        let mut complete: Option<Point> = None;
        for _ in 0..MOST_ROUNDS {
            let next = match candidate.halt {
                _ if settings.tolerance == 0.0 || !candidate.is_finished() => Next::Return(candidate),
                Some(Halt::Outgrown) => self.follow_growth(candidate, first, first_objective),
                Some(Halt::Redundant) => {
                    complete.get_or_insert_with(|| candidate.point.clone());
                    candidate.imply_worst_equation(&self.kernels.staged);
                    Next::Resume(candidate, WARM)
                }
                _ if candidate.misses_an_implied_equation(&self.kernels.staged) => {
                    candidate.point = complete.take().unwrap_or(candidate.point);
                    candidate.point.frame.implied = None;
                    Next::Resume(candidate, WARM)
                }
                Some(_) => Next::Return(candidate),
                None => self.confirm(candidate, first),
            };
            candidate = match next {
                Next::Return(candidate) => return Ok(candidate),
                Next::Resume(candidate, _) if !self.effort.has_room() => return Ok(self.cut_short(candidate)),
                Next::Resume(candidate, start) => self.solve(candidate.point, start)?,
            };
        }
        Ok(candidate.halted(Halt::Stalled, settings))
    }

    /// The test is only as good as its scales, so it has to hold in those of the answer, and with sharp kinks.
    fn confirm(&mut self, mut candidate: Candidate, first: &[Measure]) -> Next {
        let scales = fitted(self.kernels, &candidate.point, first);
        if candidate.point.frame.scales.distance(&scales) > FITTING {
            candidate = candidate.rescaled(self.kernels, scales);
        }
        let rounding = candidate.point.frame.rounding;
        let tolerance = self.effort.settings.tolerance;
        if rounding <= self.last_rounding() && candidate.certificate.residual <= tolerance {
            candidate.run.certify(crate::engine::Verdict { residual: candidate.certificate.residual }, tolerance);
            return Next::Return(candidate);
        }
        candidate.point.frame.rounding = self.last_rounding().max(rounding / SHARPENING);
        Next::Resume(candidate, WARM)
    }

    /// The scales follow a point that has outgrown them, until it is plain that it runs away.
    fn follow_growth(&mut self, mut candidate: Candidate, first: &[Measure], first_objective: f64) -> Next {
        let Point { frame, x } = &mut candidate.point;
        frame.clamp(&self.kernels.staged, x);
        // States that have left their own controls behind have only exploited the defects, as a negative count can.
        let mut simulated = x.clone();
        Transcription::new(self.kernels, frame).roll_out(&mut simulated);
        let states = frame.layout.range(STATES);
        if all_finite(&simulated) && norm_max(&simulated[states.clone()]) < ASTRAY * norm_max(&x[states]) {
            *x = simulated;
        }
        let scales = fitted(self.kernels, &candidate.point, first);
        let runs_away = scales.unknowns.iter().zip(first).any(|(now, first)| now.unit > RUNAWAY * first.unit);
        candidate = candidate.rescaled(self.kernels, scales);
        if !runs_away {
            return Next::Resume(candidate, Start::Cold);
        }
        candidate = candidate.closed(self.kernels);
        let has_gained = self.kernels.staged.sign * (candidate.objective() - first_objective) < 0.0;
        let halt = if has_gained && candidate.certificate.violation < 1e-3 { Halt::Unbounded } else { Halt::Stalled };
        Next::Return(candidate.halted(halt, self.effort.settings))
    }

    fn solve(&mut self, point: Point, start: Start) -> Result<Candidate> {
        let mut settings = self.effort.next();
        if point.frame.rounding > self.last_rounding() {
            settings.tolerance = settings.tolerance.max(1e-3 * point.frame.rounding);
        }
        let mut candidate = Candidate::solve(self.kernels, point, start, &settings)?;
        self.effort.count(&mut candidate.run);
        Ok(candidate)
    }

    fn last_rounding(&self) -> f64 {
        let Settings { method, tolerance, .. } = self.effort.settings;
        if method.is_some() { 0.0 } else { (LAST_ROUNDING * tolerance).max(1e-9) }
    }

    fn cut_short(&self, mut candidate: Candidate) -> Candidate {
        self.effort.cut_short(&mut candidate.run);
        candidate.halt = None;
        candidate
    }
}

/// Of two failures, the one that comes nearer to meeting the constraints. A claim of infeasibility therefore stands
/// only if no other attempt did much better.
fn more_telling(staged: &Staged, earlier: Candidate, later: Candidate) -> Candidate {
    // Each attempt has scales of its own, so the misses are compared in one set of them.
    let rows = &earlier.point.frame.scales.rows;
    let badness = |candidate: &Candidate| {
        let miss = candidate.miss(staged, rows).max(1e-9);
        match candidate.halt {
            _ if candidate.certificate.objective.is_none() => f64::INFINITY,
            Some(Halt::Infeasible) => 0.5 * miss,
            _ => miss,
        }
    };
    let (before, now) = (badness(&earlier), badness(&later));
    let is_later = now < 0.99 * before || (now <= before && later.certificate.residual < earlier.certificate.residual);
    if is_later { later } else { earlier }
}
