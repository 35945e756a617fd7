//! The file that a sweep appends to as it goes, from which it resumes.

use std::collections::HashMap;
use std::fs::{File, TryLockError};
use std::io::Write;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::plan::{Plan, Shard};
use crate::error::{Error, Result};

/// The whole sweep's lines. A shard has a file of its own, so that machines never write to the same one.
pub(super) const MERGED: &str = "sweep.jsonl";

pub(super) struct Journal {
    path: PathBuf,
    file: File,
}

/// Without a last line that a kill left unfinished. One that no sweep began stays, to be refused like any other.
fn without_unfinished(bytes: &[u8]) -> &[u8] {
    let end = bytes.iter().rposition(|&byte| byte == b'\n').map_or(0, |last| last + 1);
    if bytes.get(end) == Some(&b'{') { &bytes[..end] } else { bytes }
}

fn is_journal(name: &str) -> bool {
    name == MERGED || (name.starts_with("sweep-") && name.ends_with(".jsonl"))
}

impl Journal {
    /// Locks this process's file, and fills `lines` from every journal in the folder.
    pub fn open(folder: &Path, plan: &Plan, lines: &mut [Option<Value>]) -> Result<Self> {
        let path = match plan.shard {
            Some(Shard { index, count }) => folder.join(format!("sweep-{}-of-{count}.jsonl", index + 1)),
            None => folder.join(MERGED),
        };
        let file =
            File::options().append(true).create(true).open(&path).map_err(|cause| Error::io("write", &path, cause))?;
        // Some network file systems have no locks, and the sweep then runs unguarded.
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Err(Error::io("write", &path, "another sweep is writing it"));
        }
        let runs: HashMap<String, usize> = (0..lines.len()).map(|run| (plan.heading(run).to_string(), run)).collect();
        let entries = std::fs::read_dir(folder).map_err(|cause| Error::io("read", folder, cause))?.flatten();
        for entry in entries.filter(|entry| is_journal(&entry.file_name().to_string_lossy())) {
            let source = entry.path();
            let bytes = std::fs::read(&source).map_err(|cause| Error::io("read", &source, cause))?;
            let whole = without_unfinished(&bytes);
            for (text, number) in whole.split_inclusive(|&byte| byte == b'\n').zip(1..) {
                let line: Value = serde_json::from_slice(text).unwrap_or_default();
                let heading = json!({ "sweep": line["sweep"], "values": line["values"] });
                let Some(&run) = runs.get(&heading.to_string()) else {
                    let error = Error::invalid(format!(
                        "line {number} of {} is from a sweep with another spec, data or grid",
                        source.display()
                    ));
                    return Err(error.help("choose another folder with --out, or delete that file"));
                };
                lines[run] = Some(line);
            }
            if source == path {
                file.set_len(whole.len() as u64).map_err(|cause| Error::io("write", &path, cause))?;
            }
        }
        Ok(Self { path, file })
    }

    /// In one write, so that a kill leaves at most the last line unfinished.
    pub fn append(&mut self, line: &Value) -> Result<()> {
        self.file.write_all(format!("{line}\n").as_bytes()).map_err(|cause| Error::io("write", &self.path, cause))
    }
}
