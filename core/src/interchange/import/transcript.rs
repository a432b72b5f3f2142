//! Chat transcripts: a conversation becomes a run, with a step for each of the assistant's turns and
//! each tool call.

use std::collections::VecDeque;

use serde_json::{Value, json};

use super::values::{self, first, payload, take, text};
use super::whole::Whole;
use super::{call, dialects};
use crate::interchange::recording::MAX_EXPANDED_BYTES;
use crate::model::{Api, ErrorInfo, Kind, Message, Part, Payload, Source, Status, Step, Timestamp};
use crate::record::Form;

/// The speakers whose turns are model calls.
const MODEL: &str = "assistant";

pub fn is_message(value: &Value) -> bool {
    value["role"].is_string() && value.get("messages").is_none()
}

/// `record` has `messages`. `fallback` names a run that has no name or id of its own.
pub fn read(mut record: Value, fallback: &str) -> Result<Whole, String> {
    let mut hash = blake3::Hasher::new();
    serde_json::to_writer(std::io::BufWriter::new(&mut hash), &record).ok();
    let Value::Array(messages) = values::unwrapped(take(&mut record, &["messages"])) else {
        return Err("its messages are not a list".into());
    };
    let messages = dialects::messages(messages);
    if let Some(at) = messages.iter().position(|message| !is_message(message)) {
        return Err(format!("message {at} has no role"));
    }
    if messages.is_empty() {
        return Err("it has no messages".into());
    }
    let model = text(&record["model"]);
    let mut request = json!({ "model": model });
    for name in ["system", "tools"] {
        request[name] = values::unwrapped(take(&mut record, &[name]));
    }
    request.as_object_mut().into_iter().for_each(|it| it.retain(|_, member| !member.is_null()));
    request["messages"] = json!([]);

    let started = ["started_at", "created_at", "timestamp", "created"].map(|key| &record[key]);
    let started = started.into_iter().find_map(values::time).unwrap_or_else(Timestamp::now);
    let name = text(first(&record, &["name", "title", "id"])).unwrap_or_else(|| fallback.into());
    let mut root = finished(Kind::Agent, name, started);
    let said = |message: &Value| Api::Manual.response(200, &Payload::of(message).bytes).reply.text;
    let texts = |role| {
        let turns = messages.iter().filter(move |message| message["role"] == role);
        turns.map(said).filter(|text| !text.is_empty()).map(|text| Payload::of(&text))
    };
    root.input = texts("user").next().unwrap_or_default();
    root.output = texts(MODEL).next_back().unwrap_or_default();
    root.notes.session = text(first(&record, &["session", "session_id"]));
    root.notes.user = text(first(&record, &["user", "user_id"]));
    root.notes.tags = values::items(record["tags"].clone()).iter().filter_map(text).collect();
    let provider = text(&record["provider"]);
    if let Value::Object(fields) = record {
        root.notes.metadata = fields;
    }

    let mut request = Payload::of(&request).bytes;
    request.truncate(request.len() - b"]}".len());
    let texts: Vec<_> = messages.iter().map(|message| Payload::of(message).bytes).collect();
    let (mut length, mut expanded) = (request.len(), 0);
    for (message, text) in messages.iter().zip(&texts) {
        expanded += if message["role"] == MODEL { length } else { 0 };
        length += text.len();
    }
    if expanded > MAX_EXPANDED_BYTES {
        return Err(format!("its requests come to over {} GiB", MAX_EXPANDED_BYTES >> 30));
    }
    let tools = VecDeque::new();
    let turns = Turns { messages, texts, next: 0, request, tools, model, provider, started };
    Ok(Whole::new(values::hashed(hash.finalize()), root, turns, Form::Told))
}

struct Turns {
    messages: Vec<Value>,
    texts: Vec<Vec<u8>>,
    next: usize,
    /// All that was said before `next`, without the closing brackets.
    request: Vec<u8>,
    tools: VecDeque<Step>,
    model: Option<String>,
    provider: Option<String>,
    started: Timestamp,
}

impl Iterator for Turns {
    type Item = Step;

    fn next(&mut self) -> Option<Step> {
        if let Some(tool) = self.tools.pop_front() {
            return Some(tool);
        }
        loop {
            let at = self.next;
            let step = (self.messages.get(at)?["role"] == MODEL).then(|| self.turn(at));
            self.request.extend((at > 0).then_some(b','));
            self.request.append(&mut std::mem::take(&mut self.texts[at]));
            self.next += 1;
            if step.is_some() {
                return step;
            }
        }
    }
}

impl Turns {
    fn turn(&mut self, at: usize) -> Step {
        let output = Payload::new(self.texts[at].clone());
        let reply = Api::Manual.response(200, &output.bytes).reply;
        let speaker = text(&self.messages[at]["name"]);
        let model = reply.model.or(self.model.clone());
        let name = model.clone().or(speaker.clone()).unwrap_or_else(|| MODEL.into());
        let mut step = Step {
            input: Payload::new([&self.request, &b"]}"[..]].concat()),
            output,
            api: Some(Api::Manual),
            call: Some(call::settled(self.provider.clone(), model, reply.usage)),
            ..finished(Kind::Llm, name, self.started)
        };
        step.notes.metadata.insert("message".into(), at.into());
        step.notes.metadata.extend(speaker.map(|name| ("speaker".into(), name.into())));

        let mut results = if reply.tool_calls.is_empty() { Vec::new() } else { self.results(at) };
        for call in reply.tool_calls {
            let is_for = |id: &Option<String>| *id == call.id || id.as_ref() == Some(&call.name);
            let by_id = results.iter().position(|(_, id, _)| is_for(id));
            let unnamed =
                || results.iter().position(|(_, id, _)| id.is_none() || call.id.is_none());
            let result = by_id.or_else(unnamed).map(|found| results.remove(found));
            let mut tool = finished(Kind::Tool, call.name, self.started);
            tool.input = payload(&call.arguments);
            match result {
                Some((at, id, result)) => {
                    tool.notes.metadata.insert("message".into(), at.into());
                    tool.output = payload(&result);
                    if is_failure(&self.messages[at], id.as_deref()) {
                        let message = text(&result).unwrap_or_else(|| result.to_string());
                        tool.error =
                            Some(ErrorInfo { kind: "ToolError".into(), message, stack: None });
                        (tool.status, tool.output) = (Status::Error, Payload::default());
                    }
                }
                None => tool.status = Status::Cancelled,
            }
            tool.notes.metadata.extend(call.id.map(|id| ("tool_call_id".into(), id.into())));
            self.tools.push_back(tool);
        }
        step
    }

    /// The results that follow a turn, each with its message and its call's id. Ids can repeat in a
    /// conversation, so later ones do not count.
    fn results(&self, turn: usize) -> Vec<(usize, Option<String>, Value)> {
        let is_model = |(_, message): &(usize, &Value)| message["role"] == MODEL;
        let later = (turn + 1..).zip(&self.messages[turn + 1..]).take(MAX_LOOKAHEAD);
        let mut results = Vec::new();
        for (at, message) in later.skip_while(is_model).take_while(|it| !is_model(it)) {
            let parts = Api::Manual.request(message).messages.into_iter();
            results.extend(parts.flat_map(|Message { parts, .. }| parts).filter_map(|part| {
                match part {
                    Part::ToolCallResponse { id, response } => Some((at, id, response)),
                    _ => None,
                }
            }));
        }
        results
    }
}

/// How many messages after a call its result may come.
const MAX_LOOKAHEAD: usize = 1000;

fn is_failure(message: &Value, id: Option<&str>) -> bool {
    let mut blocks = message["content"].as_array().into_iter().flatten();
    message["status"] == "error"
        || blocks.any(|block| block["is_error"] == true && block["tool_use_id"].as_str() == id)
}

/// A transcript has no times, so every step takes none.
fn finished(kind: Kind, name: String, at: Timestamp) -> Step {
    Step { status: Status::Ok, micros: Some(0), ..Step::new(kind, name, Source::Imported, at) }
}
