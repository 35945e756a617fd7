//! The part of the builder that concerns given times: fits, their experiments, and events.

use super::Horizon;
use super::builder::Model;
use super::observations::{Event, Experiment, Loss, Measurement, Observation};
use super::statement::{Definition, Purpose, STATE, TIME, VARIABLE};
use crate::error::{Error, brief};
use crate::expr::{EXPERIMENT, Expr};

/// Fits and events.
impl Model {
    /// Starts t at this time, in place of zero. The horizon stays a length, and T is the time at its end.
    pub fn start_time(&self, time: f64) -> &Self {
        self.statement.borrow_mut().start_time = Some(time);
        self
    }

    /// Adds weight·(`value` − sample)² at each of `times` to the objective, and makes those times nodes of the grid.
    /// A sample that is NaN is skipped. Results and plots call the quantity `name`.
    pub fn fit(&self, name: &str, value: Expr<'_>, times: &[f64], samples: &[f64], weight: f64) -> &Self {
        self.fit_weighted(name, value, times, samples, &vec![weight; samples.len()], Loss::Squared)
    }

    /// As [`fit`](Self::fit), with a weight for each sample, and another `loss`.
    pub fn fit_weighted(
        &self,
        name: &str,
        value: Expr<'_>,
        times: &[f64],
        samples: &[f64],
        weights: &[f64],
        loss: Loss,
    ) -> &Self {
        for (key, noun, count) in [("weights", "weights", weights.len()), ("values", "samples", samples.len())] {
            if count != times.len() {
                let fault = format!("there are {} times, but `{name}` has {count} {noun}", times.len());
                self.refuse(Error::invalid(fault).at(&["fit", key, name]));
            }
        }
        if let Loss::Huber(scale) = loss
            && !(scale > 0.0 && scale.is_finite())
        {
            let fault = format!("the `scale` of `huber` must be positive and finite, not {}", brief(scale));
            self.refuse(Error::invalid(fault).at(&["fit", "scale"]));
        }
        let (value, statement) = (self.own(value).id, &mut *self.statement.borrow_mut());
        let (experiment, all) = (statement.experiments.len().saturating_sub(1), &mut statement.measurements);
        let place = all.iter().position(|known| known.name == name && known.value == value).unwrap_or_else(|| {
            all.push(Measurement { name: name.to_owned(), value, observations: Vec::new() });
            all.len() - 1
        });
        let observation = |((&time, &value), &weight)| Observation { experiment, time, value, weight, loss };
        all[place].observations.extend(times.iter().zip(samples).zip(weights).map(observation));
        self
    }

    /// Says what the fitted quantity of this name is in the present phase.
    pub(crate) fn measured_here(&self, name: &str, value: Expr<'_>) -> &Self {
        self.edit(|part| part.measured.push(Definition { name: name.to_owned(), value: self.own(value).id }))
    }

    /// Begins an experiment, to which the [fits](Self::fit) and [events](Self::event) that follow belong. It has its own
    /// states and free initial values. Compile with [`Self::compile_experiments`], or with one horizon for all.
    ///
    /// ```
    /// use extragrad::control::{Grid, Model};
    ///
    /// let model = Model::new();
    /// let (decay, volume, drug) = (model.variable("decay"), model.variable("volume"), model.state("drug", 0.0));
    /// model.each(volume).guess(volume, model.constant(1.0)).rate(drug, -decay * drug);
    /// model.initial_value(drug, model.per_experiment(&[8.0, 6.0]));
    /// model.experiment("first").fit("level", drug / volume, &[1.0, 2.0], &[2.0, 1.0], 1.0);
    /// model.experiment("second").fit("level", drug / volume, &[1.0, 3.0], &[1.0, 0.25], 1.0);
    ///
    /// let solution = model.compile_experiments(Grid::default())?.solve(&Default::default())?;
    /// assert!((solution.experiments[1].variable("volume").unwrap() - 3.0).abs() < 1e-5);
    /// # Ok::<(), extragrad::Error>(())
    /// ```
    pub fn experiment(&self, name: &str) -> &Self {
        self.statement.borrow_mut().experiments.push(Experiment { name: name.to_owned(), horizon: 0.0 });
        self
    }

    /// Gives each [experiment](Self::experiment) its own value of a variable.
    pub fn each(&self, variable: Expr<'_>) -> &Self {
        if let Some(index) = self.index("each", variable, &[VARIABLE]) {
            self.statement.borrow_mut().variables[index].purpose = Purpose::Own(None);
        }
        self
    }

    /// A constant that has one of these `values` in each [experiment](Self::experiment).
    pub fn per_experiment(&self, values: &[f64]) -> Expr<'_> {
        self.counts.borrow_mut().push(values.len());
        if values.is_empty() {
            self.constant(f64::NAN)
        } else {
            self.graph.input(TIME, EXPERIMENT).entry_of(values.to_vec())
        }
    }

    pub(crate) fn is_state(&self, symbol: Expr<'_>) -> bool {
        matches!(symbol.as_input(), Some((STATE, _)))
    }

    /// The longest that a `horizon`, or else the phases, may last.
    pub(crate) fn longest(&self, horizon: Option<Horizon>) -> f64 {
        self.statement
            .borrow()
            .phases
            .iter()
            .map(|phase| phase.duration)
            .chain(horizon)
            .map(|duration| duration.max)
            .sum()
    }

    /// Makes a state jump by an `amount` at this time, after any sample that is taken then. Before the first
    /// [experiment](Self::experiment) has begun, it happens in all of them.
    pub fn event(&self, time: f64, state: Expr<'_>, amount: Expr<'_>) -> &Self {
        if let Some(state) = self.index("event", state, &[STATE]) {
            let (amount, statement) = (self.own(amount).id, &mut *self.statement.borrow_mut());
            statement.events.push(Event {
                experiment: statement.experiments.len().checked_sub(1),
                time,
                state,
                amount,
            });
        }
        self
    }
}
