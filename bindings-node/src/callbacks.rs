//! The user's own sampler and exporter.

use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::sync::Arc;

use napi::bindgen_prelude::*;
use napi_derive::napi;
use wakeline_core::export::{self, Failure};
use wakeline_core::record;

type Sampler = (Env, FunctionRef<String, Option<bool>>);

thread_local! {
    /// Each worker has its own. It is not dropped with its thread, whose environment is gone by then.
    static SAMPLER: RefCell<ManuallyDrop<Option<Sampler>>> = const { RefCell::new(ManuallyDrop::new(None)) };
}

/// Only once: the package's function looks up the user's.
#[napi(catch_unwind)]
pub fn set_sampler(env: Env, function: FunctionRef<String, Option<bool>>) {
    SAMPLER.with_borrow_mut(|sampler| **sampler = Some((env, function)));
    record::set_sampler(Some(|run| {
        SAMPLER.with_borrow(|sampler| {
            let Some((env, function)) = sampler.as_ref() else { return Ok(None) };
            let answer = function.borrow_back(env).and_then(|function| function.call(run.into()));
            answer.map_err(|error| error.reason.clone())
        })
    }));
}

#[napi]
pub struct Outbox(Arc<export::Outbox>);

#[napi]
impl Outbox {
    #[napi(factory, catch_unwind)]
    pub fn subscribe() -> Self {
        Self(record::subscribe())
    }

    #[napi(catch_unwind)]
    pub fn next(&self) -> Option<String> {
        self.0.next(false)
    }

    #[napi(catch_unwind)]
    pub fn settle(&self, error: Option<String>) {
        self.0.settle(error.map_or(Ok(()), |why| Err(Failure { why, is_final: false })));
    }
}

#[napi(catch_unwind)]
pub fn unsubscribe() {
    record::unsubscribe();
}

/// For the exit, which the function's batches are handed over before and not waited for.
#[napi(catch_unwind)]
pub fn store_now() {
    record::flush(record::EXIT_WAIT);
}
