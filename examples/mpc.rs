//! Model predictive control: hold a pendulum upright against gusts, with a motor that fades halfway through.
//!
//! The controller is compiled once. Each sample gives it the measured state, and applies the torque that it returns.

use std::time::{Duration, Instant};

use extragrad::control::{Grid, Horizon, Model, Scheme};
use extragrad::nalgebra::vector;

const SAMPLE: f64 = 0.02;

fn main() -> extragrad::Result<()> {
    let model = Model::new();
    let (angle, spin, torque) = (model.state("angle", 0.0), model.state("spin", 0.0), model.control("torque"));
    model.rate(angle, spin).rate(spin, 9.81 * angle.sin() + model.parameter("gain", 1.0) * torque);
    model.bounds(torque, -6.0, 6.0).running_cost(angle * angle + 0.1 * spin * spin + 0.001 * torque * torque);
    let mut controller = model.controller(Horizon::fixed(50.0 * SAMPLE), Grid::new(50, Scheme::Rk4))?;

    let (mut state, mut worst, mut failed) = (vector![0.4, 0.0], Duration::ZERO, 0);
    for sample in 0..300 {
        let (time, gain) = (controller.time(), if sample < 150 { 1.0 } else { 0.7 });
        let began = Instant::now();
        controller.set_parameters(&[("gain", &[gain])])?;
        let torque = controller.step(state.as_slice())?[0];
        worst = worst.max(began.elapsed());
        failed += usize::from(controller.has_failed());

        // The plant, with a gust that the model knows nothing of.
        for _ in 0..20 {
            state +=
                SAMPLE / 20.0 * vector![state[1], 9.81 * f64::sin(state[0]) + gain * torque + 1.5 * (3.0 * time).sin()];
        }
        if sample % 50 == 0 {
            println!("t = {time:.0} s  angle {:+.3} rad  torque {torque:+.2}", state[0]);
        }
    }
    println!("{failed} of 300 samples failed; the slowest took {worst:.2?}");
    Ok(())
}
