//! The spectra of sine windows that overlap by half. The signal is zero beyond its ends, and DᵀD is the identity.

use std::f64::consts::PI;
use std::ops::Range;

use realfft::num_complex::Complex;

use super::analysers::{Analyser, Blocks, Place};
use crate::recovery::Extent;
use crate::recovery::operators::Fourier;

/// A block is one window of the `channels` that are grouped, each with its real and then its imaginary parts.
pub struct Gabor {
    extent: Extent,
    channels: usize,
    /// With the factor that makes the transform of a window orthonormal.
    window: Vec<f64>,
    fourier: Fourier,
}

impl Gabor {
    pub fn new(extent: Extent, channels: usize, length: usize) -> Self {
        let weight = |t: usize| (PI * (t as f64 + 0.5) / length as f64).sin() * (2.0 / length as f64).sqrt();
        Self { extent, channels, window: (0..length).map(weight).collect(), fourier: Fourier::new(length) }
    }

    fn hop(&self) -> usize {
        self.window.len() / 2
    }

    fn bins(&self) -> usize {
        self.hop() + 1
    }

    /// Frame f is centred on the sample f times the hop.
    fn frames(&self) -> usize {
        self.extent.columns.div_ceil(self.hop()) + 1
    }

    /// The samples of a frame that lie `within` a range, and the place of the first of them in its window.
    fn reach(&self, frame: usize, within: Range<usize>) -> (Range<usize>, usize) {
        let (centre, hop) = (frame * self.hop(), self.hop());
        let start = centre.saturating_sub(hop).max(within.start);
        (start..(centre + hop).min(within.end).max(start), start + hop - centre)
    }
}

impl Analyser for Gabor {
    fn blocks(&self) -> Blocks {
        Blocks {
            count: self.extent.channels / self.channels * self.frames(),
            width: 2 * self.channels,
            length: self.bins(),
            piece: 1,
            bound: 1.0,
        }
    }

    fn analyse(&mut self, x: &[f64], block: usize, out: &mut [f64]) {
        let (bins, length) = (self.bins(), self.extent.columns);
        let (samples, place) = self.reach(block % self.frames(), 0..length);
        let channels = x.chunks_exact(length).skip(block / self.frames() * self.channels);
        for (x, out) in channels.zip(out.chunks_exact_mut(2 * bins)) {
            self.fourier.samples.fill(0.0);
            let weighted = self.window[place..].iter().zip(&x[samples.clone()]);
            for (sample, (weight, x)) in self.fourier.samples[place..].iter_mut().zip(weighted) {
                *sample = weight * x;
            }
            self.fourier.forward();
            let (real, imaginary) = out.split_at_mut(bins);
            for ((re, im), value) in real.iter_mut().zip(imaginary).zip(&self.fourier.spectrum) {
                *re = value.re;
                *im = value.im;
            }
            // These two have no mirror image in the whole spectrum.
            real[0] *= 0.5_f64.sqrt();
            real[bins - 1] *= 0.5_f64.sqrt();
        }
    }

    fn synthesise(&mut self, p: &[f64], first: usize, out: &mut [f64]) {
        let (bins, length) = (self.bins(), self.extent.columns);
        let end = first + out.len();
        out.fill(0.0);
        for channel in first / length..end.div_ceil(length) {
            let within = first.saturating_sub(channel * length)..length.min(end - channel * length);
            for frame in within.start / self.hop()..=within.end.div_ceil(self.hop()) {
                let block = channel / self.channels * self.frames() + frame;
                let start = (block * self.channels + channel % self.channels) * 2 * bins;
                for ((value, &re), &im) in self.fourier.spectrum.iter_mut().zip(&p[start..]).zip(&p[start + bins..]) {
                    *value = 0.5 * Complex::new(re, im);
                }
                self.fourier.spectrum[0] *= 2_f64.sqrt();
                self.fourier.spectrum[bins - 1] *= 2_f64.sqrt();
                self.fourier.inverse();
                let (samples, place) = self.reach(frame, within.clone());
                let out = &mut out[channel * length + samples.start - first..][..samples.len()];
                for ((out, weight), sample) in
                    out.iter_mut().zip(&self.window[place..]).zip(&self.fourier.samples[place..])
                {
                    *out += weight * sample;
                }
            }
        }
    }

    fn place(&self, block: usize, component: usize) -> Place {
        let channel = block / self.frames() * self.channels + component / 2;
        Place {
            first: (channel * self.frames() + block % self.frames()) * self.bins(),
            is_imaginary: component % 2 == 1,
        }
    }
}
