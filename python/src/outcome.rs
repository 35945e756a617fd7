//! A result on its way out.

use std::path::PathBuf;

use extragrad::spec::{self, Answer};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyByteArray, PyDict};

use crate::{Error, raised};

pub fn to_numpy<'py>(py: Python<'py>, values: &[f64]) -> PyResult<Bound<'py, PyAny>> {
    static FROM_BUFFER: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let bytes = PyByteArray::new_with(py, size_of_val(values), |bytes| {
        for (bytes, value) in bytes.as_chunks_mut().0.iter_mut().zip(values) {
            *bytes = value.to_ne_bytes();
        }
        Ok(())
    })?;
    FROM_BUFFER.import(py, "numpy", "frombuffer")?.call1((bytes,))
}

#[pyclass(frozen)]
pub struct Outcome(pub spec::Outcome);

#[pymethods]
impl Outcome {
    /// The status, its message, whether it is a success, and the warnings.
    fn verdict(&self) -> (String, &str, bool, Vec<String>) {
        let run = self.0.run();
        (run.status.to_string(), &run.message, run.status.is_success(), run.warnings.clone())
    }

    /// The keys that a loop reads at each turn, without the cost of all the others. `None` for any other key.
    fn quick<'py>(&self, py: Python<'py>, key: &str) -> PyResult<Option<Bound<'py, PyAny>>> {
        let series = match (&self.0.answer, key) {
            (Answer::Control(solution), "controls") => &solution.controls,
            (Answer::Control(solution), "states") => &solution.states,
            (Answer::Control(solution), "objective") => return solution.objective.into_bound_py_any(py).map(Some),
            _ => return Ok(None),
        };
        let lists = PyDict::new(py);
        for (name, values) in series.iter() {
            lists.set_item(name, to_numpy(py, values)?)?;
        }
        Ok(Some(lists.into_any()))
    }

    fn json(&self) -> PyResult<String> {
        serde_json::to_string(&self.0).map_err(|cause| Error::new_err(cause.to_string()))
    }

    fn summary(&self) -> String {
        self.0.to_string()
    }

    fn report(&self, py: Python<'_>) -> PyResult<String> {
        py.detach(|| self.0.report()).map_err(raised)
    }

    fn save(&self, py: Python<'_>, folder: PathBuf) -> PyResult<()> {
        py.detach(|| self.0.save(folder)).map_err(raised)
    }
}
