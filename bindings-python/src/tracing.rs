//! Finds the application's active OpenTelemetry span, without importing OpenTelemetry.

use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::PyDict;
use wakeline_core::record;

/// For a scope that has just begun under `parent`.
pub fn join(py: Python, parent: Option<record::Scope>, scope: record::Scope) {
    if parent.is_none() {
        record::join_trace(scope, || active_span(py).ok().flatten());
    }
}

fn active_span(py: Python) -> PyResult<Option<String>> {
    static MODULES: PyOnceLock<Py<PyDict>> = PyOnceLock::new();
    let find = || PyResult::Ok(py.import("sys")?.getattr("modules")?.cast_into()?.unbind());
    let modules = MODULES.get_or_try_init(py, find)?.bind(py);
    let Some(trace) = modules.get_item(intern!(py, "opentelemetry.trace"))? else {
        return Ok(None);
    };
    let span = trace.call_method0(intern!(py, "get_current_span"))?;
    let context = span.call_method0(intern!(py, "get_span_context"))?;
    if !context.getattr(intern!(py, "is_valid"))?.is_truthy()? {
        return Ok(None);
    }
    let trace: u128 = context.getattr(intern!(py, "trace_id"))?.extract()?;
    let span: u64 = context.getattr(intern!(py, "span_id"))?.extract()?;
    let flags: u8 = context.getattr(intern!(py, "trace_flags"))?.extract()?;
    Ok(Some(format!("00-{trace:032x}-{span:016x}-{flags:02x}")))
}
