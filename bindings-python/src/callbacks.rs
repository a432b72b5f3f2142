//! The user's own sampler and exporter.

use std::sync::Arc;

use pyo3::prelude::*;
use wakeline_core::export::{self, Failure};
use wakeline_core::record;

#[pyfunction]
pub fn set_sampler(is_set: bool) {
    let ask = |run: &str| {
        let call = |py: Python| {
            py.import("wakeline._callbacks")?.call_method1("sample", (run,))?.extract()
        };
        Python::attach(|py| call(py).map_err(|error: PyErr| error.to_string()))
    };
    record::set_sampler(is_set.then_some(ask));
}

#[pyclass(frozen, module = "wakeline._native")]
pub struct Outbox(Arc<export::Outbox>);

#[pymethods]
impl Outbox {
    #[new]
    fn new() -> Self {
        Self(record::subscribe())
    }

    fn next(&self, py: Python) -> Option<String> {
        py.detach(|| self.0.next(true))
    }

    fn settle(&self, error: Option<String>) {
        self.0.settle(error.map_or(Ok(()), |why| Err(Failure { why, is_final: false })));
    }
}

#[pyfunction]
pub fn unsubscribe() {
    record::unsubscribe();
}
