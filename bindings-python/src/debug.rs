//! The line to `wakeline debug`.

use pyo3::prelude::*;
use wakeline_core::gate::debug;
use wakeline_core::record;

use crate::value;

/// Whether this process is being debugged. If so, its stops go to the package from now on.
#[pyfunction]
pub fn hold_stops() -> bool {
    debug::set_holder(|stop| {
        Python::attach(|py| {
            py.import("wakeline._debug")?.call_method1("hold_step", (stop,)).map(drop)
        })
        .is_ok()
    });
    debug::is_on()
}

#[pyfunction]
pub fn converse(py: Python, said: &Bound<PyAny>) -> String {
    let said = value::snapshot(said).to_value();
    py.detach(|| debug::converse(said, record::store_now).to_string())
}
