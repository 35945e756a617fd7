//! A grid of runs, on all cores or split over machines.
//!
//! A run's line depends on nothing but its spec and data. It holds no timing, so that shards merge into exactly what
//! one machine would have written.

mod journal;
mod results;

use std::io::Read;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};

use indexmap::IndexMap;
use indicatif::ProgressBar;
use serde_json::{Value, json};

use super::Shared;
use crate::error::{Error, Result};
use crate::limits;
use crate::report::Folder;
use crate::spec::{Job, Spec};
use journal::Journal;
use results::Results;

pub(crate) struct Request {
    pub vary: Vec<String>,
    pub seeds: Option<u32>,
    pub shard: Option<String>,
    pub metric: Option<String>,
}

pub(crate) struct Plan {
    spec: Spec,
    name: String,
    /// Each key with its values as typed. The seed, if there is one, is last.
    axes: Vec<(String, Vec<String>)>,
    has_seeds: bool,
    /// Which of how many, counted from 0.
    shard: Option<(usize, usize)>,
    metric: Option<String>,
    /// A checksum of the spec and its data, which tells the lines of this sweep from those of another.
    fingerprint: String,
}

/// Splits at the commas outside brackets and quotes.
fn values(list: &str) -> Vec<String> {
    let (mut depth, mut quoted) = (0, false);
    let is_boundary = |c: char| {
        quoted ^= c == '"';
        depth += i32::from(!quoted) * (i32::from("([{".contains(c)) - i32::from(")]}".contains(c)));
        c == ',' && depth == 0 && !quoted
    };
    list.split(is_boundary).map(|value| value.trim().to_owned()).collect()
}

fn parse_shard(text: &str) -> Result<(usize, usize)> {
    let parts = text.split_once('/').and_then(|(index, count)| index.parse().ok().zip(count.parse().ok()));
    let shard = parts
        .filter(|&(index, count): &(usize, usize)| count > 0 && index <= count)
        .map(|(index, count)| (index.checked_sub(1).unwrap_or(count - 1), count));
    shard.ok_or_else(|| Error::invalid(format!("--shard takes I/N with I up to N, as in 2/8, not `{text}`")))
}

fn fingerprint(spec: &Spec, job: &Job, shared: &Shared) -> Result<String> {
    let mut sum = flate2::Crc::new();
    sum.update(spec.tree.to_string().as_bytes());
    for path in job.inputs.iter().filter(|path| **path != spec.path).chain(&shared.warm_start) {
        let mut reader =
            flate2::CrcReader::new(std::fs::File::open(path).map_err(|cause| Error::io("read", path, cause))?);
        std::io::copy(&mut reader.by_ref(), &mut std::io::sink()).map_err(|cause| Error::io("read", path, cause))?;
        sum.combine(reader.crc());
    }
    Ok(format!("{:08x}", sum.sum()))
}

impl Plan {
    /// With the first run that builds. If none does, the request itself is at fault.
    pub fn new(spec: Spec, request: &Request, shared: &Shared) -> Result<(Self, Job)> {
        let mut axes: Vec<(String, Vec<String>)> = Vec::new();
        for axis in &request.vary {
            let parsed = axis.split_once('=').map(|(key, list)| (key.trim().to_owned(), values(list)));
            let distinct = |list: &[String]| {
                list.iter().enumerate().all(|(k, value)| !value.is_empty() && !list[..k].contains(value))
            };
            let sound = parsed.filter(|(key, list)| distinct(list) && axes.iter().all(|known| known.0 != *key));
            axes.push(sound.ok_or_else(|| {
                Error::invalid(format!("--vary takes KEY=A,B,C with a new key and distinct values, not `{axis}`"))
            })?);
        }
        let count =
            axes.iter().fold(request.seeds.unwrap_or(1) as usize, |count, axis| count.saturating_mul(axis.1.len()));
        limits::RUNS.check(count)?;
        if let Some(seeds) = request.seeds {
            let key = match (spec.get("synthetic"), spec.get("solver.start")) {
                (Some(_), _) => "synthetic.seed",
                (_, Some(start)) if start == "random" => "solver.seed",
                _ => {
                    return Err(Error::invalid("--seeds would change nothing")
                        .help("it needs [synthetic] data, or `--set solver.start=random`"));
                }
            };
            axes.push((key.to_owned(), (1..=seeds).map(|seed| seed.to_string()).collect()));
        }
        let (shard, metric) = (request.shard.as_deref().map(parse_shard).transpose()?, request.metric.clone());
        let mut plan = Self {
            spec,
            name: String::new(),
            axes,
            has_seeds: request.seeds.is_some(),
            shard,
            metric,
            fingerprint: String::new(),
        };
        let job = (1..count)
            .fold(plan.start(0, shared), |job, run| job.or_else(|first| plan.start(run, shared).map_err(|_| first)))?;
        plan.fingerprint = fingerprint(&plan.spec, &job, shared)?;
        plan.name = job.name().to_owned();
        Ok((plan, job))
    }

    fn count(&self) -> usize {
        self.axes.iter().map(|axis| axis.1.len()).product()
    }

    /// The position of a run on each axis. The last axis changes fastest.
    fn position(&self, run: usize) -> Vec<usize> {
        (0..self.axes.len())
            .map(|k| run / self.axes[k + 1..].iter().map(|axis| axis.1.len()).product::<usize>() % self.axes[k].1.len())
            .collect()
    }

    fn settings(&self, run: usize) -> impl Iterator<Item = (&str, &str)> {
        self.axes.iter().zip(self.position(run)).map(|((key, values), k)| (key.as_str(), values[k].as_str()))
    }

    fn start(&self, run: usize, shared: &Shared) -> Result<Job> {
        let mut spec = self.spec.clone();
        self.settings(run).try_for_each(|(key, value)| {
            if key == "solver.method" { spec.set_method(value) } else { spec.set(key, value) }
        })?;
        shared.start(&spec)
    }

    /// The start of a run's line, which identifies it.
    fn heading(&self, run: usize) -> Value {
        let typed = |value: &str| serde_json::from_str(value).unwrap_or_else(|_| json!(value));
        json!({ "sweep": self.fingerprint, "values": self.settings(run).map(|(key, value)| (key, typed(value))).collect::<IndexMap<_, Value>>() })
    }

    /// The heading and the result's single values. `None` if the run was interrupted.
    fn line(&self, run: usize, shared: &Shared) -> Option<Value> {
        let mut line = self.heading(run);
        let result = self.start(run, shared).and_then(|mut job| job.solve());
        let result = result
            .map_or_else(|error| json!({ "status": "error", "message": error.to_string() }), |outcome| json!(outcome));
        for (key, value) in result.as_object().into_iter().flatten() {
            if !(value.is_array() || value.is_object())
                || ["replay", "refined", "solution", "warnings"].contains(&key.as_str())
            {
                line[key] = value.clone();
            }
        }
        (!shared.is_interrupted()).then_some(line)
    }

    /// Does the runs of this shard that the folder does not have yet.
    pub fn run(self, folder: Option<&Folder>, shared: &Shared, bar: &ProgressBar) -> Result<Results> {
        let mut lines: Vec<Option<Value>> = vec![None; self.count()];
        let journal = folder.map(|folder| Journal::open(&folder.path(), &self, &mut lines)).transpose()?;
        let own: Vec<usize> =
            (0..lines.len()).filter(|run| self.shard.is_none_or(|(index, count)| run % count == index)).collect();
        let pending: Vec<usize> = own.iter().copied().filter(|&run| lines[run].is_none()).collect();
        bar.set_length(own.len() as u64);
        bar.set_position((own.len() - pending.len()) as u64);

        let (next, record) = (AtomicUsize::new(0), Mutex::new((lines, journal)));
        let work = || -> Result<()> {
            while let Some(&run) =
                pending.get(next.fetch_add(1, Ordering::Relaxed)).filter(|_| !shared.is_interrupted())
                && let Some(line) = self.line(run, shared)
            {
                let (lines, journal) = &mut *record.lock().unwrap_or_else(PoisonError::into_inner);
                journal.iter_mut().try_for_each(|journal| journal.append(&line))?;
                lines[run] = Some(line);
                bar.inc(1);
            }
            Ok(())
        };
        rayon::broadcast(|_| work()).into_iter().collect::<Result<()>>()?;
        let (lines, journal) = record.into_inner().unwrap_or_else(PoisonError::into_inner);
        Ok(Results {
            lines: own.into_iter().filter_map(|run| Some((run, lines[run].clone()?))).collect(),
            plan: self,
            _lock: journal,
        })
    }
}
