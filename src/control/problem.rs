//! A compiled control problem: solve it, verify the answer, change its data, solve again.

use std::time::Instant;

use indexmap::IndexMap;

use super::adapt::{Outcome, Refinement, Signals};
use super::compile::{Given, Kernels};
use super::default_grid::{self, Attempt};
use super::lower::{Duration, Kink, MAX_UNROLLED, Plain, Role, check_index, cut_into_steps};
use super::model::{Grid, Horizon, Model, Statement};
use super::shooting::Mesh;
use super::solution::{Fitted, Label, Phase, Solution};
use super::solver::Solver;
use super::strategy::{Found, Hint};
use super::trajectory::Trajectory;
use super::verify::{
    Comparison, Continuous, DISAGREEMENT, Diagnosis, Outputs, Plant, Verdict, is_unstable, refine, standard_errors,
    stiffness,
};
use crate::engine::{Settings, Status};
use crate::error::{Error, Result, brief};
use crate::expr::Graph;
use crate::limits;

/// A control problem in machine code, made by [`Model::compile`].
pub struct Problem {
    graph: Graph,
    statement: Statement,
    plain: Plain,
    grid: Grid,
    pub(super) kernels: Kernels,
    solver: Solver,
    continuous: Continuous,
    /// Of an adaptive grid.
    signals: Vec<Signals>,
    verifies: bool,
    pub(crate) warm: Option<Trajectory>,
    /// The parameters of a spec may depend on each other, so only its job may change them.
    pub(crate) is_from_spec: bool,
    /// The time that compiling took, until a solve has reported it.
    setup: f64,
    /// The same problem on the grid that the default one has given way to. Later solves begin there.
    successor: Option<Box<Problem>>,
}

impl Model {
    /// Checks the model, differentiates it, and compiles it to machine code.
    pub fn compile(&self, horizon: Horizon, grid: Grid) -> Result<Problem> {
        self.compile_over(Some(horizon), grid, MAX_UNROLLED)
    }

    /// As [`Self::compile`], for a model whose [phases](Self::phase) make up its horizon.
    pub fn compile_phases(&self, grid: Grid) -> Result<Problem> {
        self.compile_over(None, grid, MAX_UNROLLED)
    }

    pub(super) fn compile_over(&self, horizon: Option<Horizon>, grid: Grid, max_unrolled: usize) -> Result<Problem> {
        let began = Instant::now();
        grid.validate()?;
        let statement = self.statement(horizon, grid.scheme)?;
        Problem::new(self.graph.with_own_tables(), statement, grid, max_unrolled, began)
    }
}

impl Problem {
    fn new(graph: Graph, statement: Statement, grid: Grid, max_unrolled: usize, began: Instant) -> Result<Self> {
        let plain = Plain::new(&graph, &statement, grid.steps)?;
        let staged = cut_into_steps(&graph, &statement, &plain, grid, max_unrolled)?;
        let continuous = Continuous::new(&graph, &plain, &statement.measurements, grid.scheme);
        let signals = if grid.adaptive { Signals::of(&graph, &plain, &staged) } else { Vec::new() };
        let given = Given {
            parameters: statement.parameters.iter().map(|parameter| parameter.value).collect(),
            initial: statement.beginnings.iter().map(|beginning| beginning.value).collect(),
        };
        check_index(&graph, &statement, &plain, &given.uniforms())?;
        let kernels = Kernels::new(&graph, staged, given)?;
        let definitions = plain.phases.iter().map(|phase| phase.definitions.len()).max().unwrap_or(0);
        let room = kernels
            .check_room(&Mesh::new(&kernels.staged, plain.steps()), 1)
            .and_then(|()| limits::reserve(definitions * plain.steps()));
        room.map_err(|error| error.at(&["grid", "steps"]))?;
        let setup = began.elapsed().as_secs_f64();
        Ok(Problem {
            graph,
            statement,
            plain,
            grid,
            kernels,
            solver: Solver::default(),
            continuous,
            signals,
            verifies: true,
            warm: None,
            is_from_spec: false,
            setup,
            successor: None,
        })
    }

    /// Sets the initial value of every state, in the model's order. A state whose initial value is free, or is an
    /// expression, ignores its entry. An algebraic unknown has none.
    pub fn set_initial_state(&mut self, values: &nalgebra::DVector<f64>) -> Result<()> {
        let beginnings = &self.statement.beginnings;
        let values = values.as_slice();
        let count = beginnings.iter().filter(|beginning| !beginning.is_algebraic).count();
        if values.len() != count || values.iter().any(|value| !value.is_finite()) {
            return Err(Error::invalid(format!("the initial state needs {count} finite values, not {values:?}")));
        }
        let states =
            self.kernels.given.initial.iter_mut().zip(beginnings).filter(|(_, beginning)| !beginning.is_algebraic);
        for ((initial, _), &value) in states.zip(values) {
            *initial = value;
        }
        Ok(())
    }

    /// The names of the states, in the order of [`Self::set_initial_state`].
    pub fn state_names(&self) -> Vec<&str> {
        let states = self.statement.states.iter().zip(&self.statement.beginnings);
        states.filter(|(_, beginning)| !beginning.is_algebraic).map(|(state, _)| state.name.as_str()).collect()
    }

    /// Changes a value made by [`Model::parameter`].
    pub fn set_parameter(&mut self, name: &str, value: f64) -> Result<()> {
        if self.is_from_spec {
            return Err(Error::invalid("this problem comes from a spec").help("use `Job::set_parameters`"));
        }
        let names = || self.statement.parameters.iter().map(|parameter| parameter.name.as_str());
        let Some(index) = names().position(|known| known == name) else {
            return Err(Error::invalid(format!("unknown parameter `{name}`")).suggest(name, names()));
        };
        self.kernels.given.parameters[index] = value;
        Ok(())
    }

    /// Gives the [table](super::Table) of this name other points and values, of any number. It keeps its interpolation.
    ///
    /// It is an error, which changes nothing, if the table has two inputs or its numbers are built into the problem.
    /// They are if it is read at a constant, or if it is a linear table of an unknown with up to 400 values.
    pub fn set_table(&mut self, name: &str, at: &[f64], values: &[f64]) -> Result<()> {
        self.graph.set_table(name, at, values)
    }

    /// In the order in which the model made them.
    pub(crate) fn set_all_parameters(&mut self, values: impl Iterator<Item = f64>) {
        for (parameter, value) in self.kernels.given.parameters.iter_mut().zip(values) {
            *parameter = value;
        }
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
        let count = self.statement.beginnings.iter().filter(|beginning| beginning.is_algebraic).count();
        let algebraic = if count == 0 { String::new() } else { format!(", algebraic unknowns {count}") };
        let (states, controls, rows) = (states.len() - count, controls.len(), staged.rows.len());
        format!(
            "states {states}{algebraic}, controls {controls}{variables}, constraints {rows}; {steps} {scheme:?} steps over {time}"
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
    ///
    /// If the [default grid](Grid) gives way to another, later solves begin on that one. A published method, or a given
    /// start, always has the grid that was compiled.
    pub fn solve(&mut self, settings: &Settings) -> Result<Solution> {
        let began = Instant::now();
        let needs_its_grid = settings.method.is_some() || settings.start.is_some() || settings.random_start.is_some();
        if needs_its_grid || !self.grid.is_default() || self.statement.phases.iter().any(|phase| phase.steps.is_some())
        {
            return Ok(self.attempt(settings)?.solution);
        }
        let mut others = Vec::from_iter(self.successor.take());
        let first = match others.first_mut() {
            Some(successor) => successor.attempt_for(self, settings)?,
            None => self.attempt(settings)?,
        };
        let solution = default_grid::improve(first, settings, began, |grid, rest| {
            // A plain copy of the graph shares its tables.
            let other = Self::new(self.graph.clone(), self.statement.clone(), grid, MAX_UNROLLED, Instant::now());
            let Ok(mut other) = other else { return Ok(None) };
            let attempt = other.attempt_for(self, rest);
            others.push(Box::new(other));
            attempt.map(Some)
        })?;
        let used = solution.other_grid.map(|grid| (grid.steps, grid.scheme));
        self.successor = others.into_iter().find(|other| Some((other.grid.steps, other.grid.scheme)) == used);
        Ok(solution)
    }

    /// With the run-time data of the `original`, which is the same problem on another grid.
    fn attempt_for(&mut self, original: &Self, settings: &Settings) -> Result<Attempt> {
        self.kernels.given.clone_from(&original.kernels.given);
        self.warm.clone_from(&original.warm);
        self.verifies = original.verifies;
        self.attempt(settings)
    }

    /// A solve on this problem's own grid.
    fn attempt(&mut self, settings: &Settings) -> Result<Attempt> {
        let began = Instant::now();
        self.check(settings)?;
        let controls = settings.chosen_start(self.unknowns())?;
        if let Some(warm) = &self.warm {
            warm.check_fits(&self.kernels.staged)?;
        }
        for (guess, beginning) in self.kernels.given.initial.iter_mut().zip(&self.statement.beginnings) {
            if beginning.is_algebraic {
                *guess = beginning.value;
            }
        }
        let hint = Hint { warm: self.warm.as_ref(), controls: controls.as_deref() };
        let is_cancelled = || settings.is_spent(began);
        let grid = Grid { accuracy: self.grid.accuracy.filter(|_| self.verifies), ..self.grid };
        let staged = self.kernels.staged.clone();
        let allowed = grid.accuracy.unwrap_or(DISAGREEMENT);
        self.continuous.prepare(&self.kernels.given.uniforms());
        let mut plant = Plant {
            continuous: &mut self.continuous,
            graph: &self.graph,
            staged: &staged,
            plain: &self.plain,
            is_cancelled: &is_cancelled,
        };
        let mut compare = |found: &Found| {
            let is_due = self.verifies && found.run.status != Status::Diverged;
            if is_due { Comparison::new(&mut plant, found, allowed) } else { Comparison::default() }
        };
        let mut refinement = Refinement::new(&mut self.kernels, &mut self.solver, &mut compare, grid, settings, began);
        let Outcome { mut found, comparison, holding_error } =
            refinement.solve(self.plain.steps(), &mut self.signals, hint)?;
        let solving = began.elapsed().saturating_sub(refinement.comparing);

        let refined = match comparison.open_loop {
            Some(replay) if found.run.status == Status::Converged => {
                refine(&mut self.plant(&is_cancelled), &found, replay)
            }
            _ => None,
        };
        let verdict = Verdict { grid, is_verified: self.verifies, comparison: &comparison, holding_error };
        let is_stiff = self.explain(&mut found, verdict, &is_cancelled);
        let (outputs, standard_errors) = self.read_off(&mut found);

        found.run.seconds.setup = std::mem::take(&mut self.setup);
        found.run.seconds.solve = solving.as_secs_f64();
        found.run.seconds.verify = (began.elapsed() - solving).as_secs_f64();
        let solution =
            Solution { refined, holding_error, standard_errors, ..self.solution(found, &comparison, outputs) };
        Ok(Attempt::new(solution, self.grid, &comparison, is_stiff, staged.kinks.contains(&Kink::Jump)))
    }

    fn plant<'a>(&'a mut self, is_cancelled: &'a dyn Fn() -> bool) -> Plant<'a> {
        let Kernels { staged, given, .. } = &self.kernels;
        self.continuous.prepare(&given.uniforms());
        Plant { continuous: &mut self.continuous, graph: &self.graph, staged, plain: &self.plain, is_cancelled }
    }

    /// What the trajectory shows besides its unknowns, and the standard errors of a fit.
    fn read_off(&mut self, found: &mut Found) -> (Outputs, Option<IndexMap<String, f64>>) {
        let (staged, measurements) = (self.kernels.staged.clone(), &self.statement.measurements);
        self.continuous.prepare(&self.kernels.given.uniforms());
        let Self { continuous, graph, plain, .. } = self;
        let mut plant = Plant { continuous, graph, staged: &staged, plain, is_cancelled: &|| false };
        let mut outputs = Outputs::new(&mut plant, &found.layout, &found.trajectory, measurements);
        for warning in outputs.warnings.drain(..) {
            found.run.warn(warning);
        }
        if measurements.is_empty() || found.run.status != Status::Converged {
            return (outputs, None);
        }
        let (errors, warning) = standard_errors(&mut plant, &mut self.kernels, found, measurements);
        if let Some(warning) = warning {
            found.run.warn(warning);
        }
        (outputs, Some(errors))
    }

    /// Adds the cause of a failure, or the doubts about a success. Returns whether it blames stiffness.
    fn explain(&mut self, found: &mut Found, verdict: Verdict<'_>, is_cancelled: &dyn Fn() -> bool) -> bool {
        let is_suspect = verdict.may_be_stiff(found);
        let stiffness = if is_suspect { stiffness(&mut self.plant(is_cancelled), found) } else { None };
        let is_unstable = verdict.straying(found).is_some() && is_unstable(&mut self.plant(is_cancelled), found);
        let Kernels { staged, given, .. } = &self.kernels;
        let diagnosis = Diagnosis {
            graph: &self.graph,
            statement: &self.statement,
            staged,
            plain: &self.plain,
            uniforms: &given.uniforms(),
            found,
        };
        if let Some(message) = verdict.comparison.state_error.and_then(|error| diagnosis.miss_within(error)) {
            found.run.status = Status::Stalled;
            found.run.message = message;
        } else if let Some(message) = diagnosis.message() {
            found.run.message = message;
        }
        verdict.pass(found, &self.statement, stiffness, is_unstable);
        stiffness.is_some()
    }

    fn solution(&self, found: Found, comparison: &Comparison, outputs: Outputs) -> Solution {
        let violation = found.violation();
        let nodes = found.trajectory.phases();
        let Trajectory { final_time, time, mut states, controls, variables, mut costates, multipliers } =
            found.trajectory;
        let (statement, plain) = (&self.statement, &self.plain);
        for series in [&mut states, &mut costates] {
            let mut roles = plain.states.iter().map(|state| state.role);
            series.0.retain(|_, _| roles.next() == Some(Role::State));
        }
        let mut algebraic = outputs.algebraic;
        algebraic.0.truncate(statement.states.len() - states.0.len());
        let mut phases = Vec::new();
        for (k, (phase, nodes)) in statement.phases.iter().zip(nodes).enumerate() {
            let Some(name) = phase.name.clone() else { continue };
            phases.push(Phase {
                name,
                time: time[nodes.clone()].to_vec(),
                states: states.part(nodes.clone()),
                algebraic: algebraic.part(nodes.clone()),
                controls: controls.part(nodes.start - k..nodes.end - k - 1),
                costates: costates.part(nodes),
            });
        }
        let stated = [
            (&statement.states, &plain.states),
            (&statement.controls, &plain.controls),
            (&statement.variables, &plain.variables),
        ];
        let mut labels =
            Vec::from_iter(stated.into_iter().flat_map(|(quantities, unknowns)| quantities.iter().zip(unknowns)));
        labels.sort_by_key(|(_, unknown)| unknown.role == Role::Algebraic);
        let fitted = statement.measurements.iter().zip(outputs.fitted);
        Solution {
            run: found.run,
            objective: found.objective,
            final_time,
            violation,
            replay: comparison.open_loop,
            step_error: comparison.stepwise.map(|stepwise| stepwise.relative_error),
            holding_error: None,
            refined: None,
            optima: found.optima,
            variables,
            standard_errors: None,
            time,
            states,
            algebraic,
            controls,
            costates,
            multipliers,
            definitions: outputs.definitions,
            phases,
            feedback: found.feedback,
            labels: labels
                .into_iter()
                .map(|(quantity, unknown)| Label { unit: quantity.unit.clone(), bounds: [unknown.min, unknown.max] })
                .collect(),
            fitted: fitted
                .map(|(one, curve)| Fitted { name: one.name.clone(), samples: one.points().collect(), curve })
                .collect(),
            other_grid: None,
        }
    }
}
