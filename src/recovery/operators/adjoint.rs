//! The dot test. A duality gap proves nothing unless the adjoint is the operator's own.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::error::{Error, Result, brief};
use crate::linalg::{LinearOperator, dot};

/// An operator that works in single precision still passes.
const TOLERANCE: f64 = 1e-5;

/// Refuses an operator unless ⟨Ax, r⟩ = ⟨x, Aᵀr⟩ for a random x, with r = Ax and with a random r.
pub fn check_adjoint(operator: &mut dyn LinearOperator) -> Result<()> {
    let (rows, columns) = operator.shape();
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let [x, mut back, r, mut image] =
        [columns, columns, rows, rows].map(|size| Vec::from_iter((0..size).map(|_| rng.random_range(-1.0..1.0))));
    operator.apply(&x, &mut image);
    let energy = dot(&image, &image);
    operator.apply_adjoint(&image, &mut back);
    let factor = dot(&x, &back) / energy;
    operator.apply_adjoint(&r, &mut back);
    let (forwards, backwards) = (dot(&image, &r), dot(&x, &back));
    // Either product may be small by chance, so they are compared with their usual size.
    let allowed = TOLERANCE * energy.max(dot(&back, &back)).sqrt();
    let fault = if !(energy + backwards).is_finite() {
        "the operator or its adjoint gives a value that is not finite".to_owned()
    } else if (forwards - backwards).abs() <= allowed && (energy == 0.0 || (factor - 1.0).abs() <= TOLERANCE) {
        return Ok(());
    } else if (factor * forwards - backwards).abs() <= allowed {
        format!("the operator's adjoint is off by a factor of {}", brief(factor))
    } else {
        format!(
            "the operator is not linear, or its adjoint is wrong: for a random x and r, ⟨Ax, r⟩ is {} and ⟨x, Aᴴr⟩ is {}",
            brief(forwards),
            brief(backwards)
        )
    };
    let help = "the adjoint is the conjugate transpose, and not the inverse; that of NumPy's `fft` is n times `ifft`";
    Err(Error::invalid(fault).help(help).at(&["data", "matrix"]))
}
