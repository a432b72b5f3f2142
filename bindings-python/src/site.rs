//! A decorated function or a `with` block, from which steps begin.

use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple};
use wakeline_core::model::Capture;
use wakeline_core::record::{self, Shape, Snapshot};

use crate::error::raise;
use crate::scope::Scope;
use crate::value;

#[pyclass(frozen, module = "wakeline._native")]
pub struct Site {
    site: Arc<record::Site>,
    parameters: Parameters,
}

/// How a call's arguments get their names.
#[derive(Default, FromPyObject)]
struct Parameters(
    /// The positional parameters.
    Vec<String>,
    /// The name for positional arguments past those.
    String,
    /// Parameters that are not recorded.
    Vec<String>,
);

#[pymethods]
impl Site {
    #[new]
    #[pyo3(signature = (kind, name, is_run, redact, capture, parameters=None, hook=false, replay=false, form="call"))]
    #[expect(clippy::too_many_arguments, reason = "they are a site's fields")]
    fn new(
        kind: &str,
        name: &Bound<PyString>,
        is_run: bool,
        redact: Vec<String>,
        capture: (bool, bool),
        parameters: Option<Parameters>,
        hook: bool,
        replay: bool,
        form: &str,
    ) -> PyResult<Self> {
        let kind = kind.parse().map_err(|error| raise(name.py(), &error))?;
        let form = form.parse().map_err(|error| raise(name.py(), &error))?;
        let name = value::with_text(name, str::to_owned);
        let site = record::Site {
            kind,
            name,
            is_run,
            is_hook: hook,
            replay,
            form,
            redact,
            capture_input: capture.0,
            capture_output: capture.1,
        };
        Ok(Self { site: Arc::new(site), parameters: parameters.unwrap_or_default() })
    }

    /// Begins a step whose input is one value.
    fn begin(
        &self,
        outer: Option<Bound<Scope>>,
        input: &Bound<PyAny>,
        notes: &Bound<PyAny>,
    ) -> Scope {
        self.open(outer, notes, || value::capture(input))
    }

    /// Begins a step whose input is a call's arguments, by name.
    fn call(
        &self,
        outer: Option<Bound<Scope>>,
        args: &Bound<PyTuple>,
        kwargs: &Bound<PyDict>,
        notes: &Bound<PyAny>,
    ) -> Scope {
        self.open(outer, notes, || {
            Snapshot::capture(|out| self.parameters.write(out, args, kwargs))
        })
    }
}

impl Site {
    fn open(
        &self,
        outer: Option<Bound<Scope>>,
        notes: &Bound<PyAny>,
        input: impl FnOnce() -> Capture,
    ) -> Scope {
        let (py, parent) = (notes.py(), Scope::parent(outer.as_ref()));
        let notes = (!notes.is_none()).then(|| value::snapshot(notes));
        let begun = record::begin(parent, &self.site, input, notes);
        crate::tracing::join(py, parent, begun.scope);
        Scope::of_step(begun, outer, &self.site)
    }
}

impl Parameters {
    fn write(&self, out: &mut Snapshot, args: &Bound<PyTuple>, kwargs: &Bound<PyDict>) {
        let Self(positional, rest, hidden) = self;
        let is_shown = |name: &str| !hidden.iter().any(|hidden| hidden == name);
        if !out.open(Shape::Object, 0) {
            return;
        }
        for (name, argument) in positional.iter().zip(args.iter_borrowed()) {
            if is_shown(name) && out.key(name) {
                value::write(out, &argument);
            }
        }
        if args.len() > positional.len() && out.key(rest) {
            value::write_array(out, args.iter().skip(positional.len()), 0);
        }
        for (name, argument) in value::items(kwargs) {
            let Ok(name) = name.cast::<PyString>() else { continue };
            if value::with_text(name, |name| is_shown(name) && out.key(name)) {
                value::write(out, &argument);
            }
        }
        out.close(Shape::Object);
    }
}
