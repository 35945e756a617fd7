//! Lists of numbers that an expression reads at run time. Both kinds of reading have the derivative zero.

use std::sync::{Arc, Mutex, PoisonError};

/// Where a graph and its kernels find one of their lookups. A kernel takes what is there when it is prepared.
pub(super) struct Source(Mutex<Arc<Lookup>>);

impl Source {
    pub fn new(lookup: Arc<Lookup>) -> Arc<Self> {
        Arc::new(Self(Mutex::new(lookup)))
    }

    pub fn get(&self) -> Arc<Lookup> {
        Arc::clone(&self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn set(&self, lookup: &Arc<Lookup>) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Arc::clone(lookup);
    }

    pub fn holds(&self, lookup: &Arc<Lookup>) -> bool {
        Arc::ptr_eq(&self.get(), lookup)
    }
}

pub(crate) enum Lookup {
    /// Gives how many of these rising numbers are at most the operand.
    Count(Vec<f64>),
    /// Gives the entry whose position, from 0, is the operand.
    Entry(Vec<f64>),
}

impl Lookup {
    #[inline]
    pub fn of(&self, x: f64) -> f64 {
        match self {
            _ if x.is_nan() => x,
            Self::Entry(entries) => entries[(x as usize).min(entries.len() - 1)],
            Self::Count(knots) => {
                // Most tables are evenly spaced, so the place is guessed before it is searched for.
                let last = knots.len() - 1;
                let guess = ((x - knots[0]) / (knots[last] - knots[0]) * last as f64) as usize;
                if guess < last && knots[guess] <= x && x < knots[guess + 1] {
                    (guess + 1) as f64
                } else {
                    knots.partition_point(|&knot| knot <= x) as f64
                }
            }
        }
    }
}
