//! The private native module under the `wakeline` Python package.

mod callbacks;
mod debug;
mod error;
mod expect;
mod flow;
mod scenario;
mod scope;
mod server;
mod site;
mod store;
mod tracing;
mod trial;
mod value;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    use std::ffi::OsString;
    use std::time::Duration;

    use pyo3::prelude::*;
    use wakeline_core::record::{self, Host};

    #[pymodule_export]
    use crate::callbacks::{Outbox, set_sampler, unsubscribe};
    #[pymodule_export]
    use crate::debug::{converse, hold_stops};
    use crate::error::raising;
    #[pymodule_export]
    use crate::expect::{Subject, examine};
    #[pymodule_export]
    use crate::flow::{Flow, approval, misfit};
    #[pymodule_export]
    use crate::scenario::{Session, to_json, turn_scope};
    #[pymodule_export]
    use crate::scope::{Scope, begin_exchange, child_environment, note_crash};
    #[pymodule_export]
    use crate::server::{App, Feed, Server};
    #[pymodule_export]
    use crate::site::Site;
    #[pymodule_export]
    use crate::store::Store;
    #[pymodule_export]
    use crate::trial::{
        Trial, is_ruled, miss, recording_path, resume, resume_exchange, unused_recordings,
        want_hooks,
    };

    #[pymodule_export]
    const VERSION: &str = wakeline_core::VERSION;

    /// `host` gives the process's command, and whether it dies when idle.
    #[pyfunction]
    fn attach(host: Py<PyAny>) {
        record::guard_forks();
        record::set_host(move || {
            let answer = Python::attach(|py| host.call0(py)?.extract(py));
            let (command, dies_when_idle): (Vec<OsString>, bool) = answer.unwrap_or_default();
            let command = command.iter().map(|word| word.to_string_lossy().into_owned()).collect();
            Host { command, cwd: None, dies_when_idle }
        });
    }

    #[pyfunction]
    fn configure(py: Python, settings: &Bound<PyAny>) -> PyResult<()> {
        let settings = crate::value::options(settings);
        raising(py, || record::configure(settings))
    }

    #[pyfunction]
    fn flush(py: Python, seconds: f64) -> bool {
        let timeout = Duration::try_from_secs_f64(seconds.max(0.0)).unwrap_or(Duration::MAX);
        py.detach(|| record::flush_and_export(timeout))
    }

    #[pyfunction]
    fn stats() -> String {
        record::stats().to_json()
    }

    #[pyfunction]
    fn close(py: Python) {
        py.detach(record::close);
    }

    #[pyfunction]
    fn main(py: Python, arguments: Vec<OsString>, home: std::path::PathBuf) -> i32 {
        py.detach(|| wakeline_cli::main(arguments, &wakeline_cli::Home::Python(home)))
    }
}
