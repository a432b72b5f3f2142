//! Finds a provider's error in a body or an event. The shapes vary more between services than
//! between APIs, so one reader serves all.

use serde_json::{Value, json};

use super::fields::{is_blank, string};
use crate::model::ErrorInfo;

/// How much of a body stands in for a missing message, in characters.
const EXCERPT: usize = 500;

/// The error of a response whose status is 400 or above.
pub(super) fn of_status(status: u16, body: &Value, bytes: &[u8]) -> ErrorInfo {
    // Gemini wraps the error of a streamed call in an array.
    let body = body.get(0).unwrap_or(body);
    let status = format!("HTTP {status}");
    let text = || Some(excerpt(bytes)).filter(|text| !text.is_empty());
    ErrorInfo {
        message: message(body).or_else(text).unwrap_or_else(|| status.clone()),
        kind: kind(body).unwrap_or(status),
        stack: None,
    }
}

/// The error that a body reports in spite of a successful status.
pub(super) fn in_body(body: &Value) -> Option<ErrorInfo> {
    is_error(body).then(|| {
        let whole = body.get("error").unwrap_or(body);
        let message = message(body).unwrap_or_else(|| excerpt(whole.to_string().as_bytes()));
        ErrorInfo { message, ..unexplained(kind(body).as_deref().unwrap_or("error")) }
    })
}

/// An error that the provider signals with nothing but a status or a finish reason.
pub(super) fn unexplained(kind: &str) -> ErrorInfo {
    let message = "the provider reported a failure and gave no message".into();
    ErrorInfo { kind: kind.into(), message, stack: None }
}

/// What an event that reports an error adds to the assembled body, as its `error`.
pub(super) fn in_event(name: &str, event: Option<&Value>, data: &[u8]) -> Option<Value> {
    // Bedrock names such frames `throttlingException`, `modelStreamErrorException` and so on.
    if name.ends_with("Exception") {
        let message = event.and_then(message).unwrap_or_else(|| excerpt(data));
        return Some(json!({"type": name, "message": message}));
    }
    match event {
        Some(event) if !is_blank(&event["error"]) => Some(event["error"].clone()),
        Some(event) if !is_blank(event) && (name == "error" || is_error(event)) => {
            Some(event.clone())
        }
        _ => (name == "error").then(|| json!({"message": excerpt(data)})),
    }
}

fn is_error(body: &Value) -> bool {
    !is_blank(&body["error"]) || body["type"] == "error" || body["object"] == "error"
}

fn kind(body: &Value) -> Option<String> {
    let error = &body["error"];
    let names = [&error["type"], &error["status"], &error["code"]];
    let outer = [&body["type"], &body["__type"], &body["code"], &body["error_type"]];
    // A code that only repeats the status says less than "HTTP 401" does.
    let telling = |name: &String| name != "error" && name.parse::<u16>().is_err();
    names.into_iter().chain(outer).filter_map(string).find(telling)
}

fn message(body: &Value) -> Option<String> {
    let error = &body["error"];
    let places = [&error["message"], error, &body["message"], &body["Message"], &body["detail"]];
    places.into_iter().find_map(string)
}

fn excerpt(bytes: &[u8]) -> String {
    let bytes = bytes.trim_ascii();
    let start = &bytes[..bytes.len().min(EXCERPT * char::MAX.len_utf8())];
    String::from_utf8_lossy(start).chars().take(EXCERPT).collect()
}
