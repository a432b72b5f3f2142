//! Reads a store off the event loop, as JSON that the package gives its types.

use napi::bindgen_prelude::*;
use napi_derive::napi;
use serde_json::{Map, Value};
use wakeline_core::contain;
use wakeline_core::record::JsonStore;

use crate::error::throw;

type Work<T> = Box<dyn FnOnce() -> wakeline_core::Result<T> + Send>;

/// Work for Node's thread pool, whose result settles a promise.
pub struct Background<T>(Option<Work<T>>);

impl<T: ToNapiValue + TypeName + Send + 'static> Background<T> {
    pub fn spawn(
        work: impl FnOnce() -> wakeline_core::Result<T> + Send + 'static,
    ) -> AsyncTask<Self> {
        AsyncTask::new(Self(Some(Box::new(work))))
    }
}

impl<T: ToNapiValue + TypeName + Send + 'static> Task for Background<T> {
    type Output = T;
    type JsValue = T;

    fn compute(&mut self) -> Result<T> {
        contain(self.0.take().ok_or_else(|| Error::from_reason("the work was done already"))?)
            .map_err(throw)
    }

    fn resolve(&mut self, _: Env, output: T) -> Result<T> {
        Ok(output)
    }
}

/// An object of settings or filters.
pub fn options(json: &str) -> Map<String, Value> {
    serde_json::from_str(json).unwrap_or_default()
}

#[napi(catch_unwind)]
pub fn runs(
    dir: Option<String>,
    key: Option<String>,
    filter: String,
) -> AsyncTask<Background<String>> {
    Background::spawn(move || JsonStore::open(dir.map(Into::into), key)?.runs(&options(&filter)))
}

#[napi(catch_unwind)]
pub fn get(
    dir: Option<String>,
    key: Option<String>,
    name: String,
) -> AsyncTask<Background<String>> {
    Background::spawn(move || JsonStore::open(dir.map(Into::into), key)?.get(&name))
}
