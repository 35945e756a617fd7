//! A compiled control problem: solve it, verify the answer, change its data, solve again.

use std::time::Instant;

use super::discrete::Discrete;
use super::search::Found;
use super::start::Hint;
use super::statement::Statement;
use super::{Grid, Horizon, Label, Replay, Scheme, Solution, Trajectory};
use crate::engine::{Settings, Status};
use crate::error::{Error, Result, brief, significant};
use crate::expr::Graph;

/// A replay that differs from the grid by more than this, relatively, earns a warning.
const DISAGREEMENT: f64 = 1e-3;
/// `accuracy` adds no steps past this.
const MOST_REFINED_STEPS: usize = 1_000_000;

/// A control problem in machine code, made by [`Model::compile`](super::Model::compile).
pub struct Problem {
    pub(super) discrete: Discrete,
    grid: Grid,
    verifies: bool,
    pub(crate) warm: Option<Trajectory>,
    /// The time that compiling took, until a solve has reported it.
    setup: f64,
}

impl Problem {
    pub(super) fn compile(graph: Graph, mut statement: Statement, horizon: Horizon, grid: Grid) -> Result<Self> {
        let began = Instant::now();
        grid.validate()?;
        statement.complete(&graph)?;
        let mut discrete = Discrete::new(graph, statement, horizon.validated()?, grid.scheme)?;
        discrete.set_steps(grid.steps).map_err(|error| error.at(&["grid", "steps"]))?;
        Ok(Self { discrete, grid, verifies: true, warm: None, setup: began.elapsed().as_secs_f64() })
    }

    /// Sets the initial value of every state, in the model's order.
    pub fn set_initial_state(&mut self, values: &nalgebra::DVector<f64>) -> Result<()> {
        let states = &mut self.discrete.statement.states;
        if values.len() != states.len() || values.iter().any(|value| !value.is_finite()) {
            return Err(Error::invalid(format!(
                "the initial state needs {} finite values, not {:?}",
                states.len(),
                values.as_slice()
            )));
        }
        states.iter_mut().zip(values).for_each(|(state, &value)| state.initial = value);
        Ok(())
    }

    /// Changes a value made by [`Model::parameter`](super::Model::parameter).
    pub fn set_parameter(&mut self, name: &str, value: f64) -> Result<()> {
        let parameters = &mut self.discrete.statement.parameters;
        let Some(index) = parameters.iter().position(|parameter| parameter.0 == name) else {
            return Err(Error::invalid(format!("unknown parameter `{name}`"))
                .suggest(name, parameters.iter().map(|known| known.0.as_str())));
        };
        parameters[index].1 = value;
        Ok(())
    }

    /// Starts later solves from an earlier solution, which may come from another grid.
    pub fn warm_start(&mut self, solution: &Solution) {
        self.warm = Some(Trajectory::of(solution));
    }

    /// Turns the replay, and with it the switching times and `accuracy`, off or on. A real-time loop has no use for them.
    pub fn set_verification(&mut self, verifies: bool) {
        self.verifies = verifies;
    }

    /// The number of control values, which is the length of [`Settings::start`]. It lists them step by step.
    pub fn unknowns(&self) -> usize {
        self.grid.steps * self.discrete.layout.controls
    }

    /// One line on what the problem consists of.
    pub(crate) fn describe(&self) -> String {
        let (Discrete { layout, horizon, .. }, Grid { steps, scheme, .. }) = (&self.discrete, self.grid);
        let time = if horizon.is_free() {
            "a free final time".to_owned()
        } else {
            format!("the horizon {}", brief(horizon.guess))
        };
        let (states, controls, rows) = (layout.states, layout.controls, layout.path + layout.terminal);
        format!("states {states}, controls {controls}, constraints {rows}; {steps} {scheme:?} steps over {time}")
    }

    /// Finds a local optimum. Only settings or a warm start that do not suit the problem are errors.
    pub fn solve(&mut self, settings: &Settings) -> Result<Solution> {
        let began = Instant::now();
        let controls = settings.chosen_start(self.unknowns())?;
        self.warm.iter().try_for_each(|warm| warm.check_fits(&self.discrete.statement))?;
        self.discrete.layout.steps = self.grid.steps;
        let mut found =
            self.discrete.search(Hint { warm: self.warm.as_ref(), controls: controls.as_deref() }, settings)?;
        let mut solving = began.elapsed();

        let cancelled = || settings.is_spent(began);
        let mut replay = self.replay(&found, &cancelled);
        while let Some(steps) = self.finer(&found, replay)
            && let Some(rest) = settings.after(&found.run, began)
            && self.discrete.set_steps(steps).is_ok()
        {
            let resumed = Instant::now();
            let mut finer = self.discrete.search(Hint { warm: Some(&found.trajectory), controls: None }, &rest)?;
            finer.run.include(&found.run);
            (found, solving) = (finer, solving + resumed.elapsed());
            replay = self.replay(&found, &cancelled);
        }
        let converged = found.run.status == Status::Converged;
        let refined =
            (converged && replay.is_some()).then(|| self.discrete.refine(&found.trajectory, &cancelled)).flatten();
        if self.verifies && found.run.status.is_success() {
            self.judge_replay(&mut found, replay);
        }

        let Found {
            mut run,
            trajectory: Trajectory { final_time, states, controls, costates, multipliers },
            objective,
            violation,
            ..
        } = found;
        run.seconds.setup = std::mem::take(&mut self.setup);
        (run.seconds.solve, run.seconds.verify) = (solving.as_secs_f64(), (began.elapsed() - solving).as_secs_f64());
        let Discrete { statement, layout, .. } = &self.discrete;
        let time = (0..=layout.steps).map(|k| k as f64 / layout.steps as f64 * final_time).collect();
        let variables = statement.states.iter().chain(&statement.controls);
        let labels = variables
            .map(|variable| Label { unit: variable.unit.clone(), bounds: [variable.min, variable.max] })
            .collect();
        Ok(Solution {
            run,
            objective,
            final_time,
            violation,
            replay,
            refined,
            time,
            states,
            controls,
            costates,
            multipliers,
            labels,
        })
    }

    fn replay(&mut self, found: &Found, cancelled: &dyn Fn() -> bool) -> Option<Replay> {
        let tolerance = self.grid.accuracy.map_or(1e-10, |accuracy| (1e-2 * accuracy).min(1e-10));
        (self.verifies && found.run.status != Status::Diverged)
            .then(|| self.discrete.replay(found, tolerance, cancelled))
            .flatten()
    }

    /// The number of steps that should reach `accuracy`, if the present one does not.
    fn finer(&self, found: &Found, replay: Option<Replay>) -> Option<usize> {
        let (excess, steps) = (replay?.relative_error / self.grid.accuracy?, self.discrete.layout.steps);
        let factor = (1.2 * excess.powf(1.0 / self.grid.scheme.order())).clamp(2.0, 16.0).ceil() as usize;
        (found.run.status == Status::Converged && excess > 1.0 && steps < MOST_REFINED_STEPS)
            .then(|| MOST_REFINED_STEPS.min(steps * factor))
    }

    fn judge_replay(&self, Found { run, objective, .. }: &mut Found, replay: Option<Replay>) {
        let remedy =
            if self.grid.scheme == Scheme::Euler { "use `scheme = \"rk4\"` or more steps" } else { "use more steps" };
        let doubt = match replay {
            Some(replay) if replay.relative_error <= self.grid.accuracy.unwrap_or(DISAGREEMENT) => return,
            Some(Replay { objective: exact, max_state_error, violation, relative_error }) => {
                let (exact, objective, rough) = (brief(exact), brief(*objective), |value| significant(value, 2));
                let findings = [
                    (exact != objective).then(|| format!("give {exact} against {objective}")),
                    Some(format!("leave a state off by {}", rough(max_state_error))),
                    (violation > 0.0).then(|| format!("violate a constraint by {}", rough(violation))),
                ];
                let (error, findings) = (rough(relative_error), findings.into_iter().flatten().collect::<Vec<_>>().join(" and "));
                format!("the replay disagrees with the grid by {error}: on the continuous system these controls {findings}; {remedy}")
            }
            None => "the replay did not finish: the system is stiff or unstable, or time ran out; the answer is checked on the grid only".to_owned(),
        };
        match self.grid.accuracy {
            Some(accuracy) if run.status == Status::Converged => {
                (run.status, run.message) = (
                    Status::Stalled,
                    format!("{} steps miss the accuracy {accuracy:e}: {doubt}", self.discrete.layout.steps),
                );
            }
            _ => run.warnings.push(doubt),
        }
    }
}
