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

/// These have data that suit one grid.
const MODELLED: [&str; 10] = [
    "modelling/dynamic-soaring",
    "modelling/hanging-chain",
    "modelling/home-battery",
    "modelling/pinene",
    "modelling/smooth-lift",
    "modelling/time-to-climb",
    "modelling/unit-thrust",
    "phases/cannonball",
    "phases/two-stage-rocket",
    "phases/waypoints",
];

fn expression(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

fn replace_everywhere(tree: &mut Value, old: &str, new: &str) {
    match tree {
        Value::String(text) => *text = text.replace(old, new),
        Value::Array(list) => list.iter_mut().for_each(|item| replace_everywhere(item, old, new)),
        Value::Object(table) => table.values_mut().for_each(|item| replace_everywhere(item, old, new)),
        _ => {}
    }
}

fn remeasure_keys(entry: &mut Value, factor: f64, origin: f64) {
    for (key, value) in entry.as_object_mut().unwrap() {
        if value.is_object() {
            remeasure_keys(value, factor, origin);
        } else if !["unit", "size", "periodic"].contains(&key.as_str()) {
            let offset = if key.ends_with("rate") { 0.0 } else { origin };
            *value = json!(format!("{factor:e}*({}) + {offset:e}", expression(value)));
        }
    }
}

fn phases(spec: &mut Value) -> impl Iterator<Item = &mut Value> {
    spec.get_mut("phases").and_then(Value::as_array_mut).into_iter().flatten()
}

/// Replaces an unknown by one that is `factor` times it plus `origin`. Its old name becomes a definition.
fn remeasure(spec: &mut Value, table: &str, name: &str, factor: f64, origin: f64) {
    let size = spec[table][name].get("size").cloned();
    let rename = |part: &mut Value| {
        if let Some(mut entry) = part.get_mut(table).and_then(|table| table.as_object_mut()?.shift_remove(name)) {
            remeasure_keys(&mut entry, factor, origin);
            part[table][format!("new_{name}")] = entry;
        }
    };
    rename(spec);
    phases(spec).for_each(rename);
    let old = |new: &str| format!("(({new} - {origin:e})/{factor:e})");
    replace_everywhere(spec, &format!("initial({name})"), &old(&format!("initial(new_{name})")));
    replace_everywhere(spec, &format!("rate({name})"), &format!("(rate(new_{name})/{factor:e})"));
    spec["definitions"][name] = match size {
        Some(size) => json!({ "size": size, "value": old(&format!("new_{name}[i]")) }),
        None => json!(old(&format!("new_{name}"))),
    };
}

/// Returns the factor and the constant that the objective now has.
fn rewrite(spec: &mut Value, rng: &mut ChaCha8Rng, optimum: f64) -> (f64, f64) {
    let far = [1e9, 1e12, 1e20][rng.random_range(0..3)];
    for table in ["states", "controls", "variables"] {
        for name in Vec::from_iter(spec[table].as_object().into_iter().flat_map(|table| table.keys().cloned())) {
            let entry = spec[table][&name].as_object_mut().unwrap();
            if rng.random_bool(0.5) {
                entry.entry("min").or_insert(json!(-far));
                entry.entry("max").or_insert(json!(far));
            }
            // A control's origin is where it starts if it has no guess, so only those with a guess are moved.
            let can_move = table == "states" || (table == "controls" && entry.contains_key("guess"));
            let factor = 10_f64.powf(rng.random_range(-6.0..6.0));
            let origin = if can_move { factor * [0.0, 273.15, -1e4][rng.random_range(0..3)] } else { 0.0 };
            remeasure(spec, table, &name, factor, origin);
        }
    }
    if spec["fit"].is_object() {
        return (1.0, 0.0);
    }
    let factor = 10_f64.powf(rng.random_range(-6.0..6.0));
    for cost in phases(spec).filter_map(|phase| phase.pointer_mut("/minimize/running")) {
        *cost = json!(format!("{factor:e}*({})", expression(cost)));
    }
    let constant = factor * optimum * [0.0, 1e6][rng.random_range(0..2)];
    let key = if spec["maximize"].is_object() { "maximize" } else { "minimize" };
    for (part, offset) in [("running", 0.0), ("terminal", constant)] {
        let old = spec[key].get(part).map_or("0".to_owned(), expression);
        spec[key][part] = json!(format!("{factor:e}*({old}) + {offset:e}"));
    }
    (factor, constant)
}

#[track_caller]
fn assert_survives_rewriting(plain: &Value, rng: &mut ChaCha8Rng) {
    let (mut tree, optimum) = (plain["spec"].clone(), number(&plain["objective"]));
    let (factor, constant) = rewrite(&mut tree, rng, optimum);
    let found = (number(&solve(&Spec::parse(&tree.to_string()).unwrap())["objective"]) - constant) / factor;
    assert!((found / optimum - 1.0).abs() < 1e-6, "{found} is not {optimum}, for {tree}");
}

#[test]
fn nor_do_they_with_variables_tables_fits_and_phases() {
    let mut rng = seeded(2);
    for problem in MODELLED {
        let plain = solve(&Spec::load(project(&format!("tests/cases/{problem}.toml"))).unwrap());
        for _ in 0..3 {
            assert_survives_rewriting(&plain, &mut rng);
        }
    }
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

            assert_survives_rewriting(&plain, &mut rng);
        }
    }
}
