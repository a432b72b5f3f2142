//! The JSON that Jaeger's query service and its UI give.

use serde_json::Value;

use super::attributes::Attributes;
use super::conventions::{Event, Span};
use super::{Traces, span};
use crate::interchange::import::values::{count, items, run_id, step_id, take, text};
use crate::model::{StepId, Timestamp};

/// Reads one trace, and returns why each of the spans that it could not read is bad.
pub fn read(mut trace: Value, traces: &mut Traces) -> Vec<String> {
    let mut problems = Vec::new();
    for (nth, span) in (1..).zip(items(take(&mut trace, &["spans"]))) {
        match one(span, &trace) {
            Ok(span) => span.add_to(traces),
            Err(why) => problems.push(format!("span {nth} of its trace has {why}")),
        }
    }
    problems
}

fn one(mut record: Value, trace: &Value) -> Result<Span, &'static str> {
    let trace_id = text(&record["traceID"]).or(text(&trace["traceID"])).ok_or("no trace id")?;
    let own = id(&record["spanID"]).ok_or("no span id")?;
    let mut references = items(take(&mut record, &["references"]));
    references.retain(|it| it["traceID"].is_null() || it["traceID"] == trace_id);
    references.sort_by_key(|it| it["refType"] != "CHILD_OF");
    let parent = id(references.first().map_or(&record["parentSpanID"], |it| &it["spanID"]));
    let micros = |key| count(&record[key]).and_then(|micros| i64::try_from(micros).ok());
    let start = micros("startTime").ok_or("no start time")?;
    let end = Timestamp(start.saturating_add(micros("duration").unwrap_or(0)));
    let name = text(&record["operationName"]).unwrap_or_else(|| "span".into());

    let mut attributes = tags(take(&mut record, &["tags"]));
    let process =
        record["processID"].as_str().map_or(&record["process"], |id| &trace["processes"][id]);
    attributes.0.extend(text(&process["serviceName"]).map(|it| ("service.name".into(), it.into())));
    let (flag, code) = (attributes.take(&["error"]), attributes.take(&["otel.status_code"]));
    let has_failed = flag == true || flag == "true" || code == "ERROR";
    let failure =
        has_failed.then(|| attributes.text(&["otel.status_description"]).unwrap_or_default());
    let event = |mut log: Value| {
        let mut attributes = tags(take(&mut log, &["fields"]));
        Event { name: attributes.text(&["event"]).unwrap_or_default(), attributes }
    };
    let events = items(take(&mut record, &["logs"])).into_iter().map(event).collect();
    let step = span(own, parent, name, Timestamp(start), end);
    Ok(Span { trace: run_id(&format!("{trace_id:0>32}")), step, attributes, events, failure })
}

/// Jaeger once dropped an id's leading zeros.
fn id(value: &Value) -> Option<StepId> {
    Some(step_id(&format!("{:0>16}", text(value)?))).filter(|id| *id != StepId::ROOT)
}

fn tags(list: Value) -> Attributes {
    let pair = |mut tag: Value| Some((text(&tag["key"])?, take(&mut tag, &["value"])));
    Attributes(items(list).into_iter().filter_map(pair).collect())
}
