//! Recover a sparse vector from a nalgebra matrix, by the default method and by a published one.

use extragrad::Settings;
use extragrad::methods::{Method, Parameter};
use extragrad::nalgebra::{DMatrix, DVector};
use extragrad::recovery::{Formulation, Model, Problem, Sensing};

fn main() -> extragrad::Result<()> {
    let matrix = DMatrix::from_fn(60, 200, |i, j| ((i * i * j + 7 * j * j + i) as f64).sin());
    let truth = DVector::from_fn(200, |j, _| if j % 50 == 7 { 1.0 } else { 0.0 });
    let measurements = &matrix * &truth;
    let mut problem = Problem::new(Sensing::dense(matrix), measurements, Model::new(Formulation::Penalty(0.01)))?
        .with_truth(truth)?;

    let mut settings = Settings::default();
    for method in [None, Some(Method::named("xtl-3.1")?.with(Parameter::Inertia, 0.2))] {
        settings.method = method;
        let solution = problem.solve(&settings)?;
        let (run, mse) = (&solution.run, solution.mse.unwrap_or(f64::NAN));
        println!(
            "{:12} {} in {} iterations: support {:?}, mse {mse:.1e}",
            run.method, run.status, run.iterations, solution.support
        );
    }
    Ok(())
}
