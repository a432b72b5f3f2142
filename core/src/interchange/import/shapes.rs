//! Tells a record's format by the keys that it has.

use super::records::is_envelope;
use super::spans::otlp::SCOPES;
use crate::json;

/// Of a record with more, the rest are not looked at.
const MAX_KEYS: usize = 500;

pub enum Shape {
    /// A list of records, or an object that has lists of them.
    Envelope,
    RecordingHead,
    RecordingStep,
    Conversation,
    Messages,
    Message,
    OtlpResource,
    JaegerTrace,
    LangsmithRun,
    LangfuseTrace,
    LangfuseObservation,
    HarEntry,
    Interaction,
}

pub fn of(text: &[u8]) -> Option<Shape> {
    if text.starts_with(b"[") {
        let first = json::children(text, 0).next().map(|item| &text[item.value]);
        let is_message =
            first.is_some_and(|it| it.starts_with(b"{") && matches!(of(it), Some(Shape::Message)));
        return Some(if is_message { Shape::Messages } else { Shape::Envelope });
    }
    let keys: Vec<_> = json::children(text, 0).take(MAX_KEYS).map(|it| &text[it.key]).collect();
    let has = |key: &str| keys.contains(&key.as_bytes());
    let any = |keys: &[&str]| keys.iter().any(|key| has(key));
    let in_trace = any(&["traceId", "trace_id"]);
    Some(match () {
        () if has("wakeline") && (has("steps") || keys[0] == b"wakeline") => Shape::RecordingHead,
        () if has("index") && has("kind") && has("source") => Shape::RecordingStep,
        () if any(&["run_type", "dotted_order"]) => Shape::LangsmithRun,
        () if has("messages") => Shape::Conversation,
        () if has("role") => Shape::Message,
        () if any(SCOPES) => Shape::OtlpResource,
        () if has("spans") && any(&["traceID", "processes"]) => Shape::JaegerTrace,
        () if has("request") && has("startedDateTime") => Shape::HarEntry,
        () if has("request") && has("response") => Shape::Interaction,
        () if has("id") && has("type") && in_trace && any(&["startTime", "start_time"]) => {
            Shape::LangfuseObservation
        }
        () if has("id") && has("timestamp") && !in_trace && any(LANGFUSE_TRACE) => {
            Shape::LangfuseTrace
        }
        // A patch.
        () if has("id") && any(&["end_time", "outputs"]) => Shape::LangsmithRun,
        () if keys.iter().any(|key| is_envelope(key)) => Shape::Envelope,
        () => return None,
    })
}

const LANGFUSE_TRACE: &[&str] =
    &["observations", "projectId", "project_id", "bookmarked", "htmlPath", "sessionId", "userId"];
