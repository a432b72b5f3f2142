//! Langfuse's traces and observations: from its UI and its API in camel case, and from its batch
//! exports in snake case.

use serde_json::{Map, Value};

use super::{Traces, span};
use crate::interchange::import::call::Told;
use crate::interchange::import::values::{
    count, first, items, number, payload, run_id, step_id, take, text, time, unwrapped,
};
use crate::model::{ErrorInfo, Kind, Notes, Status, Step, Usage};

/// Returns why each of the observations inside it that it could not read is bad.
pub fn trace(mut record: Value, traces: &mut Traces) -> Result<Vec<String>, String> {
    let id = text(&record["id"]).ok_or("the trace has no id")?;
    let start = time(&record["timestamp"]).ok_or("the trace has no timestamp")?;
    let name = text(&record["name"]).unwrap_or_else(|| "trace".into());
    let mut head = span(step_id("trace"), None, name, start, start);
    read_values(&mut head, &mut record, &["environment", "release", "version", "scores"]);
    let trace = traces.get(run_id(&id));
    trace.note(notes(&record));
    (trace.head, trace.is_langfuse) = (Some(head), true);
    // In a listing these are only ids.
    let inside = items(take(&mut record, &["observations"])).into_iter().filter(Value::is_object);
    Ok(inside.filter_map(|it| observation(it, Some(&id), traces).err()).collect())
}

pub fn observation(
    mut record: Value,
    trace: Option<&str>,
    traces: &mut Traces,
) -> Result<(), String> {
    let own = text(&record["id"]).ok_or("an observation has no id")?;
    let lacks = |what| format!("the observation {own} has no {what}");
    let trace = text(first(&record, &["traceId", "trace_id"])).or(trace.map(Into::into));
    let trace = run_id(&trace.ok_or_else(|| lacks("trace"))?);
    let start = time(first(&record, &["startTime", "start_time"])).ok_or_else(|| lacks("start"))?;
    let end = time(first(&record, &["endTime", "end_time"])).unwrap_or(start);
    let parent = text(first(&record, &["parentObservationId", "parent_observation_id"]));
    let kind = text(&record["type"]).unwrap_or_default().to_ascii_lowercase();
    let name = text(&record["name"]).unwrap_or_else(|| kind.clone());
    let mut step = span(step_id(&own), parent.as_deref().map(step_id), name, start, end);
    if record["level"] == "ERROR" {
        let message =
            text(first(&record, &["statusMessage", "status_message"])).unwrap_or_default();
        step.error = Some(ErrorInfo { kind: "Error".into(), message, stack: None });
        step.status = Status::Error;
    }
    let is_call = matches!(&kind[..], "generation" | "embedding");
    let (request, reply) = match is_call {
        true => (take(&mut record, &["input"]), take(&mut record, &["output"])),
        false => Default::default(),
    };
    read_values(
        &mut step,
        &mut record,
        &["version", "promptName", "prompt_name", "modelParameters", "model_parameters"],
    );
    step.kind = match &kind[..] {
        "tool" | "retriever" => Kind::Tool,
        "agent" => Kind::Agent,
        "event" => Kind::Event,
        _ => Kind::Step,
    };
    if is_call {
        let metadata = Value::Object(step.notes.metadata.clone());
        let providers = ["gen_ai.provider.name", "gen_ai.system", "llm.provider", "llm.system"];
        let first_token = time(first(&record, &["completionStartTime", "completion_start_time"]));
        let costs = first(&record, &["costDetails", "cost_details"]);
        Told {
            request,
            reply,
            tools: metadata["tools"].clone(),
            provider: text(&metadata["ls_provider"])
                .or(text(first(&metadata["attributes"], &providers))),
            requested: text(first(&record, &["model", "providedModelName", "provided_model_name"])),
            usage: usage(&record),
            cost: number(&costs["total"])
                .or(number(first(&record, &["calculatedTotalCost", "totalCost", "total_cost"]))),
            first_token_micros: first_token.map(|at| at.0.saturating_sub(start.0).max(0) as u64),
            is_embedding: kind == "embedding",
            ..Told::default()
        }
        .fill(&mut step);
    }
    traces.get(trace).is_langfuse = true;
    traces.add(trace, step, notes(&record));
    Ok(())
}

fn notes(record: &Value) -> Notes {
    Notes {
        session: text(first(record, &["sessionId", "session_id"])),
        user: text(first(record, &["userId", "user_id"])),
        tags: items(first(record, &["tags", "traceTags"]).clone())
            .iter()
            .filter_map(text)
            .collect(),
        ..Notes::default()
    }
}

/// The input, the output, and the metadata with the fields that are `kept` in it.
fn read_values(step: &mut Step, record: &mut Value, kept: &[&str]) {
    step.input = payload(&unwrapped(take(record, &["input"])));
    step.output = payload(&unwrapped(take(record, &["output"])));
    step.notes.metadata = match unwrapped(take(record, &["metadata"])) {
        Value::Object(metadata) => metadata,
        Value::Null => Map::new(),
        other => Map::from_iter([("metadata".into(), other)]),
    };
    let is_blank = |it: &Value| matches!(&it.to_string()[..], "null" | "[]" | "{}" | "\"\"");
    let fields = kept.iter().map(|key| (key.to_string(), take(record, &[key])));
    step.notes.metadata.extend(fields.filter(|(_, value)| !is_blank(value)));
}

/// Langfuse counts cached and reasoning tokens beside the others, but takes whatever an SDK sends.
/// The total tells which it is.
fn usage(record: &Value) -> Usage {
    let details = unwrapped(first(record, &["usageDetails", "usage_details"]).clone());
    let (inputs, outputs) = (
        ["input", "input_tokens", "prompt_tokens"],
        ["output", "output_tokens", "completion_tokens"],
    );
    let older =
        |key, field| count(&record["usage"][key]).or(count(&record[field])).filter(|&it| it > 0);
    let input = count(first(&details, &inputs)).or(older("input", "promptTokens"));
    let output = count(first(&details, &outputs)).or(older("output", "completionTokens"));
    let sum = |words: &[&str]| {
        let members = details.as_object().into_iter().flatten();
        let others =
            members.filter(|(key, _)| ![inputs, outputs].as_flattened().contains(&&key[..]));
        let named = others.filter(|(key, _)| words.iter().any(|word| key.contains(word)));
        named.filter_map(|(_, value)| count(value)).reduce(u64::saturating_add)
    };
    let both = input.unwrap_or(0).saturating_add(output.unwrap_or(0));
    let is_inclusive = count(first(&details, &["total", "total_tokens"])) == Some(both);
    let with = |count: Option<u64>, words| {
        count.map(|it| it.saturating_add(sum(words).filter(|_| !is_inclusive).unwrap_or(0)))
    };
    Usage {
        input_tokens: with(input, &["input", "prompt", "cache"]),
        output_tokens: with(output, &["output", "completion", "reasoning"]),
        cache_read_tokens: sum(&["cache_read", "cached"]),
        cache_write_tokens: sum(&["cache_creation", "cache_write"]),
        reasoning_tokens: sum(&["reasoning"]),
    }
}
