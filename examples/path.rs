//! A regularisation path from files: `cargo run --release --example path -- A.npy y.csv [OUT.json]`.

use extragrad::recovery::{Model, Problem, Sensing};
use extragrad::{Settings, data};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let matrix = data::read(arguments.next().unwrap_or("data/sensing-matrix.npy".into()))?.into_dense()?;
    let y = data::read(arguments.next().unwrap_or("data/sensing-measurements.csv".into()))?.into_vector()?;

    let mut problem = Problem::new(Sensing::dense(matrix), y, Model::default())?;

    // A hundred penalties over three decades, from the largest that leaves anything to find.
    let top = problem.largest_penalty()?;
    let penalties: Vec<f64> = (0..100).map(|k| top * 1e-3_f64.powf(f64::from(k) / 99.0)).collect();
    let path = problem.path(&penalties, &Settings::default())?;

    for (penalty, column) in penalties.iter().zip(path.coefficients.col_iter()).step_by(11) {
        println!("penalty {penalty:9.3e}: {} nonzero", column.nnz());
    }
    println!("{} in {:.2} ms", path.run.status, 1e3 * path.run.seconds.solve);
    if let Some(out) = arguments.next() {
        std::fs::write(out, serde_json::json!({ "run": path.run, "csc": path.coefficients.csc_data() }).to_string())?;
    }
    Ok(())
}
