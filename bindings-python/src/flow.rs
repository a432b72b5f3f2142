//! Approvals and workflows.

use pyo3::prelude::*;
use wakeline_core::model::Payload;
use wakeline_core::{flow, record};

use crate::error::raising;
use crate::scope::Scope;
use crate::value;

#[pyfunction]
pub fn approval(
    py: Python,
    current: Option<Bound<Scope>>,
    name: &str,
    summary: &Bound<PyAny>,
) -> PyResult<String> {
    let (parent, summary) = (Scope::parent(current.as_ref()), value::snapshot(summary).to_value());
    let decision = raising(py, || record::approval(parent, name, summary))?;
    Ok(Payload::of(&decision).to_value().to_string())
}

#[pyclass(frozen, module = "wakeline._native")]
pub struct Flow(flow::Flow);

#[pymethods]
impl Flow {
    #[new]
    fn new(py: Python, given: &Bound<PyAny>) -> PyResult<Self> {
        let given = value::snapshot(given).to_value();
        raising(py, || flow::Flow::new(given)).map(Self)
    }

    fn call(
        &self,
        py: Python,
        request: &Bound<PyAny>,
        current: Option<Bound<Scope>>,
    ) -> PyResult<String> {
        let (request, scope) =
            (value::snapshot(request).to_value(), Scope::parent(current.as_ref()));
        raising(py, || Ok(self.0.call(request, scope)?.to_string()))
    }
}

#[pyfunction]
pub fn misfit(py: Python, schema: &Bound<PyAny>, given: &Bound<PyAny>) -> PyResult<Option<String>> {
    let [schema, given] = [schema, given].map(|it| value::snapshot(it).to_value());
    raising(py, || flow::misfit(&schema, &given))
}
