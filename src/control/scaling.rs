//! Automatic scaling, from what the states do under the guess and under a push on each control.
//!
//! Scales are powers of two, so scaling loses no digit, and a value on a bound is on it in both systems of units.

use super::Trajectory;
use super::continuous::{Continuous, Functions, Instant};
use super::discrete::Discrete;
use super::layout::{CONTROLS, HORIZON, Layout};
use super::start::Hint;
use super::statement::Variable;
use crate::linalg::norm_max;

/// A scale is off if its variable's size is outside these multiples of it.
const FITTING: std::ops::Range<f64> = 5e-3..1e3;
/// Below this share of its scale a variable is taken to be zero, which every scale fits.
const VANISHING: f64 = 1e-7;
/// A function that responds by less than this share of its scale would pass the optimality test too easily.
const OVERSCALED: f64 = 1e-3;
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
            // A state that stays near a large initial value is scaled by its movement, which is no misfit.
            let share = (size - variable.initial.abs()).max(size.min(*scale)) / *scale;
            if size > VANISHING * *scale && size.is_finite() && !FITTING.contains(&share) {
                (*scale, changed) = (power_of_two(size), true);
            }
        }
        self.prepare();
        changed
    }

    /// For each of `functions`, its steepest response at `nodes` of `x` to a move of any variable by its scale.
    fn probe(&mut self, functions: fn(&mut Continuous) -> &mut Functions, x: &[f64], nodes: &[usize]) -> Vec<f64> {
        let (Layout { steps, states: n, controls: m, free, .. }, final_time) = (self.layout, self.final_time(x));
        let scales = [&self.scales.states[..], &self.scales.controls, &[final_time][..free]].concat();
        let (functions, mut sizes) = (functions(&mut self.continuous), Vec::<f64>::new());
        for &k in nodes {
            let scaled = x[k * n..][..n].iter().chain(&x[self.layout.range(CONTROLS)][k.min(steps - 1) * m..][..m]);
            let centre: Vec<f64> =
                scaled.zip(&scales).map(|(value, scale)| value * scale).chain([final_time]).collect();
            let mut moved = |variable: usize, step: f64| {
                let mut point = centre.clone();
                point[variable] += step;
                let (final_time, share) = (point[n + m], k as f64 / steps as f64);
                functions
                    .at(Instant { state: &point, control: &point[n..], time: share * final_time, final_time })
                    .to_vec()
            };
            let values = moved(0, 0.0);
            sizes.resize(values.len(), 0.0);
            for (variable, step) in
                scales.iter().enumerate().flat_map(|(j, scale)| [(j, PROBE * scale), (j, -PROBE * scale)])
            {
                let responses =
                    moved(variable, step).into_iter().zip(&values).map(|(moved, value)| (moved - value).abs() / PROBE);
                sizes
                    .iter_mut()
                    .zip(responses)
                    .filter(|pair| pair.1.is_finite())
                    .for_each(|(size, response)| *size = size.max(response));
            }
        }
        sizes
    }

    fn probed_nodes(&self) -> [usize; PROBED_NODES] {
        std::array::from_fn(|k| k * self.layout.steps / (PROBED_NODES - 1))
    }

    /// The size of each constraint along `x`, then that of the objective.
    fn function_sizes(&mut self, x: &[f64]) -> Vec<f64> {
        let (nodes, on_path) = (self.probed_nodes(), self.layout.path);
        let mut sizes = self.probe(|model| &mut model.conditions, x, &[self.layout.steps]);
        if on_path > 0 {
            sizes[..on_path].copy_from_slice(&self.probe(|model| &mut model.conditions, x, &nodes)[..on_path]);
        }
        if let (Some(objective), Some(_)) = (sizes.last_mut(), self.statement.running) {
            *objective =
                objective.max(self.probe(|model| &mut model.rates, x, &nodes)[self.layout.states] * self.final_time(x));
        }
        sizes
    }

    /// Chooses the scales of the objective and the constraints along `x`, and returns the size of each kink's switch.
    pub fn scale_functions(&mut self, x: &[f64]) -> Vec<f64> {
        self.scales.constraints = self.function_sizes(x).into_iter().map(power_of_two).collect();
        self.scales.objective = self.scales.constraints.pop().unwrap_or(1.0);
        self.probe(|model| &mut model.kinks, x, &self.probed_nodes()).into_iter().map(power_of_two).collect()
    }

    pub fn is_overscaled(&mut self, x: &[f64]) -> bool {
        let sizes = self.function_sizes(x);
        let scales = self.scales.constraints.iter().chain([&self.scales.objective]);
        sizes.into_iter().zip(scales).any(|(size, scale)| size.is_normal() && size.max(1e-100) < OVERSCALED * scale)
    }
}
