//! Specs and results of each released format. These files never change: a new format adds a folder.

use super::*;

/// Every key of the old value is still there, with the same type.
#[track_caller]
fn assert_keeps(new: &Value, old: &Value, path: &str) {
    assert_eq!(std::mem::discriminant(new), std::mem::discriminant(old), "{path}");
    old.as_object().into_iter().flatten().for_each(|(key, old)| assert_keeps(&new[key], old, &format!("{path}.{key}")));
}

#[test]
fn format_1_specs_solve_and_its_results_open() {
    for kind in ["control", "recovery", "vi", "equilibrium"] {
        let [spec, saved] =
            ["toml", "json"].map(|extension| project(&format!("tests/fixtures/format-1/{kind}.{extension}")));
        let old = read_json(&saved);
        // The spec inside a result is a spec too.
        for spec in [Spec::load(&spec).unwrap(), Spec::parse(&old["spec"].to_string()).unwrap()] {
            let mut job = spec.build().unwrap();
            job.warm_start(&saved).unwrap();
            for new in [solve(&spec), serde_json::to_value(job.solve().unwrap()).unwrap()] {
                assert_keeps(&new, &old, kind);
                let figure =
                    |result: &Value| result["objective"].as_f64().unwrap_or_else(|| number(&result["solution"][0]));
                assert_near(figure(&new), figure(&old), 1e-6);
            }
        }
    }
}
