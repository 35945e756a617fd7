//! Variables, tables, fits, rates, integrals, vectors and phases, against closed forms and IPOPT.

use extragrad::Settings;
use extragrad::control::{Grid, Horizon, Interpolation, Model, Table};

use super::*;

const MOVE: &str =
    "states.x = { initial = 0, final = 1, rate = 'v' }\nstates.v = { initial = 0, final = 0, rate = 'u' }";

fn case(name: &str) -> Spec {
    Spec::load(project(&format!("tests/cases/{name}.toml"))).unwrap()
}

fn objective(text: &str) -> f64 {
    number(&solve(&control_spec(text))["objective"])
}

fn warnings(result: &Value) -> String {
    result["warnings"].to_string()
}

#[test]
fn the_cases_reach_the_optima_of_ipopt_and_their_replays_agree() {
    for folder in ["modelling", "phases"] {
        for (name, known) in read_json(project(&format!("tests/cases/{folder}/expected.json"))).as_object().unwrap() {
            let (result, optimum) = (solve(&case(&format!("{folder}/{name}"))), number(&known["objective"]));
            assert_near(number(&result["objective"]), optimum, 2e-6 * optimum);
            assert_near(number(&result["replay"]["objective"]), optimum, 2e-5 * optimum);
            assert!(number(&result["iterations"]) <= 50.0, "{name}: {}", result["iterations"]);
        }
    }
}

#[test]
fn features_give_their_closed_forms() {
    let still = "horizon = 1\nstates.x = { initial = 0, rate = 'u' }";
    for (text, expected, tolerance) in [
        // The least peak that makes the move in a time of 2.
        (
            format!("horizon = 2\n{MOVE}\nvariables.a.min = 0\ncontrols.u = {{ min = '-a', max = 'a' }}\nminimize.terminal = 'a'"),
            1.0,
            1e-8,
        ),
        // The move takes an effort of 12/T³.
        (
            format!("horizon = {{}}\n{MOVE}\ncontrols.u = {{}}\nminimize.terminal = 'T'\nconstraints.integral = ['1 <= u^2 <= 1.5']"),
            2.0,
            1e-4,
        ),
        // On each of four steps the control may rise by a quarter more.
        (format!("{still}\ncontrols.u = {{ initial = 0, max_rate = 1 }}\nmaximize.terminal = 'x'\ngrid.steps = 4"), 0.625, 1e-8),
        // A control that may not fall can only hold the mean of one that does.
        (format!("{still}\ncontrols.u.min_rate = 0\nminimize.running = '(u - 1 + t)^2'"), 1.0 / 12.0, 1e-7),
        // A rise by 1 costs the same however it is spread, so it comes at once.
        (format!("{still}\ncontrols.u = {{ initial = 0, max = 1 }}\nminimize.running = '0.1*abs(rate(u)) - u'"), -0.9, 1e-4),
        // A price that changes at a node costs no accuracy, even in two steps.
        (
            format!(
                "{still}\ntables.p = {{ at = [0, 0.5], values = [1, 3], interpolation = 'previous' }}\ncontrols.u = {{}}\n\
                 minimize.running = 'p(t)*u^2 - 2*u + if(t < 0.5, 0, 4) + floor(2*t)'\ngrid.steps = 2"
            ),
            2.5 - 2.0 / 3.0,
            1e-12,
        ),
        // The optimum is on a point of a linear table.
        (
            format!("{still}\ntables.f = {{ at = [0, 1, 2, 3], values = [0, 1, 4, 9] }}\ncontrols.u = {{ min = 0, max = 3 }}\nminimize.running = 'f(u) - 2*u'"),
            -1.0,
            1e-6,
        ),
        // Branches that meet are a kink, on which the optimum may lie.
        (format!("{still}\ncontrols.u.guess = 1\nminimize.running = 'if(u > 0, 2*u, -u) + (u - 0.2)^2'"), 0.04, 1e-6),
        // Water runs over a weir only above it. A level of 1 above it is held by an inflow of 1.
        (
            "horizon = 1\nstates.h = { initial = 275, final = 275, rate = 'u - if(h > 274, (h - 274)^1.5, 0)' }\n\
             states.low = { initial = 273.15, rate = '-if(low > 274, (low - 274)^1.5, 0)' }\ncontrols.u = {}\nminimize.running = '(u - 1)^2 + 1'"
                .to_owned(),
            1.0,
            1e-6,
        ),
        // The periodic solution of x′ = 1 − x, from a start that a table gives in the other state.
        (
            "horizon = 1\ntables.f = { at = [0, 2], values = [1, 5] }\nstates.x = { periodic = true, rate = '1 - x' }\n\
             states.y = { initial = 'f(1)', rate = 0 }\nminimize.terminal = 'initial(x) + y'"
                .to_owned(),
            4.0,
            1e-9,
        ),
        // Shares in inverse proportion to their costs.
        (
            "horizon = 1\nparameters.c = [[1, 2, 4]]\nstates.x = { initial = 0, rate = 0 }\ncontrols.u.size = 3\n\
             minimize.running = 'sum(c[1,j]*u[j]^2 for j in 1:3)'\nconstraints.path = ['u[1] + u[2] + u[3] == 1']"
                .to_owned(),
            4.0 / 7.0,
            1e-9,
        ),
    ] {
        let found = objective(&text);
        assert!((found - expected).abs() <= tolerance, "{found} is not {expected}, for\n{text}");
    }
}

/// Full thrust, a gear change that halves the speed, and full braking.
fn two_phases() -> Model {
    let model = Model::new();
    let (x, v, u) = (model.state("x", 0.0), model.state("v", 0.0), model.control("u"));
    model.rate(x, v).rate(v, u).target(x, 5.0).target(v, 0.0).terminal_cost(model.final_time());
    model.phase("drive", Horizon::free(0.1, 10.0, 1.0), Some(10)).bounds(u, 2.0, 2.0);
    model.phase("brake", Horizon::free(0.1, 10.0, 1.0), None).bounds(u, -2.0, 0.0).initial_value(v, 0.5 * v);
    model.definition("energy", 0.5 * v * v);
    model
}

#[test]
fn phases_are_joined_with_each_boundary_twice_and_restart_from_their_own_solution() {
    let mut problem = two_phases().compile_phases(Grid::new(20, Default::default())).unwrap();
    let solution = problem.solve(&Settings::default()).unwrap();
    assert_near(solution.final_time, 3.0, 1e-8);
    assert_eq!((solution.time.len(), solution.controls["u"].len(), solution.time[10]), (32, 30, solution.time[11]));
    let [drive, brake] = &solution.phases[..] else { panic!("there are two phases") };
    assert_eq!((drive.controls["u"].to_vec(), brake.controls["u"].to_vec()), (vec![2.0; 10], vec![-2.0; 20]));
    assert_near(brake.states["v"][0], 2.0, 1e-8);
    assert!(solution.definitions["energy"][10].is_nan() && (solution.definitions["energy"][11] - 2.0).abs() < 1e-7);

    problem.warm_start(&solution);
    assert!(problem.solve(&Settings::default()).unwrap().run.iterations <= 4);
    assert!(two_phases().compile(Horizon::fixed(1.0), Grid::default()).is_err());
}

#[test]
fn a_straight_line_has_the_standard_errors_of_least_squares() {
    // Out of order, with a gap and a time that comes twice.
    let (times, samples) = ([3.0, 0.0, 0.7, 1.9, 1.9, 2.5], [7.2, 0.9, 2.6, 4.5, 5.1, f64::NAN]);
    let model = Model::new();
    let (x, slope) = (model.state("x", 0.0), model.variable("slope"));
    model.rate(x, slope).free_initial(x, f64::NEG_INFINITY, f64::INFINITY, None).fit("x", x, &times, &samples, 3.0);
    let solution = model.compile(Horizon::fixed(4.0), Grid::default()).unwrap().solve(&Settings::default()).unwrap();

    let design = DMatrix::from_fn(5, 2, |i, j| times[i].powi(j as i32));
    let (inverse, y) = (design.tr_mul(&design).try_inverse().unwrap(), DVector::from_row_slice(&samples[..5]));
    let best = &inverse * design.tr_mul(&y);
    let misfit = (&design * &best - y).norm_squared();
    assert_near(solution.objective, 3.0 * misfit, 1e-9);
    assert_near(solution.replay.unwrap().objective, 3.0 * misfit, 1e-8);
    assert_near(solution.variable("slope").unwrap(), best[1], 1e-8);
    for (k, name) in ["initial(x)", "slope"].into_iter().enumerate() {
        assert_near(solution.standard_error(name).unwrap(), (misfit / 3.0 * inverse[(k, k)]).sqrt(), 1e-7);
    }
    assert!(times.iter().all(|time| solution.time.contains(time)));
}

#[test]
fn an_oscillation_is_fitted_from_far_off_and_what_it_cannot_tell_is_named() {
    let times: Vec<f64> = (0..=200).map(|k| f64::from(k) / 20.0).collect();
    let samples: Vec<f64> = times.iter().map(|t| (3.0 * t).cos()).collect();
    let fit = |variables: &str, stiffness: &str| {
        solve(&control_spec(&format!(
            "variables = {{ {variables} }}\nstates.x = {{ initial = {{}}, rate = 'v' }}\n\
             states.v = {{ initial = {{}}, rate = '-{stiffness}*x - z*v' }}\nfit = {{ at = {times:?}, values.x = {samples:?} }}"
        )))
    };
    let result = fit("k.guess = 1, z = {}", "k");
    assert_near(number(&result["variables"]["k"]), 9.0, 1e-3);
    assert!(number(&result["iterations"]) <= 40.0, "{}", result["iterations"]);
    let result = fit("k.guess = 4, m = { guess = 1, min = 0.5, max = 2 }, z = {}", "k/m");
    assert!(warnings(&result).contains("cannot determine `k`, `m`") && result["standard_errors"]["z"].is_number());
}

#[test]
fn rate_constants_need_no_guess() {
    let mut spec = case("modelling/pinene");
    spec.set("variables.k", "{ size = 5, min = 0 }").unwrap();
    assert_near(number(&solve(&spec)["objective"]), 19.8721, 1e-4);
}

#[test]
fn leaving_a_table_or_resting_on_a_jump_is_said() {
    let model = Model::new();
    let (x, wind) =
        (model.state("x", 0.0), Table::new("wind", &[0.0, 1.0], &[0.0, 2.0], Interpolation::Linear).unwrap());
    model.rate(x, wind.at(&[model.time()])).terminal_cost(x);
    let solution = model.compile(Horizon::fixed(2.0), Grid::default()).unwrap().solve(&Settings::default()).unwrap();
    assert_near(solution.objective, 3.0, 1e-12);
    assert!(solution.run.warnings[0].contains("`wind` covers 0 to 1, but is read at 1.02"));

    let spec = format!("horizon = 3\n{MOVE}\ncontrols.u = {{}}\nminimize.running = 'u^2'\ngrid.steps = 77");
    let rough = solve(&control_spec(&spec.replace("rate = 'u'", "rate = 'u - if(x < 0.5, 0.1, 0.6)*v'")));
    assert!(warnings(&rough).contains("rests on a jump"), "{}", rough["warnings"]);
    assert_near(number(&rough["objective"]), 0.38304, 1e-3);
}

#[test]
fn the_features_work_with_warm_starts_several_starts_accuracy_and_feedback() {
    for name in ["home-battery", "kinetic-fit", "two-stage-launch", "racing-line"] {
        let desk = Desk::new();
        desk.run(&format!("new {name} --out ."), 0);
        let solve = |options: &str| desk.json(&format!("solve {name}.toml --no-plots {options}"), 0);
        let cold = solve("--out first");
        let optimum = number(&cold["objective"]);
        let warm = solve("--warm-start first/result.json");
        assert!(number(&warm["iterations"]) < number(&cold["iterations"]), "{name}");
        assert_near(number(&warm["objective"]), optimum, 1e-6 * optimum);
        assert_near(number(&solve("--set solver.starts=3")["optima"][0]["objective"]), optimum, 1e-6 * optimum);
    }
    for (name, accuracy) in [("modelling/pinene", 1e-9), ("phases/two-stage-rocket", 1e-10)] {
        let mut spec = case(name);
        spec.set("grid.accuracy", &accuracy.to_string()).unwrap();
        assert!(number(&solve(&spec)["replay"]["relative_error"]) <= accuracy, "{name}");
    }
    let mut spec = case("modelling/smooth-lift");
    spec.set("solver.feedback", "true").unwrap();
    assert_eq!(numbers(&solve(&spec)["feedback"]["push"]["previous(push)"]).len(), 120);
}

#[test]
fn the_published_methods_take_variables_and_refuse_phases_by_name() {
    let text = "horizon = 1\nvariables.a = {}\nstates.x = { initial = 'a', rate = 'u' }\ncontrols.u = {}\n\
                minimize = { running = 'u^2', terminal = '(x - 3)^2 + a^2' }\nsolver.method = 'tseng'\ngrid.steps = 10";
    assert_near(objective(text), 3.0, 1e-7);
    let mut spec = case("phases/waypoints");
    spec.set("solver.method", "tseng").unwrap();
    assert!(spec.build().err().unwrap().to_string().contains("take no `phases`"));
}

#[test]
fn the_outputs_show_variables_definitions_fits_and_paths() {
    let desk = Desk::with("kinetic-fit");
    assert!(desk.run("solve spec.toml --out fit", 0).contains("forward = 0.180962 ± 0.0045 per minute"));
    assert!(desk.read("fit/variables.csv").starts_with("name,value,standard_error\nforward,0.18"));
    assert!(desk.read("fit/fit.svg").contains("measured") && !desk.path("fit/controls.csv").exists());

    let desk = Desk::with("two-stage-launch");
    assert!(desk.run("solve spec.toml --out launch", 0).contains("booster until 170"));
    assert!(desk.read("launch/paths.svg").contains("upper stage"));
    let lines = |name: &str| desk.read(&format!("launch/{name}.csv")).lines().count() - 1;
    assert_eq!((lines("controls"), lines("states"), lines("definitions")), (130, 133, 133));
}

#[test]
fn a_mistake_is_named_at_its_place() {
    let base =
        "kind = 'control'\nminimize.terminal = 'x'\nstates.x = { initial = 0, rate = 'u' }\ncontrols.u = { min = 0 }";
    // Each mistake is on the fifth line.
    for (lines, words) in [
        ("tables.f = { at = [0, 2, 1], values = [1, 2, 3] }\nhorizon = 1", "entry 3 is 1, after 2"),
        ("tables.f = { at = [0, 1], values = [1, nan] }\nhorizon = 1", "entry 2 of `values` is missing"),
        ("tables.f = { at = [0], values = [1] }\nhorizon = 1", "at least 2 points"),
        ("tables.f = { at = [0, 1, 2], values = [1, 2] }\nhorizon = 1", "`values` has 2"),
        ("tables.f = { at = [0, 1], values = [[1, 2], [3, 4]] }\nhorizon = 1", "expected a list"),
        ("definitions.d = 'f(t, x)'\ntables.f = { at = [0, 1], values = [1, 2] }\nhorizon = 1", "takes one argument"),
        (
            "definitions.d = { size = 3, value = 'c[i+1]' }\nparameters.c = [1, 2, 3]\nhorizon = 1",
            "`c[4]` is out of range at i = 3",
        ),
        ("minimize.running = 'c'\nparameters.c = [1, 2]\nhorizon = 1", "as in `x[1]`"),
        ("definitions.d = 'c[x]'\nparameters.c = [1, 2]\nhorizon = 1", "only on constants"),
        ("definitions.d = 'rate(x)'\nhorizon = 1", "the name of a control"),
        ("variables.a = { max = 'x' }\nhorizon = 1", "constants only"),
        ("states.y = { initial = 'x', rate = 0 }\nhorizon = 1", "variables only"),
        ("states.y = { size = 1e6, initial = 0, rate = 0 }\nhorizon = 1", "the limit is 1000"),
        ("constraints.integral = ['4 >= u^2']\nhorizon = 1", "changes with time"),
        ("constraints.path = ['0 <= u >= 1']\nhorizon = 1", "two-sided"),
        ("fit = { at = [0, 2], values.x = [1, 2] }\nhorizon = 1", "runs from 0 to 1"),
        ("fit = { at = [0, 1], values.y = [1, 2] }\nhorizon = 1", "unknown name `y`"),
        ("fit = { at = [0, 1], values.x = [1, 2] }\nhorizon = {}", "a free horizon"),
        ("phases = [{ duration = 1, states.y.final = 1 }]", "no `y` in [states]"),
        ("phases = [{ duration = 1, parameters.mas = 1 }]\nparameters.mass = 2", "did you mean `mass`?"),
        ("phases = [{ duration = 1 }, { duration = -1 }]", "must be positive"),
        ("phases = [{ duration = 1 }, { duration = 1, steps = 1 }]", "at least two steps"),
        ("horizon = 1\nphases = [{ duration = 1 }]", "replace `horizon`"),
        ("plots.paths = [['x', 'z']]\nhorizon = 1", "`z` is not a state"),
    ] {
        let error = Spec::parse(&format!("{base}\n{lines}")).and_then(|spec| spec.build()).err().expect(lines);
        assert!(error.to_string().contains(words) && error.position().is_some_and(|place| place.0 == 5), "{error}");
    }
}

#[test]
fn an_epidemic_that_starts_unstable_is_solved_within_a_budget() {
    let text = "horizon = 200\nstates.s = { initial = 0.999, rate = '-0.3*(1 - u)*s*i' }\n\
                states.i = { initial = 0.001, rate = '0.3*(1 - u)*s*i - 0.1*i' }\ncontrols.u = { min = 0, max = 0.7 }\n\
                maximize.terminal = 's'\nconstraints.integral = ['u <= 25']";
    // Left alone it spares 6%, and to stop at herd immunity would spare a third.
    assert!((0.2..1.0 / 3.0).contains(&objective(text)));
}
