//! The private native module under the `wakeline` npm package.

pub mod callbacks;
pub mod debug;
mod error;
pub mod expect;
pub mod flow;
pub mod scenario;
pub mod scope;
pub mod server;
mod site;
pub mod store;
mod strings;
mod tape;
pub mod tracing;
pub mod trial;

use std::time::Duration;

use napi::bindgen_prelude::*;
use napi_derive::napi;
use wakeline_core::json::MAX_DEPTH;
use wakeline_core::model::Payload;
use wakeline_core::record::{self, Host};

use store::{Background, options};

#[napi(catch_unwind)]
pub fn attach(command: Vec<String>, is_main_thread: bool) {
    record::set_host(move || Host { command: command.clone(), ..Host::default() });
    if !is_main_thread {
        record::guard_exit();
    }
}

#[napi(catch_unwind)]
pub fn configure(settings: String) -> Result<()> {
    record::configure(options(&settings)).map_err(error::throw)
}

#[napi(catch_unwind)]
pub fn flush(seconds: f64) -> AsyncTask<Background<bool>> {
    let timeout = Duration::try_from_secs_f64(seconds.max(0.0)).unwrap_or(Duration::MAX);
    Background::spawn(move || Ok(record::flush_and_export(timeout)))
}

#[napi(catch_unwind)]
pub fn stats() -> String {
    record::stats().to_json()
}

/// The most depth, values, containers and bytes in a snapshot.
#[napi(catch_unwind)]
pub fn limits() -> Vec<u32> {
    [MAX_DEPTH, record::MAX_NODES, record::MAX_CONTAINERS, Payload::MAX_BYTES]
        .map(|limit| limit as u32)
        .into()
}

#[napi(catch_unwind)]
pub fn close() {
    record::close();
}

#[napi(catch_unwind, js_name = "main")]
pub fn command(arguments: Vec<String>, home: String) -> i32 {
    wakeline_cli::main(
        arguments.into_iter().map(Into::into),
        &wakeline_cli::Home::Node(home.into()),
    )
}
