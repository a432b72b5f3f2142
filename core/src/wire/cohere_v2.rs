//! Cohere's `/v2/chat`. Its messages and tools have the shapes of OpenAI's chat.

use std::collections::BTreeMap;

use serde_json::Value;

use super::delta::{self, member, take, take_object, take_objects};
use super::fields::{Object, count, list, string, word};
use super::format::{Assembler, Format, Reply, Request};
use super::{failure, openai_chat, parts};
use crate::model::{ErrorInfo, Part, Usage};

pub(super) struct Chat;

impl Format for Chat {
    fn request(&self, body: &Value) -> Request {
        let tools = list(&body["tools"]).iter().map(openai_chat::tool).collect();
        let mut request = Request { tools, ..Request::default() };
        for message in list(&body["messages"]) {
            request.push(message["role"].as_str().unwrap_or("user"), None, message_parts(message));
        }
        request
    }

    fn reply(&self, body: &Value) -> Reply {
        Reply {
            id: string(&body["id"]),
            finish_reason: string(&body["finish_reason"]),
            usage: usage(&body["usage"]),
            ..Reply::of(message_parts(&body["message"]))
        }
    }

    fn error(&self, body: &Value) -> Option<ErrorInfo> {
        error(body)
    }

    fn assembler(&self) -> Option<Box<dyn Assembler>> {
        Some(Box::<Stream>::default())
    }
}

/// `billed_units` leaves out Cohere's own prompt, so it is not what the model saw.
pub(super) fn usage(usage: &Value) -> Usage {
    Usage {
        input_tokens: count(&usage["tokens"]["input_tokens"]),
        output_tokens: count(&usage["tokens"]["output_tokens"]),
        cache_read_tokens: count(&usage["cached_tokens"]),
        cache_write_tokens: None,
        reasoning_tokens: count(&usage["tokens"]["reasoning_tokens"]),
    }
}

pub(super) fn error(body: &Value) -> Option<ErrorInfo> {
    let reason = word(&body["finish_reason"]);
    let failed = || matches!(reason, "ERROR" | "TIMEOUT").then(|| failure::unexplained(reason));
    failure::in_body(body).or_else(failed)
}

fn message_parts(message: &Value) -> Vec<Part> {
    let plan = parts::reasoning(&message["tool_plan"]);
    plan.into_iter().chain(openai_chat::message_parts(message)).collect()
}

#[derive(Default)]
struct Stream {
    body: Object,
    message: Object,
    content: BTreeMap<u64, Object>,
    calls: BTreeMap<u64, Object>,
    ended: bool,
}

impl Assembler for Stream {
    fn push(&mut self, kind: &str, mut event: Object) -> bool {
        let index = delta::index(&event, "index");
        let mut change = take_object(&mut event, "delta");
        let mut message = take_object(&mut change, "message");
        match kind {
            "message-start" => {
                self.body.insert("id".into(), take(&mut event, "id"));
                false
            }
            "content-start" | "content-delta" => {
                let (piece, growing) = (take_object(&mut message, "content"), ["text", "thinking"]);
                let token = delta::has_any(&piece, &growing);
                delta::accumulate(self.content.entry(index).or_default(), piece, &growing);
                token
            }
            "tool-plan-delta" => {
                let token = delta::has_any(&message, &["tool_plan"]);
                delta::accumulate(&mut self.message, message, &["tool_plan"]);
                token
            }
            "tool-call-start" | "tool-call-delta" => {
                let piece = take_object(&mut message, "tool_calls");
                delta::accumulate(self.calls.entry(index).or_default(), piece, &["arguments"]);
                true
            }
            "citation-start" => {
                let citations = take_objects(&mut message, "citations").map(Value::from);
                delta::array(member(&mut self.message, "citations")).extend(citations);
                false
            }
            "message-end" => {
                delta::overlay(&mut self.body, change);
                self.ended = true;
                false
            }
            _ => false,
        }
    }

    fn finished(&self, _: bool) -> bool {
        self.ended
    }

    fn into_body(mut self: Box<Self>) -> Object {
        self.message.shift_insert(0, "role".into(), "assistant".into());
        for (key, items) in [("content", self.content), ("tool_calls", self.calls)] {
            if !items.is_empty() {
                self.message.insert(key.into(), items.into_values().collect());
            }
        }
        self.body.insert("message".into(), self.message.into());
        self.body
    }
}
