use extragrad::control::{Grid, Horizon, Model, Scheme};
use extragrad::nalgebra::dvector;

use super::*;

#[test]
fn reference_problems_reach_the_optimum_that_ipopt_finds_on_the_same_grid() {
    for folder in ["classic", "control", "harder"] {
        for (name, known) in read_json(project(&format!("tests/cases/{folder}/expected.json"))).as_object().unwrap() {
            let own = project(&format!("tests/cases/{folder}/{name}.toml"));
            let result = solve(&if own.exists() { Spec::load(own).unwrap() } else { shipped(name, &[]) });
            let objective = number(&result["objective"]);
            // IPOPT stays at the other optimum of the cart-pole too, if it is started there.
            let optima = [&known["objective"], &known["other_optimum"]].map(Value::as_f64);
            assert!(optima.iter().flatten().any(|known| (objective / known - 1.0).abs() < 1e-7), "{name}: {objective}");
            assert!(number(&result["violation"]) < 1e-7, "{name} violates by {}", result["violation"]);

            let replayed = number(&result["replay"]["objective"]);
            match known["refined"]["objective"].as_f64() {
                // Euler's controls come near the continuous optimum, and cannot beat it.
                Some(exact) => assert!((0.0..0.01 * exact.abs()).contains(&(replayed - exact)), "{name}: {replayed}"),
                None => assert_near(replayed, objective, 1e-5 * objective.abs()),
            }
        }
    }
}

#[test]
fn switching_times_match_their_closed_forms() {
    for (name, known) in read_json(project("tests/cases/classic/expected.json")).as_object().unwrap() {
        let refined = &solve(&shipped(name, &[]))["refined"];
        assert_near(number(&refined["objective"]), number(&known["refined"]["objective"]), 1e-9);
        let (found, exact) = (
            numbers(refined["switches"].as_object().unwrap().values().next().unwrap()),
            numbers(&known["refined"]["switches"]["u"]),
        );
        assert_eq!(found.len(), exact.len());
        found.into_iter().zip(exact).for_each(|(found, exact)| assert_near(found, exact, 1e-6));
    }
}

#[test]
fn refinement_handles_targets_and_free_time_and_skips_singular_arcs() {
    // From rest to rest over 1, accelerating at 1 and braking at 2: T = √3, with the switch at two thirds of it.
    let text = "horizon = {}\n[states]\nx = { initial = 0, rate = 'v', final = 1 }\nv = { initial = 0, rate = 'u', final = 0 }\n\
                [controls]\nu = { min = -2, max = 1 }\n[minimize]\nterminal = 'T'";
    let refined = &solve(&control_spec(text))["refined"];
    assert_near(number(&refined["final_time"]), 3_f64.sqrt(), 1e-9);
    assert_near(number(&refined["switches"]["u"][0]), 2.0 / 3_f64.sqrt(), 1e-8);
    for name in ["goddard-rocket", "catalyst-mixing", "fishing", "van-der-pol"] {
        assert!(solve(&shipped(name, &[])).get("refined").is_none(), "{name}");
    }
}

#[test]
fn costates_follow_pontryagin_for_both_signs() {
    // min ∫ (x² + u²)/2 with x′ = u has x = cosh(1 − t)/cosh 1, and λ = ∂J/∂x = sinh(1 − t)/cosh 1.
    for (goal, sign) in [("minimize", 1.0), ("maximize", -1.0)] {
        let text = format!(
            "horizon = 1\n[states]\nx = {{ initial = 1, rate = 'u' }}\n[controls]\nu = {{}}\n[{goal}]\nrunning = '{sign} * (x^2 + u^2)/2'"
        );
        let result = solve(&control_spec(&text));
        assert_near(number(&result["objective"]), sign * 0.5 * 1_f64.tanh(), 1e-5);
        for (t, costate) in numbers(&result["time"]).into_iter().zip(numbers(&result["costates"]["x"])) {
            assert_near(costate, sign * (1.0 - t).sinh() / 1_f64.cosh(), 1e-5);
        }
    }
}

#[test]
fn a_multiplier_is_what_relaxing_its_constraint_gains() {
    let with_limit =
        |limit: f64| solve(&shipped("van-der-pol", &[("constraints.terminal", &format!("['position <= {limit}']"))]));
    let (tight, loose) = (with_limit(-0.5), with_limit(-0.4999));
    let gain = (number(&tight["objective"]) - number(&loose["objective"])) / 1e-4;
    assert_near(number(&tight["multipliers"]["position <= -0.5"][0]), gain, 1e-3 * gain);
}

#[test]
fn newton_iterations_do_not_grow_with_the_grid_and_controls_sit_on_their_bounds() {
    for steps in ["100", "3000", "50000"] {
        let result = solve(&shipped("rocket-car", &[("grid.steps", steps)]));
        assert!(number(&result["iterations"]) <= 25.0, "{steps}");
        assert!(numbers(&result["controls"]["thrust"]).iter().filter(|u| u.abs() != 1.0).count() <= 2, "{steps}");
    }
}

#[test]
fn the_replay_exposes_a_coarse_grid_and_accuracy_mends_it() {
    let coarse = solve(&shipped("harmonic-oscillator", &[]));
    assert_near(number(&coarse["replay"]["objective"]), -6.0, 0.05);
    assert!(coarse["warnings"][0].as_str().unwrap().contains("rk4"));
    let fine = solve(&shipped("harmonic-oscillator", &[("grid", "{ steps = 20, accuracy = 1e-7 }")]));
    assert!(numbers(&fine["time"]).len() > 100 && number(&fine["replay"]["relative_error"]) <= 1e-7);
    assert_eq!(fine["warnings"], serde_json::json!([]));
}

#[test]
fn the_replay_sees_violations_between_the_nodes() {
    let mut spec = Spec::load(project("tests/cases/control/bryson-denham.toml")).unwrap();
    spec.set("grid.steps", "5").unwrap();
    let result = solve(&spec);
    assert!(number(&result["violation"]) < 1e-9 && number(&result["replay"]["violation"]) > 1e-4);
}

#[test]
fn the_answer_does_not_depend_on_units() {
    let mut rng = seeded(1);
    let cost = |[length, time, force, money]: [f64; 4]| {
        let model = Model::new();
        let (x, v, u) = (model.state("x", length), model.state("v", 0.0), model.control("u"));
        model.rate(x, v).rate(v, (u / force - (x / length).sin()) * (length / time / time)).bounds(
            u,
            -0.8 * force,
            0.8 * force,
        );
        model.target(x, 0.0).bounds(v, -0.6 * length / time, f64::INFINITY);
        model.running_cost(money / time * ((x / length).powf(2.0) + (u / force).powf(2.0)));
        let solution = model
            .compile(Horizon::fixed(3.0 * time), Grid::new(40, Scheme::Rk4))
            .unwrap()
            .solve(&Default::default())
            .unwrap();
        assert_eq!(solution.run.status, Status::Converged);
        solution.objective / money
    };
    let plain = cost([1.0; 4]);
    (0..12).for_each(|_| assert_near(cost([(); 4].map(|()| 10_f64.powf(rng.random_range(-8.0..8.0)))), plain, 1e-7));
}

#[test]
fn a_cost_that_is_huge_at_the_guess_does_not_loosen_the_test() {
    let text = "horizon = 1\n[states]\nx = { initial = 0, rate = 'u' }\n[controls]\nu = { min = -60, max = 60, guess = 50 }\n\
                [minimize]\nrunning = 'cosh(u - 1)'";
    assert_near(number(&solve(&control_spec(text))["objective"]), 1.0, 1e-8);
}

#[test]
fn random_linear_quadratic_problems_match_least_squares() {
    for seed in 0..10 {
        let (mut rng, model, steps) = (seeded(seed), Model::new(), 12);
        let (a, b, start) = (random_matrix(&mut rng, 3, 3), random_matrix(&mut rng, 3, 2), random_vector(&mut rng, 3));
        let (x, u) = (
            [0, 1, 2].map(|i| model.state(&format!("x{i}"), start[i])),
            [0, 1].map(|j| model.control(&format!("u{j}"))),
        );
        for i in 0..3 {
            model.rate(
                x[i],
                a[(i, 0)] * x[0] + a[(i, 1)] * x[1] + a[(i, 2)] * x[2] + b[(i, 0)] * u[0] + b[(i, 1)] * u[1],
            );
        }
        model.running_cost(u[0] * u[0] + u[1] * u[1]).terminal_cost(x[0] * x[0] + x[1] * x[1] + x[2] * x[2]);
        let solution = model
            .compile(Horizon::fixed(1.0), Grid::new(steps, Scheme::Euler))
            .unwrap()
            .solve(&Default::default())
            .unwrap();

        // With x(T) = free + Gu, the least h‖u‖² + ‖x(T)‖² is freeᵀ(I + GGᵀ/h)⁻¹free.
        let h = 1.0 / steps as f64;
        let step = DMatrix::identity(3, 3) + h * a;
        let reach =
            (0..steps).fold(DMatrix::zeros(3, 3), |sum, _| &step * sum * step.transpose() + h * &b * b.transpose());
        let free = step.pow(steps as u32) * start;
        let exact = free.dot(&(DMatrix::identity(3, 3) + reach).lu().solve(&free).unwrap());
        assert_near(solution.objective, exact, 1e-10 * exact);
    }
}

#[test]
fn a_compiled_problem_takes_new_data_and_a_warm_start_saves_iterations() {
    let build = |start: f64, gain: f64| {
        let model = Model::new();
        let (x, v, u) = (model.state("x", start), model.state("v", 0.0), model.control("u"));
        model
            .rate(x, v)
            .rate(v, model.parameter("gain", gain) * u - x.sin())
            .bounds(u, -1.0, 1.0)
            .running_cost(x * x + 0.1 * u * u);
        model.compile(Horizon::fixed(4.0), Grid::default()).unwrap()
    };
    let mut problem = build(2.0, 1.0);
    let first = problem.solve(&Default::default()).unwrap();
    problem.set_initial_state(&dvector![2.02, 0.0]).unwrap();
    problem.set_parameter("gain", 1.01).unwrap();
    problem.warm_start(&first);
    let (warm, fresh) =
        (problem.solve(&Default::default()).unwrap(), build(2.02, 1.01).solve(&Default::default()).unwrap());
    assert_near(warm.objective, fresh.objective, 1e-7);
    assert!(warm.run.iterations < fresh.run.iterations && (warm.objective - first.objective).abs() > 1e-3);
    assert!(problem.set_parameter("gian", 1.0).unwrap_err().to_string().contains("gain"));
    assert!(problem.set_initial_state(&dvector![1.0]).is_err());
}

#[test]
fn an_infeasible_problem_names_the_constraint_its_time_and_the_miss() {
    // Full thrust from 6 at speed 1 reaches 23.375 on this grid.
    let result = attempt(&shipped("rocket-car", &[("states.position.final", "30")]));
    assert_eq!(result["status"], "infeasible");
    assert!(
        result["message"].as_str().unwrap().contains("`position == 30` by 6.625 at t = 5"),
        "{}",
        result["message"]
    );
    assert_eq!(attempt(&shipped("rocket-car", &[("constraints.path", "['position <= 6.2']")]))["status"], "infeasible");
}

#[test]
fn awkward_models_just_solve() {
    assert_near(number(&solve(&shipped("minimum-fuel", &[]))["objective"]), 3.0 - 5_f64.sqrt(), 1e-4);
    let plain = number(&solve(&shipped("rocket-car", &[]))["objective"]);
    let with = |changes: &[(&str, &str)]| number(&solve(&shipped("rocket-car", changes))["objective"]);
    assert_near(with(&[("controls.spare", "{ min = 0, max = 1 }"), ("controls.idle", "{}")]), plain, 1e-8);
    assert_near(with(&[("controls.thrust", "{ min = 0, max = 0 }")]), 61.0, 1e-10);
    assert_near(with(&[("states.velocity.rate", "max(min(thrust, 2), -2)")]), plain, 1e-7);
    assert_near(with(&[("minimize.terminal", "abs(position + 100)")]), 98.625, 1e-6);
    assert_near(with(&[("minimize.terminal", "abs(position) + max(velocity + 3, 0)"), ("horizon", "9")]), 0.0, 1e-6);
    assert!(with(&[("states.velocity", "{ initial = 0, rate = 'thrust - 0.1*velocity*sqrt(velocity^2)' }")]) < plain);
    // A start at a maximum has a zero gradient, and is no answer.
    assert_near(with(&[("minimize.terminal", "-(velocity - 1)^2")]), -25.0, 1e-6);
}

#[test]
fn an_unbounded_heading_comes_back_on_one_turn() {
    // Zermelo's ship in a shear current, from Bryson and Ho: it swings from 105° to 240°, in a time of 5.46.
    for (steps, degree) in [(200, 1_f64.to_radians()), (2000, 1_f64.to_radians()), (200, 1.0)] {
        let angle = format!("heading*{}", 1_f64.to_radians() / degree);
        let result = solve(&control_spec(&format!(
            "horizon = {{ min = 0.1, max = 20, guess = 3 }}\ngrid.steps = {steps}\nminimize.terminal = 'T'\n\
             controls.heading.guess = {}\n[states]\nx = {{ initial = 3.66, rate = 'cos({angle}) - y', final = 0 }}\n\
             y = {{ initial = -1.86, rate = 'sin({angle})', final = 0 }}",
            115.0 * degree
        )));
        let headings: Vec<f64> = numbers(&result["controls"]["heading"]).iter().map(|angle| angle / degree).collect();
        assert_near(number(&result["objective"]), 5.46, 5e-3);
        assert_near(headings[0], 105.0, 0.5);
        assert_near(headings[steps - 1], 240.0, 0.5);
        assert!(headings.is_sorted());
    }
}

#[test]
fn failures_say_what_went_wrong() {
    let failure = |changes: &[(&str, &str)]| {
        let result = attempt(&shipped("rocket-car", changes));
        assert_eq!(result["status"], "diverged");
        result["message"].as_str().unwrap().to_owned()
    };
    assert!(failure(&[("controls.thrust", "{}"), ("minimize.terminal", "position")]).contains("unbounded"));
    let message = failure(&[("states.velocity.rate", "thrust + log(position - 7)")]);
    assert!(
        ["rate of `velocity`", "t = 0", "log(-1)", "position = 6"].iter().all(|part| message.contains(part)),
        "{message}"
    );
    assert!(failure(&[("minimize.running", "sqrt(2 - t)")]).contains("running cost is not finite at t = 2.05"));
}

#[test]
fn published_methods_solve_constrained_problems_too() {
    let changes = [
        ("grid.steps", "20"),
        ("states.position.final", "0"),
        ("states.velocity.min", "-0.6"),
        ("solver.tolerance", "1e-6"),
    ];
    let newton = solve(&shipped("van-der-pol", &changes));
    let published = solve(&shipped(
        "van-der-pol",
        &[&changes[..], &[("solver.method", "xtl-3.1"), ("solver.max_iterations", "100000")]].concat(),
    ));
    assert_near(number(&published["objective"]), number(&newton["objective"]), 1e-5);
}

#[test]
fn feedback_gains_match_the_riccati_equation() {
    // min ∫ (x² + u²)/2 with x′ = u has the law u = −tanh(1 − t)·x. Here x is in thousandths.
    let text = "horizon = 1\nstates.x = { initial = 1000, rate = '1000*u' }\ncontrols.u = {}\n\
                minimize.running = '((x/1000)^2 + u^2)/2'\nsolver.feedback = true";
    let result = solve(&control_spec(text));
    let gains = numbers(&result["feedback"]["u"]["x"]);
    assert_eq!(gains.len(), 100);
    for (time, gain) in numbers(&result["time"]).into_iter().zip(gains) {
        assert_near(1000.0 * gain, -(1.0 - time).tanh(), 6e-3);
    }
    assert!(solve(&shipped("rocket-car", &[])).get("feedback").is_none());
}

#[test]
fn feedback_gains_predict_the_answer_from_a_nearby_state() {
    let from = |lean: f64| solve(&shipped("balanced-pole", &[("states.lean.initial", &lean.to_string())]));
    let (planned, nearby) = (from(0.2), from(0.20001));
    let first_force = |result: &Value| number(&result["controls"]["force"][0]);
    let slope = (first_force(&nearby) - first_force(&planned)) / 1e-5;
    assert_near(number(&planned["feedback"]["force"]["lean"][0]), slope, 1e-3 * slope.abs());

    // A control on its bound does not answer.
    let saturated = solve(&shipped("balanced-pole", &[("controls.force.max", "5")]));
    assert_eq!(first_force(&saturated), 5.0);
    assert_near(number(&saturated["feedback"]["force"]["lean"][0]), 0.0, 1e-5);
}

#[test]
fn an_unstable_plant_is_judged_step_by_step_and_is_offered_feedback() {
    let result = solve(&shipped("balanced-pole", &[("grid", "{ steps = 100, accuracy = 1e-6 }")]));
    assert!((200..5000).contains(&numbers(&result["time"]).len()));
    assert!(number(&result["step_error"]) <= 1e-6 && number(&result["replay"]["relative_error"]) > 1e-3);
    let warnings = result["warnings"].to_string();
    assert!(warnings.contains("feedback = true") && !warnings.contains("more steps"), "{warnings}");
}

#[test]
fn several_starts_list_the_optima_whatever_the_number_of_threads() {
    let on = |threads: usize| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let mut result = pool.install(|| solve(&shipped("two-optima", &[])));
        result["seconds"].take();
        result
    };
    let result = on(1);
    assert_eq!(result, on(3));
    assert_near(number(&result["objective"]), 0.119254, 1e-5);
    let optima = result["optima"].as_array().unwrap();
    assert_eq!(optima[0]["objective"], result["objective"]);
    assert!(optima.iter().any(|optimum| (number(&optimum["objective"]) - 0.13508).abs() < 1e-4));
    assert!(optima.windows(2).all(|pair| number(&pair[0]["objective"]) + 1e-7 < number(&pair[1]["objective"])));
    assert_eq!(optima.iter().map(|optimum| number(&optimum["count"])).sum::<f64>(), 16.0);
    assert_ne!(solve(&shipped("two-optima", &[("solver.seed", "1")]))["iterations"], result["iterations"]);
}

#[test]
fn starts_and_feedback_are_refused_where_they_mean_nothing() {
    for (problem, key, value) in [
        ("sparse-recovery", "starts", "4"),
        ("sparse-recovery", "feedback", "true"),
        ("cournot", "feedback", "true"),
        ("rocket-car", "starts", "0"),
        ("rocket-car", "starts", "1e9"),
    ] {
        let error = shipped(problem, &[(&format!("solver.{key}"), value)]).build().err().unwrap();
        assert!(error.to_string().contains(key), "{problem}: {error}");
    }
}
