//! OpenAI's Responses API.

use std::collections::{BTreeMap, HashSet};

use serde_json::Value;

use super::delta::{self, get, member, take, take_object};
use super::fields::{Object, count, first, is_blank, list, string, word};
use super::format::{Assembler, Format, Reply, Request};
use super::{failure, openai_chat, parts};
use crate::model::{ErrorInfo, Part, ToolCall, Usage};

pub(super) struct Responses;

impl Format for Responses {
    fn request(&self, body: &Value) -> Request {
        let mut request = Request {
            messages: Vec::new(),
            tools: list(&body["tools"]).iter().flat_map(members).map(openai_chat::tool).collect(),
            previous_response_id: string(&body["previous_response_id"]),
        };
        request.push_any("system", parts::content(&body["instructions"], block));
        for item in list(&body["input"]) {
            let (role, parts) = (role(item), item_parts(item));
            match request.messages.last_mut() {
                // One turn of the model is several items here, and one message everywhere else.
                Some(last) if role == "assistant" && last.role == role => last.parts.extend(parts),
                _ => request.push(role, None, parts),
            }
        }
        request
    }

    fn reply(&self, body: &Value) -> Reply {
        let spoken = |item: &&Value| match word(&item["type"]) {
            "message" => role(item) == "assistant" || item["role"].is_null(),
            kind => kind == "reasoning" || kind == "function_call",
        };
        Reply {
            id: string(&body["id"]),
            model: string(&body["model"]),
            finish_reason: string(&body["status"]),
            usage: usage(&body["usage"]),
            other_calls: other_calls(body),
            ..Reply::of(list(&body["output"]).iter().filter(spoken).flat_map(item_parts))
        }
    }

    fn error(&self, body: &Value) -> Option<ErrorInfo> {
        let failed = || (body["status"] == "failed").then(|| failure::unexplained("failed"));
        failure::in_body(body).or_else(failed)
    }

    fn assembler(&self) -> Option<Box<dyn Assembler>> {
        Some(Box::<Stream>::default())
    }
}

/// The tools of a namespace, or else the tool itself.
fn members(tool: &Value) -> &[Value] {
    if tool["type"] == "namespace" { list(&tool["tools"]) } else { std::slice::from_ref(tool) }
}

/// The calls in a response that are the client's to run, and are no function's. One whose output
/// follows it was run by the provider.
pub fn other_calls(body: &Value) -> Vec<ToolCall> {
    let items = list(&body["output"]);
    let outputs = items.iter().filter(|item| role(item) == "tool");
    let answered: HashSet<_> = outputs.filter_map(|item| item["call_id"].as_str()).collect();
    let asked = items.iter().filter(|item| {
        item["type"] != "function_call" && !answered.contains(word(&item["call_id"]))
    });
    Reply::of(asked.filter_map(call)).tool_calls
}

fn call(item: &Value) -> Option<Part> {
    let (name, keys): (Value, &[&str]) = match word(&item["type"]).strip_suffix("_call")? {
        "function" | "custom_tool" => (item["name"].clone(), &["arguments", "input"]),
        kind @ ("shell" | "local_shell" | "apply_patch" | "computer") => {
            (kind.into(), &["action", "actions", "operation"])
        }
        _ => return None,
    };
    parts::call(&item["call_id"], &name, first(item, keys))
}

fn usage(usage: &Value) -> Usage {
    Usage {
        input_tokens: count(&usage["input_tokens"]),
        output_tokens: count(&usage["output_tokens"]),
        cache_read_tokens: count(&usage["input_tokens_details"]["cached_tokens"]),
        cache_write_tokens: count(&usage["input_tokens_details"]["cache_write_tokens"]),
        reasoning_tokens: count(&usage["output_tokens_details"]["reasoning_tokens"]),
    }
}

fn role(item: &Value) -> &str {
    item["role"].as_str().unwrap_or(match word(&item["type"]) {
        "" | "message" | "mcp_approval_response" => "user",
        kind if kind.ends_with("_output") => "tool",
        _ => "assistant",
    })
}

fn item_parts(item: &Value) -> Vec<Part> {
    let found = match word(&item["type"]) {
        _ if item.is_string() => vec![parts::text(item)],
        "" | "message" if !item["content"].is_null() => {
            return parts::content(&item["content"], block);
        }
        kind if kind.ends_with("_call") => Vec::from_iter(call(item)),
        kind if kind.ends_with("_call_output") => {
            vec![parts::result(string(first(item, &["call_id", "id"])), &item["output"])]
        }
        "reasoning" => {
            let texts =
                if is_blank(&item["content"]) { &item["summary"] } else { &item["content"] };
            list(texts).iter().filter_map(|text| parts::reasoning(&text["text"])).collect()
        }
        _ => Vec::new(),
    };
    if found.is_empty() { vec![parts::other(item)] } else { found }
}

pub(super) fn block(block: &Value) -> Part {
    let part = match word(&block["type"]) {
        "input_text" | "output_text" | "text" => Some(parts::text(&block["text"])),
        "input_image" => parts::uri("image", None, &block["image_url"])
            .or_else(|| parts::file("image", &block["file_id"])),
        "input_file" => openai_chat::document(block),
        "input_audio" => openai_chat::audio(&block["input_audio"]),
        _ => None,
    };
    part.unwrap_or_else(|| parts::other(block))
}

/// The last event holds the whole response. The items matter when it does not come.
#[derive(Default)]
struct Stream {
    response: Object,
    items: BTreeMap<u64, Object>,
    ended: bool,
}

impl Stream {
    /// The item that an event is about. `kind` serves if its opening event was never sent.
    fn item(&mut self, event: &Object, kind: &str) -> &mut Object {
        let fresh = || Object::from_iter([("type".into(), kind.into())]);
        self.items.entry(delta::index(event, "output_index")).or_insert_with(fresh)
    }

    fn part(&mut self, event: &Object, item: &str, list: &str) -> &mut Object {
        let index = delta::index(event, &format!("{list}_index"));
        delta::object(delta::element(member(self.item(event, item), list), index))
    }

    /// The string that the `.delta` and `.done` events of `topic` write, and its key.
    fn text(&mut self, topic: &str, event: &Object) -> Option<(&mut Value, &'static str)> {
        let (item, part, key) = match topic {
            "output_text" => ("message", Some(("content", "output_text")), "text"),
            "refusal" => ("message", Some(("content", "refusal")), "refusal"),
            "reasoning_text" => ("reasoning", Some(("content", "reasoning_text")), "text"),
            "reasoning_summary_text" => ("reasoning", Some(("summary", "summary_text")), "text"),
            "function_call_arguments" => ("function_call", None, "arguments"),
            "mcp_call_arguments" => ("mcp_call", None, "arguments"),
            "custom_tool_call_input" => ("custom_tool_call", None, "input"),
            "code_interpreter_call_code" => ("code_interpreter_call", None, "code"),
            _ => return None,
        };
        let holder = match part {
            Some((list, kind)) => {
                let part = self.part(event, item, list);
                part.entry("type").or_insert_with(|| kind.into());
                part
            }
            None => self.item(event, item),
        };
        Some((member(holder, key), key))
    }
}

impl Assembler for Stream {
    fn push(&mut self, kind: &str, mut event: Object) -> bool {
        let kind = kind.strip_prefix("response.").unwrap_or(kind);
        if get(&event, "response").is_object() {
            self.response = take_object(&mut event, "response");
            self.ended |= matches!(kind, "completed" | "incomplete" | "failed" | "done");
            return list(get(&self.response, "output")).iter().any(carries_token);
        }
        match kind.rsplit_once('.').unwrap_or_default() {
            ("output_item", _) => {
                let token = carries_token(get(&event, "item"));
                *self.item(&event, "") = take_object(&mut event, "item");
                return token;
            }
            ("content_part", _) => {
                *self.part(&event, "message", "content") = take_object(&mut event, "part");
            }
            ("reasoning_summary_part", _) => {
                *self.part(&event, "reasoning", "summary") = take_object(&mut event, "part");
            }
            ("output_text.annotation", _) => {
                let annotations = member(self.part(&event, "message", "content"), "annotations");
                delta::array(annotations).push(take(&mut event, "annotation"));
            }
            (topic, stage @ ("delta" | "done")) => {
                let Some((text, key)) = self.text(topic, &event) else { return false };
                match take(&mut event, if stage == "done" { key } else { "delta" }) {
                    blank if is_blank(&blank) => return false,
                    whole if stage == "done" => *text = whole,
                    piece => delta::append(text, piece),
                }
                return true;
            }
            _ => {}
        }
        false
    }

    fn finished(&self, _: bool) -> bool {
        self.ended
    }

    fn into_body(mut self: Box<Self>) -> Object {
        let output = member(&mut self.response, "output");
        if is_blank(output) || !(self.ended || self.items.is_empty()) {
            *output = self.items.into_values().collect();
        }
        self.response
    }
}

fn carries_token(item: &Value) -> bool {
    let mut texts = list(&item["content"]).iter().chain(list(&item["summary"]));
    word(&item["type"]).ends_with("_call") || texts.any(|part| !is_blank(&part["text"]))
}
