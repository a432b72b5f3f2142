//! Maps the core's errors to the package's exceptions.

use pyo3::prelude::*;
use wakeline_core::{Error, contain};

pub fn raise(py: Python, error: &Error) -> PyErr {
    let exception = || {
        let class = py.import("wakeline._errors")?.getattr(error.class())?;
        let exception = class.call1((error.to_string(), error.code()))?;
        for (name, detail) in error.details().as_object().into_iter().flatten() {
            exception.setattr(name, detail.as_str())?;
        }
        Ok(exception)
    };
    exception().map_or_else(|failure| failure, PyErr::from_value)
}

/// Runs `work` while other Python threads go on, and raises what it fails or panics with.
pub fn raising<T: Send>(
    py: Python,
    work: impl FnOnce() -> wakeline_core::Result<T> + Send,
) -> PyResult<T> {
    py.detach(|| contain(work)).map_err(|error| raise(py, &error))
}
