//! Amazon Bedrock's Converse and ConverseStream. A block is tagged by its only key.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::delta::{self, member, take, take_object};
use super::fields::{Object, count, is_blank, list, string, sum, word};
use super::format::{Assembler, Format, Reply, Request};
use super::parts;
use crate::model::{Part, ToolDefinition, Usage};

pub(super) struct Converse;

impl Format for Converse {
    fn request(&self, body: &Value) -> Request {
        let tools = list(&body["toolConfig"]["tools"]).iter().filter_map(tool).collect();
        let mut request = Request { tools, ..Request::default() };
        request.push_any("system", parts::content(&body["system"], block));
        for message in list(&body["messages"]) {
            let role = message["role"].as_str().unwrap_or("user");
            request.push(role, None, parts::content(&message["content"], block));
        }
        request
    }

    fn reply(&self, body: &Value) -> Reply {
        Reply {
            finish_reason: string(&body["stopReason"]),
            usage: usage(&body["usage"]),
            ..Reply::of(parts::content(&body["output"]["message"]["content"], block))
        }
    }

    fn assembler(&self) -> Option<Box<dyn Assembler>> {
        Some(Box::<Stream>::default())
    }
}

fn usage(usage: &Value) -> Usage {
    let (read, written) = (&usage["cacheReadInputTokens"], &usage["cacheWriteInputTokens"]);
    Usage {
        input_tokens: sum([&usage["inputTokens"], read, written]),
        output_tokens: count(&usage["outputTokens"]),
        cache_read_tokens: count(read),
        cache_write_tokens: count(written),
        reasoning_tokens: None,
    }
}

/// The tag and the content of a block or a tool.
fn variant(union: &Value) -> Option<(&str, &Value)> {
    let mut members = union.as_object()?.iter();
    members.find(|(_, value)| !value.is_null()).map(|(tag, value)| (tag.as_str(), value))
}

fn tool(tool: &Value) -> Option<ToolDefinition> {
    match variant(tool)? {
        ("toolSpec", spec) => Some(parts::tool("function", spec, &spec["inputSchema"]["json"])),
        ("cachePoint", _) => None,
        (kind, definition) => Some(parts::tool(kind, definition, &Value::Null)),
    }
}

fn block(block: &Value) -> Part {
    let part = variant(block).and_then(|(tag, inner)| match tag {
        "text" => Some(parts::text(inner)),
        "citationsContent" => {
            let texts = list(&inner["content"]).iter().map(|piece| word(&piece["text"]));
            Some(Part::Text { content: texts.collect() })
        }
        "reasoningContent" => parts::reasoning(&inner["reasoningText"]["text"]),
        "toolUse" if inner["type"] != "server_tool_use" => {
            parts::call(&inner["toolUseId"], &inner["name"], &inner["input"])
        }
        "toolResult" => {
            let response = match list(&inner["content"]) {
                [only] => only.get("json").or(only.get("text")),
                _ => None,
            };
            let response = response.unwrap_or(&inner["content"]).clone();
            Some(Part::ToolCallResponse { id: string(&inner["toolUseId"]), response })
        }
        "image" | "audio" | "video" | "document" => {
            let (mime_type, source) = (mime_type(tag, word(&inner["format"])), &inner["source"]);
            parts::blob(tag, mime_type.clone(), &source["bytes"])
                .or_else(|| parts::uri(tag, mime_type, &source["s3Location"]["uri"]))
        }
        _ => None,
    });
    part.unwrap_or_else(|| parts::other(block))
}

fn mime_type(modality: &str, format: &str) -> Option<String> {
    match (modality, format) {
        ("document", "pdf") => Some("application/pdf".into()),
        ("document", "txt") => Some("text/plain".into()),
        ("document", "md") => Some("text/markdown".into()),
        ("document", "csv" | "html") => Some(format!("text/{format}")),
        ("document", _) | (_, "") => None,
        _ => Some(format!("{modality}/{format}")),
    }
}

#[derive(Default)]
struct Stream {
    body: Object,
    blocks: BTreeMap<u64, Object>,
    stopped: bool,
}

impl Assembler for Stream {
    fn push(&mut self, kind: &str, mut event: Object) -> bool {
        // Random padding that hides the length of each token.
        take(&mut event, "p");
        let mut piece = match kind {
            "contentBlockStart" => take_object(&mut event, "start"),
            "contentBlockDelta" => take_object(&mut event, "delta"),
            "messageStop" | "metadata" => {
                self.stopped |= kind == "messageStop";
                delta::overlay(&mut self.body, event);
                return false;
            }
            _ => return false,
        };
        let token = delta::has_any(&piece, &["text", "toolUse", "reasoningContent"]);
        let block = self.blocks.entry(delta::index(&event, "contentBlockIndex")).or_default();
        if let Some(citation) = piece.shift_remove("citation") {
            delta::array(member(block, "citations")).push(citation);
        }
        if let Some(content) = piece.get_mut("toolResult").filter(|result| result.is_array()) {
            *content = json!({"content": content.take()});
        }
        delta::accumulate(block, piece, &["text", "input"]);
        token
    }

    fn finished(&self, _: bool) -> bool {
        self.stopped
    }

    fn into_body(mut self: Box<Self>) -> Object {
        let blocks = self.blocks.into_values().filter(|block| !block.is_empty());
        let content: Value = blocks.map(unstreamed).collect();
        let output = json!({"message": {"role": "assistant", "content": content}});
        self.body.shift_insert(0, "output".into(), output);
        self.body
    }
}

/// Deltas are shaped a little differently from the block that they add up to.
fn unstreamed(mut block: Object) -> Value {
    if let Some(citations) = block.shift_remove("citations") {
        let content = json!([{"text": take(&mut block, "text")}]);
        return json!({"citationsContent": {"content": content, "citations": citations}});
    }
    if let Some(call) = block.get_mut("toolUse") {
        let input = member(delta::object(call), "input");
        *input = parts::arguments(input);
    }
    if let Some(reasoning) = block.get_mut("reasoningContent")
        && is_blank(&reasoning["redactedContent"])
    {
        *reasoning = json!({"reasoningText": reasoning.take()});
    }
    block.into()
}
