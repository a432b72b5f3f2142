//! A run or step that has begun, as the package's context variable holds it.

use std::collections::HashMap;
use std::ffi::OsString;
use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use pyo3::prelude::*;
use pyo3::types::PyBytes;
use wakeline_core::model::{Capture, Kind, Status};
use wakeline_core::record::{self, Begun, Ending, Headers, Request};

use crate::error::raise;
use crate::value;

#[pyclass(frozen, module = "wakeline._native")]
pub struct Scope {
    scope: record::Scope,
    /// What was current when this began.
    #[pyo3(get)]
    outer: Option<Py<Scope>>,
    /// For a block inside a generator: says whether the asker is that generator's consumer.
    is_suspended: OnceLock<Py<PyAny>>,
    /// The gate's answer as JSON, unless that is just to proceed.
    #[pyo3(get)]
    answer: Option<String>,
    wants_output: bool,
    ended: AtomicBool,
}

impl Scope {
    fn new(begun: Begun, outer: Option<Bound<Scope>>, wants_output: bool) -> Self {
        let Begun { scope, answer } = begun;
        let wants_output = wants_output && scope.is_recorded();
        Self {
            scope,
            outer: outer.map(Bound::unbind),
            is_suspended: OnceLock::new(),
            answer: answer.map(|answer| answer.to_json()),
            wants_output,
            ended: false.into(),
        }
    }

    pub fn of_step(begun: Begun, outer: Option<Bound<Scope>>, site: &record::Site) -> Self {
        // A model call's usage is read from its output, even where that is not kept.
        Self::new(begun, outer, site.capture_output || site.kind == Kind::Llm)
    }

    /// Its trial ends it.
    pub fn of_trial(scope: record::Scope, outer: Option<Bound<Scope>>) -> Self {
        let scope = Self::new(Begun { scope, answer: None }, outer, false);
        scope.ended.store(true, Relaxed);
        scope
    }

    /// The parent of a step that begins while `current` is in the context variable.
    pub fn parent(current: Option<&Bound<Scope>>) -> Option<record::Scope> {
        let py = current?.py();
        Some(current?.get().active(py)?.scope)
    }

    fn active(&self, py: Python) -> Option<&Scope> {
        let is_suspended = |ask: &Py<PyAny>| {
            ask.call0(py).and_then(|answer| answer.is_truthy(py)).unwrap_or(false)
        };
        let mut chain =
            std::iter::successors(Some(self), |scope| scope.outer.as_ref().map(Py::get));
        chain.find(|scope| !scope.is_suspended.get().is_some_and(is_suspended))
    }

    fn output(&self, output: &Bound<PyAny>) -> Capture {
        if self.wants_output { value::capture(output) } else { Capture::default() }
    }

    fn finish(&self, ending: impl FnOnce() -> Ending) {
        if !self.ended.swap(true, Relaxed) {
            self.scope.end(ending());
        }
    }
}

#[pymethods]
impl Scope {
    #[getter]
    fn run_id(&self) -> String {
        self.scope.run().to_string()
    }

    fn watch(&self, is_suspended: Py<PyAny>) {
        self.is_suspended.set(is_suspended).ok();
    }

    /// Annotates this scope, or with `active` the one that a new step would get as its parent.
    fn annotate(&self, notes: &Bound<PyAny>, error: &Bound<PyAny>, active: bool) {
        if let Some(target) = if active { self.active(notes.py()) } else { Some(self) } {
            target.scope.annotate(value::snapshot(notes), value::snapshot(error));
        }
    }

    fn item(&self, item: &Bound<PyAny>) {
        if self.wants_output {
            self.scope.item(value::snapshot(item));
        }
    }

    fn end(&self, output: &Bound<PyAny>) {
        self.finish(|| Ending { output: self.output(output), ..Ending::new(Status::Ok) });
    }

    fn stop(&self, status: &str, error: &Bound<PyAny>, output: &Bound<PyAny>) -> PyResult<()> {
        let status = status.parse().map_err(|failure| raise(error.py(), &failure))?;
        self.finish(|| Ending {
            status,
            output: self.output(output),
            error: value::snapshot(error),
        });
        Ok(())
    }

    fn sent(&self, chunk: &Bound<PyAny>) {
        self.scope.sent(&bytes(chunk));
    }

    fn respond(&self, status: u16, headers: &Bound<PyAny>) {
        self.scope.respond(status, header_lines(headers));
    }

    fn receive(&self, chunk: &Bound<PyAny>) {
        self.scope.receive(bytes(chunk));
    }
}

/// Nothing else tells of a response that was thrown away, or of a step that Ctrl-C cut off before
/// its function was entered.
impl Drop for Scope {
    fn drop(&mut self) {
        self.finish(|| Ending::new(Status::Cancelled));
    }
}

/// `run_notes` is called if the exchange gets a run of its own.
#[pyfunction]
#[pyo3(signature = (outer, method, url, headers, body, run_notes, asked=true))]
pub fn begin_exchange(
    outer: Option<Bound<Scope>>,
    method: &str,
    url: &str,
    headers: &Bound<PyAny>,
    body: Option<&[u8]>,
    run_notes: &Bound<PyAny>,
    asked: bool,
) -> Option<Scope> {
    let parent = Scope::parent(outer.as_ref());
    let notes =
        (parent.is_none() && !run_notes.is_none()).then(|| run_notes.call0().ok()).flatten();
    let notes = notes.map(|notes| value::snapshot(&notes));
    let request = Request { method, url, body, group: None, is_asked_for: asked };
    let begun = record::begin_exchange(parent, request, header_lines(headers), notes)?;
    crate::tracing::join(headers.py(), parent, begun.scope);
    Some(Scope::new(begun, outer, false))
}

#[pyfunction]
pub fn child_environment(current: Option<Bound<Scope>>) -> HashMap<&'static str, OsString> {
    record::child_environment(Scope::parent(current.as_ref())).into_iter().collect()
}

#[pyfunction]
pub fn note_crash(error: &Bound<PyAny>) {
    record::note_crash(value::snapshot(error));
}

pub fn bytes(chunk: &Bound<PyAny>) -> Vec<u8> {
    let copy =
        || chunk.py().get_type::<PyBytes>().call1((chunk,)).ok()?.cast_into::<PyBytes>().ok();
    chunk
        .cast::<PyBytes>()
        .ok()
        .cloned()
        .or_else(copy)
        .map(|bytes| bytes.as_bytes().to_vec())
        .unwrap_or_default()
}

/// Reads pairs of bytes or of strings.
pub fn header_lines(pairs: &Bound<PyAny>) -> Headers {
    let mut headers = Headers(Vec::with_capacity(1024));
    for pair in pairs.try_iter().into_iter().flatten().map_while(Result::ok) {
        let Ok((name, value)) = pair.extract::<(Bound<PyAny>, Bound<PyAny>)>() else { continue };
        headers.push(text_bytes(&name), text_bytes(&value));
    }
    headers
}

fn text_bytes<'a>(text: &'a Bound<PyAny>) -> &'a [u8] {
    match text.cast::<PyBytes>() {
        Ok(bytes) => bytes.as_bytes(),
        Err(_) => text.extract::<&str>().unwrap_or_default().as_bytes(),
    }
}
