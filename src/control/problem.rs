//! A compiled control problem: solve it, verify the answer, change its data, solve again.

use std::time::Instant;

use indexmap::IndexMap;

use super::compile::{Given, Kernels};
use super::lifted::Mesh;
use super::lower::{Duration, Plain, cut_into_steps};
use super::model::{Grid, Horizon, Model, Statement};
use super::scheme::Scheme;
use super::search::{Found, Hint, search};
use super::solution::{Fitted, Label, Phase, Solution};
use super::trajectory::Trajectory;
use super::verify::{Comparison, Continuous, Diagnosis, Outputs, Plant, refine, standard_errors};
use crate::engine::{Settings, Status};
use crate::error::{Error, Result, brief};
use crate::expr::Graph;
use crate::limits;
use crate::warning::{Disagreement, Warning};

/// A replay that differs from the grid by more than this, relatively, earns a warning.
const DISAGREEMENT: f64 = 1e-3;
/// So does a simulation on the grid itself that strays from the states by this share of their scale.
const DRIFT: f64 = 1e-6;
/// `accuracy` adds no steps past this.
const MOST_REFINED_STEPS: usize = 1_000_000;

/// A control problem in machine code, made by [`Model::compile`].
pub struct Problem {
    graph: Graph,
    statement: Statement,
    plain: Plain,
    grid: Grid,
    pub(super) kernels: Kernels,
    continuous: Continuous,
    verifies: bool,
    pub(crate) warm: Option<Trajectory>,
    /// The time that compiling took, until a solve has reported it.
    setup: f64,
}

impl Model {
    /// Checks the model, differentiates it, and compiles it to machine code.
    pub fn compile(&self, horizon: Horizon, grid: Grid) -> Result<Problem> {
        self.compile_over(Some(horizon), grid)
    }

    /// As [`Self::compile`], for a model whose [phases](Self::phase) make up its horizon.
    pub fn compile_phases(&self, grid: Grid) -> Result<Problem> {
        self.compile_over(None, grid)
    }

    fn compile_over(&self, horizon: Option<Horizon>, grid: Grid) -> Result<Problem> {
        let began = Instant::now();
        grid.validate()?;
        let statement = self.statement(horizon)?;

        let graph = self.graph.clone();
        let plain = Plain::new(&graph, &statement, grid.steps)?;
        let staged = cut_into_steps(&graph, &statement, &plain, grid.scheme)?;
        let continuous = Continuous::new(&graph, &plain, &statement.measurements);
        let given = Given {
            parameters: statement.parameters.iter().map(|parameter| parameter.value).collect(),
            initial: statement.beginnings.iter().map(|beginning| beginning.value).collect(),
        };
        let kernels = Kernels::new(&graph, staged, given)?;
        let definitions = plain.phases.iter().map(|phase| phase.definitions.len()).max().unwrap_or(0);
        let room = kernels
            .check_room(Mesh { steps: plain.steps() }, 1)
            .and_then(|()| limits::reserve(definitions * plain.steps()));
        room.map_err(|error| error.at(&["grid", "steps"]))?;
        let setup = began.elapsed().as_secs_f64();
        Ok(Problem { graph, statement, plain, grid, kernels, continuous, verifies: true, warm: None, setup })
    }
}

impl Problem {
    /// Sets the initial value of every state, in the model's order. A state whose initial value is free, or is an
    /// expression, ignores its entry.
    pub fn set_initial_state(&mut self, values: &nalgebra::DVector<f64>) -> Result<()> {
        let (initial, values) = (&mut self.kernels.given.initial, values.as_slice());
        if values.len() != initial.len() || values.iter().any(|value| !value.is_finite()) {
            let count = initial.len();
            return Err(Error::invalid(format!("the initial state needs {count} finite values, not {values:?}")));
        }
        initial.copy_from_slice(values);
        Ok(())
    }

    /// Changes a value made by [`Model::parameter`].
    pub fn set_parameter(&mut self, name: &str, value: f64) -> Result<()> {
        let names = || self.statement.parameters.iter().map(|parameter| parameter.name.as_str());
        let Some(index) = names().position(|known| known == name) else {
            return Err(Error::invalid(format!("unknown parameter `{name}`")).suggest(name, names()));
        };
        self.kernels.given.parameters[index] = value;
        Ok(())
    }

    /// Starts later solves from an earlier solution, which may come from another grid.
    pub fn warm_start(&mut self, solution: &Solution) {
        self.warm = Some(solution.trajectory());
    }

    /// Turns the replay, and with it the switching times and `accuracy`, off or on. A real-time loop has no use for them.
    pub fn set_verification(&mut self, verifies: bool) {
        self.verifies = verifies;
    }

    /// The number of control values, which is the length of [`Settings::start`]. It lists them step by step.
    pub fn unknowns(&self) -> usize {
        self.plain.steps() * self.statement.controls.len()
    }

    /// One line on what the problem consists of.
    pub(crate) fn describe(&self) -> String {
        let (staged, steps, scheme) = (&self.kernels.staged, self.plain.steps(), self.grid.scheme);
        let time = match staged.durations[..] {
            [Duration::Fixed(time)] => format!("the horizon {}", brief(time)),
            [Duration::Free(_)] => "a free final time".to_owned(),
            _ => format!("{} phases", staged.durations.len()),
        };
        let Statement { states, controls, variables, .. } = &self.statement;
        let variables = if variables.is_empty() { String::new() } else { format!(", variables {}", variables.len()) };
        let (states, controls, rows) = (states.len(), controls.len(), staged.rows.len());
        format!(
            "states {states}, controls {controls}{variables}, constraints {rows}; {steps} {scheme:?} steps over {time}"
        )
    }

    /// The names of the states, the controls and the definitions.
    pub(crate) fn series_names(&self) -> impl Iterator<Item = &str> {
        let stated = self.statement.states.iter().chain(&self.statement.controls).map(|quantity| &quantity.name);
        let defined = self.plain.phases.iter().flat_map(|phase| &phase.definitions).map(|definition| &definition.name);
        stated.chain(defined).map(String::as_str)
    }

    pub(crate) fn accept_published_methods(&self) -> Result<()> {
        let staged = &self.kernels.staged;
        let fault = if staged.durations.len() > 1 {
            "take no `phases`"
        } else if staged.controls.is_empty() && staged.shared.is_empty() {
            "need a control or a variable"
        } else {
            return Ok(());
        };
        Err(Error::invalid(format!("the published methods {fault}"))
            .help("use the method `auto`")
            .at(&["solver", "method"]))
    }

    /// Refuses settings that do not suit the problem.
    pub(crate) fn check(&self, settings: &Settings) -> Result<()> {
        if settings.method.is_some() {
            self.accept_published_methods()?;
        }
        if settings.feedback && self.statement.controls.is_empty() {
            return Err(Error::invalid("`feedback` needs a control").at(&["solver", "feedback"]));
        }
        settings.validate(self.unknowns())
    }

    /// Finds a local optimum. Only settings or a warm start that do not suit the problem are errors.
    pub fn solve(&mut self, settings: &Settings) -> Result<Solution> {
        let began = Instant::now();
        self.check(settings)?;
        let controls = settings.chosen_start(self.unknowns())?;
        if let Some(warm) = &self.warm {
            warm.check_fits(&self.kernels.staged)?;
        }
        let hint = Hint { warm: self.warm.as_ref(), controls: controls.as_deref() };
        let mut found = search(&mut self.kernels, Mesh { steps: self.plain.steps() }, hint, settings)?;
        let mut solving = began.elapsed();

        let is_cancelled = || settings.is_spent(began);
        let mut comparison = self.compare(&found, &is_cancelled);
        while let Some(mesh) = self.finer(&found, &comparison)
            && let Some(rest) = settings.after(&found.run, began)
        {
            let resumed = Instant::now();
            let hint = Hint { warm: Some(&found.trajectory), controls: None };
            let mut finer = search(&mut self.kernels, mesh, hint, &Settings { starts: 1, ..rest })?;
            finer.run.include(&found.run);
            found = Found { optima: found.optima, ..finer };
            solving += resumed.elapsed();
            comparison = self.compare(&found, &is_cancelled);
        }
        let refined = match comparison.open_loop {
            Some(replay) if found.run.status == Status::Converged => {
                refine(&mut self.plant(&is_cancelled), &found, replay)
            }
            _ => None,
        };
        self.explain(&mut found, &comparison);
        let (outputs, standard_errors) = self.read_off(&mut found);

        found.run.seconds.setup = std::mem::take(&mut self.setup);
        found.run.seconds.solve = solving.as_secs_f64();
        found.run.seconds.verify = (began.elapsed() - solving).as_secs_f64();
        Ok(Solution { refined, standard_errors, ..self.solution(found, &comparison, outputs) })
    }

    fn plant<'a>(&'a mut self, is_cancelled: &'a dyn Fn() -> bool) -> Plant<'a> {
        let Kernels { staged, given, .. } = &self.kernels;
        self.continuous.prepare(&given.uniforms());
        Plant { continuous: &mut self.continuous, staged, plain: &self.plain, is_cancelled }
    }

    /// What the trajectory shows besides its unknowns, and the standard errors of a fit.
    fn read_off(&mut self, found: &mut Found) -> (Outputs, Option<IndexMap<String, f64>>) {
        let (staged, measurements) = (self.kernels.staged.clone(), &self.statement.measurements);
        self.continuous.prepare(&self.kernels.given.uniforms());
        let mut plant =
            Plant { continuous: &mut self.continuous, staged: &staged, plain: &self.plain, is_cancelled: &|| false };
        let mut outputs = Outputs::new(&mut plant, &found.layout, &found.trajectory, measurements);
        let is_fitted = !measurements.is_empty() && found.run.status == Status::Converged;
        let (errors, doubt) =
            is_fitted.then(|| standard_errors(&mut plant, &mut self.kernels, found, measurements)).unzip();
        for warning in outputs.warnings.drain(..).chain(doubt.flatten()) {
            found.run.warn(warning);
        }
        (outputs, errors)
    }

    fn compare(&mut self, found: &Found, is_cancelled: &dyn Fn() -> bool) -> Comparison {
        if !self.verifies || found.run.status == Status::Diverged {
            return Comparison::default();
        }
        let allowed = self.grid.accuracy.unwrap_or(DISAGREEMENT);
        Comparison::new(&mut self.plant(is_cancelled), found, allowed)
    }

    /// The mesh that should reach `accuracy`, if the present one does not and there is room for it.
    fn finer(&self, found: &Found, comparison: &Comparison) -> Option<Mesh> {
        let excess = comparison.of_the_grid()?.relative_error / self.grid.accuracy?;
        let factor = (1.2 * excess.powf(1.0 / self.grid.scheme.order())).clamp(2.0, 16.0).ceil() as usize;
        let coarsest = self.kernels.staged.coarsest;
        let mesh = Mesh { steps: MOST_REFINED_STEPS.min(found.layout.mesh.steps * factor) / coarsest * coarsest };
        let is_due = found.run.status == Status::Converged && excess > 1.0 && mesh.steps > found.layout.mesh.steps;
        (is_due && self.kernels.check_room(mesh, 1).is_ok()).then_some(mesh)
    }

    /// Adds the cause of a failure, or the doubts about a success.
    fn explain(&self, found: &mut Found, comparison: &Comparison) {
        let Kernels { staged, given, .. } = &self.kernels;
        let diagnosis = Diagnosis {
            graph: &self.graph,
            statement: &self.statement,
            staged,
            plain: &self.plain,
            uniforms: &given.uniforms(),
            found,
        };
        if let Some(message) = comparison.state_error.and_then(|error| diagnosis.miss_within(error)) {
            found.run.status = Status::Stalled;
            found.run.message = message;
        } else if let Some(message) = diagnosis.message() {
            found.run.message = message;
        }
        if !found.run.status.is_success() {
            return;
        }
        if let Some(doubt) = self.doubt_about_the_grid(found, comparison) {
            match self.grid.accuracy {
                Some(accuracy) if found.run.status == Status::Converged => {
                    found.run.status = Status::Stalled;
                    found.run.message =
                        format!("{} steps miss the accuracy {accuracy:e}: {doubt}", found.layout.mesh.steps);
                }
                _ => found.run.warn(doubt),
            }
        }
        let drift = Some(found.drift).filter(|&drift| drift > DRIFT.max(100.0 * found.run.residual));
        if let Some(error) = comparison.instability().or(drift) {
            found.run.warn(Warning::Unstable { error });
        }
        for (phase, nodes) in self.statement.phases.iter().zip(found.trajectory.phases()) {
            let time = found.trajectory.time[nodes.end - 1] - found.trajectory.time[nodes.start];
            if phase.duration.min == 0.0 && time <= phase.duration.shortest() * (1.0 + 1e-6) {
                found.run.warn(Warning::ShortestHorizon { time, phase: phase.name.clone() });
            }
        }
    }

    fn doubt_about_the_grid(&self, found: &Found, comparison: &Comparison) -> Option<Warning> {
        let Some(replay) = comparison.of_the_grid() else { return self.verifies.then_some(Warning::UnfinishedReplay) };
        let disagreement = Disagreement {
            relative_error: replay.relative_error,
            grid_objective: found.objective,
            objective: replay.objective,
            state_error: replay.max_state_error,
            violation: replay.violation,
            is_euler: self.grid.scheme == Scheme::Euler,
            is_stepwise: comparison.instability().is_some(),
        };
        (replay.relative_error > self.grid.accuracy.unwrap_or(DISAGREEMENT))
            .then_some(Warning::CoarseGrid(disagreement))
    }

    fn solution(&self, found: Found, comparison: &Comparison, outputs: Outputs) -> Solution {
        let (violation, nodes) = (found.violation(), found.trajectory.phases());
        let Trajectory { final_time, time, mut states, controls, variables, mut costates, multipliers } =
            found.trajectory;
        let (statement, plain) = (&self.statement, &self.plain);
        states.0.truncate(statement.states.len());
        costates.0.truncate(statement.states.len());
        let mut phases = Vec::new();
        for (k, (phase, nodes)) in statement.phases.iter().zip(nodes).enumerate() {
            phases.extend(phase.name.clone().map(|name| Phase {
                name,
                time: time[nodes.clone()].to_vec(),
                states: states.part(nodes.clone()),
                controls: controls.part(nodes.start - k..nodes.end - k - 1),
                costates: costates.part(nodes),
            }));
        }
        let stated = [
            (&statement.states, &plain.states),
            (&statement.controls, &plain.controls),
            (&statement.variables, &plain.variables),
        ];
        let labels = stated.into_iter().flat_map(|(quantities, unknowns)| quantities.iter().zip(unknowns));
        let fitted = statement.measurements.iter().zip(outputs.fitted);
        Solution {
            run: found.run,
            objective: found.objective,
            final_time,
            violation,
            replay: comparison.open_loop,
            step_error: comparison.stepwise.map(|stepwise| stepwise.relative_error),
            refined: None,
            optima: found.optima,
            variables,
            standard_errors: None,
            time,
            states,
            algebraic: outputs.algebraic,
            controls,
            costates,
            multipliers,
            definitions: outputs.definitions,
            phases,
            feedback: found.feedback,
            labels: labels
                .map(|(quantity, unknown)| Label { unit: quantity.unit.clone(), bounds: [unknown.min, unknown.max] })
                .collect(),
            fitted: fitted
                .map(|(one, curve)| Fitted { name: one.name.clone(), samples: one.points().collect(), curve })
                .collect(),
        }
    }
}
