//! Approvals and workflows.

use std::sync::Arc;

use napi::bindgen_prelude::*;
use napi_derive::napi;
use serde_json::json;
use wakeline_core::{flow, record};

use crate::error::throw;
use crate::scope::{scope, snapshot};
use crate::store::Background;

#[napi(catch_unwind)]
pub fn approval(current: Unknown, name: String, summary: Unknown) -> AsyncTask<Background<String>> {
    let (parent, summary) = (scope(current), snapshot(summary).to_value());
    Background::spawn(move || Ok(json!(record::approval(parent, &name, summary)?).to_string()))
}

#[napi]
pub struct Flow(Arc<flow::Flow>);

#[napi]
impl Flow {
    #[napi(constructor, catch_unwind)]
    pub fn new(given: Unknown) -> Result<Self> {
        flow::Flow::new(snapshot(given).to_value()).map(|flow| Self(Arc::new(flow))).map_err(throw)
    }

    #[napi(catch_unwind)]
    pub fn describe(&self) -> String {
        self.0.describe().to_string()
    }

    #[napi(catch_unwind)]
    pub fn call(&self, request: Unknown, current: Unknown) -> AsyncTask<Background<String>> {
        let (flow, request, scope) = (self.0.clone(), snapshot(request).to_value(), scope(current));
        Background::spawn(move || Ok(flow.call(request, scope)?.to_string()))
    }
}

#[napi(catch_unwind)]
pub fn misfit(schema: Unknown, given: Unknown) -> Result<Option<String>> {
    flow::misfit(&snapshot(schema).to_value(), &snapshot(given).to_value()).map_err(throw)
}

#[napi(catch_unwind)]
pub fn to_json(given: Unknown) -> String {
    snapshot(given).to_value().to_string()
}
