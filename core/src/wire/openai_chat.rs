//! OpenAI's Chat Completions, with the additions of the services that imitate it.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::delta::{self, get, member, take, take_object, take_objects};
use super::fields::{Object, count, first, is_blank, list, string, word};
use super::format::{Assembler, Format, Reply, Request};
use super::{failure, parts};
use crate::model::{ErrorInfo, Part, ToolDefinition, Usage};

pub(super) struct Chat;

impl Format for Chat {
    fn request(&self, body: &Value) -> Request {
        let tools = list(&body["tools"]).iter().chain(list(&body["functions"]));
        let mut request = Request { tools: tools.map(tool).collect(), ..Request::default() };
        for message in list(&body["messages"]) {
            let role = message["role"].as_str().unwrap_or("user");
            request.push(role, string(&message["name"]), message_parts(message));
        }
        request
    }

    fn reply(&self, body: &Value) -> Reply {
        reply(body, message_parts(&body["choices"][0]["message"]))
    }

    fn error(&self, body: &Value) -> Option<ErrorInfo> {
        let choice = &body["choices"][0];
        let failed = || (choice["finish_reason"] == "error").then(|| failure::unexplained("error"));
        failure::in_body(body).or_else(|| failure::in_body(choice)).or_else(failed)
    }

    fn assembler(&self) -> Option<Box<dyn Assembler>> {
        Some(Box::new(Stream::new("chat.completion")))
    }
}

/// A reply made of `parts` and of what surrounds the first choice.
pub(super) fn reply(body: &Value, parts: Vec<Part>) -> Reply {
    let counts = if is_blank(&body["usage"]) { &body["x_groq"]["usage"] } else { &body["usage"] };
    let choice = &body["choices"][0];
    Reply {
        id: string(&body["id"]),
        model: string(&body["model"]),
        finish_reason: string(&choice["finish_reason"]),
        // Moonshot streams its usage inside the choice.
        usage: usage(if is_blank(counts) { &choice["usage"] } else { counts }),
        ..Reply::of(parts)
    }
}

fn usage(usage: &Value) -> Usage {
    let details = &usage["prompt_tokens_details"];
    let cached = first(usage, &["prompt_cache_hit_tokens", "cached_tokens", "num_cached_tokens"]);
    let input = count(&usage["prompt_tokens"]);
    let reasoning = count(&usage["completion_tokens_details"]["reasoning_tokens"])
        .or(count(&usage["reasoning_tokens"]));
    let output = count(&usage["completion_tokens"]);
    // xAI counts reasoning beside the completion and not in it, which its total shows.
    let with_reasoning = || {
        let both = output?.checked_add(reasoning?)?;
        (both.checked_add(input?)? == count(&usage["total_tokens"])?).then_some(both)
    };
    Usage {
        input_tokens: input,
        output_tokens: with_reasoning().or(output),
        cache_read_tokens: count(&details["cached_tokens"]).or(count(cached)),
        cache_write_tokens: count(&details["cache_write_tokens"])
            .or(count(&usage["cache_creation_input_tokens"])),
        reasoning_tokens: reasoning,
    }
}

pub(super) fn tool(tool: &Value) -> ToolDefinition {
    let kind = tool["type"].as_str().unwrap_or("function");
    let definition = tool.get(kind).unwrap_or(tool);
    parts::tool(kind, definition, &definition["parameters"])
}

pub(super) fn message_parts(message: &Value) -> Vec<Part> {
    if matches!(word(&message["role"]), "tool" | "function") {
        let id = string(&message["tool_call_id"]).or_else(|| string(&message["name"]));
        return vec![parts::result(id, &message["content"])];
    }
    let mut found = Vec::from_iter(reasoning(message));
    found.extend(parts::content(&message["content"], block));
    if let Some(refusal) = string(&message["refusal"]) {
        found.push(Part::Other(json!({"type": "refusal", "refusal": refusal})));
    }
    found.extend(list(&message["tool_calls"]).iter().filter_map(call));
    found.extend(call(&message["function_call"]));
    found
}

pub(super) fn call(call: &Value) -> Option<Part> {
    [&call["function"], &call["custom"], call].into_iter().find_map(|inner| {
        parts::call(&call["id"], &inner["name"], first(inner, &["arguments", "input"]))
    })
}

/// Services that send several of these fields send the same text in each.
fn reasoning(message: &Value) -> Option<Part> {
    let details = || {
        let details = list(&message["reasoning_details"]).iter();
        let text: String = details.map(|d| word(first(d, &["text", "summary"]))).collect();
        parts::reasoning(&text.into())
    };
    let keys = ["reasoning_content", "reasoning"];
    keys.iter().find_map(|key| parts::reasoning(&message[key])).or_else(details)
}

pub(super) fn block(block: &Value) -> Part {
    let part = match word(&block["type"]) {
        "text" => Some(parts::text(&block["text"])),
        "thinking" => {
            let pieces = list(&block["thinking"]).iter();
            let text: String = pieces.map(|p| word(p.get("text").unwrap_or(p))).collect();
            parts::reasoning(&text.into())
        }
        kind @ ("image_url" | "audio_url" | "video_url" | "document_url") => {
            let url = block[kind].get("url").unwrap_or(&block[kind]);
            parts::uri(kind.trim_end_matches("_url"), None, url)
        }
        "input_audio" => audio(&block["input_audio"]),
        "file" => document(&block["file"]),
        _ => None,
    };
    part.unwrap_or_else(|| parts::other(block))
}

pub(super) fn audio(audio: &Value) -> Option<Part> {
    let mime_type = string(&audio["format"]).map(|format| match format.as_str() {
        "mp3" => "audio/mpeg".into(),
        _ => format!("audio/{format}"),
    });
    parts::blob("audio", mime_type, &audio["data"])
}

pub(super) fn document(file: &Value) -> Option<Part> {
    match &file["file_data"] {
        // OpenRouter takes a URL here. Base64 has no colon.
        data if word(data).contains(':') => parts::uri("document", None, data),
        data => parts::blob("document", None, data)
            .or_else(|| parts::uri("document", None, &file["file_url"]))
            .or_else(|| parts::file("document", &file["file_id"])),
    }
}

/// The strings that arrive in pieces, at any depth of a choice.
const GROWING: &[&str] = &[
    "content",
    "refusal",
    "reasoning",
    "reasoning_content",
    "arguments",
    "input",
    "text",
    "thinking",
    "summary",
    "transcript",
    "data",
];

/// Assembles chunks of chat or legacy completions, which differ only inside a choice.
pub(super) struct Stream {
    object: &'static str,
    body: Object,
    choices: BTreeMap<u64, Choice>,
}

#[derive(Default)]
struct Choice {
    fields: Object,
    message: Option<Object>,
    /// By `index`. Some services give every call the same one, or none.
    calls: BTreeMap<Option<u64>, Vec<Object>>,
}

impl Stream {
    pub(super) fn new(object: &'static str) -> Self {
        Stream { object, body: Object::new(), choices: BTreeMap::new() }
    }
}

impl Assembler for Stream {
    fn push(&mut self, _: &str, mut chunk: Object) -> bool {
        let mut token = false;
        for choice in take_objects(&mut chunk, "choices") {
            token |= self.choices.entry(delta::index(&choice, "index")).or_default().push(choice);
        }
        chunk.retain(|key, _| match key.as_str() {
            "id" | "model" | "created" => {
                is_blank(get(&self.body, key)) || get(&self.body, key) == 0
            }
            // Random padding that hides the length of each token.
            "obfuscation" | "p" => false,
            _ => true,
        });
        delta::overlay(&mut self.body, chunk);
        token
    }

    fn finished(&self, done: bool) -> bool {
        let ended = |choice: &Choice| delta::has_any(&choice.fields, &["finish_reason"]);
        done || (!self.choices.is_empty() && self.choices.values().all(ended))
    }

    fn into_body(mut self: Box<Self>) -> Object {
        self.body.insert("object".into(), self.object.into());
        let choices = self.choices.into_values().map(Choice::into_value);
        self.body.insert("choices".into(), choices.collect());
        self.body
    }
}

impl Choice {
    fn push(&mut self, mut choice: Object) -> bool {
        let mut token = delta::has_any(&choice, &["text"]);
        if choice.contains_key("delta") {
            // Perplexity sends the whole message so far beside each delta.
            take(&mut choice, "message");
            token |= self.push_delta(take_object(&mut choice, "delta"));
        }
        delta::accumulate(&mut self.fields, choice, &["text"]);
        token
    }

    fn push_delta(&mut self, mut piece: Object) -> bool {
        let spoken = ["content", "refusal", "reasoning", "reasoning_content", "reasoning_details"];
        let token = delta::has_any(&piece, &spoken)
            || delta::has_any(&piece, &["tool_calls"])
            || !is_blank(&get(&piece, "function_call")["name"])
            || !is_blank(&get(&piece, "audio")["transcript"]);
        take_objects(&mut piece, "tool_calls").for_each(|call| self.push_call(call));
        let message = self.message.get_or_insert_with(|| {
            Object::from_iter([
                ("role".into(), "assistant".into()),
                ("content".into(), Value::Null),
            ])
        });
        push_content(member(message, "content"), take(&mut piece, "content"));
        for detail in take_objects(&mut piece, "reasoning_details") {
            push_block(delta::array(member(message, "reasoning_details")), detail);
        }
        delta::accumulate(message, piece, GROWING);
        token
    }

    fn push_call(&mut self, mut piece: Object) {
        let index = take(&mut piece, "index").as_u64();
        let calls = self.calls.entry(index).or_default();
        let (id, name) = (get(&piece, "id"), word(&get(&piece, "function")["name"]));
        let continues = |open: &Object| {
            name.is_empty() || if is_blank(id) { index.is_some() } else { id == get(open, "id") }
        };
        match calls.last_mut() {
            Some(open) if continues(open) => {
                // A name comes once, again with every piece, or in pieces itself.
                let repeated = get(open, "function")["name"] == name;
                if delta::has_any(open, &["id"]) {
                    take(&mut piece, "id");
                }
                let growing = ["arguments", "input", "name"];
                delta::accumulate(open, piece, &growing[..if repeated { 2 } else { 3 }]);
            }
            _ => calls.push(piece),
        }
    }

    fn into_value(mut self) -> Value {
        if let Some(mut message) = self.message {
            if !self.calls.is_empty() {
                message.insert("tool_calls".into(), self.calls.into_values().flatten().collect());
            }
            self.fields.insert("message".into(), message.into());
        }
        self.fields.into()
    }
}

/// Mistral mixes strings with arrays of blocks in one stream.
fn push_content(content: &mut Value, piece: Value) {
    if !content.is_array() && !piece.is_array() {
        return delta::append(content, piece);
    }
    let blocks = |value: Value| match value {
        Value::Array(blocks) => blocks,
        blank if is_blank(&blank) => Vec::new(),
        text => vec![json!({"type": "text", "text": text})],
    };
    let mut all = blocks(content.take());
    for mut block in blocks(piece) {
        push_block(&mut all, std::mem::take(delta::object(&mut block)));
    }
    *content = all.into();
}

/// Adds a block, or continues the last one if that is the same run of text.
fn push_block(blocks: &mut Vec<Value>, block: Object) {
    let kind = get(&block, "type");
    let is_text =
        matches!(word(kind), "text" | "thinking" | "reasoning.text" | "reasoning.summary");
    match blocks.last_mut() {
        Some(last)
            if is_text && last["type"] == *kind && last["index"] == *get(&block, "index") =>
        {
            delta::accumulate(delta::object(last), block, GROWING);
        }
        _ => blocks.push(block.into()),
    }
}
