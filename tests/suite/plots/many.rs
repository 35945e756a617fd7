//! Reports stay short however many quantities there are.

use super::pictures::*;
use super::{SMALL, saved, series, vector};
use crate::Desk;

/// Each state rises, or falls if its position is odd, at a size of its own.
fn with_names(names: impl IntoIterator<Item = String>) -> Desk {
    saved(SMALL, |solution| {
        let course = |k: usize| solution.time.iter().map(|t| t.round() * (-1.5_f64).powi(k as i32 % 40)).collect();
        solution.states = series(names.into_iter().enumerate().map(|(k, name)| (name, course(k))));
    })
}

/// `aaa`, `aab` and so on.
fn word(k: usize) -> String {
    [k / 676, k / 26 % 26, k % 26].iter().map(|&letter| char::from(b'a' + letter as u8)).collect()
}

#[test]
fn numbered_names_become_vectors_only_when_room_is_short() {
    let few = with_names((0..16).map(|k| format!("y{k}")));
    assert!(count_maps(&few, "states") == 0 && shows(&few, "states", "y15"));

    let interleaved = with_names((0..500).flat_map(|k| [format!("p{k}"), format!("v_{k}")]));
    assert_eq!(count_maps(&interleaved, "states"), 2);
    assert!(["p", "v", "400"].iter().all(|text| shows(&interleaved, "states", text)));

    let sparse = with_names((0..20).map(|k| format!("floor{}", 10 * k)));
    assert!(shows(&sparse, "states", "floor100") && !shows(&sparse, "states", "index"));
}

#[test]
fn names_without_room_share_a_map_on_which_each_has_its_own_range() {
    let desk = with_names((0..24).map(word));
    assert!(["aaa", "aan", "the other 10", "aao", "aax"].iter().all(|text| shows(&desk, "states", text)));
    let map = Map::of(&desk, "states");
    assert_eq!([map.at(0.1, 0.05), map.at(0.9, 0.05)], [LOWEST, HIGHEST]);
    assert_eq!([map.at(0.1, 0.95), map.at(0.9, 0.95)], [HIGHEST, LOWEST]);
}

#[test]
fn a_thousand_names_fit_a_page_and_a_vector_keeps_its_own_panel() {
    let desk = with_names((0..900).map(word).chain((1..=100).map(|i| format!("heat[{i}]"))));
    assert!(shows(&desk, "states", "heat") && shows(&desk, "states", "the other 888"));
    assert!(Map::of(&desk, "states").page.height() < 2500 && desk.read("report.html").len() < 300_000);
    assert_eq!(desk.read("states.csv").lines().next().unwrap().split(',').count(), 1001);
}

#[test]
fn the_summary_and_the_page_stay_short() {
    let bang_bang = "horizon = 2
        states.x = { initial = 0, rate = '(1 - t)*u' }
        controls.u = { min = -1, max = 1 }
        minimize.terminal = 'x'
        grid.steps = 21";
    let desk = saved(bang_bang, |solution| {
        solution.algebraic = vector("z", 1000, &solution.time, |i, _| i as f64);
        solution.multipliers = vector("path", 5000, &solution.time[1..], |_, t| t);
        solution.refined.as_mut().unwrap().switches = vector("u", 5000, &[0.5], |_, t| t);
        solution.run.warnings = (0..100).map(|k| format!("doubt {k}")).collect();
    });
    let summary = desk.read("summary.txt");
    assert!(summary.contains("z[1..1000] between 1 and 1000") && summary.contains("and 4992 more"), "{summary}");
    assert!(summary.len() < 1000, "{summary}");
    let page = desk.read("report.html");
    let (open, folded) = page.split_once("<summary>88 more").unwrap();
    assert!(open.matches("doubt ").count() == 12 && folded.contains("doubt 99"));
}
