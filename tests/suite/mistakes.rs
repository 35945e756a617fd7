use extragrad::{Error, ErrorKind};

use super::*;

const CAR: &str = "kind = \"control\"
horizon = 5
[states]
position = { initial = 6, rate = \"velocity\" }
velocity = { initial = 1, rate = \"thrust\" }
[controls]
thrust = { min = -1, max = 1 }
[minimize]
terminal = \"position^2 + velocity^2\"
";

fn refusal(text: &str) -> Error {
    Spec::parse(text).and_then(|spec| spec.build()).err().unwrap_or_else(|| panic!("this was accepted:\n{text}"))
}

#[test]
fn a_mistake_is_named_and_pointed_at() {
    use ErrorKind::{Invalid, Limit, Syntax};
    let deep = format!("\"{}thrust\"", "(".repeat(1000));
    #[rustfmt::skip]
    let cases = [
        ("\"thrust\"", "\"2*thurst\"", Invalid, (5, 37), "did you mean `thrust`?"),
        ("horizon", "horizn", Invalid, (2, 1), "did you mean `horizon`?"),
        ("= 5", "= { mx = 9 }", Invalid, (2, 13), "did you mean `max`?"),
        ("= 5", "= -5", Invalid, (2, 11), "must be positive"),
        ("= 5", "= 5 5", Syntax, (2, 11), "not valid TOML"),
        ("\"control\"", "\"contrl\"", Invalid, (1, 8), "did you mean `control`?"),
        ("\"control\"", "\"control\"\nformat = 2", Invalid, (2, 10), "upgrade"),
        ("min = -1", "min = 2", Invalid, (7, 18), "min = 2 and max = 1"),
        ("initial = 6, ", "", Invalid, (4, 1), "`initial` is missing"),
        ("initial = 6", "initial = true", Invalid, (4, 24), "expected a number"),
        ("\"position^2", "\"(position^2", Syntax, (9, 13), "never closed"),
        ("+ velocity^2", "+ thrust", Invalid, (9, 12), "uses a control"),
        ("thrust = {", "position = {}\nthrust = {", Invalid, (7, 1), "used twice"),
        ("[states]", "[definitions]\na = \"b\"\nb = \"1 + a\"\n[states]", Invalid, (5, 10), "a → b → a"),
        ("[states]", "[grid]\nsteps = 1e11\n[states]", Limit, (4, 9), "the limit is 10000000"),
        ("[states]", "[grid]\nsteps = 2.5\n[states]", Invalid, (4, 9), "whole number"),
        ("[states]", "[grid]\nscheme = \"rk5\"\n[states]", Invalid, (4, 10), "did you mean `rk4`?"),
        ("[states]", "[constraints]\npath = [\"velocity < 1\"]\n[states]", Syntax, (4, 19), "`<=`"),
        ("[states]", "[solver]\nstart = [0]\n[states]", Invalid, (4, 9), "1 entries, but the problem has 100"),
        ("\"thrust\"", &deep, Limit, (5, 235), "nesting"),
    ];
    for (old, new, kind, position, words) in cases {
        let error = refusal(&CAR.replace(old, new));
        assert!(
            (error.kind(), error.position()) == (kind, Some(position)) && error.to_string().contains(words),
            "{error}"
        );
    }
}

#[test]
fn a_mistake_in_json_is_pointed_at_too() {
    let spec = "{\"kind\": \"vi\",\n \"operator\": {\"variables\": [\"x\"], \"components\": [\"x + y\"]}}";
    assert_eq!(refusal(spec).position(), Some((2, 55)));
    assert_eq!(refusal(&spec.replace("components", "component")).position(), Some((2, 35)));
    assert!(refusal(&spec.replace("\"operator\"", "\"kind\"")).to_string().contains("`kind` is used twice"));
}

#[test]
fn inequalities_refuse_what_makes_no_sense() {
    for (rest, words) in [
        ("offset = [1]", "2 rows, but the offset has 1"),
        ("[set]\ntype = 'box'\nradius = 1", "no `radius`"),
        ("[set]\ntype = 'polyhedron'\nmatrix = [[1, 1], [-1, -1]]\nbound = [0, -1]", "empty"),
        ("[set]\ntype = 'product'\nparts = [{ size = 3, type = 'simplex' }]", "2 unknowns, and the set has 3"),
    ] {
        let error = refusal(&format!("kind = 'vi'\n[operator]\nmatrix = [[1, 0], [0, 1]]\n{rest}"));
        assert!(error.to_string().contains(words) && error.position().is_some(), "{error}");
    }
}

#[test]
fn faults_in_data_name_their_files() {
    let desk = Desk::new();
    desk.write("A.csv", "1,2.5\n3,4\n5,6\n");
    desk.write("y.csv", "1\n2\n");
    desk.write("bad.csv", "1\nx\n3\n");
    assert!(
        desk.run("recover --matrix A.csv --measurements y.csv", 2)
            .contains("`matrix` (A.csv) has 3 rows, but `measurements` (y.csv) has 2")
    );
    let kind = |name: &str| extragrad::data::read(desk.path(name)).err().unwrap().kind();
    assert_eq!((kind("absent.npy"), kind("bad.csv")), (ErrorKind::Io, ErrorKind::Data));
    assert!(shipped("cournot", &[]).set("parameters.E", "2").unwrap_err().to_string().contains("`e`?"));
}

#[test]
fn specs_work_as_editors_save_them() {
    let (desk, text) = (
        Desk::new(),
        CAR.replace("velocity =", "\"θ\" =").replace("velocity", "θ").replace("-1", "\u{2212}1").replace('\n', "\r\n"),
    );
    let utf16 =
        |to_bytes: fn(u16) -> [u8; 2]| format!("\u{feff}{text}").encode_utf16().flat_map(to_bytes).collect::<Vec<u8>>();
    let bare = text.replace("\"θ\" =", "θ =");
    for bytes in
        [format!("\u{feff}{text}").into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), bare.into_bytes()]
    {
        desk.write("spec.toml", bytes);
        assert_eq!(
            solve(&Spec::load(desk.path("spec.toml")).unwrap())["objective"],
            solve(&Spec::parse(CAR).unwrap())["objective"]
        );
    }
}

#[cfg(target_os = "linux")]
#[test]
fn what_would_not_fit_in_memory_is_refused() {
    let desk = Desk::with("sparse-recovery");
    desk.write("car.toml", CAR);
    for arguments in ["solve spec.toml --set synthetic.length=1e6", "solve car.toml --set grid.steps=1e7"] {
        let script = format!("ulimit -v 1000000; exec {} {arguments} --threads 2", env!("CARGO_BIN_EXE_extragrad"));
        let output = Command::new("sh").args(["-c", &script]).current_dir(desk.path(".")).output().unwrap();
        assert!(
            output.status.code() == Some(2) && String::from_utf8_lossy(&output.stderr).contains("MB of memory"),
            "{arguments}"
        );
    }
}
