//! Time as logs have it: where it starts, its spellings, the changes of the clocks, and rows that repeat or are empty.

use super::*;

/// The integral of the table `p` over three hours, which is 321 if its values 1, 20 and 300 each hold for one.
fn desk(rows: &str, keys: &str) -> Desk {
    let desk = Desk::new();
    desk.write("p.csv", format!("time;p\n{rows}\n"));
    let spec =
        "kind = 'control'\nhorizon = 3\ntime_unit = 'h'\ngrid.steps = 6\nstates.sum = { initial = 0, rate = 'p(t)' }";
    let table = "[tables.p]\nat = 'p.csv:time'\nvalues = 'p.csv:p'\ninterpolation = 'previous'";
    desk.write("spec.toml", format!("{spec}\n{keys}\n{table}"));
    desk
}

fn hours(times: [&str; 3]) -> String {
    Vec::from_iter(times.iter().zip([1, 20, 300]).map(|(time, price)| format!("{time};{price}"))).join("\n")
}

#[track_caller]
fn summed(desk: &Desk, flags: &str, sum: f64) -> Value {
    let result = desk.json(&format!("solve spec.toml {flags}"), 0);
    assert_near(number(&result["states"]["sum"][6]), sum, 1e-6);
    result
}

#[test]
fn every_spelling_gives_the_same_hours() {
    for (times, first) in [
        (["2024-06-03T23:00:00Z", "2024-06-04T00:00:00Z", "2024-06-04T01:00:00.000Z"], "2024-06-03T23:00:00+00:00"),
        (["20240603T2300", "20240604T0000", "20240604T0100"], "2024-06-03T23:00:00"),
        (["2024-10-27 02:00+02:00", "2024-10-27 02:00+01:00", "2024-10-27 03:00 CET"], "2024-10-27T02:00:00+02:00"),
        (["6/13/2024 11:00 PM", "6/14/2024 12:00 AM", "6/14/2024 1:00 AM"], "2024-06-13T23:00:00"),
        (["03.06.2024 23:00", "03.06.2024 24:00", "04.06.2024 01:00"], "2024-06-03T23:00:00"),
        (["Mon, 3 Jun 2024 05:00", "3. Juni 2024 6:00", "03-Jun-2024 07:00"], "2024-06-03T05:00:00"),
        (["25.01.2022 00:00 - 01:00", "25.01.2022 01:00 - 02:00", "25.01.2022 02:00 - 03:00"], "2022-01-25T00:00:00"),
        (["2022-01-25 00:00-01:00", "2022-01-25 01:00-02:00", "2022-01-25 02:00-03:00"], "2022-01-25T00:00:00"),
        (["2024年6月3日 5:00", "2024年6月3日 6:00", "2024年6月3日 7:00"], "2024-06-03T05:00:00"),
    ] {
        let result = summed(&desk(&hours(times), ""), "", 321.0);
        assert_eq!((&result["timestamps"][0], &result["warnings"][0]), (&first.into(), &Value::Null), "{times:?}");
    }
    let latest_first = "2024-06-04 02:00;300\n2024-06-04 01:00;20\n2024-06-04 01:00;20\n2024-06-04 00:00;1";
    let desk = desk(latest_first, "");
    summed(&desk, "--out out", 321.0);
    assert!(
        desk.read("out/states.csv").starts_with("timestamp,t,sum\n2024-06-04T00:00:00,0.0,0.0\n2024-06-04T00:30:00,")
    );
    assert!(desk.read("out/states.svg").contains("01:00"));
}

#[test]
fn what_could_be_misread_is_refused_with_its_row_and_its_remedy() {
    let swappable = hours(["01/02/2024 00:00", "01/02/2024 01:00", "01/02/2024 02:00"]);
    for (rows, words) in [
        (&swappable[..], ["line 2", "1 February 2024 or 2 January 2024", "time_format"]),
        (&hours(["2024-10-27 01:00", "2024-10-27 02:00", "2024-10-27 02:00"]), ["line 4", "comes twice", "offsets"]),
        (&hours(["2024-10-27 01:00Z", "2024-10-27 02:00", "2024-10-27 03:00Z"]), ["line 3", "offset", "all or none"]),
        (&hours(["2024-02-28 01:00", "2024-02-30 02:00", "2024-03-01 03:00"]), ["line 3", "no date", "correct it"]),
        (&hours(["23:00", "00:00", "01:00"]), ["line 3", "starts again", "date,time"]),
        ("0;1\n1;\n2;300", ["entry 2", "the model reads it", "skip_gaps"]),
    ] {
        let error = desk(rows, "").run("solve spec.toml", 2);
        assert!(words.iter().all(|word| error.contains(word)), "{error}");
    }
    assert_eq!(
        summed(&desk(&swappable, "time_format = '%m/%d/%Y %H:%M'"), "", 321.0)["timestamps"][2],
        "2024-01-02T01:00:00"
    );
    assert_warns(
        &summed(&desk(&hours(["2024-03-31 00:00", "2024-03-31 01:00", "2024-03-31 03:00"]), ""), "", 41.0),
        "skip an hour",
    );
    summed(&desk("0;1\n1;\n2;300", ""), "--set tables.p.skip_gaps=true", 302.0);
    summed(&desk("0;\n1;1\n2;20\n3;300\n4;\n5;7", "start_time = 1"), "", 321.0);
}

#[test]
fn a_start_is_read_on_the_clock_of_the_data() {
    let rows = format!(
        "2024-06-04T04:00+02:00;9\n{}",
        hours(["2024-06-04T05:00+02:00", "2024-06-04T06:00+02:00", "2024-06-04T07:00+02:00"])
    );
    for start in ["'2024-06-04 05:00'", "2024-06-04T03:00:00Z"] {
        summed(&desk(&rows, &format!("start_time = {start}")), "", 321.0);
    }
    assert!(desk(&rows, "start_time = 5").run("solve spec.toml", 2).contains("must be one too"));
    let seconds = "start_time = 1.7e9\nhorizon = 3\ngrid.steps = 6\nstates.sum = { initial = 0, rate = 'p(t)' }
        tables.p = { every = 1, values = [1, 20, 300], interpolation = 'previous' }";
    assert_near(number(&solve(&control_spec(seconds))["states"]["sum"][6]), 321.0, 1e-9);
}

#[test]
fn t_and_its_end_count_from_the_start_time() {
    let result = solve(&control_spec(
        "start_time = 10\nhorizon = { max = 5 }\nstates.x = { initial = 0, final = 22, rate = 'u * t' }
        controls.u = { min = 0, max = 1 }\nminimize.terminal = 'T'",
    ));
    for key in ["objective", "final_time"] {
        assert_near(number(&result[key]), 12.0, 1e-6);
    }
    assert_eq!(result["time"][0], 10.0);

    let growth = control_spec(
        "variables.r = {}\nstates.n = { initial = 1, rate = 'r * n' }\nfit = { at = [2000, 2010, 2020], values.n = [1, 2, 4] }",
    );
    assert_warns(&attempt(&growth), "start_time = 2000");
    assert_near(number(&solve(&changed(&growth, &[("start_time", "2000")]))["variables"]["r"]), 0.1 * 2_f64.ln(), 1e-8);

    let looped = solve(&control_spec(
        "start_time = 7\nhorizon = 4\ngrid.steps = 4\nstates.x = { initial = 0, next = 'u' }\ncontrols.u = {}
        minimize.running = '(u - t)^2'\nloop.samples = 3",
    ));
    assert_eq!(numbers(&looped["time"]), [7.0, 8.0, 9.0, 10.0]);
    assert_near(rms_distance(&numbers(&looped["controls"]["u"]), &[7.0, 8.0, 9.0]), 0.0, 1e-6);
}

#[test]
fn sheets_and_parquet_have_timestamps_too() {
    for file in ["prices.xlsx", "prices.parquet"] {
        let desk = desk("", "");
        std::fs::copy(project(&format!("tests/fixtures/files/{file}")), desk.path(file)).unwrap();
        desk.write("spec.toml", desk.read("spec.toml").replace("p.csv", file));
        assert!(summed(&desk, "", 321.0)["timestamps"][2].as_str().unwrap().starts_with("2024-06-04T00:00:00"));
    }
}
