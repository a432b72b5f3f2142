//! Joins a run to the OpenTelemetry trace that it begins in.

use std::time::Instant;

use serde_json::json;

use super::message::{Message, News};
use super::recorder::Recorder;
use super::scope::Scope;
use crate::interchange::otlp::TRACE_PARENT;
use crate::model::{Payload, StepId};

/// For a `scope` that has just begun with no parent. If it has a run of its own, `active_span` is
/// asked for the application's span, as a W3C `traceparent`.
pub fn join_trace(scope: Scope, active_span: impl FnOnce() -> Option<String>) {
    let Some(recorder) = Recorder::started().filter(|_| scope.is_recorded()) else { return };
    let is_guest = recorder.enclosing.as_ref().is_some_and(|it| it.scope.run() == scope.run());
    // A test's recording must not change with every trace id.
    if is_guest || scope.rules.is_some() {
        return;
    }
    if let Some(span) = active_span() {
        let notes = Payload::of(&json!({ TRACE_PARENT: span }));
        let news = News::Notes { notes, error: Payload::default() };
        let message = Message { run: scope.run(), step: StepId::ROOT, clock: Instant::now(), news };
        recorder.offer(message, None).ok();
    }
}
