//! Where a search starts: the user gives at most a guess of the controls.

use std::f64::consts::TAU;

use super::Trajectory;
use super::continuous::Instant;
use super::discrete::Discrete;
use super::layout::{CONTROLS, COSTATES, HORIZON, PATH, STATES, TERMINAL};
use super::statement::{TIME, Variable};
use crate::engine::Start;

/// What is known before a solve.
#[derive(Clone, Copy, Default)]
pub(super) struct Hint<'a> {
    pub warm: Option<&'a Trajectory>,
    /// Step by step, in place of the model's guesses.
    pub controls: Option<&'a [f64]>,
}

#[derive(Clone, Copy, PartialEq)]
enum States {
    Warm,
    /// What the controls lead to.
    Simulated,
    /// The same, and again after every step that strays. That suits stiff, stable dynamics.
    Closed,
    /// A straight line to the target, or constant.
    Straight,
}

/// How a later attempt departs from the guess: a wave added to the controls, and a factor on a free final time.
#[derive(Clone, Copy)]
struct Detour {
    amplitude: f64,
    cycles: f64,
    stretch: f64,
}

const DIRECT: Detour = Detour { amplitude: 0.0, cycles: 0.0, stretch: 1.0 };
const DETOURS: [Detour; 3] = [
    Detour { amplitude: 0.3, cycles: 0.7, stretch: 3.0 },
    Detour { amplitude: -0.6, cycles: 1.9, stretch: 0.3 },
    Detour { amplitude: 0.9, cycles: 0.1, stretch: 20.0 },
];

/// The starts to try, best first.
pub(super) struct Starts<'a> {
    hint: Hint<'a>,
    plan: Vec<(States, Detour)>,
}

impl<'a> Starts<'a> {
    /// `tame` says that simulating the guess gives states of a sensible size.
    pub fn new(hint: Hint<'a>, tame: bool) -> Self {
        let [first, second] =
            if tame { [States::Simulated, States::Straight] } else { [States::Straight, States::Simulated] };
        let warm = hint.warm.map(|_| (States::Warm, DIRECT));
        let plan = warm
            .into_iter()
            .chain([first, second, States::Closed].map(|states| (states, DIRECT)))
            .chain(DETOURS.map(|detour| (first, detour)));
        Self { hint, plan: plan.collect() }
    }

    pub fn without_first(mut self) -> Self {
        self.plan.remove(0);
        self
    }

    /// Leaves only the first start.
    pub fn single(mut self) -> Self {
        self.plan.truncate(1);
        self
    }

    pub fn write(&self, discrete: &mut Discrete, attempt: usize, x: &mut [f64]) -> Option<Start> {
        let &(states, detour) = self.plan.get(attempt)?;
        x.fill(0.0);
        // A warm start that has failed once is no better as a guess.
        discrete.write_controls(Hint { warm: self.hint.warm.filter(|_| attempt == 0), ..self.hint }, x);
        discrete.take_detour(detour, x);
        match (states, self.hint.warm) {
            (States::Warm, Some(warm)) => discrete.write_warm_states(warm, x),
            (States::Simulated | States::Closed, _) => discrete.roll_out(x),
            _ => discrete.write_straight_states(x),
        }
        Some(match states {
            States::Warm => Start::Warm,
            States::Closed => Start::Closed,
            States::Simulated | States::Straight => Start::Cold,
        })
    }
}

/// Zero if the bounds allow it with room to spare, else a value inside them.
fn neutral(control: &Variable) -> f64 {
    match (control.min, control.max) {
        (min, max) if min < 0.0 && 0.0 < max => 0.0,
        (min, f64::INFINITY) => min + 0.1 * min.max(1.0),
        (f64::NEG_INFINITY, max) => max + 0.1 * max.min(-1.0),
        (min, max) => min.midpoint(max),
    }
}

impl Discrete {
    /// Writes the controls and the final time.
    pub fn write_controls(&mut self, hint: Hint<'_>, x: &mut [f64]) {
        let (layout, final_time) = (self.layout, self.horizon.guess);
        x[layout.range(HORIZON)].fill(final_time / self.scales.horizon);
        if let Some(warm) = hint.warm {
            self.interpolate(warm, &[CONTROLS], x);
        } else {
            let neutral: Vec<f64> = self.statement.controls.iter().map(neutral).collect();
            let time = self.graph.input(TIME, 0);
            let varies = self
                .statement
                .controls
                .iter()
                .any(|control| control.formula.is_some_and(|id| self.graph.at(id).depends_on(&[time])));
            let mut guess = neutral.clone();
            for (k, step) in x[layout.range(CONTROLS)].chunks_exact_mut(layout.controls).enumerate() {
                if let Some(given) = hint.controls {
                    guess.copy_from_slice(&given[k * layout.controls..][..layout.controls]);
                } else if varies || k == 0 {
                    let time = (k as f64 + 0.5) / layout.steps as f64 * final_time;
                    guess.copy_from_slice(self.continuous.guesses.at(Instant {
                        state: &[],
                        control: &neutral,
                        time,
                        final_time,
                    }));
                }
                step.iter_mut()
                    .zip(&guess)
                    .zip(&self.scales.controls)
                    .for_each(|((u, guess), scale)| *u = guess / scale);
            }
        }
        self.change_controls(x, |_, _, u| u);
    }

    /// Replaces each control by `change` of its number, its step and its value, within its bounds.
    pub fn change_controls(&self, x: &mut [f64], change: impl Fn(usize, usize, f64) -> f64) {
        for control in 0..self.layout.controls {
            let (lower, upper) = self.control_bounds(control);
            let values = x[self.layout.range(CONTROLS)].iter_mut().skip(control).step_by(self.layout.controls);
            values.enumerate().for_each(|(k, u)| *u = change(control, k, *u).clamp(lower, upper));
        }
    }

    fn take_detour(&self, Detour { amplitude, cycles, stretch }: Detour, x: &mut [f64]) {
        if amplitude != 0.0 {
            let phase =
                |control: usize, k: usize| TAU * cycles * k as f64 / self.scales.steps + 0.5 + 2.0 * control as f64;
            self.change_controls(x, |control, k, u| u + amplitude * phase(control, k).cos());
            let (shortest, longest) = self.horizon_bounds();
            x[self.layout.range(HORIZON)]
                .iter_mut()
                .for_each(|time| *time = (*time * stretch).clamp(shortest, longest));
        }
    }

    fn write_straight_states(&self, x: &mut [f64]) {
        for (column, state) in self.columns(STATES, 1.0).into_iter().zip(&self.statement.states) {
            let rise = (state.target.unwrap_or(state.clamp(state.initial)) - state.initial) / self.scales.steps;
            column
                .indices
                .enumerate()
                .for_each(|(k, index)| x[index] = (state.initial + k as f64 * rise) / column.unit);
        }
    }

    fn write_warm_states(&self, warm: &Trajectory, x: &mut [f64]) {
        self.interpolate(warm, &[STATES, COSTATES, PATH, TERMINAL], x);
        for ((first, state), scale) in x.iter_mut().zip(&self.statement.states).zip(&self.scales.states) {
            *first = state.initial / scale;
        }
    }
}
