//! Controllers and loops, against fresh solves, closed forms and known plants.

use extragrad::Settings;
use extragrad::control::{self, Controller, Grid, Horizon, Loop, Scheme};
use extragrad::spec::Inputs;

use super::*;

fn cart() -> Spec {
    control_spec(
        "horizon = 2
        parameters = { mass = 1, limit = 1, low = '-limit / 2', wall = 5, home = 0, drag = 0.2, power = 2 }
        tables.goal = { at = [0, 1.5, 100], values = [0, 1, 1], interpolation = 'previous' }
        states.x = { initial = -1, rate = 'v', max = 'wall' }
        states.v = { initial = 0, rate = 'u / mass - drag * v^3' }
        controls.u = { min = 'low', max = 'limit' }
        minimize = { running = '(x - goal(t))^power + 0.1 * u^2 + 0.01 * rate(u)^2', terminal = 'v^2' }
        grid.steps = 20",
    )
}

fn controller(spec: &Spec) -> Controller {
    spec.controller(Inputs::default()).unwrap()
}

#[test]
fn each_step_is_the_optimum_of_the_problem_as_it_then_stands() {
    let spec = changed(&cart(), &[("states.v.final", "'home'")]);
    let (mut steered, mut rng) = (controller(&spec), seeded(1));
    let mut last = None;
    for sample in 0..25 {
        let state = [rng.random_range(-1.0..0.3), rng.random_range(-0.3..0.3)];
        let [mass, limit, wall, home] = [0.7..1.3, 0.6..2.0, 0.6..1.0, -0.1..0.1].map(|range| rng.random_range(range));
        let jump = rng.random_range(1..25) as f64 / 10.0;
        let now = steered.time();
        let parameters: [(&str, &[f64]); 4] =
            [("mass", &[mass]), ("limit", &[limit]), ("wall", &[wall]), ("home", &[home])];
        let found = steered
            .step_with(&state, &parameters, &[("goal", &[now, now + jump, 100.0], &[0.0, 1.0, 1.0])])
            .unwrap()[0];

        let mut fresh = spec.clone();
        let numbers = [("states.x.initial", state[0]), ("states.v.initial", state[1]), ("tables.goal.at.1", jump)];
        for (key, value) in numbers.into_iter().chain(last.map(|last| ("controls.u.initial", last))) {
            fresh.set(key, &format!("{value:?}")).unwrap();
        }
        parameters
            .iter()
            .for_each(|(name, value)| fresh.set(&format!("parameters.{name}"), &format!("{:?}", value[0])).unwrap());
        let expected = solve(&fresh);
        assert_eq!(steered.status(), Some(Status::Converged), "sample {sample}");
        assert_near(found, number(&expected["controls"]["u"][0]), 1e-5);
        let plan = steered.plan().unwrap();
        assert_near(plan.objective, number(&expected["objective"]), 1e-7);
        assert_eq!((plan.time[0], plan.controls["u"][0], plan.run.status), (now, found, Status::Converged));
        last = Some(found);
    }
}

#[test]
fn a_failed_sample_follows_the_last_plan_within_the_bounds_of_the_moment() {
    let mut steered = controller(&changed(&cart(), &[("controls.u.max_rate", "30")]));
    steered.step(&[-1.0, 0.0]).unwrap();
    let planned = steered.plan().unwrap().controls["u"].to_vec();
    assert_eq!(steered.step(&[9.0, 0.0]).unwrap(), [planned[1]]);
    assert!(steered.has_failed() && steered.status() == Some(Status::Infeasible));
    assert!(steered.plan().unwrap().run.message.contains("x <="));
    assert!(planned[2] > 0.5);
    assert_eq!(steered.step_with(&[9.0, 0.0], &[("limit", &[0.5])], &[]).unwrap(), [0.5]);
    steered.step(&[0.0, 0.0]).unwrap();
    assert!(!steered.has_failed() && steered.status() == Some(Status::Converged));

    let mut hopeless = controller(&cart());
    assert!((-0.5..=1.0).contains(&hopeless.step(&[9.0, 0.0]).unwrap()[0]) && hopeless.has_failed());
}

#[test]
fn an_error_leaves_the_controller_as_it_was() {
    let [mut troubled, mut calm] = [(); 2].map(|()| controller(&cart()));
    for sample in 0..3 {
        let state = [-1.0 + 0.1 * f64::from(sample), 0.2];
        let mut refuses = |state: &[f64], parameters: &[(&str, &[f64])], at: &[f64], words: &str| {
            let error = troubled.step_with(state, parameters, &[("goal", at, &[5.0, 5.0])]).unwrap_err().to_string();
            assert!(error.contains(words), "{error}");
        };
        refuses(&[f64::NAN, 0.0], &[("mass", &[3.0])], &[0.0, 1.0], "finite");
        refuses(&state, &[("mass", &[3.0]), ("limit", &[-1.0])], &[0.0, 1.0], "no value satisfies");
        refuses(&state, &[("mass", &[3.0]), ("power", &[4.0])], &[0.0, 1.0], "built into");
        refuses(&state, &[("mas", &[3.0])], &[0.0, 1.0], "did you mean `mass`");
        refuses(&state, &[("mass", &[3.0])], &[1.0, 0.0], "must rise");
        assert_eq!(troubled.step(&state).unwrap(), calm.step(&state).unwrap());
    }
}

#[test]
fn the_plant_is_integrated_accurately_with_its_own_parameters_and_pays_its_own_cost() {
    for hold in ["constant", "linear"] {
        let result = solve(&control_spec(&format!(
            "horizon = 2
            parameters = {{ leak = 1, twice = '2 * leak' }}
            states.x = {{ initial = 1, rate = 'u - twice * x' }}
            controls.u = {{ hold = '{hold}' }}
            minimize.running = 'x + u^2'
            grid = {{ steps = 4, scheme = 'euler' }}
            loop = {{ samples = 9, plant = {{ leak = 1.5 }} }}"
        )));
        let (x, u) = (numbers(&result["states"]["x"]), numbers(&result["controls"]["u"]));
        assert_eq!((x.len(), u.len()), (10, if hold == "linear" { 10 } else { 9 }));
        let mut cost = 0.0;
        for k in 0..9 {
            let (first, last) = (u[k], if hold == "linear" { u[k + 1] } else { u[k] });
            let lag = 2.0 * (last - first) / 9.0;
            assert_near(x[k + 1], last / 3.0 - lag + (x[k] - first / 3.0 + lag) * f64::exp(-1.5), 1e-8);
            cost += ((first + last) / 4.0 - x[k + 1] + x[k]) / 3.0 + (first * first + first * last + last * last) / 6.0;
        }
        assert_near(number(&result["objective"]), cost, 1e-8);
    }
}

#[test]
fn real_time_iterations_come_close_to_the_converged_loop() {
    let spec = changed(&cart(), &[("loop", "{ samples = 80, plant = { mass = 1.3 } }")]);
    let [whole, single] = [spec.clone(), changed(&spec, &[("loop.iterations", "1")])].map(|spec| solve(&spec));
    assert_near(number(&single["objective"]) / number(&whole["objective"]), 1.0, 0.02);
    assert!(number(&single["iterations"]) <= 80.0 + 15.0 && single["statuses"][1] == "iteration_limit");
    assert!(numbers(&single["controls"]["u"]).iter().all(|u| (-0.5..=1.0).contains(u)));
}

#[test]
fn an_estimator_finds_a_parameter_through_those_that_follow_it_in_any_units() {
    for (unit, dynamics) in [(1.0, "rate"), (1e-6, "rate"), (1e5, "next")] {
        let (x, v) = if dynamics == "next" { ("x + 0.1 * ", "v + 0.1 * ") } else { ("", "") };
        let spec = control_spec(&format!(
            "horizon = 2
            parameters = {{ mass = 1, inverse = '1 / mass', bias = 0 }}
            states.x = {{ initial = 0, {dynamics} = '{x}v' }}
            states.v = {{ initial = 0, {dynamics} = '{v}(inverse * u * {unit:e} - v)' }}
            definitions.seen = 'v + bias'
            controls.u = {{ min = -2, max = 2 }}
            minimize.running = '(x / {unit:e} - sin(t))^2 + 0.01 * u^2'
            grid.steps = 20
            [loop]
            samples = 150
            plant = {{ mass = 1.5, bias = {:e} }}
            measure = {{ x = {:e}, seen = 0 }}
            estimate = ['mass', 'bias']",
            0.1 * unit,
            0.001 * unit
        ));
        let result = solve(&spec);
        let last = |name: &str| number(&result["estimates"][name][149]);
        assert_near(last("mass"), 1.5, 0.02);
        assert_near(last("bias") / unit, 0.1, 0.003);
        assert_near((last("v") - number(&result["states"]["v"][149])) / unit, 0.0, 0.003);
    }
}

#[test]
fn the_arrival_cost_remembers_what_a_short_window_forgets() {
    // One noisy position says nothing of the speed, so a window of one has only its arrival cost to go by.
    let spec = changed(&cart(), &[("loop", "{ samples = 100, measure = { x = 0.01 }, window = 1 }")]);
    let result = solve(&spec);
    let [found, truth] = ["estimates", "states"].map(|key| numbers(&result[key]["v"]));
    assert!(rms_distance(&found[30..], &truth[30..100]) < 0.05);
    assert_eq!(solve(&spec)["states"], result["states"]);
    assert_ne!(solve(&changed(&spec, &[("solver.seed", "1")]))["states"], result["states"]);
}

#[test]
fn a_reactor_with_soft_limits_and_a_wrong_model_has_no_failed_sample() {
    let goal = ("minimize.running", "'100 * (feed - 0.6 - 0.27 * sin(t))^2 + 1e-4 * rate(coolant)^2'");
    let result = solve(&shipped("reactor-loop", &[goal, ("loop", "{ samples = 1000, plant = { transfer = 1.8 } }")]));
    assert!(result["statuses"].as_array().unwrap().iter().all(|status| status == "converged"));
    assert!(number(&result["excess"]["heat <= 352"]) > 0.0 && number(&result["iterations"]) < 8000.0);
}

#[test]
fn a_loop_goes_on_past_failed_samples_and_says_so() {
    let wall = ("constraints.path", "['x <= if(4 < t && t < 4.5, -9, 9)']");
    let result = attempt(&changed(&cart(), &[wall, ("loop.samples", "70")]));
    assert_eq!((&result["status"], &result["statuses"][69]), (&"infeasible".into(), &"converged".into()));
    assert!(
        result["message"].as_str().unwrap().contains("samples failed, the first at t = 2: no point"),
        "{}",
        result["message"]
    );
    let runaway = attempt(&changed(&cart(), &[("loop", "{ samples = 99, plant = { drag = -50 } }")]));
    assert!(runaway["status"] == "diverged" && runaway["message"].as_str().unwrap().contains("blows up"));
}

#[test]
fn other_features_run_in_a_loop_or_are_refused_by_name() {
    let spec = changed(&cart(), &[("loop.samples", "12")]);
    let algebraic = [("algebraic.z", "{ equation = 'z^3 + z == x' }"), ("grid.scheme", "'radau'")];
    for changes in [
        &[("horizon", "{ min = 1, max = 3 }")][..],
        &[("states.x.initial", "{ min = -2, max = -1 }")],
        &[("constraints.integral", "['u^2 <= 0.3']")],
        &[("minimize.running", "'abs(x) + 0.1 * u^2'")],
        &[("minimize.running", "'(x - 1)^2 + u^2 + if(x > 5, 1, 0)'")],
        &[("variables.trim", "{}"), ("minimize.terminal", "'(v - trim)^2 + trim^2'"), ("loop.measure.x", "0.01")],
        &[("grid", "{}"), ("solver.starts", "3")],
        &[("controls.u.hold", "'linear'"), ("loop.measure.x", "0")],
        &algebraic,
        &[algebraic[0], algebraic[1], ("loop.measure.z", "0.001")],
    ] {
        let result = solve(&changed(&spec, changes));
        assert_eq!(numbers(&result["time"]).len(), 13, "{changes:?}");
        if let Some(z) = result.get("algebraic").map(|algebraic| numbers(&algebraic["z"])) {
            assert!(
                rms_distance(&Vec::from_iter(z.iter().map(|z| z.powi(3) + z)), &numbers(&result["states"]["x"])) < 1e-7
            );
        }
    }
    for (key, value, words) in [
        ("fit", "{ at = [1], values = { x = [0] } }", "with a fit"),
        ("grid.adaptive", "true", "`adaptive`"),
        ("solver.method", "'tseng'", "published `method`"),
        ("loop.plant.weight", "2", "no parameter `weight`"),
        ("loop.estimate", "['power']", "built into"),
        ("loop.measure.u", "1", "uses a control"),
        ("loop.measure.x", "-1", "zero or more"),
        ("loop.samples", "1e9", "too many samples"),
        ("loop.iterations", "0", "at least 1"),
    ] {
        assert_refuses(&changed(&spec, &[(key, value)]), words);
    }
    let error = changed(&spec, &[("loop.estimate", "['wall']")]).build().unwrap().solve().err().unwrap();
    assert!(error.to_string().contains("cannot be estimated"));
}

#[test]
fn a_model_in_rust_runs_the_same_loop_as_its_spec_every_time() {
    let model = control::Model::new();
    let (x, u, gain) = (model.state("x", 1.0), model.control("u"), model.parameter("gain", 1.0));
    model.next(x, x + gain * u).running_cost((x - model.time().sin()).powf(2.0) + u * u);
    model.soft_inequality("x <= 0.5", x - 0.5, model.constant(2.0)).measure("x", x, 0.01);
    let mut keys = Loop::new(30);
    (keys.plant, keys.estimate) = (vec![("gain".into(), 1.4)], vec!["gain".into()]);
    let mut closed = model.closed_loop(Horizon::fixed(5.0), Grid::new(5, Scheme::Euler), &keys).unwrap();
    let expected = solve(&control_spec(
        "horizon = 5
        parameters.gain = 1
        states.x = { initial = 1, next = 'x + gain * u' }
        controls.u = {}
        minimize.running = '(x - sin(t))^2 + u^2'
        constraints.soft = [{ rule = 'x <= 0.5', price = 2 }]
        loop = { samples = 30, plant = { gain = 1.4 }, measure = { x = 0.01 }, estimate = ['gain'] }",
    ));
    for _ in 0..2 {
        assert_near(closed.run(&Settings::default()).unwrap().objective, number(&expected["objective"]), 1e-7);
    }
}

#[test]
fn a_loop_writes_its_samples_and_can_be_swept() {
    let desk = Desk::with("reactor-loop");
    assert!(desk.run("solve spec.toml --set loop.samples=80", 0).contains("transfer = "));
    assert_eq!(desk.read("results/spec/samples.csv").lines().count(), 81);
    assert!(desk.read("results/spec/estimates.csv").starts_with("t,feed,heat,transfer\n"));
    assert!(["reference", "limit", "plans"].iter().all(|word| desk.read("results/spec/states.svg").contains(word)));
    let lines = desk.run("sweep spec.toml --set loop.samples=20 --vary loop.plant.transfer=1.7,2 --json", 0);
    assert_eq!(lines.matches("completed").count(), 2);
}
