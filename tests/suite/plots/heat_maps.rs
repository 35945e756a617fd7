//! Where a heat map puts its values, and in which colours.

use rand::Rng;

use super::pictures::*;
use super::{SMALL, even_nodes, saved, series, vector};
use crate::{Desk, seeded};

fn with_states(size: usize, time: &[f64], value: impl Fn(usize, f64) -> f64) -> Desk {
    saved(SMALL, |solution| {
        solution.time = time.to_vec();
        solution.states = vector("heat", size, time, value);
    })
}

#[test]
fn time_runs_across_and_the_index_up() {
    let desk = with_states(10, &even_nodes(20), |i, t| f64::from(i > 7 && t < 0.3));
    let map = Map::of(&desk, "states");
    assert_eq!([map.at(0.1, 0.72), map.at(0.1, 0.68), map.at(0.9, 0.9)], [HIGHEST, LOWEST, LOWEST]);
    assert!(["heat", "index", "10"].iter().all(|text| shows(&desk, "states", text)));
    assert!(desk.read("report.html").contains(&desk.read("states.svg")));
}

#[test]
fn uneven_nodes_stand_at_their_times_and_are_joined_by_straight_lines() {
    let ramp = |time: &[f64]| Map::of(&with_states(8, time, |_, t| t), "states").embedded.all;
    let (even, uneven) = (ramp(&even_nodes(50)), ramp(&[0.0, 0.001, 0.002, 0.01, 0.9, 1.0]));
    let distance = |(a, b): (&Rgb, &Rgb)| (0..3).map(|k| a[k].abs_diff(b[k])).max().unwrap();
    assert!(even.iter().zip(&uneven).map(distance).max().unwrap() <= 6, "more than a shade apart");
    assert_eq!([uneven[0], uneven[uneven.len() - 1]], [LOWEST, HIGHEST]);
}

#[test]
fn a_jump_between_phases_is_sharp_and_controls_are_held() {
    let spec = "states.x = { size = 8, initial = 0, rate = '0*u[i]' }
        controls.u = { size = 8 }
        minimize.running = 'sum((u[j] - 1)^2 for j in 1:8)'
        phases = [{ name = 'a', duration = 1, steps = 2 }, { name = 'b', duration = 3, steps = 2, states.x.initial = 1 }]";
    let desk = saved(spec, |solution| {
        assert_eq!(solution.time, [0.0, 0.5, 1.0, 1.0, 2.5, 4.0]);
        solution.controls = vector("u", 8, &[0.0, 1.0, 0.0, 1.0], |_, value| value);
    });
    let states = Map::of(&desk, "states");
    assert_eq!([states.at(0.24, 0.5), states.at(0.26, 0.5)], [LOWEST, HIGHEST]);
    let controls = Map::of(&desk, "controls");
    let colours = [0.12, 0.13, 0.24, 0.26, 0.62, 0.63, 0.99].map(|share| controls.at(share, 0.5));
    assert_eq!(colours, [LOWEST, HIGHEST, HIGHEST, LOWEST, LOWEST, HIGHEST, HIGHEST]);
    assert!(!shows(&desk, "states", "step length"), "the steps are even within each phase");
}

#[test]
fn both_signs_diverge_about_zero_but_rounding_is_no_sign() {
    let colours = |levels: [f64; 3]| {
        let map = Map::of(&with_states(9, &even_nodes(4), |i, _| levels[(i - 1) / 3]), "states");
        [0.15, 0.5, 0.85].map(|up| map.at(0.5, up))
    };
    assert_eq!(colours([-2.0, 0.0, 2.0]), [MOST_NEGATIVE, ZERO, MOST_POSITIVE]);
    assert_eq!(colours([-0.5, 0.0, 2.0])[1..], [ZERO, MOST_POSITIVE]);
    assert_eq!(colours([-1e-9, 0.0, 2.0]), [LOWEST, LOWEST, HIGHEST]);
}

#[test]
fn one_value_among_a_million_still_shows() {
    let time = even_nodes(2000);
    let map = Map::of(&with_states(500, &time, |i, t| f64::from(i == 333 && t == time[777])), "states");
    assert_eq!(map.embedded.all.iter().filter(|&&pixel| pixel == HIGHEST).count(), 1);
    assert!((1..=6).contains(&map.count_on_page(|[red, green, _]| red > 100 && green > 50)));
}

#[test]
fn the_size_of_a_figure_does_not_grow_with_the_data() {
    let time = even_nodes(2000);
    let smooth = with_states(1000, &time, |i, t| (i as f64 / 100.0 - 9.0 * t).sin());
    assert!(smooth.read("states.svg").len() < 100_000);

    let mut rng = seeded(1);
    let noise = series((1..=1000).map(|i| (format!("x[{i}]"), time.iter().map(|_| rng.random()).collect())));
    let noisy = saved(SMALL, |solution| {
        solution.time = time;
        solution.states = noise;
    });
    assert!(noisy.read("states.svg").len() < 400_000);
}

#[test]
fn gaps_are_blank_and_leave_the_scale_alone() {
    let levels = [f64::NAN, f64::INFINITY, 1.0, 2.0];
    let map = Map::of(&with_states(8, &even_nodes(4), |i, _| levels[(i - 1) / 2]), "states");
    assert_eq!([0.1, 0.4, 0.6, 0.9].map(|up| map.at(0.5, up)), [BLANK, BLANK, LOWEST, HIGHEST]);
}

#[test]
fn degenerate_values_and_times_are_drawn() {
    for level in [0.0, -3.0, f64::NAN, f64::MAX, f64::MIN_POSITIVE] {
        let map = Map::of(&with_states(7, &even_nodes(3), |_, _| level), "states");
        assert_eq!(map.at(0.1, 0.1), map.at(0.9, 0.9));
        assert_eq!(map.at(0.5, 0.5) == BLANK, level.is_nan());
    }
    for time in [&[][..], &[0.0], &[0.0, 0.0], &[0.0, f64::NAN, 1.0], &[f64::NAN; 3], &[0.0, 1.0, f64::INFINITY]] {
        let desk = with_states(7, time, |i, _| i as f64);
        assert!(shows(&desk, "states", "heat") && !desk.read("states.svg").contains("NaN"), "{time:?}");
    }
}
