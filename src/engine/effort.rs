//! One solve that calls the engine several times: what is left of its limits, and its joint record.

use std::time::Instant;

use super::run::Ending;
use super::{Progress, Run, Settings};

pub(crate) struct Effort<'s> {
    pub settings: &'s Settings,
    began: Instant,
    calls: usize,
    iterations: usize,
    evaluations: usize,
    history: Vec<Progress>,
}

impl<'s> Effort<'s> {
    pub fn new(settings: &'s Settings) -> Self {
        Self { settings, began: Instant::now(), calls: 0, iterations: 0, evaluations: 0, history: Vec::new() }
    }

    /// Whether the limits leave room for another call.
    pub fn has_room(&self) -> bool {
        self.iterations < self.settings.iterations_left() && !self.settings.is_spent(self.began)
    }

    /// The settings for the next call. Only the first gets the user's own start.
    pub fn next(&self) -> Settings {
        let mut next = self.settings.continued(self.began).having_used(self.iterations);
        if self.calls == 0 {
            next.start.clone_from(&self.settings.start);
            next.previous.clone_from(&self.settings.previous);
        }
        next
    }

    /// Takes over the record of a call.
    pub fn count(&mut self, run: &mut Run) {
        self.extend(run.iterations, run.evaluations, run.history.drain(..));
    }

    /// Takes over the record of a part that had settings of its own.
    pub fn include(&mut self, part: Effort<'_>) {
        self.extend(part.iterations, part.evaluations, part.history);
    }

    fn extend(&mut self, iterations: usize, evaluations: usize, history: impl IntoIterator<Item = Progress>) {
        let later = |entry: Progress| Progress {
            iteration: self.iterations + entry.iteration,
            evaluations: self.evaluations + entry.evaluations,
            ..entry
        };
        self.history.extend(history.into_iter().map(later));
        self.calls += 1;
        self.iterations += iterations;
        self.evaluations += evaluations;
    }

    /// For a `run` that only prepared the next call, for which a limit leaves no room. Its residual is not reported.
    pub fn cut_short(&self, run: &mut Run) {
        run.iterations = self.iterations;
        run.cut_short(self.settings);
    }

    /// The ending of a solve for whose next call there is no room.
    pub fn limit(&self) -> Ending {
        Ending::Reached(self.settings.limit_after(self.iterations))
    }

    /// For a `run` on the problem itself, when a limit has ended its call or leaves no room for another.
    pub fn reach_limit(&self, run: &mut Run) {
        run.end(self.limit(), self.settings);
    }

    /// Gives the joint record to the run that is returned.
    pub fn finish(self, run: &mut Run) {
        run.iterations = self.iterations;
        run.evaluations = self.evaluations;
        run.history = self.history;
    }
}
