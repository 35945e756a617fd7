//! The size of a control before any solve: the push on it that moves things as far as they have to move.
//!
//! The search begins near the control's guess and works outwards, so a far bound never enters it.

use super::baseline::{Baseline, distance};
use super::fit::geometric_mean;
use crate::control::compile::Transcription;
use crate::control::lifted::Column;
use crate::control::lower::Staged;

/// A control's bounds give its size if they are within this many times the push that is needed.
const BELIEVABLE: f64 = 30.0;
/// With nothing else to go by, a bound from this size on is taken to stand for none.
pub(super) const UNBOUNDED: f64 = 1e7;
/// A need below this share of both the guess and the largest need comes from rounding.
const ROUNDING: f64 = 1e-7;
const MOST_PUSHES: usize = 16;
/// A push within this factor of the one that is needed is near enough to go by.
const NEAR: f64 = 4.0;

pub(super) struct Push {
    pub size: f64,
    /// How far a push of that size moves each quantity of [`Baseline::distances`].
    pub responses: Vec<f64>,
    /// The share of that size that is needed.
    pub needed: f64,
    /// Whether a larger push is forbidden or does no more.
    pub is_limited: bool,
}

pub(super) struct Pusher<'p, 'a> {
    pub problem: &'p mut Transcription<'a>,
    pub base: &'p Baseline,
    trial: Vec<f64>,
}

impl<'p, 'a> Pusher<'p, 'a> {
    pub fn new(problem: &'p mut Transcription<'a>, base: &'p Baseline) -> Self {
        Self { trial: base.x[..problem.layout().primal()].to_vec(), problem, base }
    }

    /// Simulates with some controls moved towards the side that has more room, and returns the responses.
    pub fn push(&mut self, pushes: impl IntoIterator<Item = (usize, f64)>) -> Vec<f64> {
        let (frame, base) = (self.problem.frame, self.base);
        self.trial.copy_from_slice(&base.x[..frame.layout.primal()]);
        for (control, size) in pushes {
            let (min, max) = frame.bounds(self.problem.staged(), control);
            let towards = |u: f64| if (max - u).min(size.abs()) >= (u - min).min(size.abs()) { size } else { -size };
            frame.change(self.problem.staged(), control, &mut self.trial, |_, u| u + towards(u));
        }
        self.problem.roll_out(&mut self.trial);
        let states = &frame.layout.unknowns[self.problem.staged().states.clone()];
        let of_states = states.iter().map(|&column| distance(column, base.window, |k| self.trial[k] - base.x[k]));
        let rows = self.problem.sample.rows.iter().zip(&base.sample.rows);
        of_states.chain(rows.map(|(pushed, plain)| (pushed - plain).abs())).collect()
    }

    pub fn size(&mut self, control: usize) -> Push {
        let (min, max) = self.problem.frame.bounds(self.problem.staged(), control);
        let half_width = 0.5 * max - 0.5 * min;
        if half_width == 0.0 {
            return Push { size: 1.0, needed: 1.0, responses: vec![0.0; self.base.distances.len()], is_limited: true };
        }
        let (low, high) = self.problem.layout().unknowns[control].extremes(&self.base.x);
        let guess = low.abs().max(high.abs());
        let first = half_width.min(if guess.is_normal() { guess } else { 1.0 });
        let most = self.saturation(control, first, half_width);
        let (size, responses) = self.search(control, first, most);

        let needs = self.needs(size, &responses, first);
        let (chosen, needed) = match geometric_mean(needs.iter().copied()) {
            Some(usual) => {
                let largest = needs.into_iter().fold(0.0, f64::max).min(BELIEVABLE * usual);
                if most <= BELIEVABLE * largest { (most, 2.0 * usual) } else { (usual, usual) }
            }
            None => {
                // With no evidence against the bounds, they count unless they are the sort that stands for none.
                let vertex = self.confirmed_vertex(control, size);
                let chosen = if most <= vertex.map_or(UNBOUNDED, |vertex| BELIEVABLE * vertex) {
                    most
                } else {
                    vertex.unwrap_or(size)
                };
                (chosen, chosen)
            }
        };
        let responses = responses.iter().map(|response| response * chosen / size).collect();
        Push { size: chosen, needed: (needed / chosen).min(1.0), responses, is_limited: chosen == most }
    }

    /// The push on a shared unknown that is needed, with its responses; `None` if nothing with a way to go responds.
    pub fn size_of_shared(&mut self, unknown: usize, first: f64) -> Option<(f64, Vec<f64>)> {
        let (min, max) = self.problem.frame.bounds(self.problem.staged(), unknown);
        let (size, responses) = self.search(unknown, first, 0.5 * max - 0.5 * min);
        let need = geometric_mean(self.needs(size, &responses, first).into_iter())?.min(max - min);
        Some((need, responses.iter().map(|response| response * need / size).collect()))
    }

    /// For each quantity that has a way to go and responds to a push of some `size`, the push that would take it there.
    fn needs(&self, size: f64, responses: &[f64], first: f64) -> Vec<f64> {
        let shares = self.base.distances.iter().zip(responses).map(|(distance, response)| distance / response);
        let mut needs: Vec<f64> =
            shares.filter(|share| share.is_normal() && *share < 1e13).map(|share| share * size).collect();
        // From a guess that is in balance, as a hover is, the states still drift by rounding errors.
        let largest = needs.iter().copied().fold(0.0, f64::max);
        needs.retain(|&need| need > ROUNDING * first.min(largest));
        needs
    }

    /// A push that is about as large as needed, with its responses.
    fn search(&mut self, control: usize, first: f64, most: f64) -> (f64, Vec<f64>) {
        let mut size = first.min(most);
        let states = self.problem.staged().states.len();
        let (mut too_small, mut too_large) = (0.0, f64::INFINITY);
        let mut found = (size, vec![0.0; self.base.distances.len()]);
        for _ in 0..MOST_PUSHES {
            let responses = self.push([(control, size)]);
            let mut need = 0.0;
            if responses[..states].iter().all(|response| response.is_finite()) {
                need = geometric_mean(self.needs(size, &responses, first).into_iter()).map_or(1.0, |need| need / size);
                found = (size, responses);
            }
            if need > 1.0 / NEAR && (need < NEAR || size >= most) {
                break;
            }
            if need > 1.0 {
                too_small = size;
            } else {
                too_large = size;
            }
            // Far from the need the response may be anything but proportional, so the step is a cautious one.
            let factor = if (0.01..100.0).contains(&need) { need } else { need.sqrt().max(1e-3) };
            let next = (size * factor).min(most);
            size = if next > too_small && next < too_large { next } else { f64::sqrt(too_small * too_large) };
        }
        found
    }

    /// A vertex counts only if a parabola through its own neighbourhood confirms it.
    fn confirmed_vertex(&mut self, control: usize, size: f64) -> Option<f64> {
        let vertex = self.vertex(control, size)?;
        (1.0 / NEAR..NEAR).contains(&(self.vertex(control, vertex)? / vertex)).then_some(vertex)
    }

    /// Where no state has a way to go: the push at which a parabola through the objective has its vertex.
    fn vertex(&mut self, control: usize, size: f64) -> Option<f64> {
        let level = self.base.sample.cost();
        let [half, whole] = [0.5, 1.0].map(|share| {
            self.push([(control, share * size)]);
            self.problem.sample.cost() - level
        });
        let (slope, curvature) = (4.0 * half - whole, 4.0 * whole - 8.0 * half);
        let rounding = 1e-12 * level.abs().max(whole.abs());
        (slope.abs() > rounding && curvature > rounding).then(|| size * slope.abs() / curvature)
    }

    /// The push past which one step responds no further, as with an angle. It is at most `limit`.
    fn saturation(&mut self, control: usize, first: f64, limit: f64) -> f64 {
        let (staged, layout) = (self.problem.staged(), self.problem.layout());
        let run = Staged::run_of(0);
        let step = self.base.window.min(layout.runs[run].steps) / 2;
        let value = |column: &Column| self.base.x[column.index(step.min(column.count - 1))];
        let mut unknowns: Vec<f64> = layout.unknowns.iter().map(value).collect();
        let (min, max) = self.problem.frame.bounds(staged, control);
        let centre = unknowns[control];
        let side = if max - centre >= centre - min { 1.0 } else { -1.0 };
        let plain = self.problem.take_step(run, step, &unknowns).to_vec();
        let mut peaks = vec![0.0; plain.len()];
        let mut slopes = peaks.clone();
        let mut size = 1e-9 * first;
        while size < limit.min(1e9 * first) {
            unknowns[control] = centre + side * 4.0 * size;
            let mut grows = peaks.iter().all(|&peak| peak == 0.0);
            for ((pushed, plain), peak) in
                self.problem.take_step(run, step, &unknowns).iter().zip(&plain).zip(&mut peaks)
            {
                let response = (pushed - plain).abs();
                if response > 1e-10 * plain.abs() && response > 1.5 * *peak {
                    *peak = response;
                    grows = true;
                }
            }
            for (slope, peak) in slopes.iter_mut().zip(&peaks) {
                *slope = f64::max(*slope, peak / (4.0 * size));
            }
            if !grows {
                let reaches = peaks.iter().zip(&slopes).map(|(peak, slope)| peak / slope);
                return reaches.fold(size, f64::min);
            }
            size *= 4.0;
        }
        limit
    }
}
