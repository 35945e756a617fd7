//! How fast an operator changes, estimated from its values alone.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::linalg::{assign, norm, norm_max, update};

const POWER_STEPS: usize = 20;

/// The largest stretch that power iteration finds in differences of `operator` around `x`, where it has `value`.
///
/// An operator that hardly changes has no scale of its own, so it gets one that moves `x` by about its size.
pub(super) fn estimate(mut operator: impl FnMut(&[f64], &mut [f64]), x: &[f64], value: &[f64]) -> f64 {
    let size = if norm_max(x) > 0.0 { norm_max(x) } else { 1.0 };
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let mut direction: Vec<f64> = x.iter().map(|_| rng.random_range(-0.5..1.0)).collect();
    let mut probe = x.to_vec();
    let (reach, mut largest) = (1e-3 * size, 0.0_f64);
    for _ in 0..POWER_STEPS {
        let scale = reach / norm(&direction);
        assign(&mut probe, [x, &direction], |[x, direction]| x + scale * direction);
        operator(&probe, &mut direction);
        update(&mut direction, [value], |moved, [value]| moved - value);
        let stretch = norm(&direction) / reach;
        if !stretch.is_normal() {
            break;
        }
        largest = largest.max(stretch);
    }
    let pull = norm_max(value) / size;
    match (largest > 1e-11 * pull, pull.is_normal()) {
        (true, _) => largest,
        (false, true) => pull,
        (false, false) => 1.0,
    }
}
