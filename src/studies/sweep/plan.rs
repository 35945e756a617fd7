//! The grid of a sweep, and the line of JSON that each of its runs gives.

use std::fs::File;

use indexmap::IndexMap;
use serde_json::{Value, json};

use crate::error::{Error, Result};
use crate::limits;
use crate::spec::{Job, Spec};
use crate::studies::shared::Shared;

/// A line has the single values of a result, and these of its lists and tables.
const KEPT_WHOLE: [&str; 4] = ["replay", "refined", "solution", "warnings"];

pub(crate) struct Request {
    pub vary: Vec<String>,
    pub seeds: Option<u32>,
    pub shard: Option<String>,
    pub metric: Option<String>,
}

/// A key of the spec, with its values as typed.
pub(super) struct Axis {
    pub key: String,
    pub values: Vec<String>,
}

impl Axis {
    /// From `KEY=A,B,C`, unless a value is empty or repeated.
    fn parse(text: &str) -> Option<Self> {
        let (key, list) = text.split_once('=')?;
        let values = split_list(list);
        let is_sound = values.iter().enumerate().all(|(k, value)| !value.is_empty() && !values[..k].contains(value));
        is_sound.then(|| Self { key: key.trim().to_owned(), values })
    }

    fn of_seeds(spec: &Spec, count: u32) -> Result<Self> {
        let key = if spec.get("synthetic").is_some() {
            "synthetic.seed"
        } else if spec.get("solver.start").is_some_and(|start| start == "random") {
            "solver.seed"
        } else {
            let error = Error::invalid("--seeds would change nothing");
            return Err(error.help("it needs [synthetic] data, or `--set solver.start=random`"));
        };
        Ok(Self { key: key.to_owned(), values: (1..=count).map(|seed| seed.to_string()).collect() })
    }
}

/// Splits at the commas outside brackets and quotes.
fn split_list(list: &str) -> Vec<String> {
    let mut depth = 0;
    let mut is_quoted = false;
    let is_boundary = |c: char| {
        match c {
            '"' => is_quoted = !is_quoted,
            '(' | '[' | '{' if !is_quoted => depth += 1,
            ')' | ']' | '}' if !is_quoted => depth -= 1,
            _ => {}
        }
        c == ',' && depth == 0 && !is_quoted
    };
    list.split(is_boundary).map(|value| value.trim().to_owned()).collect()
}

fn axes(spec: &Spec, request: &Request) -> Result<Vec<Axis>> {
    let mut axes: Vec<Axis> = Vec::new();
    for text in &request.vary {
        let Some(axis) = Axis::parse(text).filter(|axis| axes.iter().all(|known| known.key != axis.key)) else {
            let message = format!("--vary takes KEY=A,B,C with a new key and distinct values, not `{text}`");
            return Err(Error::invalid(message));
        };
        axes.push(axis);
    }
    let repeats = request.seeds.unwrap_or(1) as usize;
    limits::RUNS.check(axes.iter().fold(repeats, |count, axis| count.saturating_mul(axis.values.len())))?;
    if let Some(count) = request.seeds {
        let seeds = Axis::of_seeds(spec, count)?;
        if axes.iter().any(|axis| axis.key == seeds.key) {
            let error = Error::invalid(format!("--seeds sets `{}`, and so does --vary", seeds.key));
            return Err(error.help("leave one of them out"));
        }
        axes.push(seeds);
    }
    Ok(axes)
}

/// Every `count`-th run, from `index` on.
#[derive(Clone, Copy)]
pub(super) struct Shard {
    /// From 0.
    pub index: usize,
    pub count: usize,
}

impl Shard {
    /// From `I/N`. Shard 0 is shard N, so that both 0 to N − 1 and 1 to N cover all runs.
    fn parse(text: &str) -> Result<Self> {
        let numbers: Option<(usize, usize)> =
            text.split_once('/').and_then(|(number, count)| number.parse().ok().zip(count.parse().ok()));
        match numbers {
            Some((number, count)) if count > 0 && number <= count => {
                Ok(Self { index: number.checked_sub(1).unwrap_or(count - 1), count })
            }
            _ => Err(Error::invalid(format!("--shard takes I/N with I up to N, as in 2/8, not `{text}`"))),
        }
    }

    pub fn has(self, run: usize) -> bool {
        run % self.count == self.index
    }
}

fn fingerprint(spec: &Spec, job: &Job, shared: &Shared) -> Result<String> {
    let mut sum = flate2::Crc::new();
    sum.update(spec.tree.to_string().as_bytes());
    for path in job.inputs.iter().filter(|path| **path != spec.path).chain(&shared.warm_start) {
        let unreadable = |cause| Error::io("read", path, cause);
        let mut reader = flate2::CrcReader::new(File::open(path).map_err(unreadable)?);
        std::io::copy(&mut reader, &mut std::io::sink()).map_err(unreadable)?;
        sum.combine(reader.crc());
    }
    Ok(format!("{:08x}", sum.sum()))
}

pub(crate) struct Plan {
    spec: Spec,
    pub(super) name: String,
    /// The seed, if there is one, is last.
    axes: Vec<Axis>,
    pub(super) has_seeds: bool,
    pub(super) shard: Option<Shard>,
    pub(super) metric: Option<String>,
    /// A checksum of the spec and its data, which tells the lines of this sweep from those of another.
    fingerprint: String,
}

impl Plan {
    /// With the job of the first run that builds.
    pub fn new(spec: Spec, request: &Request, shared: &Shared) -> Result<(Self, Job)> {
        let mut plan = Self {
            axes: axes(&spec, request)?,
            spec,
            name: String::new(),
            has_seeds: request.seeds.is_some(),
            shard: request.shard.as_deref().map(Shard::parse).transpose()?,
            metric: request.metric.clone(),
            fingerprint: String::new(),
        };
        let job = plan.first_job(shared)?;
        plan.fingerprint = fingerprint(&plan.spec, &job, shared)?;
        plan.name = job.name().to_owned();
        Ok((plan, job))
    }

    /// If no run builds, the request itself is at fault, and the first run's error says how.
    fn first_job(&self, shared: &Shared) -> Result<Job> {
        let later = || (1..self.count()).find_map(|run| self.start(run, shared).ok());
        self.start(0, shared).or_else(|error| later().ok_or(error))
    }

    pub(super) fn count(&self) -> usize {
        self.axes.iter().map(|axis| axis.values.len()).product()
    }

    /// The axes without that of the seeds.
    pub(super) fn varied(&self) -> &[Axis] {
        &self.axes[..self.axes.len() - usize::from(self.has_seeds)]
    }

    /// The position of a run on each axis. The last axis changes fastest.
    pub(super) fn position(&self, run: usize) -> Vec<usize> {
        let mut position = vec![0; self.axes.len()];
        let mut rest = run;
        for (k, axis) in self.axes.iter().enumerate().rev() {
            position[k] = rest % axis.values.len();
            rest /= axis.values.len();
        }
        position
    }

    fn settings(&self, run: usize) -> impl Iterator<Item = (&str, &str)> {
        self.axes.iter().zip(self.position(run)).map(|(axis, k)| (axis.key.as_str(), axis.values[k].as_str()))
    }

    fn start(&self, run: usize, shared: &Shared) -> Result<Job> {
        let mut spec = self.spec.clone();
        for (key, value) in self.settings(run) {
            if key == "solver.method" {
                spec.set_method(value)?;
            } else {
                spec.set(key, value)?;
            }
        }
        shared.start(&spec)
    }

    /// The start of a run's line, which identifies it.
    pub(super) fn heading(&self, run: usize) -> Value {
        let typed = |value: &str| serde_json::from_str(value).unwrap_or_else(|_| json!(value));
        let values: IndexMap<&str, Value> = self.settings(run).map(|(key, value)| (key, typed(value))).collect();
        json!({ "sweep": self.fingerprint, "values": values })
    }

    /// Solves a run, and gives its heading and its result. `None` if it was interrupted.
    pub(super) fn line(&self, run: usize, shared: &Shared) -> Option<Value> {
        let result = match self.start(run, shared).and_then(|mut job| job.solve()) {
            Ok(outcome) => json!(outcome),
            Err(error) => json!({ "status": "error", "message": error.to_string() }),
        };
        if shared.is_interrupted() {
            return None;
        }
        let mut line = self.heading(run);
        for (key, value) in result.as_object().into_iter().flatten() {
            let is_single = !value.is_array() && !value.is_object();
            if is_single || KEPT_WHOLE.contains(&key.as_str()) {
                line[key] = value.clone();
            }
        }
        Some(line)
    }
}
