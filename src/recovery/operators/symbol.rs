//! The eigenvalues of AᵀA, for the operators on images that a fast transform makes diagonal.

use super::blur::Taps;
use super::edges::Edges;
use super::harmonics::Waves;
use super::kind::Kind;
use crate::linalg::{add_columns, assign, norm_max, zeros};
use crate::recovery::Extent;

/// An eigenvalue below this share of the largest is the rounding of a zero.
const ROUNDING: f64 = 1e-24;

pub enum Symbol {
    /// Of a sampled spectrum: the frequency of each measurement, in NumPy's order.
    Frequencies(Vec<usize>),
    /// Of a blur: for each wave, row by row.
    Blur(Waves, Vec<f64>),
}

impl Symbol {
    pub fn of(kind: &Kind, extent: Extent) -> Option<Self> {
        let waves = waves_of(kind, extent)?;
        match kind {
            Kind::Spectrum(positions, _) => Some(Self::Frequencies(positions.clone())),
            Kind::Convolution(taps, _) => Some(Self::Blur(waves, powers(taps, waves, extent))),
            _ => None,
        }
    }

    pub fn waves(&self, extent: Extent) -> Waves {
        match self {
            Self::Blur(waves, _) => *waves,
            Self::Frequencies(_) if extent.is_complex() => Waves::Complex,
            Self::Frequencies(_) => Waves::Periodic,
        }
    }

    /// Row by row. A frequency whose measurement is NaN is left out.
    pub fn eigenvalues(
        &self,
        Extent { rows, columns, parts, .. }: Extent,
        measurements: &[f64],
    ) -> std::borrow::Cow<'_, [f64]> {
        let positions = match self {
            Self::Blur(_, powers) => return powers.into(),
            Self::Frequencies(positions) => positions,
        };
        let mut counts = zeros(rows * columns);
        for (&k, _) in positions.iter().zip(measurements).filter(|(_, y)| !y.is_nan()) {
            // A real image has half of each measurement at the opposite frequency.
            let opposite = (rows - k / columns) % rows * columns + (columns - k % columns) % columns;
            counts[k] += 0.5;
            counts[if parts == 2 { k } else { opposite }] += 0.5;
        }
        counts.into()
    }
}

/// `None` if the operator has no symbol.
pub fn waves_of(kind: &Kind, extent: Extent) -> Option<Waves> {
    match kind {
        _ if !extent.is_image() => None,
        Kind::Spectrum(..) => Some(Symbol::Frequencies(Vec::new()).waves(extent)),
        Kind::Convolution(taps, _) if taps.edges == Edges::Wrap => Some(Waves::Periodic),
        Kind::Convolution(taps, _) if taps.edges == Edges::Reflect && is_even(taps) => Some(Waves::Mirrored),
        _ => None,
    }
}

/// Whether a kernel is its own mirror image about its origin, both down and across.
fn is_even(taps: &Taps) -> bool {
    let (rows, columns, allowed) = (taps.rows(), taps.columns, 1e-14 * norm_max(&taps.values));
    let at = |row: usize, column: usize| {
        if row < rows && column < columns { taps.values[row * columns + column] } else { 0.0 }
    };
    (0..rows).flat_map(|row| (0..columns).map(move |column| (row, column))).all(|(row, column)| {
        let mirrored = [
            at((2 * taps.origin.row).wrapping_sub(row), column),
            at(row, (2 * taps.origin.column).wrapping_sub(column)),
        ];
        mirrored.iter().all(|tap| (tap - at(row, column)).abs() <= allowed)
    })
}

/// The square of a kernel's response to each wave: first that of each of its rows, and then their sum.
fn powers(taps: &Taps, waves: Waves, Extent { rows, columns, .. }: Extent) -> Vec<f64> {
    let turns = |k: usize, length: usize| (0..).map(move |tap| (f64::from(tap) * waves.angle(k, length)).sin_cos());
    let (mut real, mut imaginary) = (zeros(taps.rows() * columns), zeros(taps.rows() * columns));
    for across in 0..columns {
        for (column, (sin, cos)) in turns(across, columns).take(taps.columns).enumerate() {
            for (row, tap) in taps.values[column..].iter().step_by(taps.columns).enumerate() {
                real[row * columns + across] += tap * cos;
                imaginary[row * columns + across] -= tap * sin;
            }
        }
    }
    let floor = ROUNDING * crate::linalg::norm_l1(&taps.values).powi(2);
    let mut powers = zeros(rows * columns);
    for (down, line) in powers.chunks_exact_mut(columns).enumerate() {
        let (mut re, mut im) = (zeros(columns), zeros(columns));
        for ((real, imaginary), (sin, cos)) in
            real.chunks(columns).zip(imaginary.chunks(columns)).zip(turns(down, rows))
        {
            add_columns(&mut re, [(cos, real), (sin, imaginary)].into_iter());
            add_columns(&mut im, [(cos, imaginary), (-sin, real)].into_iter());
        }
        assign(line, [&re, &im], |[re, im]| if re * re + im * im > floor { re * re + im * im } else { 0.0 });
    }
    powers
}
