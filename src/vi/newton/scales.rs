//! A size for every unknown and a force for every equation, which change with the units as the problem does.
//!
//! An unknown's size is at least what it would take to matter in the equations that it is part of. An equation's force
//! is its largest term. Each is found from the other, spreading from the point's nonzero entries and the equations
//! that it misses.

use super::Conditions;
use crate::linalg::{all_finite, update};

/// A slope at zero or on a bound may be infinite or zero, so it is read this share of a size away.
const NUDGE: f64 = 0.01;
const MOST_PASSES: usize = 20;

pub(super) struct Scales {
    pub sizes: Vec<f64>,
    pub forces: Vec<f64>,
}

/// For each row of a matrix, its columns with the sizes of their entries.
struct Lists {
    starts: Vec<usize>,
    entries: Vec<(u32, f64)>,
}

impl Lists {
    fn new(size: usize, entries: impl Iterator<Item = (u32, u32, f64)> + Clone) -> Self {
        let mut starts = vec![0; size + 2];
        for (row, ..) in entries.clone() {
            starts[row as usize + 2] += 1;
        }
        for row in 0..size {
            starts[row + 2] += starts[row + 1];
        }
        let mut sorted = vec![(0, 0.0); starts[size + 1]];
        for (row, column, entry) in entries {
            let next = &mut starts[row as usize + 1];
            sorted[*next] = (column, entry);
            *next += 1;
        }
        Self { starts, entries: sorted }
    }

    fn of(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        self.entries[self.starts[row]..self.starts[row + 1]].iter().map(|&(column, entry)| (column as usize, entry))
    }
}

/// The Jacobian by rows and by columns, with what is known so far. Zero stands for unknown.
struct Survey {
    rows: Lists,
    columns: Lists,
    sizes: Vec<f64>,
    forces: Vec<f64>,
}

impl Survey {
    fn largest_term(&self, row: usize) -> f64 {
        self.rows.of(row).map(|(j, entry)| entry * self.sizes[j]).fold(0.0, f64::max)
    }

    /// The median of what the equations with a known force suggest, so that no tiny entry decides.
    fn suggested_size(&self, column: usize, suggestions: &mut Vec<f64>) -> f64 {
        suggestions.clear();
        suggestions.extend(self.columns.of(column).map(|(i, entry)| self.forces[i] / entry).filter(|s| s.is_normal()));
        let Some(last) = suggestions.len().checked_sub(1) else { return 0.0 };
        *suggestions.select_nth_unstable_by(last / 2, f64::total_cmp).1
    }

    /// Fills in all that can be reached from the unknowns in `front`, whose sizes are new.
    fn spread(&mut self, mut front: Vec<usize>) {
        let mut suggestions = Vec::new();
        while !front.is_empty() {
            let mut reached = Vec::new();
            for i in front.iter().flat_map(|&j| self.columns.of(j)).map(|(i, _)| i) {
                if self.forces[i] == 0.0 {
                    self.forces[i] = self.largest_term(i);
                    reached.push(i);
                }
            }
            front.clear();
            for j in reached.iter().flat_map(|&i| self.rows.of(i)).map(|(j, _)| j) {
                if self.sizes[j] == 0.0 {
                    self.sizes[j] = self.suggested_size(j, &mut suggestions);
                    front.extend((self.sizes[j] > 0.0).then_some(j));
                }
            }
        }
    }
}

impl Scales {
    /// No size is below its entry of `least`.
    pub fn near(conditions: &mut Conditions<'_>, z: &[f64], least: &[f64]) -> Self {
        let mut scales = Self::from_slopes(conditions, z, z, least);
        for _ in 0..MOST_PASSES {
            let mut nudged = z.to_vec();
            for (k, entry) in nudged.iter_mut().enumerate().take(conditions.unknowns()) {
                let (min, max) = conditions.bounds[k];
                if *entry == 0.0 || *entry == min || *entry == max {
                    let step = NUDGE * scales.sizes[k].min(max - min);
                    *entry += if *entry + step <= max { step } else { -step };
                }
            }
            if nudged == z {
                break;
            }
            let next = Self::from_slopes(conditions, z, &nudged, least);
            if next.sizes.iter().zip(&scales.sizes).all(|(a, b)| (0.1..10.0).contains(&(a / b))) {
                return next;
            }
            // Halfway, since a power's slope would make the sizes swing.
            update(&mut scales.sizes, [&next.sizes], |size, [next]| power_of_two(size.sqrt() * next.sqrt()));
            scales.forces = next.forces;
        }
        scales
    }

    pub fn scaled(&self, z: &[f64]) -> Vec<f64> {
        z.iter().zip(&self.sizes).map(|(z, size)| z / size).collect()
    }

    /// From the values at `z`, and the slopes at `beside`.
    fn from_slopes(conditions: &mut Conditions<'_>, z: &[f64], beside: &[f64], least: &[f64]) -> Self {
        let count = z.len();
        let mut value = vec![0.0; count];
        conditions.evaluate(z, &mut value);
        if !all_finite(&value) {
            conditions.evaluate(beside, &mut value);
        }
        let mut entries = Vec::new();
        conditions.linearise(beside, |i, j, entry| {
            entries.extend(entry.is_normal().then_some((i as u32, j as u32, entry.abs())));
        });
        let mut survey = Survey {
            rows: Lists::new(count, entries.iter().copied()),
            columns: Lists::new(count, entries.iter().map(|&(i, j, entry)| (j, i, entry))),
            sizes: z.iter().map(|entry| entry.abs()).collect(),
            forces: vec![0.0; count],
        };
        // The slack of an idle constraint says nothing of sizes: people write 1e20 for "none".
        let is_idle = |k: usize| k >= conditions.unknowns() && conditions.bounds[k].0 == 0.0 && value[k] > 0.0;
        let miss = |k: usize| if is_idle(k) || !value[k].is_finite() { 0.0 } else { value[k].abs() };
        survey.forces = (0..count).map(|k| survey.largest_term(k).max(miss(k))).collect();
        let mut suggestions = Vec::new();
        for k in 0..count {
            survey.sizes[k] = survey.sizes[k].max(survey.suggested_size(k, &mut suggestions).min(reach(conditions, k)));
        }
        update(&mut survey.sizes, [least], |size, [least]| size.max(least));
        survey.spread((0..count).filter(|&k| survey.sizes[k] > 0.0).collect());

        // Where the equations say nothing, as in a linear program, the room that the set leaves has to do.
        let unknown: Vec<usize> = (0..count).filter(|&k| survey.sizes[k] == 0.0).collect();
        for &k in &unknown {
            let to_rows = survey.columns.of(k).filter(|&(i, _)| is_idle(i)).map(|(i, entry)| value[i] / entry);
            survey.sizes[k] =
                Some(to_rows.fold(reach(conditions, k), f64::min)).filter(|s| s.is_normal()).unwrap_or(0.0);
        }
        survey.spread(unknown.iter().copied().filter(|&k| survey.sizes[k] > 0.0).collect());
        for k in unknown {
            if survey.sizes[k] == 0.0 {
                survey.sizes[k] = 1.0;
                survey.spread(vec![k]);
            }
        }
        let forces =
            (0..count).map(|k| survey.largest_term(k).max(if value[k].is_finite() { value[k].abs() } else { 0.0 }));
        Self { forces: forces.map(power_of_two).collect(), sizes: survey.sizes.into_iter().map(power_of_two).collect() }
    }
}

/// The largest size that its bounds allow an unknown.
pub(super) fn reach(conditions: &Conditions<'_>, k: usize) -> f64 {
    let (min, max) = conditions.bounds[k];
    min.abs().max(max.abs())
}

/// Scaling by one loses no digit.
fn power_of_two(scale: f64) -> f64 {
    if scale.is_normal() { scale.log2().round().clamp(-400.0, 400.0).exp2() } else { 1.0 }
}
