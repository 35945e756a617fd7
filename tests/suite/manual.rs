//! Every spec and every `extragrad` command in the manual is run.

use super::*;

fn pages() -> Vec<String> {
    let docs =
        std::fs::read_dir(project("docs")).unwrap().map(|entry| entry.unwrap().path()).filter(|path| path.is_file());
    docs.chain([project("README.md")]).map(|path| std::fs::read_to_string(path).unwrap()).collect()
}

fn blocks<'p>(page: &'p str, language: &str) -> Vec<&'p str> {
    page.split("```").skip(1).step_by(2).filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

#[test]
fn every_spec_converges() {
    let specs: Vec<String> = pages().iter().flat_map(|page| blocks(page, "toml")).map(str::to_owned).collect();
    assert!(specs.len() >= 5);
    for text in &specs {
        solve(&Spec::parse(text).unwrap());
    }
}

#[cfg(unix)]
#[test]
fn every_command_succeeds() {
    let (desk, binary) = (Desk::new(), Path::new(env!("CARGO_BIN_EXE_extragrad")));
    for folder in ["problems", "data"] {
        std::os::unix::fs::symlink(project(folder), desk.path(folder)).unwrap();
    }
    let path = format!("{}:{}", binary.parent().unwrap().display(), std::env::var("PATH").unwrap());
    let shell = |line: &str| {
        Command::new("sh").args(["-c", line]).env("PATH", &path).current_dir(desk.path(".")).output().unwrap()
    };
    // GNU parallel is optional, and CI installs it.
    let programs =
        if shell("parallel --version").status.success() { &["extragrad", "parallel"][..] } else { &["extragrad"] };
    let script = pages().iter().flat_map(|page| blocks(page, "sh")).collect::<String>().replace("\\\n", "");
    let lines: Vec<&str> =
        script.lines().filter(|line| programs.iter().any(|program| line.starts_with(program))).collect();
    assert!(lines.len() >= 9);
    for line in lines {
        let output = shell(line);
        assert!(output.status.success(), "{line}\n{}", String::from_utf8_lossy(&output.stderr));
    }
}

#[test]
fn the_readme_shows_the_real_spec_and_its_real_output() {
    let (readme, desk) = (std::fs::read_to_string(project("README.md")).unwrap(), Desk::new());
    desk.write("car.toml", blocks(&readme, "toml")[0]);
    assert_eq!(desk.json("solve car.toml", 0)["objective"], solve(&shipped("rocket-car", &[]))["objective"]);
    let (printed, shown) = (desk.run("solve car.toml --no-plots", 0), blocks(&readme, "text")[0]);
    // Times and the last digits of the residual depend on the machine.
    let steady = |text: &str| {
        text.lines()
            .map(|line| line.split(": the residual").next().unwrap().to_owned())
            .filter(|line| !line.contains(" ms"))
            .collect::<Vec<_>>()
    };
    assert_eq!(steady(&printed), steady(shown));
}

#[test]
fn the_gallery_shows_every_problem() {
    let gallery = std::fs::read_to_string(project("docs/gallery.md")).unwrap();
    for entry in std::fs::read_dir(project("problems")).unwrap() {
        let picture = format!("pictures/{}.png", entry.unwrap().path().file_stem().unwrap().display());
        assert!(gallery.contains(&picture) && project("docs").join(&picture).exists(), "{picture}");
    }
}
