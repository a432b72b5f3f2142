//! Ollama's own `/api/chat` and `/api/generate`.

use serde_json::Value;

use super::delta::{self, get};
use super::fields::{Object, count, first, is_blank, list, string};
use super::format::{Assembler, Format, Reply, Request};
use super::{openai_chat, parts};
use crate::model::{Part, Usage};

pub(super) struct Chat;

impl Format for Chat {
    fn request(&self, body: &Value) -> Request {
        let tools = list(&body["tools"]).iter().map(openai_chat::tool).collect();
        let mut request = Request { tools, ..Request::default() };
        for message in list(&body["messages"]) {
            let role = message["role"].as_str().unwrap_or("user");
            let parts = if role == "tool" {
                let id = string(&message["tool_call_id"])
                    .or_else(|| string(first(message, &["tool_name", "name"])));
                vec![parts::result(id, &message["content"])]
            } else {
                message_parts(message, "content")
            };
            request.push(role, None, parts);
        }
        request
    }

    fn reply(&self, body: &Value) -> Reply {
        reply(body, message_parts(&body["message"], "content"))
    }

    fn assembler(&self) -> Option<Box<dyn Assembler>> {
        Some(Box::<Stream>::default())
    }
}

pub(super) struct Generate;

impl Format for Generate {
    fn request(&self, body: &Value) -> Request {
        let mut request = Request::default();
        request.push_any("system", parts::content(&body["system"], parts::other));
        request.push_any("user", message_parts(body, "prompt"));
        request
    }

    fn reply(&self, body: &Value) -> Reply {
        reply(body, message_parts(body, "response"))
    }

    fn assembler(&self) -> Option<Box<dyn Assembler>> {
        Some(Box::<Stream>::default())
    }
}

pub(super) fn reply(body: &Value, parts: Vec<Part>) -> Reply {
    Reply {
        model: string(&body["model"]),
        finish_reason: string(&body["done_reason"]),
        usage: Usage {
            input_tokens: count(&body["prompt_eval_count"]),
            output_tokens: count(&body["eval_count"]),
            ..Usage::default()
        },
        ..Reply::of(parts)
    }
}

fn message_parts(message: &Value, text: &str) -> Vec<Part> {
    let mut found = Vec::from_iter(parts::reasoning(&message["thinking"]));
    found.extend(parts::content(&message[text], parts::other));
    found.extend(list(&message["images"]).iter().filter_map(|i| parts::blob("image", None, i)));
    found.extend(list(&message["tool_calls"]).iter().filter_map(openai_chat::call));
    found
}

/// Each line is a whole response that holds the next piece.
#[derive(Default)]
struct Stream(Object);

impl Assembler for Stream {
    fn push(&mut self, _: &str, line: Object) -> bool {
        let message = get(&line, "message");
        let token = delta::has_any(&line, &["response", "thinking"])
            || ["content", "thinking", "tool_calls"].iter().any(|key| !is_blank(&message[key]));
        delta::accumulate(&mut self.0, line, &["content", "thinking", "response"]);
        token
    }

    fn finished(&self, _: bool) -> bool {
        get(&self.0, "done") == true
    }

    fn into_body(self: Box<Self>) -> Object {
        self.0
    }
}
