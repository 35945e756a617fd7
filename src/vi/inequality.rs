//! The inequality as the engine sees it, with its optimality test.
//!
//! The residual is ‖x − P(x − F(x)/L)‖∞ / ‖x‖∞, where L is how fast F changes near x. On a box each component has
//! its own L. With a map it is at least ‖x − S(x)‖∞ / ‖x‖∞.

use super::{Operator, Set};
use crate::engine::{Bifunction, Certificate};
use crate::linalg::{all_finite, assign, max_over, norm_max, update};

/// A solution at zero has no size, so this share of the start's stands in.
const SIZE_FLOOR: f64 = 1e-6;
/// A constant F has no slope, so this share of ‖F‖/‖x‖ stands in.
const SLOPE_FLOOR: f64 = 1e-6;
const PROBE: f64 = 1e-3;
const PROBES: u32 = 4;

pub(super) struct Inequality {
    pub operator: Operator,
    pub set: Set,
    pub map: Option<Operator>,
    pub bifunction: Option<Box<Bifunction>>,
    /// The size of x that the start suggests.
    pub size: f64,
    pub slopes: Vec<f64>,
    tolerance: f64,
    judged: usize,
    scratch: [Vec<f64>; 2],
}

impl Inequality {
    pub fn new(operator: Operator, set: Set) -> Self {
        let zeros = || vec![0.0; operator.size];
        Self {
            slopes: zeros(),
            scratch: [zeros(), zeros()],
            operator,
            set,
            map: None,
            bifunction: None,
            size: 1.0,
            tolerance: 0.0,
            judged: 0,
        }
    }

    /// Takes the scales from a point of the set, and returns F there.
    pub fn begin(&mut self, x: &[f64], tolerance: f64) -> Vec<f64> {
        let mut value = vec![0.0; x.len()];
        self.operator.apply(x, &mut value);
        (self.size, self.tolerance, self.judged) = (if norm_max(x) > 0.0 { norm_max(x) } else { 1.0 }, tolerance, 0);
        self.probe(x, &value, self.size);
        self.step(x, &value, self.size);
        self.size = Some(norm_max(x).max(norm_max(&self.scratch[0]))).filter(|size| size.is_normal()).unwrap_or(1.0);
        value
    }

    /// Measures the slopes by a few short steps inside the set.
    fn probe(&mut self, x: &[f64], value: &[f64], size: f64) {
        let [moved, image] = &mut self.scratch;
        self.slopes.fill(0.0);
        for probe in 0..PROBES {
            let sign = if probe % 2 == 0 { PROBE * size } else { -PROBE * size };
            moved.iter_mut().zip(x).enumerate().for_each(|(k, (moved, x))| {
                *moved = x + sign * ((k + 1) as f64 * f64::from(1 + probe / 2) * 2.4).sin()
            });
            self.set.project(moved);
            self.operator.apply(moved, image);
            let length = max_over([moved, x], |[moved, x]| (moved - x).abs());
            if length > 1e-6 * PROBE * size && all_finite(image) {
                update(&mut self.slopes, [image, value], |slope, [image, value]| {
                    slope.max((image - value).abs() / length)
                });
            }
        }
        if !self.set.is_box() {
            let steepest = norm_max(&self.slopes);
            self.slopes.fill(steepest);
        }
    }

    /// Leaves P(x − F/L) in the scratch, and returns its distance from x.
    fn step(&mut self, x: &[f64], value: &[f64], size: f64) -> f64 {
        let (moved, shared) = (&mut self.scratch[0], if self.set.is_box() { 0.0 } else { norm_max(value) });
        assign(moved, [x, value, &self.slopes], |[x, value, slope]| {
            x - value / slope.max(SLOPE_FLOOR * value.abs().max(shared) / size).max(f64::MIN_POSITIVE)
        });
        self.set.project(moved);
        max_over([moved, x], |[moved, x]| (moved - x).abs())
    }

    pub fn judge(&mut self, x: &[f64], value: &[f64]) -> Certificate {
        if !all_finite(value) || !all_finite(x) {
            return Certificate::undefined();
        }
        let size = norm_max(x).max(SIZE_FLOOR * self.size);
        let mut distance = self.step(x, value, size);
        self.judged += 1;
        // The slopes are refreshed now and then, and always before they certify a point.
        if self.judged.is_power_of_two() || (distance <= self.tolerance * size && self.tolerance > 0.0) {
            self.probe(x, value, size);
            distance = self.step(x, value, size);
        }
        let Some(map) = &mut self.map else { return Certificate::new(distance / size, None) };
        let image = &mut self.scratch[0];
        map.apply(x, image);
        let violation =
            if all_finite(image) { max_over([image, x], |[image, x]| (image - x).abs()) / size } else { f64::INFINITY };
        Certificate { violation, ..Certificate::new(violation.max(distance / size), None) }
    }
}
