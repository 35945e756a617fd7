//! How the unknowns of a solve differ from the signal: by a level taken off, and by margins.

use crate::linalg::update;
use crate::recovery::signal::level;
use crate::recovery::{Basis, Extent, Model, Signal};

/// The margins of short spectra are this part of their window.
const MARGINS_IN_A_WINDOW: usize = 8;

/// What becomes of the mean of each plane. Differences do not see it, and gain digits if it is removed.
#[derive(Clone, Copy)]
pub enum Means {
    Removed,
    Kept,
}

pub struct Framing {
    /// The extent of the signal.
    pub extent: Extent,
    /// What is taken off each plane, or empty.
    pub levels: Vec<f64>,
    /// Free samples beyond either end. Without them a sound would end in a click, which spoils the fills near it.
    margin: usize,
}

impl Framing {
    pub fn plain(extent: Extent) -> Self {
        Self { extent, levels: Vec::new(), margin: 0 }
    }

    /// With the margins that the `basis` needs.
    pub fn of_samples(samples: &Signal, basis: Basis, model: &Model, means: Means) -> Self {
        let window = model.window.filter(|_| basis == Basis::Gabor).unwrap_or(0);
        let levels = match means {
            Means::Removed => samples.planes().map(level).collect(),
            Means::Kept => Vec::new(),
        };
        Self { extent: samples.extent, levels, margin: window / MARGINS_IN_A_WINDOW }
    }

    pub fn is_plain(&self) -> bool {
        self.levels.is_empty() && self.margin == 0
    }

    /// The extent of the unknowns.
    pub fn inner(&self) -> Extent {
        Extent { columns: self.extent.columns + 2 * self.margin, ..self.extent }
    }

    fn add_levels(&self, signal: &mut [f64], sign: f64) {
        for (plane, level) in signal.chunks_exact_mut(self.extent.plane()).zip(&self.levels) {
            update(plane, [], |value, []| value + sign * level);
        }
    }

    /// The unknowns of a `signal`, with `beyond` in the margins.
    pub fn inward(&self, mut signal: Vec<f64>, beyond: f64) -> Vec<f64> {
        self.add_levels(&mut signal, -1.0);
        if self.margin == 0 {
            return signal;
        }
        let margin = vec![beyond; self.margin];
        signal
            .chunks_exact(self.extent.plane())
            .flat_map(|plane| [&margin, plane, &margin])
            .flatten()
            .copied()
            .collect()
    }

    pub fn outward(&self, mut unknowns: Vec<f64>) -> Vec<f64> {
        if self.margin > 0 {
            let planes = unknowns.chunks_exact(self.inner().plane());
            unknowns = planes.flat_map(|plane| &plane[self.margin..][..self.extent.plane()]).copied().collect();
        }
        self.add_levels(&mut unknowns, 1.0);
        unknowns
    }
}
