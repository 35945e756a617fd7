//! The FFTs behind cosines, spectra and long convolutions, with their buffers.

use std::sync::Arc;

use realfft::num_complex::Complex;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::{Fft, FftPlanner};

use crate::linalg::zeros;

/// From this many samples on, two threads take half of the rows each.
const THREAD_SAMPLES: usize = 1 << 14;
/// A transposition goes through this many rows at a time.
const TILE: usize = 8;

/// A real FFT and its inverse, with their buffers. Neither is normalised.
pub struct Fourier {
    forward: Arc<dyn RealToComplex<f64>>,
    inverse: Arc<dyn ComplexToReal<f64>>,
    pub samples: Vec<f64>,
    pub spectrum: Vec<Complex<f64>>,
    scratch: Vec<Complex<f64>>,
}

impl Fourier {
    pub fn new(length: usize) -> Self {
        let mut planner = RealFftPlanner::new();
        let forward = planner.plan_fft_forward(length);
        let inverse = planner.plan_fft_inverse(length);
        let scratch = vec![Complex::ZERO; forward.get_scratch_len().max(inverse.get_scratch_len())];
        Self { samples: zeros(length), spectrum: forward.make_output_vec(), scratch, forward, inverse }
    }

    pub fn forward(&mut self) {
        self.forward
            .process_with_scratch(&mut self.samples, &mut self.spectrum, &mut self.scratch)
            .expect("the buffers fit the plan");
    }

    pub fn inverse(&mut self) {
        // These are real but for rounding, and the transform refuses anything else.
        self.spectrum[0].im = 0.0;
        if self.samples.len().is_multiple_of(2) {
            self.spectrum[self.samples.len() / 2].im = 0.0;
        }
        self.inverse
            .process_with_scratch(&mut self.spectrum, &mut self.samples, &mut self.scratch)
            .expect("the buffers fit the plan");
    }
}

/// For lines of one length.
struct Plans {
    forward: Arc<dyn Fft<f64>>,
    inverse: Arc<dyn Fft<f64>>,
}

impl Plans {
    fn new(planner: &mut FftPlanner<f64>, length: usize) -> Self {
        Self { forward: planner.plan_fft_forward(length), inverse: planner.plan_fft_inverse(length) }
    }

    fn scratch_length(&self) -> usize {
        self.forward.get_inplace_scratch_len().max(self.inverse.get_inplace_scratch_len())
    }
}

/// The complex FFT of a line or an image, and its inverse. Neither is normalised, and each spoils its input.
pub struct ComplexFourier {
    rows: usize,
    columns: usize,
    /// Along the rows, and down the columns.
    across: Plans,
    down: Plans,
    /// Row by row.
    pub samples: Vec<Complex<f64>>,
    /// Column by column.
    pub spectrum: Vec<Complex<f64>>,
    /// One for each thread.
    scratch: [Vec<Complex<f64>>; 2],
}

impl ComplexFourier {
    pub fn new(rows: usize, columns: usize) -> Self {
        let mut planner = FftPlanner::new();
        let across = Plans::new(&mut planner, columns);
        let down = Plans::new(&mut planner, rows);
        let room = across.scratch_length().max(down.scratch_length());
        let [samples, spectrum] = [(); 2].map(|()| vec![Complex::ZERO; rows * columns]);
        Self { rows, columns, across, down, samples, spectrum, scratch: [(); 2].map(|()| vec![Complex::ZERO; room]) }
    }

    /// The factor that makes either direction unitary.
    pub fn unit(&self) -> f64 {
        (self.samples.len() as f64).sqrt().recip()
    }

    /// Where the spectrum has the frequency that is number `k` in NumPy's order.
    pub fn place(&self, k: usize) -> usize {
        k % self.columns * self.rows + k / self.columns
    }

    /// The place of each frequency in turn.
    pub fn places(&self) -> impl Iterator<Item = usize> + use<> {
        let (rows, columns) = (self.rows, self.columns);
        (0..rows).flat_map(move |row| (0..columns).map(move |column| column * rows + row))
    }

    /// Takes the samples from their real parts, which any imaginary parts follow.
    pub fn load(&mut self, planes: &[f64]) {
        let (real, imaginary) = planes.split_at(self.samples.len());
        let (imaginary, share) = if imaginary.is_empty() { (real, 0.0) } else { (imaginary, 1.0) };
        for ((sample, &re), im) in self.samples.iter_mut().zip(real).zip(imaginary) {
            *sample = Complex::new(re, share * im);
        }
    }

    pub fn store(&self, planes: &mut [f64]) {
        let (real, imaginary) = planes.split_at_mut(self.samples.len());
        for (out, sample) in real.iter_mut().zip(&self.samples) {
            *out = sample.re;
        }
        for (out, sample) in imaginary.iter_mut().zip(&self.samples) {
            *out = sample.im;
        }
    }

    pub fn forward(&mut self) {
        transform_lines(&*self.across.forward, &mut self.samples, &mut self.scratch, None);
        transform_lines(&*self.down.forward, &mut self.spectrum, &mut self.scratch, Some(&self.samples));
    }

    pub fn inverse(&mut self) {
        transform_lines(&*self.down.inverse, &mut self.spectrum, &mut self.scratch, None);
        transform_lines(&*self.across.inverse, &mut self.samples, &mut self.scratch, Some(&self.spectrum));
    }
}

/// Transforms each line, which is first taken from a column of `transposed` if there is that.
fn transform_lines(
    plan: &dyn Fft<f64>,
    lines: &mut [Complex<f64>],
    scratch: &mut [Vec<Complex<f64>>; 2],
    transposed: Option<&[Complex<f64>]>,
) {
    let (length, count) = (plan.len(), lines.len() / plan.len());
    let work = |first: usize, lines: &mut [Complex<f64>], scratch: &mut [Complex<f64>]| {
        for (tile, first) in lines.chunks_mut(TILE * length).zip((first..).step_by(TILE)) {
            let height = tile.len() / length;
            for (k, source) in transposed.unwrap_or_default().chunks_exact(count).enumerate() {
                for (line, &value) in source[first..][..height].iter().enumerate() {
                    tile[line * length + k] = value;
                }
            }
            plan.process_with_scratch(tile, scratch);
        }
    };
    let [first_scratch, second_scratch] = scratch;
    if lines.len() < THREAD_SAMPLES || count == 1 {
        return work(0, lines, first_scratch);
    }
    let (upper, lower) = lines.split_at_mut(count / 2 * length);
    rayon::join(|| work(0, upper, first_scratch), || work(count / 2, lower, second_scratch));
}
