//! Asks the package for the application's active OpenTelemetry span.

use std::cell::RefCell;
use std::mem::ManuallyDrop;

use napi::bindgen_prelude::*;
use napi_derive::napi;
use wakeline_core::record::{self, Scope};

type Finder = FunctionRef<(), Option<String>>;

thread_local! {
    /// Each worker has its own. It is not dropped with its thread, whose environment is gone by then.
    static FINDER: RefCell<ManuallyDrop<Option<(Env, Finder)>>> = const { RefCell::new(ManuallyDrop::new(None)) };
}

#[napi(catch_unwind)]
pub fn set_span_finder(env: Env, function: FunctionRef<(), Option<String>>) {
    FINDER.with_borrow_mut(|finder| **finder = Some((env, function)));
}

/// For a scope that has just begun under `parent`.
pub fn join(parent: Option<Scope>, scope: Scope) {
    let ask = |(env, function): &(Env, Finder)| function.borrow_back(env).ok()?.call(()).ok()?;
    if parent.is_none() {
        record::join_trace(scope, || FINDER.with_borrow(|finder| ask(finder.as_ref()?)));
    }
}
