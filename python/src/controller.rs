//! A controller. Its steps run on the caller's thread, without the interpreter's lock.

use std::sync::{Arc, Mutex};

use extragrad::control;
use extragrad::spec;
use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;

use crate::inputs::{Alarm, Inputs, locked};
use crate::job::{Spec, signal_watcher};
use crate::objects::to_numpy;
use crate::outcome::Outcome;
use crate::raised;
use crate::threads::detached;

#[pyclass(frozen)]
pub struct Controller {
    inner: Mutex<control::Controller>,
    alarm: Arc<Alarm>,
    #[pyo3(get)]
    state_names: Vec<String>,
    #[pyo3(get)]
    control_names: Vec<String>,
    #[pyo3(get)]
    warnings: Vec<String>,
}

#[pymethods]
impl Controller {
    /// Each of the `changes` is a key and its value.
    #[new]
    fn new(py: Python<'_>, spec: &Spec, changes: Vec<(String, String)>, inputs: &Inputs) -> PyResult<Self> {
        let built = detached(py, || spec.changed(&changes)?.controller(std::mem::take(&mut *locked(&inputs.inner))))?;
        let (mut controller, alarm) = (built.map_err(raised)?, Arc::clone(&inputs.alarm));
        controller.settings.interrupt = Some(Arc::clone(&alarm.interrupt));
        controller.settings.observer = Some(Arc::new(signal_watcher(Arc::clone(&alarm))));
        let [state_names, control_names] = [controller.state_names(), controller.control_names()]
            .map(|names| names.into_iter().map(String::from).collect());
        Ok(Self { warnings: controller.warnings(), inner: Mutex::new(controller), alarm, state_names, control_names })
    }

    /// Returns the controls, and whether the sample has failed.
    fn step<'py>(
        &self,
        py: Python<'py>,
        state: PyBuffer<f64>,
        parameters: Vec<(String, Vec<f64>)>,
        tables: Vec<(String, PyBuffer<f64>, PyBuffer<f64>)>,
    ) -> PyResult<(Bound<'py, PyAny>, bool)> {
        let state = state.to_vec(py)?;
        let copied = tables.iter().map(|(name, at, values)| Ok((name, at.to_vec(py)?, values.to_vec(py)?)));
        let tables = copied.collect::<PyResult<Vec<_>>>()?;
        let parameters = Vec::from_iter(parameters.iter().map(|(name, entries)| (name.as_str(), &entries[..])));
        let tables = Vec::from_iter(tables.iter().map(|(name, at, values)| (name.as_str(), &at[..], &values[..])));
        let stepped = detached(py, || {
            let controller = &mut *locked(&self.inner);
            let controls = controller.step_with(&state, &parameters, &tables)?.to_vec();
            Ok((controls, controller.has_failed()))
        })?;
        self.alarm.check()?;
        let (controls, has_failed) = stepped.map_err(raised)?;
        Ok((to_numpy(py, controls.len(), controls.into_iter())?, has_failed))
    }

    fn status(&self, py: Python<'_>) -> Option<String> {
        py.detach(|| locked(&self.inner).status().map(|status| status.to_string()))
    }

    fn time(&self, py: Python<'_>) -> f64 {
        py.detach(|| locked(&self.inner).time())
    }

    fn plan(&self, py: Python<'_>) -> PyResult<Option<Outcome>> {
        detached(py, || locked(&self.inner).plan().map(spec::Outcome::of_plan).map(Outcome))
    }
}
