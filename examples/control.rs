//! A control model written in Rust: swing a weak pendulum upright in the least time.

use std::f64::consts::PI;

use extragrad::Settings;
use extragrad::control::{Grid, Horizon, Model};

fn main() -> extragrad::Result<()> {
    let model = Model::new();
    let (angle, spin) = (model.state("angle", 0.0), model.state("spin", 0.0));
    let torque = model.control("torque");
    model.rate(angle, spin).target(angle, PI);
    model.rate(spin, torque - angle.sin()).target(spin, 0.0);
    model.bounds(torque, -0.9, 0.9).terminal_cost(model.final_time());

    let solution = model.compile(Horizon::free(1.0, 20.0, 5.0), Grid::default())?.solve(&Settings::default())?;
    println!("{}: upright after {:.4} s", solution.run.status, solution.final_time);
    println!("fastest spin {:.4} rad/s", solution.states.to_matrix().row(1).amax());
    if let Some(refined) = &solution.refined {
        println!("the torque reverses at {:.6?} s", &refined.switches["torque"]);
    }
    Ok(())
}
