//! The chain rule through the stages of one step, forwards and backwards, for one direction or a bundle of them.

use super::rates::{Rates, RkStage};
use crate::linalg::{Entry, Refactored, add_entries};

/// A step whose stages have their derivatives.
#[derive(Clone, Copy)]
pub(super) struct Links<'a> {
    pub rates: &'a Rates,
    pub rk_stages: &'a [RkStage],
    /// Those of its equations, if it is implicit.
    pub factors: Option<&'a Refactored>,
}

#[derive(Clone)]
pub(super) struct Chain<E> {
    /// A change in the unknowns that the step starts from, and what it does to each stage and to the step's change.
    pub direction: Vec<E>,
    pub moves: Vec<E>,
    pub change: Vec<E>,
    /// A force on each stage, what they come to on the unknowns, and the multipliers of each stage's slopes.
    pub forces: Vec<E>,
    pub total: Vec<E>,
    pub multipliers: Vec<E>,
    spare: Vec<E>,
}

impl<E: Entry> Chain<E> {
    pub fn new(rates: &Rates, rk_stages: usize) -> Self {
        let (size, count) = (rates.size, rates.states.len());
        let zeros = |length| vec![E::ZERO; length];
        Self {
            direction: zeros(size),
            moves: zeros(rk_stages * size),
            change: zeros(count),
            forces: zeros(rk_stages * size),
            total: zeros(size),
            multipliers: zeros(rk_stages * count),
            spare: zeros(rk_stages * count),
        }
    }

    /// From the direction to the moves and the change.
    #[inline(always)]
    pub fn forwards(&mut self, Links { rates, rk_stages, factors }: Links<'_>) {
        let (states, count) = (&rates.states, self.change.len());
        let moves = self.moves.chunks_exact_mut(rates.size);
        if let Some(factors) = factors {
            let changes = &mut self.multipliers;
            changes.fill(E::ZERO);
            for (rk_stage, slopes) in rk_stages.iter().zip(changes.chunks_exact_mut(count)) {
                rates.push(rk_stage, &self.direction, slopes);
            }
            factors.solve(changes, &mut self.spare);
            for (moved, change) in moves.zip(changes.chunks_exact(count)) {
                moved.copy_from_slice(&self.direction);
                add_entries(&mut moved[states.clone()], 1.0, change);
            }
            self.change.copy_from_slice(&changes[changes.len() - count..]);
            return;
        }
        let slopes = &mut self.spare[..count];
        self.change.fill(E::ZERO);
        for (rk_stage, moved) in rk_stages.iter().zip(moves) {
            moved.copy_from_slice(&self.direction);
            if rk_stage.along > 0.0 {
                add_entries(&mut moved[states.clone()], rk_stage.along, slopes);
            }
            slopes.fill(E::ZERO);
            rates.push(rk_stage, moved, slopes);
            add_entries(&mut self.change, rk_stage.weight, slopes);
        }
    }

    /// From the moves to the change in the gradient, which becomes the total.
    #[inline(always)]
    pub fn curve(&mut self, links: Links<'_>) {
        self.forces.fill(E::ZERO);
        let by_rk_stage = self.moves.chunks_exact(links.rates.size).zip(self.forces.chunks_exact_mut(links.rates.size));
        for ((moved, force), rk_stage) in by_rk_stage.zip(links.rk_stages) {
            links.rates.bend(rk_stage, moved, force);
        }
        self.backwards(links, &[]);
    }

    /// From the forces, and any `costates` that weigh the step's change, to the multipliers and the total.
    #[inline(always)]
    pub fn backwards(&mut self, Links { rates, rk_stages, factors }: Links<'_>, costates: &[E]) {
        let (states, count) = (&rates.states, self.change.len());
        self.total.fill(E::ZERO);
        if let Some(factors) = factors {
            for (force, multipliers) in
                self.forces.chunks_exact(rates.size).zip(self.multipliers.chunks_exact_mut(count))
            {
                multipliers.copy_from_slice(&force[states.clone()]);
                add_entries(&mut self.total, 1.0, force);
            }
            add_entries(&mut self.multipliers[(rk_stages.len() - 1) * count..], 1.0, costates);
            factors.solve_transposed(&mut self.multipliers, &mut self.spare);
            for (rk_stage, multipliers) in rk_stages.iter().zip(self.multipliers.chunks_exact(count)) {
                rates.pull(rk_stage, multipliers, &mut self.total);
            }
            return;
        }
        let mut later: Option<(f64, &[E])> = None;
        let by_rk_stage = self.forces.chunks_exact_mut(rates.size).zip(self.multipliers.chunks_exact_mut(count));
        for ((force, multipliers), rk_stage) in by_rk_stage.zip(rk_stages).rev() {
            multipliers.fill(E::ZERO);
            add_entries(multipliers, rk_stage.weight, costates);
            if let Some((along, force)) = later {
                add_entries(multipliers, along, &force[states.clone()]);
            }
            rates.pull(rk_stage, multipliers, force);
            add_entries(&mut self.total, 1.0, force);
            later = Some((rk_stage.along, force));
        }
    }
}
