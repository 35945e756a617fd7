//! Automatic scaling, from what the states do under the guess and under a push on each control.
//!
//! Scales are powers of two, so scaling loses no digit, and a value on a bound is on it in both systems of units.

use super::Trajectory;
use super::continuous::{Functions, Instant};
use super::discrete::Discrete;
use super::layout::{CONTROLS, HORIZON, STATES};
use super::start::Hint;
use super::statement::{Place, Variable};
use crate::linalg::norm_max;

/// A scale is off if its variable's size is outside these multiples of it.
const FITTING: std::ops::Range<f64> = 5e-3..1e3;
/// Below this share of its scale a variable is taken to be zero, which every scale fits.
const VANISHING: f64 = 1e-7;
/// The share of its scale by which a variable is moved to see how a function responds.
const PROBE: f64 = 0.1;
const PROBED_NODES: usize = 5;

fn power_of_two(size: f64) -> f64 {
    if size.is_normal() { size.clamp(1e-100, 1e100).log2().round().exp2() } else { 1.0 }
}

/// How far a state has to travel, as far as the statement says.
fn journey(state: &Variable) -> f64 {
    state.target.map_or(0.0, |target| (target - state.initial).abs())
}

/// The largest distance of state `i` from `reference` up to node `last`; infinite if it is not finite.
fn spread(states: &[f64], reference: impl Fn(usize) -> f64, (i, n): (usize, usize), last: usize) -> f64 {
    let distances =
        (0..=last).step_by(last / 256 + 1).chain([last]).map(|k| (states[k * n + i] - reference(k * n + i)).abs());
    distances.fold(0.0, |largest, distance| if distance.is_nan() { f64::INFINITY } else { distance.max(largest) })
}

impl Discrete {
    /// The node up to which the simulated states can be believed: all the way, unless they fail, oscillate from
    /// step to step or grow exponentially, and then only while they stay near their known sizes.
    fn tame_until(&self, x: &[f64]) -> usize {
        let (states, n) = (&self.statement.states, self.layout.states);
        let reach = |i: usize, last: usize| spread(x, |_| states[i].initial, (i, n), last);
        let known = |i: usize| journey(&states[i]).max(states[i].initial.abs());
        let is_wild = |i: usize, last: usize| {
            let [half, most, all] = [last / 2, 3 * last / 4, last].map(|k| reach(i, k));
            let bends = |k: usize| {
                (x[(k - 1) * n + i] - 2.0 * x[k * n + i] + x[(k + 1) * n + i]).abs() > 0.5 * all.max(known(i))
            };
            let explodes = half > 0.0 && most > 8.0 * half && all > 8.0 * most && all > 300.0 * known(i);
            all.is_infinite() || explodes || (last >= 30 && (1..last).any(bends))
        };
        let mut last = self.layout.steps;
        if (0..n).any(|i| is_wild(i, last)) {
            while last > 0 && (0..n).any(|i| is_wild(i, last) || (known(i) > 0.0 && reach(i, last) > 4.0 * known(i))) {
                last = 3 * last / 4;
            }
        }
        last
    }

    /// Chooses the scales of all variables, with `x` as scratch. Returns whether the guess can be simulated.
    pub fn scale_variables(&mut self, hint: Hint<'_>, x: &mut [f64]) -> bool {
        let n = self.layout.states;
        self.scales.states.fill(1.0);
        self.scales.controls.fill(1.0);
        self.scales.kinks.fill(0.0);
        self.scales.horizon = self.horizon.guess;
        if self.horizon.is_free() {
            self.scales.horizon = power_of_two(hint.warm.map_or(self.horizon.guess, |warm| warm.final_time));
        }
        self.prepare();
        self.write_controls(hint, x);
        self.roll_out(x);
        let (base, tame) = (x[..self.layout.range(HORIZON).end].to_vec(), self.tame_until(x));
        let moves = self
            .statement
            .states
            .iter()
            .enumerate()
            .map(|(i, state)| spread(x, |_| state.initial, (i, n), tame).max(journey(state)));
        let moves: Vec<f64> = moves.collect();
        let mut sizes = moves.clone();
        let mut control_sizes = Vec::new();
        for control in 0..self.layout.controls {
            let (size, responses) = self.push_control(control, &base, &moves, tame, x);
            control_sizes.push(power_of_two(size));
            sizes.iter_mut().zip(responses).for_each(|(size, response)| *size = size.max(0.5 * response));
        }
        for (((scale, state), size), moved) in
            self.scales.states.iter_mut().zip(&self.statement.states).zip(sizes).zip(moves)
        {
            // A state that had hardly moved when the simulation went wild is taken to go on as it began.
            let onward = if size < state.initial.abs() || state.initial == 0.0 {
                self.layout.steps as f64 / tame.max(1) as f64
            } else {
                1.0
            };
            let size =
                if journey(state) > 0.0 { size.min(4.0 * moved) } else { size * onward }.min(state.max - state.min);
            *scale = power_of_two(if size > 0.0 { size.max(1e-3 * state.initial.abs()) } else { state.initial.abs() });
        }
        self.scales.controls = control_sizes;
        self.prepare();
        tame == self.layout.steps
    }

    /// The size of a control, and how far a push of half that moves each state.
    fn push_control(
        &mut self,
        control: usize,
        base: &[f64],
        moves: &[f64],
        tame: usize,
        x: &mut [f64],
    ) -> (f64, Vec<f64>) {
        let Variable { min, max, .. } = self.statement.controls[control];
        let guess = base[self.layout.range(CONTROLS)]
            .iter()
            .skip(control)
            .step_by(self.layout.controls)
            .fold(0.0, |top, u| u.abs().max(top));
        let (bounded, n) = ((max - min).is_finite(), self.layout.states);
        let size = [0.5 * (max - min), guess].into_iter().find(|size| size.is_normal()).unwrap_or(1.0);
        x[..base.len()].copy_from_slice(base);
        self.change_controls(x, |j, _, u| {
            if j == control { u + (0.5 * size).copysign((max - u).min(size) - (u - min).min(size)) } else { u }
        });
        self.roll_out(x);
        let last = tame.min(self.tame_until(x));
        let responses: Vec<f64> = (0..n).map(|i| spread(x, |index| base[index], (i, n), last)).collect();

        // How many such pushes it would take to move each state as far as it is known to move.
        let known = moves.iter().zip(&self.statement.states).map(|(moved, state)| moved.max(state.initial.abs()));
        let needs: Vec<f64> =
            known.zip(&responses).map(|(known, response)| known / response).filter(|need| need.is_normal()).collect();
        let factor = match needs.iter().copied().reduce(f64::max) {
            Some(most) if bounded || guess > 0.0 => (30.0 * most).min(1.0),
            Some(_) => 0.5 * (needs.iter().map(|need| need.ln()).sum::<f64>() / needs.len() as f64).exp(),
            None => 1.0,
        };
        (size * factor, responses.into_iter().map(|response| response * factor).collect())
    }

    /// Corrects the scales that do not fit a trajectory, and returns whether there were any.
    pub fn refit(&mut self, trajectory: &Trajectory) -> bool {
        let mut changed = false;
        let states = self.statement.states.iter().zip(&mut self.scales.states).map(|pair| (pair, &trajectory.states));
        let controls =
            self.statement.controls.iter().zip(&mut self.scales.controls).map(|pair| (pair, &trajectory.controls));
        for ((variable, scale), series) in states.chain(controls) {
            let size = norm_max(&series[&variable.name]).max(variable.initial.abs());
            let least = 1e-3 * variable.initial.abs();
            if size > VANISHING * *scale
                && size.is_finite()
                && !FITTING.contains(&((size - 1e3 * least).max(size.min(*scale)) / *scale))
            {
                (*scale, changed) = (power_of_two(size), true);
            }
        }
        self.prepare();
        changed
    }

    /// Chooses the scales of the objective and the constraints along `x`, and returns the size of each kink's switch.
    pub fn scale_functions(&mut self, x: &[f64]) -> Vec<f64> {
        let (layout, final_time, n) = (self.layout, self.final_time(x), self.layout.states);
        let scales =
            [&self.scales.states[..], &self.scales.controls, &[if layout.free == 1 { final_time } else { 0.0 }]]
                .concat();
        let probe = |functions: &mut Functions, nodes: &[usize]| -> Vec<f64> {
            let mut sizes: Vec<f64> = Vec::new();
            for &k in nodes {
                let controls =
                    &x[layout.range(CONTROLS)][k.min(layout.steps - 1) * layout.controls..][..layout.controls];
                let scaled = x[layout.range(STATES)][k * n..][..n].iter().chain(controls);
                let mut point: Vec<f64> =
                    scaled.zip(&scales).map(|(value, scale)| value * scale).chain([final_time]).collect();
                let mut at = |point: &[f64]| {
                    let (final_time, control) = (point[n + layout.controls], &point[n..]);
                    functions
                        .at(Instant {
                            state: point,
                            control,
                            time: k as f64 / layout.steps as f64 * final_time,
                            final_time,
                        })
                        .to_vec()
                };
                let centre = at(&point);
                sizes.resize(centre.len(), 0.0);
                for (variable, step) in scales
                    .iter()
                    .enumerate()
                    .flat_map(|(variable, scale)| [(variable, PROBE * scale), (variable, -PROBE * scale)])
                {
                    point[variable] += step;
                    for ((size, moved), centre) in
                        sizes.iter_mut().zip(at(&point)).zip(&centre).filter(|((_, moved), _)| moved.is_finite())
                    {
                        *size = size.max((moved - centre).abs() / PROBE);
                    }
                    point[variable] -= step;
                }
            }
            sizes
        };
        let nodes: Vec<usize> = (0..PROBED_NODES).map(|k| k * layout.steps / (PROBED_NODES - 1)).collect();
        let (along, at_end) =
            (probe(&mut self.continuous.conditions, &nodes), probe(&mut self.continuous.conditions, &[layout.steps]));
        let running = if self.statement.running.is_some() {
            probe(&mut self.continuous.rates, &nodes)[n] * final_time
        } else {
            0.0
        };
        let kinks = probe(&mut self.continuous.kinks, &nodes).into_iter().map(power_of_two).collect();
        for (k, (scale, constraint)) in self.scales.constraints.iter_mut().zip(&self.statement.constraints).enumerate()
        {
            *scale = power_of_two(if constraint.place == Place::End { at_end[k] } else { along[k] });
        }
        self.scales.objective = power_of_two(running.max(at_end[self.statement.constraints.len()]));
        kinks
    }
}
