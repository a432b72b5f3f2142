//! Reads a store, as JSON that the package gives its types.

use std::path::PathBuf;

use pyo3::prelude::*;
use wakeline_core::record::JsonStore;

use crate::error::raising;
use crate::value;

#[pyclass(frozen, module = "wakeline._native")]
pub struct Store(JsonStore);

#[pymethods]
impl Store {
    #[new]
    fn new(py: Python, dir: Option<PathBuf>, key: Option<String>) -> PyResult<Self> {
        raising(py, || JsonStore::open(dir, key)).map(Self)
    }

    fn runs(&self, py: Python, filter: &Bound<PyAny>) -> PyResult<String> {
        let filter = value::options(filter);
        raising(py, || self.0.runs(&filter))
    }

    fn get(&self, py: Python, name: &str) -> PyResult<String> {
        raising(py, || self.0.get(name))
    }
}
