//! Lists of numbers that an expression reads at run time. Both kinds of reading have the derivative zero.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::linalg::assign_all;

/// Where a graph and its kernels find one of their lookups. A kernel takes what is there when it is prepared.
pub(super) struct Source(Mutex<Versions>);

struct Versions {
    present: Arc<Lookup>,
    /// Their memory serves again once no kernel holds them.
    earlier: Vec<Arc<Lookup>>,
}

impl Source {
    pub fn new(present: Arc<Lookup>) -> Arc<Self> {
        Arc::new(Self(Mutex::new(Versions { present, earlier: Vec::new() })))
    }

    fn versions(&self) -> MutexGuard<'_, Versions> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn get(&self) -> Arc<Lookup> {
        Arc::clone(&self.versions().present)
    }

    /// Gives it other numbers. After the first few times, that allocates nothing unless they are more.
    pub fn set(&self, numbers: impl IntoIterator<Item = f64>) {
        let Versions { present, earlier } = &mut *self.versions();
        let free = earlier.iter().position(|version| Arc::strong_count(version) == 1).unwrap_or_else(|| {
            let is_count = matches!(**present, Lookup::Count(_));
            earlier.push(Arc::new(if is_count { Lookup::Count(Vec::new()) } else { Lookup::Entry(Vec::new()) }));
            earlier.len() - 1
        });
        let (Lookup::Count(list) | Lookup::Entry(list)) = Arc::get_mut(&mut earlier[free]).expect("nothing holds it");
        assign_all(list, numbers);
        std::mem::swap(present, &mut earlier[free]);
    }

    pub fn holds(&self, lookup: &Arc<Lookup>) -> bool {
        Arc::ptr_eq(&self.versions().present, lookup)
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
