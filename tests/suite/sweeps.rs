use super::*;

const SWEEP: &str = "sweep spec.toml --vary synthetic.spikes=5,60,999 --vary synthetic.measurements=40,100 --seeds 3";
const LINES: &str = "results/spec/sweep/sweep.jsonl";

/// The lines of an undisturbed sweep. Its third row of runs fails, since 999 spikes do not fit.
fn reference() -> String {
    let desk = Desk::with("phase-transition");
    assert!(desk.run(SWEEP, 1).contains("6 not solved"));
    assert!(desk.read("results/spec/sweep/sweep.svg").contains("mse"));
    desk.read(LINES)
}

#[test]
fn a_failed_run_does_not_stop_the_rest() {
    let lines: Vec<Value> = reference().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let statuses: Vec<&str> = lines.iter().map(|line| line["status"].as_str().unwrap()).collect();
    assert_eq!(statuses, [vec!["converged"; 12], vec!["error"; 6]].concat());
    assert!(number(&lines[5]["mse"]) < 1e-15 && number(&lines[6]["mse"]) > 1e-2 && lines[6]["mse"] != lines[7]["mse"]);
}

#[test]
fn a_killed_sweep_resumes_without_repeating_or_losing_a_run() {
    let (desk, whole) = (Desk::with("phase-transition"), reference());
    // As a kill leaves it: out of order, with the last line unfinished. A mark shows which runs were not repeated.
    let marked = |line: &str| line.replace("working-set", "kept");
    let lines: Vec<&str> = whole.lines().collect();
    std::fs::create_dir_all(desk.path("results/spec/sweep")).unwrap();
    desk.write(LINES, format!("{}\n{}\n{}", marked(lines[4]), marked(lines[1]), &marked(lines[2])[..150]));
    desk.run(SWEEP, 1);
    assert_eq!(desk.read(LINES).matches("kept").count(), 2);
    assert_eq!(desk.read(LINES).replace("kept", "working-set"), whole);
    assert!(desk.run(&format!("{SWEEP} --set model.noise=1"), 2).contains("another spec"));
}

#[test]
fn shards_merge_into_the_result_of_one_machine() {
    let (desk, whole) = (Desk::with("phase-transition"), reference());
    let shards: Vec<_> = (0..4)
        .map(|k| desk.command(&format!("{SWEEP} --shard {k}/4")).stdout(std::process::Stdio::null()).spawn().unwrap())
        .collect();
    shards.into_iter().for_each(|mut shard| assert_eq!(shard.wait().unwrap().code(), Some(1)));
    assert_eq!(
        (1..=4)
            .map(|k| desk.read(&format!("results/spec/sweep/sweep-{k}-of-4.jsonl")).lines().count())
            .collect::<Vec<_>>(),
        [5, 5, 4, 4]
    );
    desk.run(SWEEP, 1);
    assert_eq!(desk.read(LINES), whole);
}

#[test]
fn a_faulty_request_is_refused_before_any_run() {
    let desk = Desk::with("rocket-car");
    for (arguments, word) in
        [("--vary grid.step=1,2", "`steps`"), ("--seeds 3", "change nothing"), ("--vary horizon=1 --shard 3/2", "I/N")]
    {
        assert!(desk.run(&format!("sweep spec.toml {arguments}"), 2).contains(word), "{arguments}");
    }
    assert!(!desk.path("results").exists());
}

#[test]
fn seeds_do_not_silently_override_a_varied_seed() {
    let desk = Desk::with("phase-transition");
    assert!(desk.run("sweep spec.toml --vary synthetic.seed=7,8 --seeds 2", 2).contains("so does --vary"));
}

/// A pipe is empty when it is read again.
#[cfg(unix)]
#[test]
fn a_comparison_reads_its_data_once() {
    use std::io::Write;
    use std::process::Stdio;

    let desk = Desk::new();
    desk.write(
        "spec.toml",
        "kind = 'recovery'\ndata = { matrix = [[1, 0], [0, 1]], measurements = '/dev/stdin' }\nmodel.penalty = 1",
    );
    let mut command = desk.command("compare spec.toml --methods auto,tseng --json");
    let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    child.stdin.as_ref().unwrap().write_all(b"3\n0.5\n").unwrap();
    let comparison: Value = serde_json::from_slice(&child.wait_with_output().unwrap().stdout).unwrap();
    assert_near(number(&comparison["results"][1]["objective"]), 2.625, 1e-6);
}

#[test]
fn a_metric_that_no_run_has_earns_a_warning() {
    let desk = Desk::with("rocket-car");
    for (metric, warns) in [("replay.objectiv", true), ("replay.objective", false)] {
        let output = desk.command(&format!("sweep spec.toml --vary horizon=4,5 --no-plots --metric {metric}")).output();
        assert_eq!(String::from_utf8_lossy(&output.unwrap().stderr).contains("no run has a number"), warns);
    }
}
