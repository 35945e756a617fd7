//! Jumps that a variable moves in time, and delayed controls, against closed forms.

use super::*;

#[test]
fn a_dead_time_is_found_with_its_error_however_it_is_written() {
    let response = |t: f64, lag: f64| {
        [(5.0, 4.0), (30.0, -3.0)]
            .map(|(at, rise)| rise * (1.0 - (-(t - at - lag).max(0.0) / 6.0).exp()))
            .iter()
            .sum::<f64>()
    };
    let (times, noise) = (Vec::from_iter((0..=60).map(f64::from)), 0.03 * random_vector(&mut seeded(1), 61));
    let samples = Vec::from_iter(times.iter().zip(&noise).map(|(&t, noise)| response(t, 7.45) + noise));
    let (mut lag, mut error) = (7.45, 0.0);
    for _ in 0..10 {
        let slopes =
            DVector::from_fn(61, |k, _| (response(times[k], lag + 1e-6) - response(times[k], lag - 1e-6)) / 2e-6);
        let residuals = DVector::from_fn(61, |k, _| samples[k] - response(times[k], lag));
        (lag, error) =
            (lag + slopes.dot(&residuals) / slopes.norm_squared(), residuals.norm() / slopes.norm() / 60_f64.sqrt());
    }
    let power = Vec::from_iter(times.iter().map(|&t| 4.0 * f64::from(t >= 5.0) - 3.0 * f64::from(t >= 30.0)));
    let spec = control_spec(&format!(
        "variables.lag = {{ min = 0, max = 20, guess = 9.3 }}\nstates.y = {{ initial = 0, rate = '(input - y) / 6' }}
        tables.root = {{ at = [-30, 5, 30], values = [0, 2, 1], interpolation = 'previous' }}
        tables.steep = {{ at = [-30, 4.999, 5.001, 29.999, 30.001, 60], values = [0, 0, 4, 4, 1, 1] }}
        tables.ramp = {{ at = [-30, 4.97, 5.03, 29.97, 30.03, 60], values = [0, 0, 4, 4, 1, 1] }}
        fit = {{ at = {times:?}, values.y = {samples:?}, inputs.power = {power:?} }}"
    ));
    let inputs = [
        "power(t - lag)",
        "root(t - lag)^2",
        "steep(t - lag)",
        "ramp(t - lag)",
        "if(t - lag < 5, 0, if(t > 30 + lag, 1, 4))",
    ];
    for (input, scheme) in inputs.iter().flat_map(|input| ["'rk4'", "'radau'"].map(|scheme| (input, scheme))) {
        let result = solve(&changed(&spec, &[("definitions.input", &format!("'{input}'")), ("grid.scheme", scheme)]));
        assert_near(number(&result["variables"]["lag"]), lag, 0.01 * error);
        assert_near(number(&result["standard_errors"]["lag"]), error, 0.01 * error);
    }
}

#[test]
fn a_delayed_control_acts_late_by_any_share_of_a_step() {
    let spec = control_spec(
        "horizon = 10\nparameters.lag = 3\nstates.x = { initial = 0, rate = 'delay(u, lag)' }\ngrid.steps = 10
        controls.u = { min = 0, max = 1, initial = 0.2 }\nmaximize = { terminal = 'x', running = '-0.01 * u' }",
    );
    for lag in [0.0, 3.0, 2.6, 0.25] {
        let result = solve(&changed(&spec, &[("parameters.lag", &lag.to_string())]));
        assert_near(number(&result["states"]["x"][10]), 0.2 * lag + 10.0 - lag, 1e-5);
        assert_near(number(&result["replay"]["max_state_error"]), 0.0, 1e-5);
    }
    assert_refuses(&changed(&spec, &[("controls.u", "{}")]), "needs an `initial`");
    assert_refuses(&changed(&spec, &[("horizon", "{}")]), "`delay` cannot be combined with");
    assert_refuses(&changed(&spec, &[("states.x.rate", "'delay(x, 1)'")]), "takes the name of a control");
}

#[test]
fn a_loop_remembers_what_is_still_on_its_way() {
    let result = solve(&control_spec(
        "horizon = 8\nstates.x = { initial = 0, next = 'x + delay(u, 2)' }\ncontrols.u = { min = -1, max = 1, initial = 0 }
        minimize.running = '(x - 2.5)^2 + 1e-6 * u^2'\nloop.samples = 8",
    ));
    let course = [0.0, 0.0, 0.0, 1.0, 2.0, 2.5, 2.5, 2.5, 2.5];
    assert_near(rms_distance(&numbers(&result["states"]["x"]), &course), 0.0, 1e-4);
}
