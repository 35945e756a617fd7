//! Which figure, table and panel each kind of quantity gets.

use super::pictures::{count_maps, shows, texts};
use super::{SMALL, saved, series, vector};

fn plant(size: usize) -> String {
    format!(
        "horizon = 1
        definitions.flux = {{ size = {size}, value = '2*x[i]' }}
        states.x = {{ size = {size}, initial = 'i', rate = 'u[i]', unit = 'K' }}
        controls.u = {{ size = {size} }}
        minimize.running = 'sum(x[j]^2 + u[j]^2 for j in 1:{size})'
        grid.steps = 10
        solver.feedback = true"
    )
}

#[test]
fn short_vectors_are_lines_in_one_panel_and_longer_ones_are_maps() {
    let titles =
        [("states", "x (K)"), ("controls", "u"), ("costates", "λ x"), ("definitions", "flux"), ("algebraic", "z")];
    for size in [6, 7] {
        let desk = saved(&plant(size), |solution| solution.algebraic = vector("z", size, &solution.time, |_, t| t));
        for (figure, title) in titles {
            assert_eq!(texts(&desk, figure).iter().filter(|text| *text == "t").count(), 1, "{figure}");
            assert!(shows(&desk, figure, title), "{figure}");
            assert_eq!(count_maps(&desk, figure), size - 6, "{figure}");
            assert_eq!(shows(&desk, figure, "[6]"), size == 6, "{figure}");
        }
    }
}

#[test]
fn gains_on_many_states_are_maps_and_the_title_counts_those_left_out() {
    let desk = saved(&plant(13), |_| ());
    assert_eq!(count_maps(&desk, "feedback"), 8);
    assert!(texts(&desk, "feedback")[0].ends_with("feedback, the first 8 of 13"));
}

#[test]
fn algebraic_unknowns_are_in_the_tables_the_figures_and_the_summary() {
    let spec =
        format!("definitions.ion = '100 + 50*t'\nplots.paths = [['x', 'ion']]\nvariables.k.unit = 'kg'\n{SMALL}");
    let desk = saved(&spec.replace("u^2'", "u^2 + (k - 2)^2'"), |solution| {
        solution.algebraic = std::mem::take(&mut solution.definitions);
    });
    assert!(desk.read("algebraic.csv").starts_with("t,ion\n0.0,100.0\n0.25,112.5\n"));
    for figure in ["algebraic", "paths"] {
        assert!(shows(&desk, figure, "ion") && shows(&desk, figure, "140"), "{figure}");
    }
    for file in ["summary.txt", "report.html"] {
        assert!(desk.read(file).contains("ion between 100 and 150") && desk.read(file).contains("k = 2 kg"), "{file}");
    }
    assert!(desk.read("report.html").contains(&desk.read("algebraic.svg")));

    super::solved(SMALL).save(desk.path("")).unwrap();
    assert!(!desk.path("algebraic.csv").exists() && !desk.path("algebraic.png").exists());
}

#[test]
fn uneven_steps_get_a_logarithmic_panel_of_their_lengths() {
    let with_nodes = |time: [f64; 5]| saved(SMALL, |solution| solution.time = time.to_vec());
    let graded = with_nodes([0.0, 0.01, 0.02, 0.1, 1.1]);
    assert!(["step length", "10⁻²", "10⁻¹", "10⁰"].iter().all(|text| shows(&graded, "states", text)));
    let mild = with_nodes([0.0, 20.0, 40.0, 70.0, 100.0]);
    assert!(["step length", "10", "30"].iter().all(|text| shows(&mild, "states", text)));
    assert!(!shows(&with_nodes([0.0, 0.1, 0.2, 0.3, 0.4]), "states", "step length"));
}

#[test]
fn one_long_step_among_thousands_of_short_ones_is_drawn_level() {
    let desk = saved(SMALL, |solution| {
        let short = |start: f64| (0..=2000).map(move |k| start + 1e-6 * f64::from(k));
        solution.time = short(0.0).chain(short(1.0)).collect();
        // The long step is neither the lowest nor the highest of its neighbours.
        let values = (0..4001).map(|k| if k == 2000 { 0.5 } else { f64::from(k % 2) });
        solution.controls = series([("u".to_owned(), values.collect())]);
    });
    let svg = desk.read("controls.svg");
    let curve = svg.lines().max_by_key(|line| line.len()).unwrap().split("points=\"").nth(1).unwrap();
    let corners: Vec<(i32, &str)> =
        curve.split(' ').filter_map(|pair| pair.split_once(',')).map(|(x, y)| (x.parse().unwrap(), y)).collect();
    let [from, to] = corners.array_windows().max_by_key(|[from, to]| to.0 - from.0).unwrap();
    assert!(to.0 - from.0 > 1500 && from.1 == to.1, "{from:?} to {to:?}");
    assert!(corners.len() < 3100);
}
