//! The same control problem in other units, from other origins, with idle bounds or on another grid has the same answer.

use serde_json::json;

use super::*;

/// Their optima are the only ones nearby, and change little with the grid.
const PROBLEMS: [&str; 11] = [
    "control/van-der-pol",
    "control/catalyst-mixing",
    "control/batch-reactor",
    "control/bryson-denham",
    "control/goddard-rocket",
    "control/brachistochrone",
    "control/launch-to-orbit-si",
    "control/orbit-raising",
    "harder/race-car",
    "verdicts/least-time-from-speed",
    "control/jacobson-lele",
];

fn expression(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

/// Replaces a state or a control by one that is `factor` times it plus `origin`. Its old name becomes a definition.
fn remeasure(spec: &mut Value, table: &str, name: &str, factor: f64, origin: f64) {
    let mut entry = spec[table].as_object_mut().unwrap().shift_remove(name).unwrap();
    for (key, value) in entry.as_object_mut().unwrap().iter_mut().filter(|(key, _)| *key != "unit") {
        let offset = if key == "rate" { 0.0 } else { origin };
        *value = json!(format!("{factor:e}*({}) + {offset:e}", expression(value)));
    }
    spec[table][format!("new_{name}")] = entry;
    spec["definitions"][name] = json!(format!("(new_{name} - {origin:e})/{factor:e}"));
}

/// Returns the factor and the constant that the objective now has.
fn rewrite(spec: &mut Value, rng: &mut ChaCha8Rng, optimum: f64) -> (f64, f64) {
    let far = [1e9, 1e12, 1e20][rng.random_range(0..3)];
    for table in ["states", "controls"] {
        for name in spec[table].as_object().unwrap().keys().cloned().collect::<Vec<_>>() {
            let entry = spec[table][&name].as_object_mut().unwrap();
            if rng.random_bool(0.5) {
                entry.entry("min").or_insert(json!(-far));
                entry.entry("max").or_insert(json!(far));
            }
            // A control's origin is where it starts if it has no guess, so only those with a guess are moved.
            let can_move = table == "states" || entry.contains_key("guess");
            let factor = 10_f64.powf(rng.random_range(-6.0..6.0));
            let origin = if can_move { factor * [0.0, 273.15, -1e4][rng.random_range(0..3)] } else { 0.0 };
            remeasure(spec, table, &name, factor, origin);
        }
    }
    let factor = 10_f64.powf(rng.random_range(-6.0..6.0));
    let constant = factor * optimum * [0.0, 1e6][rng.random_range(0..2)];
    let key = if spec["maximize"].is_object() { "maximize" } else { "minimize" };
    for (part, offset) in [("running", 0.0), ("terminal", constant)] {
        let old = spec[key].get(part).map_or("0".to_owned(), expression);
        spec[key][part] = json!(format!("{factor:e}*({old}) + {offset:e}"));
    }
    (factor, constant)
}

#[test]
fn units_origins_idle_bounds_and_constants_change_no_answer() {
    let mut rng = seeded(1);
    for problem in PROBLEMS {
        let mut spec = Spec::load(project(&format!("tests/cases/{problem}.toml"))).unwrap();
        let on_its_own_grid = number(&solve(&spec)["objective"]);
        for _ in 0..3 {
            spec.set("grid.steps", &rng.random_range(60..300).to_string()).unwrap();
            let plain = solve(&spec);
            let optimum = number(&plain["objective"]);
            assert_near(optimum, on_its_own_grid, 2e-3 * optimum.abs());

            let mut tree = plain["spec"].clone();
            let (factor, constant) = rewrite(&mut tree, &mut rng, optimum);
            let found = (number(&solve(&Spec::parse(&tree.to_string()).unwrap())["objective"]) - constant) / factor;
            assert!((found / optimum - 1.0).abs() < 1e-6, "{found} is not {optimum}, for {tree}");
        }
    }
}
