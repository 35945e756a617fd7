//! A result on its way out.

use std::path::PathBuf;

use extragrad::spec;
use pyo3::prelude::*;

use crate::objects::{Wanted, to_python};
use crate::threads::detached;
use crate::{Error, raised};

#[pyclass(frozen)]
pub struct Outcome(pub spec::Outcome);

#[pymethods]
impl Outcome {
    /// The status, its message, whether it is a success, and the warnings.
    fn verdict(&self) -> (String, &str, bool, Vec<String>) {
        let run = self.0.run();
        (run.status.to_string(), &run.message, run.status.is_success(), run.warnings.clone())
    }

    /// A dict of one key, or an empty one if there is no such key.
    fn field<'py>(&self, py: Python<'py>, key: &str) -> PyResult<Bound<'py, PyAny>> {
        to_python(py, &self.0, Wanted::Key(key))
    }

    /// A dict of the keys, with no values.
    fn keys<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        to_python(py, &self.0, Wanted::Names)
    }

    fn json(&self) -> PyResult<String> {
        serde_json::to_string(&self.0).map_err(|cause| Error::new_err(cause.to_string()))
    }

    fn summary(&self) -> String {
        self.0.to_string()
    }

    fn report(&self, py: Python<'_>) -> PyResult<String> {
        detached(py, || self.0.report())?.map_err(raised)
    }

    fn save(&self, py: Python<'_>, folder: PathBuf) -> PyResult<()> {
        detached(py, || self.0.save(folder))?.map_err(raised)
    }
}
