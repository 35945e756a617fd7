//! Linear-quadratic problems, which have a method of their own.

use super::*;

/// A dense plant of 16 states and 4 controls, with two states kept within ± `fence`.
fn plant(seed: u64, limit: f64, fence: f64, cost: &str, more: &str) -> Spec {
    let mut rng = seeded(seed);
    let (matrix, initial) = (random_matrix(&mut rng, 16, 20), random_vector(&mut rng, 16));
    let name = |j: usize| if j < 16 { format!("x{j}") } else { format!("u{}", j - 16) };
    let mut text = format!("horizon = 3\ngrid.steps = 20\n{more}\n");
    for i in 0..16 {
        let terms = Vec::from_iter((0..20).map(|j| format!("{}*{}", matrix[(i, j)] / 4.0, name(j))));
        let start = if i < 2 { format!("0, min = -{fence}, max = {fence}") } else { initial[i].to_string() };
        text += &format!("states.x{i} = {{ initial = {start}, rate = '{} - 0.7*x{i}' }}\n", terms.join(" + "));
    }
    text.extend((0..4).map(|j| format!("controls.u{j} = {{ min = -{limit}, max = {limit} }}\n")));
    let squares = Vec::from_iter((0..20).map(|j| format!("{}^2", name(j))));
    control_spec(&format!("{text}minimize.running = '{} + {cost}'", squares.join(" + ")))
}

/// A term too small to matter makes the problem nonlinear, so it is solved by stages and by the other method.
const TRIFLE: &str = "1e-13*x3^4";

#[test]
fn the_active_set_method_agrees_with_the_interior_point_method() {
    let others =
        ["", "grid.scheme = 'radau'", "constraints.terminal = ['x5 == 0.1']", "constraints.path = ['u0 + x4 <= 2']"];
    for (seed, more) in (0..).zip(others) {
        for (limit, fence, tracked) in [(0.3, 9.0, "0"), (9.0, 0.1, "0"), (1.0, 9.0, "x2*sin(3*t)")] {
            let limit = if more.contains("terminal") { 5.0 * limit } else { limit };
            let quick = solve(&plant(seed, limit, fence, tracked, more));
            let plain = solve(&plant(seed, limit, fence, &format!("{tracked} + {TRIFLE}"), more));
            assert_eq!([&quick["method"], &plain["method"]], ["active-set", "interior-point"], "{more} {limit}");
            assert_near(number(&quick["objective"]), number(&plain["objective"]), 1e-7 * number(&plain["objective"]));
        }
    }
}

#[test]
fn too_many_active_bounds_go_to_the_interior_point_method() {
    let [quick, plain] = ["0", TRIFLE].map(|cost| {
        let mut spec = plant(1, 0.01, 9.0, cost, "");
        spec.set("grid.steps", "300").unwrap();
        solve(&spec)
    });
    assert_eq!(quick["method"], "interior-point");
    assert_near(number(&quick["objective"]), number(&plain["objective"]), 1e-7 * number(&plain["objective"]));
}

/// At rest every gradient vanishes, and only the curvature shows that the controls can do better.
#[test]
fn a_concave_quadratic_is_not_taken_for_convex() {
    let mut spec = plant(2, 1.0, 9.0, "-3*u0^2", "");
    (2..16).for_each(|i| spec.set(&format!("states.x{i}.initial"), "0").unwrap());
    assert!(number(&solve(&spec)["objective"]) < -1.0);
}

#[test]
fn an_infeasible_quadratic_program_is_called_so() {
    assert_eq!(attempt(&plant(3, 0.01, 9.0, "0", "constraints.terminal = ['x5 >= 50']"))["status"], "infeasible");
}
