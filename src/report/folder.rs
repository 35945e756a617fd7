//! The output folder. A file appears whole or not at all, and no input or file of the user's own is lost.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::error::{Error, Result};

/// Lists what the last run wrote, so that the next removes its leftovers and nothing else.
const MANIFEST: &str = ".extragrad-files";
/// Every output has one of these stems, and one of these extensions.
const STEMS: [&str; 16] = [
    "result",
    "report",
    "states",
    "controls",
    "costates",
    "feedback",
    "signal",
    "coefficients",
    "solution",
    "history",
    "convergence",
    "cross-validation",
    "compare",
    "sweep",
    "reproduce",
    "warm-start",
];
const EXTENSIONS: [&str; 7] = ["json", "csv", "svg", "png", "html", "npy", "wav"];

fn is_output(name: &str) -> bool {
    name.split_once('.').is_some_and(|(stem, extension)| STEMS.contains(&stem) && EXTENSIONS.contains(&extension))
}

pub(crate) struct Folder {
    path: PathBuf,
    earlier: Vec<String>,
    written: Vec<String>,
}

impl Folder {
    /// Creates it, and refuses it now if it cannot be written, or if an output could replace one of `inputs`.
    pub fn open(path: &Path, inputs: &[PathBuf]) -> Result<Self> {
        std::fs::create_dir_all(path)
            .map_err(|cause| Error::io("create the folder", path, cause).help("choose another with --out"))?;
        let earlier = std::fs::read_to_string(path.join(MANIFEST)).unwrap_or_default();
        let folder = Self {
            path: path.to_owned(),
            earlier: earlier.lines().filter(|name| is_output(name)).map(str::to_owned).collect(),
            written: Vec::new(),
        };
        folder
            .temporary()
            .map_err(|cause| Error::io("write in", path, cause).help("choose another folder with --out"))?;
        if let Some(input) = inputs.iter().find(|input| folder.holds(input)) {
            let error = Error::invalid(format!("the results could replace the input {}", input.display()));
            return Err(error.help("choose another folder with --out"));
        }
        Ok(folder)
    }

    /// Whether `file`, or what it links to, is in this folder under the name of an output.
    pub fn holds(&self, file: &Path) -> bool {
        let home = self.path.canonicalize().ok();
        [std::path::absolute(file), file.canonicalize()].into_iter().flatten().any(|file| {
            file.file_name().and_then(|name| name.to_str()).is_some_and(is_output)
                && file.parent().and_then(|parent| parent.canonicalize().ok()) == home
        })
    }

    pub fn path(&self) -> PathBuf {
        self.path.clone()
    }

    fn temporary(&self) -> io::Result<NamedTempFile> {
        let mut builder = tempfile::Builder::new();
        // The default is private, where an ordinary file follows the umask.
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
        builder.prefix(".partial-").tempfile_in(&self.path)
    }

    /// Replaces a file, and does not count it as this run's.
    pub fn replace(&self, name: &str, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let target = self.path.join(name);
        let attempt = || -> io::Result<()> {
            let mut out = BufWriter::new(self.temporary()?);
            fill(&mut out)?;
            out.into_inner()?.persist(&target)?;
            Ok(())
        };
        attempt().map_err(|cause| Error::io("write", &target, cause))
    }

    pub fn write(&mut self, name: &str, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        debug_assert!(is_output(name), "{name} is not guarded against replacing an input");
        self.written.push(name.to_owned());
        self.replace(name, fill)
    }

    /// Removes what an earlier run wrote and this one did not.
    pub fn close(self) -> Result<()> {
        for stale in self.earlier.iter().filter(|name| !self.written.contains(name)).map(|name| self.path.join(name)) {
            if let Err(cause) = std::fs::remove_file(&stale)
                && cause.kind() != io::ErrorKind::NotFound
            {
                return Err(Error::io("remove the outdated", &stale, cause));
            }
        }
        self.replace(MANIFEST, |out| writeln!(out, "{}", self.written.join("\n")))
    }
}
