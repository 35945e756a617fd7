//! A compiled control problem: solve it, verify the answer, change its data, solve again.

use std::time::Instant;

use super::compile::{Given, Kernels};
use super::lifted::Mesh;
use super::lower::{Duration, lower};
use super::model::{Grid, Horizon, Model, Statement};
use super::scheme::Scheme;
use super::search::{Found, Hint, search};
use super::solution::{Label, Refined, Solution};
use super::trajectory::Trajectory;
use super::verify::{Comparison, Continuous, Diagnosis, Plant, refine};
use crate::engine::{Settings, Status};
use crate::error::{Error, Result, brief};
use crate::expr::Graph;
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
    horizon: Horizon,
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
        let began = Instant::now();
        grid.validate()?;
        let statement = self.statement()?;
        horizon.validate()?;

        let graph = self.graph.clone();
        let staged = lower(&graph, &statement, horizon, grid.scheme);
        let continuous = Continuous::new(&graph, &statement, &staged);
        let given = Given {
            parameters: statement.parameters.iter().map(|parameter| parameter.value).collect(),
            initial: statement.states.iter().map(|state| state.initial).collect(),
        };
        let kernels = Kernels::new(&graph, staged, given)?;
        kernels.check_room(Mesh { steps: grid.steps }, 1).map_err(|error| error.at(&["grid", "steps"]))?;
        let setup = began.elapsed().as_secs_f64();
        Ok(Problem { graph, statement, horizon, grid, kernels, continuous, verifies: true, warm: None, setup })
    }
}

impl Problem {
    /// Sets the initial value of every state, in the model's order.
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
        self.grid.steps * self.statement.controls.len()
    }

    /// One line on what the problem consists of.
    pub(crate) fn describe(&self) -> String {
        let (staged, Grid { steps, scheme, .. }) = (&self.kernels.staged, self.grid);
        let time = match staged.duration {
            Duration::Fixed(time) => format!("the horizon {}", brief(time)),
            Duration::Free(_) => "a free final time".to_owned(),
        };
        let (states, controls, rows) = (staged.states.len(), staged.controls.len(), staged.rows.len());
        format!("states {states}, controls {controls}, constraints {rows}; {steps} {scheme:?} steps over {time}")
    }

    /// Finds a local optimum. Only settings or a warm start that do not suit the problem are errors.
    pub fn solve(&mut self, settings: &Settings) -> Result<Solution> {
        let began = Instant::now();
        let controls = settings.chosen_start(self.unknowns())?;
        if let Some(warm) = &self.warm {
            warm.check_fits(&self.kernels.staged)?;
        }
        let hint = Hint { warm: self.warm.as_ref(), controls: controls.as_deref() };
        let mut found = search(&mut self.kernels, Mesh { steps: self.grid.steps }, hint, settings)?;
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

        found.run.seconds.setup = std::mem::take(&mut self.setup);
        found.run.seconds.solve = solving.as_secs_f64();
        found.run.seconds.verify = (began.elapsed() - solving).as_secs_f64();
        Ok(self.solution(found, &comparison, refined))
    }

    fn plant<'a>(&'a mut self, is_cancelled: &'a dyn Fn() -> bool) -> Plant<'a> {
        let Kernels { staged, given, .. } = &self.kernels;
        self.continuous.prepare(&given.parameters);
        Plant { continuous: &mut self.continuous, staged, initial: &given.initial, is_cancelled }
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
        let mesh = Mesh { steps: MOST_REFINED_STEPS.min(found.mesh.steps * factor) };
        let is_due = found.run.status == Status::Converged && excess > 1.0 && mesh.steps > found.mesh.steps;
        (is_due && self.kernels.check_room(mesh, 1).is_ok()).then_some(mesh)
    }

    /// Adds the cause of a failure, or the doubts about a success.
    fn explain(&self, found: &mut Found, comparison: &Comparison) {
        let Kernels { staged, given, .. } = &self.kernels;
        let diagnosis =
            Diagnosis { graph: &self.graph, statement: &self.statement, staged, parameters: &given.parameters, found };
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
                    found.run.message = format!("{} steps miss the accuracy {accuracy:e}: {doubt}", found.mesh.steps);
                }
                _ => found.run.warn(doubt),
            }
        }
        let drift = Some(found.drift).filter(|&drift| drift > DRIFT.max(100.0 * found.run.residual));
        if let Some(error) = comparison.instability().or(drift) {
            found.run.warn(Warning::Unstable { error });
        }
        if self.horizon.min == 0.0 && found.trajectory.final_time <= self.horizon.shortest() * (1.0 + 1e-6) {
            found.run.warn(Warning::ShortestHorizon { time: found.trajectory.final_time });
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

    fn solution(&self, found: Found, comparison: &Comparison, refined: Option<Refined>) -> Solution {
        let (steps, violation) = (found.mesh.steps, found.violation());
        let Trajectory { final_time, states, controls, costates, multipliers } = found.trajectory;
        let variables = self.statement.states.iter().chain(&self.statement.controls);
        Solution {
            run: found.run,
            objective: found.objective,
            final_time,
            violation,
            replay: comparison.open_loop,
            step_error: comparison.stepwise.map(|stepwise| stepwise.relative_error),
            refined,
            optima: found.optima,
            time: (0..=steps).map(|node| node as f64 / steps as f64 * final_time).collect(),
            states,
            controls,
            costates,
            multipliers,
            feedback: found.feedback,
            labels: variables
                .map(|variable| Label { unit: variable.unit.clone(), bounds: [variable.min, variable.max] })
                .collect(),
        }
    }
}
