//! OTLP's JSON: as the specification has it, as protobuf's own mapping writes it, and as Tempo does.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::Value;

use super::attributes::Attributes;
use super::conventions::{Event, Span};
use super::{Traces, span};
use crate::interchange::import::values::{count, first, items, take, text};
use crate::interchange::otlp::unhex;
use crate::model::{RunId, StepId, Timestamp};

pub const SCOPES: &[&str] = &["scopeSpans", "scope_spans", "instrumentationLibrarySpans"];

/// Reads the spans of one resource, and returns why each of those that it could not read is bad.
pub fn read(mut resource: Value, traces: &mut Traces) -> Vec<String> {
    let service = attributes(&mut take(&mut resource, &["resource"])).take(&["service.name"]);
    let scopes = items(take(&mut resource, SCOPES)).into_iter();
    let spans = scopes.flat_map(|mut scope| items(take(&mut scope, &["spans"])));
    let mut problems = Vec::new();
    for (nth, span) in (1..).zip(spans) {
        match one(span) {
            Ok(mut span) => {
                span.attributes
                    .0
                    .extend(text(&service).map(|it| ("service.name".into(), it.into())));
                span.add_to(traces)
            }
            Err(why) => problems.push(format!("span {nth} of its resource has {why}")),
        }
    }
    problems
}

fn one(mut record: Value) -> Result<Span, &'static str> {
    let trace = id(first(&record, &["traceId", "trace_id"])).ok_or("no valid trace id")?;
    let step = |keys| id(first(&record, keys)).map(|id| StepId(u64::from_be_bytes(id)));
    let own = step(&["spanId", "span_id"]).ok_or("no valid span id")?;
    let time = |keys| count(first(&record, keys)).map(|nanos| Timestamp((nanos / 1000) as i64));
    let end = time(&["endTimeUnixNano", "end_time_unix_nano"]).filter(|at| at.0 > 0);
    let start = time(&["startTimeUnixNano", "start_time_unix_nano"]).filter(|at| at.0 > 0);
    let start = start.or(end).unwrap_or_else(Timestamp::now);
    let name = text(&record["name"]).unwrap_or_else(|| "span".into());
    let step =
        span(own, step(&["parentSpanId", "parent_span_id"]), name, start, end.unwrap_or(start));
    let status = &record["status"];
    let has_failed = status["code"] == 2 || status["code"] == "STATUS_CODE_ERROR";
    let failure = has_failed.then(|| text(&status["message"]).unwrap_or_default());
    let event = |mut it: Value| Event {
        name: text(&it["name"]).unwrap_or_default(),
        attributes: attributes(&mut it),
    };
    let events = items(take(&mut record, &["events"])).into_iter().map(event).collect();
    Ok(Span { trace: RunId(trace), step, attributes: attributes(&mut record), events, failure })
}

/// In hex or in base64. One of all zeros is none.
fn id<const N: usize>(value: &Value) -> Option<[u8; N]> {
    let text = value.as_str()?;
    // Tempo drops the leading zeros of a trace's id.
    let hex = || unhex(&format!("{text:0>width$}", width = if N == 16 { 32 } else { 0 }));
    let bytes = hex().or_else(|| BASE64_STANDARD.decode(text).ok())?;
    bytes.try_into().ok().filter(|id| *id != [0; N])
}

fn attributes(of: &mut Value) -> Attributes {
    Attributes(pairs(take(of, &["attributes"])))
}

fn pairs(list: Value) -> serde_json::Map<String, Value> {
    let pair = |mut it: Value| Some((text(&it["key"])?, plain(take(&mut it, &["value"]))));
    items(list).into_iter().filter_map(pair).collect()
}

fn plain(typed: Value) -> Value {
    let Value::Object(members) = typed else { return typed };
    let Some((kind, mut value)) = members.into_iter().find(|(_, it)| !it.is_null()) else {
        return Value::Null;
    };
    match &kind[..] {
        "intValue" | "int_value" => {
            value.as_str().and_then(|text| text.parse::<i64>().ok()).map_or(value, Value::from)
        }
        "arrayValue" | "array_value" => {
            items(take(&mut value, &["values"])).into_iter().map(plain).collect()
        }
        "kvlistValue" | "kvlist_value" => pairs(take(&mut value, &["values"])).into(),
        _ => value,
    }
}
