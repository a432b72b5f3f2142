//! The line to `wakeline debug`.

use std::cell::RefCell;
use std::mem::ManuallyDrop;

use napi::bindgen_prelude::*;
use napi_derive::napi;
use wakeline_core::gate::debug;
use wakeline_core::record;

use crate::scope::snapshot;

type Holder = (Env, FunctionRef<f64, ()>);

thread_local! {
    /// It is not dropped with its thread, whose environment is gone by then.
    static HOLDER: RefCell<ManuallyDrop<Option<Holder>>> = const { RefCell::new(ManuallyDrop::new(None)) };
}

#[napi(catch_unwind)]
pub fn is_debugged() -> bool {
    debug::is_on()
}

/// The stops on this thread go to `hold` from now on.
#[napi(catch_unwind)]
pub fn hold_stops(env: Env, hold: FunctionRef<f64, ()>) {
    HOLDER.with_borrow_mut(|holder| **holder = Some((env, hold)));
    debug::set_holder(|stop| {
        HOLDER.with_borrow(|holder| {
            let call = |(env, hold): &Holder| hold.borrow_back(env)?.call(stop as f64);
            holder.as_ref().is_some_and(|holder| call(holder).is_ok())
        })
    });
}

#[napi(catch_unwind)]
pub fn converse(said: Unknown) -> String {
    debug::converse(snapshot(said).to_value(), record::store_now).to_string()
}
