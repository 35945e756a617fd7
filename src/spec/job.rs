//! A spec that is ready to solve, and the result of solving it.

use std::path::{Path, PathBuf};
use std::time::Instant;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::control::ControlSpec;
use super::inequality::InequalitySpec;
use super::recovery::{Origin, RecoverySpec};
use super::values::{Context, decode};
use super::{Inputs, Kind, Spec};
use crate::engine::{Run, Settings};
use crate::error::{Error, Result};
use crate::methods::Method;
use crate::recovery::{Parts, Warm};
use crate::warning::Warning;
use crate::{control, recovery, vi};

/// The version of specs and results that this build writes, and the newest that it reads.
const FORMAT: u64 = 1;

/// Declares the top-level table of one kind of spec. serde cannot both flatten shared keys and refuse unknown ones.
macro_rules! spec_table {
    ($(#[$doc:meta])* $name:ident { $($fields:tt)* }) => {
        $(#[$doc])*
        #[derive(serde::Deserialize, schemars::JsonSchema)]
        #[serde(deny_unknown_fields)]
        #[expect(dead_code, reason = "the shared keys are read from the tree")]
        pub(in crate::spec) struct $name {
            #[serde(rename = "$schema")]
            schema: Option<String>,
            /// The version of the format; 1 if absent.
            format: Option<u64>,
            kind: crate::spec::Kind,
            name: Option<String>,
            /// Constants, each of which may use the earlier ones.
            #[serde(default)]
            pub parameters: indexmap::IndexMap<String, crate::spec::values::Parameter>,
            #[serde(default)]
            pub solver: crate::spec::solver::Solver,
            $($fields)*
        }
    };
}
pub(super) use spec_table;

/// The JSON Schema of a spec.
pub(crate) fn schema() -> Value {
    let mut generator = schemars::generate::SchemaSettings::draft07().into_generator();
    let tables = [
        generator.subschema_for::<ControlSpec>(),
        generator.subschema_for::<RecoverySpec>(),
        generator.subschema_for::<InequalitySpec>(),
    ];
    let cases = tables.iter().zip([&[Kind::Control][..], &[Kind::Recovery], &[Kind::Vi, Kind::Equilibrium]]);
    json!({
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "extragrad spec",
        "required": ["kind"],
        "properties": { "kind": { "enum": Kind::ALL } },
        "allOf": cases.map(|(table, kinds)| json!({ "if": { "properties": { "kind": { "enum": kinds } } }, "then": table })).collect::<Vec<_>>(),
        "definitions": generator.take_definitions(true),
    })
}

enum Problem {
    /// With the pairs of quantities to draw against each other.
    Control(Box<control::Problem>, Vec<Vec<String>>),
    Recovery(Box<recovery::Problem>, Origin),
    Inequality(Box<vi::Problem>),
}

/// A checked spec, with its data read and its model compiled.
pub struct Job {
    /// From the spec's `[solver]`.
    pub settings: Settings,
    pub(crate) kind: Kind,
    problem: Problem,
    spec: Spec,
    /// The spec with its defaults, and with paths that hold from any folder.
    resolved: Value,
    pub(crate) inputs: Vec<PathBuf>,
    pub(crate) warnings: Vec<Warning>,
    setup: f64,
}

/// The solution of any kind of problem.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Answer {
    /// Of `kind = "control"`.
    Control(control::Solution),
    /// Of `kind = "recovery"`.
    Recovery(recovery::Solution),
    /// Of `kind = "vi"` and `kind = "equilibrium"`.
    Inequality(vi::Solution),
}

/// What `result.json` holds, which is what this serialises to.
#[derive(Clone, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    pub(crate) format: u64,
    pub(crate) kind: Kind,
    /// The spec's `name`, or else the stem of its file.
    pub name: String,
    /// The solution.
    #[serde(flatten)]
    pub answer: Answer,
    pub(crate) spec: Value,
    #[serde(skip)]
    pub(crate) evidence: Evidence,
}

/// What tables and plots show beside the answer.
#[derive(Clone, Default)]
pub(crate) struct Evidence {
    /// Of the unknowns, where they have names.
    pub names: Vec<String>,
    /// Of a recovery.
    pub extent: Option<recovery::Extent>,
    pub truth: Option<recovery::Signal>,
    pub origin: Origin,
    /// Pairs of quantities to draw against each other.
    pub paths: Vec<Vec<String>>,
    /// The spec as it was written.
    pub text: String,
    /// The files that saving must not replace.
    pub inputs: Vec<PathBuf>,
}

impl Outcome {
    /// How the solve went.
    pub fn run(&self) -> &Run {
        match &self.answer {
            Answer::Control(solution) => &solution.run,
            Answer::Recovery(solution) => &solution.run,
            Answer::Inequality(solution) => &solution.run,
        }
    }
}

fn check_format(format: Option<u64>) -> Result<()> {
    match format.filter(|&format| format != FORMAT) {
        Some(format) => Err(Error::invalid(format!("this is format {format}, and this version reads format {FORMAT}"))
            .help("upgrade extragrad")),
        None => Ok(()),
    }
}

impl Job {
    pub(super) fn new(spec: &Spec, given: Inputs) -> Result<Self> {
        let (began, tree) = (Instant::now(), &spec.tree);
        check_format(tree["format"].as_u64()).map_err(|error| error.at(&["format"]))?;
        let (mut context, mut warnings) = (Context::new(&spec.path), Vec::from_iter(spec.doubt.clone()));
        context.given = given;
        let kind = Kind::of(tree)?;
        let (problem, solver) = match kind {
            Kind::Control => {
                let table: ControlSpec = decode(tree)?;
                context.define(&table.parameters)?;
                (Problem::Control(Box::new(table.build(tree, &mut context)?), table.paths()), table.solver)
            }
            Kind::Recovery => {
                let table: RecoverySpec = decode(tree)?;
                context.define(&table.parameters)?;
                let (problem, origin) = table.build(&mut context, !tree["solver"]["tolerance"].is_null())?;
                (Problem::Recovery(Box::new(problem), origin), table.solver)
            }
            Kind::Vi | Kind::Equilibrium => {
                let table: InequalitySpec = decode(tree)?;
                context.define(&table.parameters)?;
                (Problem::Inequality(Box::new(table.build(&mut context)?)), table.solver)
            }
        };
        warnings.append(&mut context.warnings);
        let settings = solver.settings(&context, &mut warnings)?;
        match &problem {
            Problem::Control(problem, _) => problem.check(&settings),
            Problem::Recovery(problem, _) => problem.check(&settings),
            Problem::Inequality(problem) => problem.check(&settings),
        }?;
        let (resolved, inputs) = (
            resolve(spec, kind, &context, &settings),
            context.files.into_iter().map(|file| file.0).chain([spec.path.clone()]).collect(),
        );
        let job = Self {
            settings,
            kind,
            problem,
            spec: spec.clone(),
            resolved,
            inputs,
            warnings,
            setup: began.elapsed().as_secs_f64(),
        };
        job.settings.method.iter().try_for_each(|method| job.accept(method)).map(|()| job)
    }

    /// Refuses a published method that cannot run on this problem.
    pub(crate) fn accept(&self, method: &Method) -> Result<()> {
        match &self.problem {
            Problem::Control(problem, _) => problem.accept_published_methods(),
            Problem::Inequality(problem) if problem.has_map() => method.accept_map(),
            _ => Ok(()),
        }
    }

    pub(crate) fn name(&self) -> &str {
        self.resolved["name"].as_str().unwrap_or_default()
    }

    /// One line on what the problem consists of.
    pub(crate) fn describe(&self) -> String {
        match &self.problem {
            Problem::Control(problem, _) => problem.describe(),
            Problem::Recovery(problem, _) => problem.describe(),
            Problem::Inequality(problem) => {
                format!("{} unknowns{}", problem.size(), if problem.has_map() { ", and a fixed-point map" } else { "" })
            }
        }
    }

    /// The compiled problem, if it is one of control, so that a loop can change its initial state.
    pub fn control(&mut self) -> Option<&mut control::Problem> {
        if let Problem::Control(problem, _) = &mut self.problem { Some(problem) } else { None }
    }

    /// Starts later solves from an earlier outcome of the same kind, or afresh.
    pub fn start_from(&mut self, outcome: Option<&Outcome>) -> Result<()> {
        match (&mut self.problem, outcome.map(|outcome| &outcome.answer)) {
            (Problem::Control(problem, _), Some(Answer::Control(solution))) => problem.warm_start(solution),
            (Problem::Recovery(problem, _), Some(Answer::Recovery(solution))) => problem.warm_start(solution),
            (Problem::Inequality(problem), Some(Answer::Inequality(found))) => {
                problem.warm = Some(found.solution.as_slice().to_vec())
            }
            (Problem::Control(problem, _), None) => problem.warm = None,
            (Problem::Recovery(problem, _), None) => problem.warm = None,
            (Problem::Inequality(problem), None) => problem.warm = None,
            _ => return Err(Error::invalid("the warm start is a result of another kind than this spec")),
        }
        Ok(())
    }

    /// Starts from a saved `result.json`. A control problem's may come from another grid.
    pub fn warm_start(&mut self, result: impl AsRef<Path>) -> Result<()> {
        #[derive(Deserialize)]
        struct Saved {
            format: u64,
            kind: Kind,
            signal: Option<Vec<f64>>,
            signal_imag: Option<Vec<f64>>,
            coefficients: Option<Vec<f64>>,
            coefficients_imag: Option<Vec<f64>>,
            basis: Option<recovery::Basis>,
            solution: Option<Vec<f64>>,
        }
        let path = result.as_ref();
        let bytes = std::fs::read(path).map_err(|cause| Error::io("read", path, cause))?;
        let (text, _) = crate::data::decode(&bytes).map_err(|error| error.about(path.display()))?;
        let unusable =
            |cause| Error::data(format!("{} is not a result that can be started from: {cause}", path.display()));
        let saved: Saved = serde_json::from_str(&text).map_err(unusable)?;
        check_format(Some(saved.format)).map_err(|error| error.about(path.display()))?;
        match (&mut self.problem, saved.kind) {
            (Problem::Control(problem, _), Kind::Control) => {
                problem.warm = Some(serde_json::from_str::<control::Trajectory>(&text).map_err(unusable)?.with_times())
            }
            (Problem::Recovery(problem, _), Kind::Recovery) => {
                let coefficients = saved.coefficients.map(|real| Parts { real, imaginary: saved.coefficients_imag });
                let signal = saved.signal.map(|real| Parts { real, imaginary: saved.signal_imag });
                problem.warm = signal.map(|signal| Warm { signal, coefficients, basis: saved.basis });
            }
            (Problem::Inequality(problem), Kind::Vi | Kind::Equilibrium) => problem.warm = saved.solution,
            (_, kind) => {
                return Err(Error::invalid(format!(
                    "{} is a result of the kind `{kind}`, which this spec is not",
                    path.display()
                )));
            }
        }
        Ok(())
    }

    /// Solves it. Only settings or a warm start that do not suit the problem are errors.
    pub fn solve(&mut self) -> Result<Outcome> {
        let mut evidence =
            Evidence { text: self.spec.text().to_owned(), inputs: self.inputs.clone(), ..Evidence::default() };
        let answer = match &mut self.problem {
            Problem::Control(problem, paths) => {
                evidence.paths = paths.clone();
                problem.solve(&self.settings).map(Answer::Control)
            }
            Problem::Recovery(problem, origin) => {
                evidence.extent = Some(problem.extent);
                evidence.truth = problem.truth.clone();
                evidence.origin = origin.clone();
                problem.solve(&self.settings).map(|solution| {
                    evidence.names = if solution.selected.is_some() { problem.names.clone() } else { Vec::new() };
                    Answer::Recovery(solution)
                })
            }
            Problem::Inequality(problem) => {
                evidence.names = problem.names.clone();
                problem.solve(&self.settings).map(Answer::Inequality)
            }
        };
        let mut answer = answer.map_err(|error| self.spec.locate(error))?;
        let mut resolved = self.resolved.clone();
        if let Answer::Recovery(solution) = &answer
            && solution.tolerance > self.settings.tolerance
        {
            resolved["solver"]["tolerance"] = json!(solution.tolerance);
        }
        let run = match &mut answer {
            Answer::Control(solution) => &mut solution.run,
            Answer::Recovery(solution) => &mut solution.run,
            Answer::Inequality(solution) => &mut solution.run,
        };
        run.seconds.setup = self.setup;
        run.warn_first(&self.warnings);
        Ok(Outcome { format: FORMAT, kind: self.kind, name: self.name().to_owned(), answer, spec: resolved, evidence })
    }
}

fn resolve(spec: &Spec, kind: Kind, context: &Context, settings: &Settings) -> Value {
    let mut tree = spec.tree.clone();
    for (_, keys, whole) in &context.files {
        if let Some(place) = tree.pointer_mut(&format!("/{}", keys.join("/"))) {
            *place = json!(whole);
        }
    }
    let stem = spec.path.file_stem().map_or_else(|| tree["kind"].clone(), |stem| json!(stem.to_string_lossy()));
    let mut defaults = vec![
        (vec!["name"], stem),
        (vec!["solver", "method"], json!("auto")),
        (vec!["solver", "tolerance"], json!(settings.tolerance)),
        (vec!["solver", "max_iterations"], json!(settings.max_iterations)),
        (vec!["solver", "max_seconds"], json!(settings.max_seconds)),
    ];
    if kind == Kind::Control {
        let grid = control::Grid::default();
        defaults.extend([(vec!["grid", "steps"], json!(grid.steps)), (vec!["grid", "scheme"], json!(grid.scheme))]);
    }
    for (keys, default) in defaults {
        let place = keys
            .into_iter()
            .try_fold(&mut tree, |table, key| (table.is_object() || table.is_null()).then(|| &mut table[key]));
        if let Some(place) = place.filter(|place| place.is_null()) {
            *place = default;
        }
    }
    tree
}
