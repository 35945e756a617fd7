//! The commands that solve.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::arguments::{Data, Model, Options};
use super::terminal::{self, complain, emit, print};
use crate::error::{Error, Result};
use crate::report::{Folder, outputs, write_json};
use crate::spec::{Job, Kind, Spec};
use crate::studies::{self, Shared};

pub(super) fn apply(mut spec: Spec, overrides: &[String]) -> Result<Spec> {
    for setting in overrides {
        let (key, value) =
            setting.split_once('=').ok_or_else(|| Error::invalid(format!("--set takes KEY=VALUE, not `{setting}`")))?;
        spec.set(key, value)?;
    }
    Ok(spec)
}

impl Options {
    fn adjust(&self, mut spec: Spec) -> Result<Spec> {
        self.method.iter().try_for_each(|method| spec.set_method(method))?;
        apply(spec, &self.set)
    }

    fn shared(&self) -> Shared {
        Shared {
            interrupt: terminal::interrupt(),
            warm_start: self.warm_start.clone(),
            shelf: Some(Default::default()),
        }
    }

    /// The output folder, unless only JSON is wanted. `source` names the default one.
    fn folder(&self, source: &Path, study: &str, job: &Job) -> Result<Option<Folder>> {
        let stem = source
            .file_stem()
            .filter(|stem| !stem.to_string_lossy().trim_matches('.').is_empty())
            .unwrap_or("spec".as_ref());
        let path = self
            .out
            .clone()
            .or_else(|| (!self.json).then(|| PathBuf::from_iter(["results".as_ref(), stem, study.as_ref()])));
        let folder = path.map(|path| Folder::open(&path, &job.inputs)).transpose()?;
        if let Some(folder) = &folder {
            let names = if study.is_empty() { outputs(job.kind, !self.no_plots) } else { vec![format!("{study}.csv")] };
            folder.claim(names.iter().map(String::as_str))?;
        }
        // Resuming in place is the usual way to go on, so the point resumed from is kept under another name.
        if let Some((folder, start)) =
            folder.as_ref().zip(self.warm_start.as_ref()).filter(|(folder, start)| folder.holds(start))
        {
            folder.keep("warm-start.json", "kind", |out| {
                std::io::copy(&mut std::fs::File::open(start)?, out).map(drop)
            })?;
        }
        Ok(folder)
    }

    fn show(&self, result: &(impl serde::Serialize + std::fmt::Display), folder: Option<PathBuf>) -> Result<()> {
        if self.json {
            return emit(|out| write_json(out, result));
        }
        print(format!("{result}{}", folder.map(|path| format!("written to {}\n", path.display())).unwrap_or_default()))
    }
}

pub(super) fn solve(spec: Spec, source: &Path, options: &Options) -> Result<bool> {
    let mut job = Shared { shelf: None, ..options.shared() }.start(&options.adjust(spec)?)?;
    let folder = options.folder(source, "", &job)?;
    let bar = terminal::watch(&mut job.settings);
    let outcome = job.solve();
    bar.finish_and_clear();
    drop(job);
    let (outcome, path) = (outcome?, folder.as_ref().map(Folder::path));
    folder.map(|folder| outcome.save_in(folder, !options.no_plots)).transpose()?;
    for warning in outcome.run().warnings.iter() {
        complain("warning", warning);
    }
    options.show(&outcome, path).map(|()| outcome.run().status.is_success())
}

pub(super) fn recover(data: &Data, model: &Model, options: &Options) -> Result<bool> {
    let named = [&data.measurements, &data.signal, &data.spectrum, &data.table].into_iter().flatten().next();
    let (source, _) = crate::data::split(named.map_or("", String::as_str).as_ref());
    let name = source.file_stem().unwrap_or_default().to_string_lossy();
    let mut tree = json!({ "kind": Kind::Recovery, "name": name, "data": data, "model": model });
    for table in tree.as_object_mut().into_iter().flat_map(|tree| tree.values_mut()).filter_map(Value::as_object_mut) {
        table.retain(|_, value| !matches!(value, Value::Null | Value::Bool(false)));
    }
    // One whole number is a count, and not a list of one penalty.
    if let Some(path) = tree.pointer_mut("/model/path")
        && let Some([Value::String(only)]) = path.as_array().map(Vec::as_slice)
        && let Ok(count) = only.parse::<u64>()
    {
        *path = json!(count);
    }
    solve(Spec::from_tree(tree), &source, options)
}

pub(super) fn compare(path: &Path, methods: &[String], options: &Options) -> Result<bool> {
    let (spec, shared) = (apply(Spec::load(path)?, &options.set)?, options.shared());
    let job = shared.start(&spec)?;
    let methods = studies::compare::methods(&methods.iter().chain(&options.method).cloned().collect::<Vec<_>>(), &job)?;
    let folder = options.folder(path, "compare", &job)?;
    drop(job);
    let (comparison, path) =
        (studies::compare::run(&spec, &methods, &shared, &terminal::counter())?, folder.as_ref().map(Folder::path));
    folder.map(|folder| comparison.save(folder, !options.no_plots)).transpose()?;
    for warning in comparison.warnings().iter() {
        complain("warning", warning);
    }
    options.show(&comparison, path).map(|()| !shared.is_interrupted())
}

pub(super) fn sweep(path: &Path, request: &studies::sweep::Request, options: &Options) -> Result<bool> {
    let shared = options.shared();
    let (plan, job) = studies::sweep::Plan::new(options.adjust(Spec::load(path)?)?, request, &shared)?;
    let folder = options.folder(path, "sweep", &job)?;
    drop(job);
    let (results, path) =
        (plan.run(folder.as_ref(), &shared, &terminal::counter())?, folder.as_ref().map(Folder::path));
    folder.filter(|_| results.is_whole()).map(|folder| results.save(folder, !options.no_plots)).transpose()?;
    if shared.is_interrupted() {
        complain("warning", "interrupted; the same command goes on from here");
    }
    match path {
        _ if options.json => emit(|out| results.write_lines(out)),
        path => print(format!("{results}written to {}\n", path.unwrap_or_default().display())),
    }
    .map(|()| results.is_success() && !shared.is_interrupted())
}

pub(super) fn reproduce(table: Option<&str>, out: Option<&Path>, json: bool) -> Result<()> {
    let folder = out.map(|path| Folder::open(path, &[])).transpose()?;
    let tables = studies::reproduce::run(table, &terminal::counter())?;
    folder.iter().try_for_each(|folder| folder.keep("reproduce.json", "tables", |out| write_json(out, &tables)))?;
    if json { emit(|out| write_json(out, &tables)) } else { print(tables) }
}
