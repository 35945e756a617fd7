//! Model predictive control: hold a pendulum upright against gusts, with a motor that fades halfway through.
//!
//! The problem is compiled once. Each sample sets the measured state, and solves from the last solution.

use std::time::{Duration, Instant};

use extragrad::Settings;
use extragrad::control::{Grid, Horizon, Model, Scheme};
use extragrad::nalgebra::dvector;

const SAMPLE: f64 = 0.02;

fn main() -> extragrad::Result<()> {
    let model = Model::new();
    let (angle, spin, torque) = (model.state("angle", 0.0), model.state("spin", 0.0), model.control("torque"));
    model.rate(angle, spin).rate(spin, 9.81 * angle.sin() + model.parameter("gain", 1.0) * torque);
    model.bounds(torque, -6.0, 6.0).running_cost(angle * angle + 0.1 * spin * spin + 0.001 * torque * torque);
    let mut problem = model.compile(Horizon::fixed(1.0), Grid::new(50, Scheme::Rk4))?;
    problem.set_verification(false);

    let (mut state, mut worst, mut solved) = (dvector![0.4, 0.0], Duration::ZERO, 0);
    for sample in 0..300 {
        let (time, gain) = (f64::from(sample) * SAMPLE, if sample < 150 { 1.0 } else { 0.7 });
        let began = Instant::now();
        problem.set_initial_state(&state)?;
        problem.set_parameter("gain", gain)?;
        let plan = problem.solve(&Settings::default())?;
        problem.warm_start(&plan);
        worst = worst.max(began.elapsed());
        solved += usize::from(plan.run.status.is_success());

        // The plant, with a gust that the model knows nothing of.
        let torque = plan.controls["torque"][0];
        for _ in 0..20 {
            state +=
                SAMPLE / 20.0 * dvector![state[1], 9.81 * state[0].sin() + gain * torque + 1.5 * (3.0 * time).sin()];
        }
        if sample % 50 == 0 {
            println!("t = {time:.0} s  angle {:+.3} rad  torque {torque:+.2}", state[0]);
        }
    }
    println!("{solved} of 300 solves converged; the slowest took {worst:.2?}");
    Ok(())
}
