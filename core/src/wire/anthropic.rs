//! Anthropic's Messages API, also as Vertex AI serves it.

use std::collections::BTreeMap;

use serde_json::Value;

use super::delta::{self, get, member, take, take_object};
use super::fields::{Object, count, list, string, sum, word};
use super::format::{Assembler, Format, Reply, Request};
use super::parts;
use crate::model::{Part, ToolDefinition, Usage};

pub(super) struct Messages;

impl Format for Messages {
    fn request(&self, body: &Value) -> Request {
        let tools = list(&body["tools"]).iter().map(tool).collect();
        let mut request = Request { tools, ..Request::default() };
        request.push_any("system", parts::content(&body["system"], block));
        for message in list(&body["messages"]) {
            let role = message["role"].as_str().unwrap_or("user");
            request.push(role, None, parts::content(&message["content"], block));
        }
        request
    }

    fn reply(&self, body: &Value) -> Reply {
        let mut unlisted_usage = Usage::default();
        for part in
            list(&body["usage"]["iterations"]).iter().filter(|it| it["type"] == "compaction")
        {
            unlisted_usage.add(&usage(part));
        }
        let hour_cache = &body["usage"]["cache_creation"]["ephemeral_1h_input_tokens"];
        Reply {
            id: string(&body["id"]),
            model: string(&body["model"]),
            finish_reason: string(&body["stop_reason"]),
            usage: usage(&body["usage"]),
            unlisted_usage,
            hour_cache_tokens: count(hour_cache).unwrap_or(0),
            ..Reply::of(parts::content(&body["content"], block))
        }
    }

    fn assembler(&self) -> Option<Box<dyn Assembler>> {
        Some(Box::<Stream>::default())
    }
}

pub(super) fn usage(usage: &Value) -> Usage {
    let (read, written) =
        (&usage["cache_read_input_tokens"], &usage["cache_creation_input_tokens"]);
    Usage {
        input_tokens: sum([&usage["input_tokens"], read, written]),
        output_tokens: count(&usage["output_tokens"]),
        cache_read_tokens: count(read),
        cache_write_tokens: count(written),
        reasoning_tokens: count(&usage["output_tokens_details"]["thinking_tokens"]),
    }
}

pub(super) fn tool(tool: &Value) -> ToolDefinition {
    let kind = tool["type"].as_str().filter(|&kind| kind != "custom").unwrap_or("function");
    parts::tool(kind, tool, &tool["input_schema"])
}

pub(super) fn block(block: &Value) -> Part {
    let part = match word(&block["type"]) {
        "text" => Some(parts::text(&block["text"])),
        "thinking" => parts::reasoning(&block["thinking"]),
        "tool_use" => parts::call(&block["id"], &block["name"], &block["input"]),
        "tool_result" => Some(parts::result(string(&block["tool_use_id"]), &block["content"])),
        modality @ ("image" | "document") => media(modality, &block["source"]),
        _ => None,
    };
    part.unwrap_or_else(|| parts::other(block))
}

fn media(modality: &str, source: &Value) -> Option<Part> {
    match word(&source["type"]) {
        "base64" => parts::blob(modality, string(&source["media_type"]), &source["data"]),
        "url" => parts::uri(modality, None, &source["url"]),
        "file" => parts::file(modality, &source["file_id"]),
        _ => None,
    }
}

#[derive(Default)]
struct Stream {
    message: Object,
    blocks: BTreeMap<u64, Object>,
    stopped: bool,
}

impl Assembler for Stream {
    fn push(&mut self, kind: &str, mut event: Object) -> bool {
        let index = take(&mut event, "index").as_u64().unwrap_or(0);
        match kind {
            "message_start" => {
                self.message = take_object(&mut event, "message");
                return delta::has_any(&self.message, &["content"]);
            }
            "content_block_start" => {
                let block = take_object(&mut event, "content_block");
                let token = delta::has_any(&block, &["text", "thinking", "name"]);
                // Another model has taken over, and the unstreamed reply would name that one.
                if let Some(model) = string(&get(&block, "to")["model"]) {
                    self.message.insert("model".into(), model.into());
                }
                self.blocks.insert(index, block);
                return token;
            }
            "content_block_delta" => {
                let block = self.blocks.entry(index).or_default();
                let mut piece = take_object(&mut event, "delta");
                let kind = take(&mut piece, "type");
                block
                    .entry("type")
                    .or_insert_with(|| word(&kind).trim_end_matches("_delta").into());
                if let Some(citation) = piece.shift_remove("citation") {
                    delta::array(member(block, "citations")).push(citation);
                }
                let growing = ["text", "thinking", "partial_json"];
                let token = delta::has_any(&piece, &growing);
                delta::accumulate(block, piece, &growing);
                return token;
            }
            "message_delta" => {
                take(&mut event, "type");
                // These counts are totals so far, and replace those of `message_start`.
                let usage = delta::object(member(&mut self.message, "usage"));
                delta::overlay(usage, take_object(&mut event, "usage"));
                delta::overlay(&mut self.message, take_object(&mut event, "delta"));
                delta::overlay(&mut self.message, event);
            }
            "message_stop" => self.stopped = true,
            _ => {}
        }
        false
    }

    fn finished(&self, _: bool) -> bool {
        self.stopped
    }

    fn into_body(mut self: Box<Self>) -> Object {
        let content = delta::array(member(&mut self.message, "content"));
        for mut block in self.blocks.into_values() {
            let input = take(&mut block, "partial_json");
            if !word(&input).is_empty() {
                block.insert("input".into(), parts::arguments(&input));
            }
            content.push(block.into());
        }
        self.message
    }
}
