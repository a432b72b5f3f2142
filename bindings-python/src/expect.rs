//! Holds a run for the core to judge, and gives its replies as JSON.

use pyo3::prelude::*;
use wakeline_core::analysis::expect::{self, Answers};

use crate::error::raising;
use crate::scope::Scope;
use crate::value;

#[pyclass(frozen, module = "wakeline._native")]
pub struct Subject(expect::Subject);

#[pymethods]
impl Subject {
    #[new]
    fn new(py: Python, run: &str) -> PyResult<Self> {
        raising(py, || expect::Subject::parse(run)).map(Self)
    }

    /// Expected values take the form that they would be recorded in.
    fn ask(
        &self,
        py: Python,
        request: &Bound<PyAny>,
        answers: Answers,
        current: Option<Bound<Scope>>,
    ) -> PyResult<String> {
        let (request, scope) = (value::options(request).into(), Scope::parent(current.as_ref()));
        raising(py, || self.0.ask(request, &answers, scope))
    }
}

#[pyfunction]
pub fn examine(
    py: Python,
    request: &Bound<PyAny>,
    runs: Vec<String>,
    current: Option<Bound<Scope>>,
) -> PyResult<String> {
    let (request, scope) = (value::options(request), Scope::parent(current.as_ref()));
    raising(py, || wakeline_core::record::examine(request, &runs, scope))
}
