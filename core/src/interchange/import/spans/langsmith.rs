//! LangSmith's runs: as its service lists them, and as its SDKs send them, a post and then a patch.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{Traces, span};
use crate::interchange::import::call::Told;
use crate::interchange::import::dialects;
use crate::interchange::import::values::{
    count, first, items, number, payload, run_id, step_id, take, text, time, unwrapped,
};
use crate::model::{ErrorInfo, Kind, Notes, Status, Usage};

const MAX_ANCESTORS: usize = 1000;

/// Runs that a patch may yet add to, by id, each with its line.
#[derive(Default)]
pub struct Runs {
    held: BTreeMap<String, (usize, Value)>,
    /// Of the text that they came from.
    pub bytes: usize,
}

impl Runs {
    pub fn add(&mut self, line: usize, bytes: usize, mut record: Value) -> Result<(), String> {
        self.bytes += bytes;
        let id = text(first(&record, &["id", "run_id"])).or_else(|| lineage(&record).pop());
        let id = id.ok_or("the run has no id")?;
        for mut child in
            items(take(&mut record, &["child_runs"])).into_iter().filter(Value::is_object)
        {
            if child["parent_run_id"].is_null() {
                child["parent_run_id"] = id.clone().into();
            }
            self.add(line, 0, child)?;
        }
        let (_, run) = self.held.entry(id).or_insert((line, json!({})));
        let Value::Object(members) = record else { return Ok(()) };
        for (key, value) in members.into_iter().filter(|(_, it)| !it.is_null() && *it != json!({}))
        {
            run[key] = value;
        }
        Ok(())
    }

    /// Hands on the runs that have begun and ended, or `all`. Returns the line and the fault of
    /// each that is bad.
    pub fn release(&mut self, all: bool, traces: &mut Traces) -> Vec<(usize, String)> {
        let is_whole =
            |run: &Value| all || !run["end_time"].is_null() && !run["run_type"].is_null();
        let whole = self.held.iter().filter(|(_, (_, run))| is_whole(run));
        let whole: Vec<_> = whole.map(|(id, _)| (id.clone(), self.trace_of(id))).collect();
        self.bytes -= self.bytes / self.held.len().max(1) * whole.len();
        let read = |(id, trace): (String, String)| {
            let (line, run) = self.held.remove(&id)?;
            read(&id, &trace, run, traces)
                .err()
                .map(|why| (line, format!("the run {id} has {why}")))
        };
        whole.into_iter().filter_map(read).collect()
    }

    /// A trace has the id of its first run.
    fn trace_of(&self, id: &str) -> String {
        let mut id = id.to_owned();
        for _ in 0..MAX_ANCESTORS {
            let Some((_, run)) = self.held.get(&id) else { break };
            if let Some(trace) = text(&run["trace_id"]).or_else(|| lineage(run).into_iter().next())
            {
                return trace;
            }
            let Some(parent) = text(&run["parent_run_id"]) else { break };
            id = parent;
        }
        id
    }
}

/// The ids in a `dotted_order`, outermost first.
fn lineage(run: &Value) -> Vec<String> {
    let parts = run["dotted_order"].as_str().unwrap_or_default().split('.');
    parts.filter_map(|part| Some(part.split_once('Z')?.1.to_owned())).collect()
}

fn read(id: &str, trace: &str, mut run: Value, traces: &mut Traces) -> Result<(), &'static str> {
    let kind = text(&run["run_type"]).ok_or("a patch and no post")?.to_ascii_lowercase();
    let start = time(&run["start_time"]).ok_or("no start time")?;
    let end = time(&run["end_time"]);
    let parent = text(&run["parent_run_id"]).or_else(|| lineage(&run).into_iter().nth_back(1));
    let name = text(&run["name"]).unwrap_or_else(|| kind.clone());
    let mut step =
        span(step_id(id), parent.as_deref().map(step_id), name, start, end.unwrap_or(start));
    if let Some(error) = text(&run["error"]) {
        (step.status, step.error) = (Status::Error, Some(read_error(&error)));
    } else if end.is_none() && run["outputs"].is_null() {
        step.status = Status::Interrupted;
    }
    let [inputs, outputs, mut extra] =
        ["inputs", "outputs", "extra"].map(|key| unwrapped(take(&mut run, &[key])));
    let metadata = take(&mut extra, &["metadata"]);
    step.notes.tags = items(unwrapped(take(&mut run, &["tags"]))).iter().filter_map(text).collect();
    step.notes.metadata = metadata.as_object().cloned().unwrap_or_default();
    let session = text(first(&metadata, &["session_id", "thread_id", "conversation_id"]));
    let notes = Notes { session, user: text(&metadata["user_id"]), ..Notes::default() };

    match &kind[..] {
        "llm" | "embedding" => {
            let parameters = &extra["invocation_params"];
            let events = run["events"].as_array().into_iter().flatten();
            let mut tokens = events.filter(|event| event["name"] == "new_token");
            let first_token =
                time(&run["first_token_time"]).or_else(|| time(&tokens.next()?["time"]));
            // The service writes 0 for a count that it does not have.
            let counted = |key| count(&run[key]).filter(|&count| count > 0);
            Told {
                request: inputs,
                reply: outputs,
                tools: parameters["tools"].clone(),
                provider: text(&metadata["ls_provider"]),
                requested: text(&metadata["ls_model_name"])
                    .or(text(first(parameters, &["model", "model_name"]))),
                usage: Usage {
                    input_tokens: counted("prompt_tokens"),
                    output_tokens: counted("completion_tokens"),
                    cache_read_tokens: count(&run["prompt_token_details"]["cache_read"]),
                    cache_write_tokens: count(&run["prompt_token_details"]["cache_creation"]),
                    reasoning_tokens: count(&run["completion_token_details"]["reasoning"]),
                },
                cost: number(&run["total_cost"]),
                first_token_micros: first_token
                    .map(|at| at.0.saturating_sub(start.0).max(0) as u64),
                is_embedding: kind == "embedding",
                ..Told::default()
            }
            .fill(&mut step)
        }
        "tool" | "retriever" => {
            let output = dialects::message(unboxed(outputs.clone(), "output"));
            let is_message = output["role"] == "tool";
            step.output = payload(&if is_message {
                output["content"].clone()
            } else {
                unboxed(outputs, "output")
            });
            let arguments = Some(unwrapped(inputs["input"].clone())).filter(Value::is_object);
            let is_boxed = inputs.as_object().is_some_and(|members| members.len() == 1);
            (step.kind, step.input) =
                (Kind::Tool, payload(&arguments.filter(|_| is_boxed).unwrap_or(inputs)));
        }
        _ => (step.input, step.output) = (payload(&inputs), payload(&unboxed(outputs, "output"))),
    }
    traces.add(run_id(trace), step, notes);
    Ok(())
}

/// LangSmith wraps a value that is no object in one.
fn unboxed(mut value: Value, key: &str) -> Value {
    let is_boxed = value.as_object().is_some_and(|it| it.len() == 1 && it.contains_key(key));
    if is_boxed { value[key].take() } else { value }
}

/// An error is its `repr` and then its traceback, as one text.
fn read_error(text: &str) -> ErrorInfo {
    let (message, stack) = text
        .split_at(text.find("Traceback (most recent").filter(|&at| at > 0).unwrap_or(text.len()));
    let class = message.split(['(', ':']).next().filter(|it| it.len() < message.len());
    let kind = class.filter(|it| !it.is_empty() && it.chars().all(char::is_alphanumeric));
    ErrorInfo {
        kind: kind.unwrap_or("Error").into(),
        message: message.trim().into(),
        stack: (!stack.is_empty()).then(|| stack.into()),
    }
}
