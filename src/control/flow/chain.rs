//! The chain rule through the sites of one step, forwards and backwards, for one direction or a bundle of them.

use super::rates::{Rates, Site};
use crate::linalg::{Entry, Refactored, add_entries};

/// A step whose sites have their derivatives.
#[derive(Clone, Copy)]
pub(super) struct Links<'a> {
    pub rates: &'a Rates,
    pub sites: &'a [Site],
    /// Those of its equations, if it is implicit.
    pub factors: Option<&'a Refactored>,
}

#[derive(Clone)]
pub(super) struct Chain<E> {
    /// A change in the unknowns that the step starts from, and what it does to each site and to the step's change.
    pub direction: Vec<E>,
    pub moves: Vec<E>,
    pub change: Vec<E>,
    /// A force on each site, what they come to on the unknowns, and the multipliers of each site's slopes.
    pub forces: Vec<E>,
    pub total: Vec<E>,
    pub multipliers: Vec<E>,
    spare: Vec<E>,
}

impl<E: Entry> Chain<E> {
    pub fn new(rates: &Rates, sites: usize) -> Self {
        let (size, count) = (rates.size, rates.states.len());
        let zeros = |length| vec![E::ZERO; length];
        Self {
            direction: zeros(size),
            moves: zeros(sites * size),
            change: zeros(count),
            forces: zeros(sites * size),
            total: zeros(size),
            multipliers: zeros(sites * count),
            spare: zeros(sites * count),
        }
    }

    /// From the direction to the moves and the change.
    #[inline(always)]
    pub fn forwards(&mut self, Links { rates, sites, factors }: Links<'_>) {
        let (states, count) = (&rates.states, self.change.len());
        let moves = self.moves.chunks_exact_mut(rates.size);
        if let Some(factors) = factors {
            let changes = &mut self.multipliers;
            changes.fill(E::ZERO);
            for (site, slopes) in sites.iter().zip(changes.chunks_exact_mut(count)) {
                rates.push(site, &self.direction, slopes);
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
        for (site, moved) in sites.iter().zip(moves) {
            moved.copy_from_slice(&self.direction);
            if site.along > 0.0 {
                add_entries(&mut moved[states.clone()], site.along, slopes);
            }
            slopes.fill(E::ZERO);
            rates.push(site, moved, slopes);
            add_entries(&mut self.change, site.weight, slopes);
        }
    }

    /// From the moves to the change in the gradient, which becomes the total.
    #[inline(always)]
    pub fn curve(&mut self, links: Links<'_>) {
        self.forces.fill(E::ZERO);
        let by_site = self.moves.chunks_exact(links.rates.size).zip(self.forces.chunks_exact_mut(links.rates.size));
        for ((moved, force), site) in by_site.zip(links.sites) {
            links.rates.bend(site, moved, force);
        }
        self.backwards(links, &[]);
    }

    /// From the forces, and any `costates` that weigh the step's change, to the multipliers and the total.
    #[inline(always)]
    pub fn backwards(&mut self, Links { rates, sites, factors }: Links<'_>, costates: &[E]) {
        let (states, count) = (&rates.states, self.change.len());
        self.total.fill(E::ZERO);
        if let Some(factors) = factors {
            for (force, multipliers) in
                self.forces.chunks_exact(rates.size).zip(self.multipliers.chunks_exact_mut(count))
            {
                multipliers.copy_from_slice(&force[states.clone()]);
                add_entries(&mut self.total, 1.0, force);
            }
            add_entries(&mut self.multipliers[(sites.len() - 1) * count..], 1.0, costates);
            factors.solve_transposed(&mut self.multipliers, &mut self.spare);
            for (site, multipliers) in sites.iter().zip(self.multipliers.chunks_exact(count)) {
                rates.pull(site, multipliers, &mut self.total);
            }
            return;
        }
        let mut later: Option<(f64, &[E])> = None;
        let by_site = self.forces.chunks_exact_mut(rates.size).zip(self.multipliers.chunks_exact_mut(count));
        for ((force, multipliers), site) in by_site.zip(sites).rev() {
            multipliers.fill(E::ZERO);
            add_entries(multipliers, site.weight, costates);
            if let Some((along, force)) = later {
                add_entries(multipliers, along, &force[states.clone()]);
            }
            rates.pull(site, multipliers, force);
            add_entries(&mut self.total, 1.0, force);
            later = Some((site.along, force));
        }
    }
}
