//! Google's `generateContent`, on the Gemini API and on Vertex AI. Requests may spell their keys in
//! either case; responses use camelCase.

use std::collections::BTreeMap;

use serde_json::Value;

use super::delta::{self, get, member, take, take_object, take_objects};
use super::fields::{Object, any_case, count, first, is_blank, list, string, sum, word};
use super::format::{Assembler, Format, Reply, Request};
use super::parts;
use crate::model::{Part, ToolDefinition, Usage};

pub(super) struct Gemini;

impl Format for Gemini {
    fn request(&self, body: &Value) -> Request {
        let tools = list(&body["tools"]).iter().flat_map(tools).collect();
        let mut request = Request { tools, ..Request::default() };
        request.push_any("system", content(any_case(body, "system_instruction")));
        for message in list(&body["contents"]) {
            let role = match word(&message["role"]) {
                "model" => "assistant",
                "" => "user",
                role => role,
            };
            request.push(role, None, content(message));
        }
        request
    }

    fn reply(&self, body: &Value) -> Reply {
        let candidate = &body["candidates"][0];
        Reply {
            id: string(&body["responseId"]),
            model: string(&body["modelVersion"]),
            finish_reason: finish_reason(&candidate["finishReason"]),
            usage: usage(&body["usageMetadata"]),
            ..Reply::of(content(&candidate["content"]))
        }
    }

    fn assembler(&self) -> Option<Box<dyn Assembler>> {
        Some(Box::<Stream>::default())
    }
}

/// Google's generated clients ask for enums as numbers. Past these, the two services' differ.
fn finish_reason(reason: &Value) -> Option<String> {
    match reason.as_u64() {
        None => string(reason),
        Some(0) => None,
        Some(number @ 1..=5) => Some(
            ["STOP", "MAX_TOKENS", "SAFETY", "RECITATION", "OTHER"][number as usize - 1].into(),
        ),
        Some(number) => Some(number.to_string()),
    }
}

fn usage(usage: &Value) -> Usage {
    Usage {
        input_tokens: sum([&usage["promptTokenCount"], &usage["toolUsePromptTokenCount"]]),
        output_tokens: sum([&usage["candidatesTokenCount"], &usage["thoughtsTokenCount"]]),
        cache_read_tokens: count(&usage["cachedContentTokenCount"]),
        cache_write_tokens: None,
        reasoning_tokens: count(&usage["thoughtsTokenCount"]),
    }
}

fn tools(tool: &Value) -> Vec<ToolDefinition> {
    let function = |function: &Value| {
        let schema = function.get("parameters").filter(|schema| !schema.is_null());
        let schema = schema.unwrap_or_else(|| any_case(function, "parameters_json_schema"));
        parts::tool("function", function, schema)
    };
    let members = tool.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null());
    let definitions = members.flat_map(|(key, value)| match key.as_str() {
        "functionDeclarations" | "function_declarations" => {
            list(value).iter().map(function).collect()
        }
        kind => vec![parts::tool(kind, &Value::Null, &Value::Null)],
    });
    definitions.collect()
}

pub(super) fn content(content: &Value) -> Vec<Part> {
    parts::content(if content.is_string() { content } else { &content["parts"] }, part)
}

fn part(part: &Value) -> Part {
    let call = || {
        let call = any_case(part, "function_call");
        parts::call(&call["id"], &call["name"], &call["args"])
    };
    let result = || {
        let result = any_case(part, "function_response");
        let id = string(&result["id"]).or_else(|| string(&result["name"]))?;
        Some(Part::ToolCallResponse { id: Some(id), response: result["response"].clone() })
    };
    let media = || {
        let media = first(part, &["inlineData", "inline_data", "fileData", "file_data"]);
        let mime_type = any_case(media, "mime_type");
        let modality = parts::modality(word(mime_type));
        parts::blob(modality, string(mime_type), &media["data"])
            .or_else(|| parts::uri(modality, string(mime_type), any_case(media, "file_uri")))
    };
    match part["text"].as_str() {
        Some(text) if part["thought"] == true => Part::Reasoning { content: text.into() },
        Some(text) => Part::Text { content: text.into() },
        None => call().or_else(result).or_else(media).unwrap_or_else(|| parts::other(part)),
    }
}

/// Each chunk is a whole response that holds the next parts.
#[derive(Default)]
struct Stream {
    body: Object,
    candidates: BTreeMap<u64, Object>,
}

impl Assembler for Stream {
    fn push(&mut self, _: &str, mut chunk: Object) -> bool {
        let mut token = false;
        for mut piece in take_objects(&mut chunk, "candidates") {
            let candidate = self.candidates.entry(delta::index(&piece, "index")).or_default();
            let mut content = take_object(&mut piece, "content");
            if !content.is_empty() {
                let whole = delta::object(member(candidate, "content"));
                for part in take_objects(&mut content, "parts") {
                    token |= delta::has_any(&part, &["text", "functionCall", "inlineData"]);
                    push_part(delta::array(member(whole, "parts")), part);
                }
                delta::overlay(whole, content);
            }
            delta::overlay(candidate, piece);
        }
        // Vertex AI sends this object without counts in some chunks.
        if usage(get(&chunk, "usageMetadata")) == Usage::default() {
            take(&mut chunk, "usageMetadata");
        }
        delta::overlay(&mut self.body, chunk);
        token
    }

    fn finished(&self, _: bool) -> bool {
        let ended = |candidate| finish_reason(get(candidate, "finishReason")).is_some();
        let blocked = !is_blank(&get(&self.body, "promptFeedback")["blockReason"]);
        blocked || (!self.candidates.is_empty() && self.candidates.values().all(ended))
    }

    fn into_body(mut self: Box<Self>) -> Object {
        if !self.candidates.is_empty() {
            self.body.shift_insert(0, "candidates".into(), self.candidates.into_values().collect());
        }
        self.body
    }
}

fn push_part(parts: &mut Vec<Value>, mut part: Object) {
    let last = parts.last().unwrap_or(&Value::Null);
    let is_call = get(&part, "functionCall").is_object();
    let continues = if is_call {
        last["functionCall"]["willContinue"] == true
    } else {
        // A signature closes the text that it signs.
        get(&part, "text").is_string()
            && last["text"].is_string()
            && last["thoughtSignature"].is_null()
            && is_blank(&last["thought"]) == is_blank(get(&part, "thought"))
    };
    if !continues && part.len() == 1 && get(&part, "text") == "" {
        return;
    }
    let index = parts.len() - usize::from(continues);
    parts.resize(index + 1, Value::Null);
    let whole = delta::object(&mut parts[index]);
    if is_call {
        let call = delta::object(member(whole, "functionCall"));
        push_call(call, take_object(&mut part, "functionCall"));
    }
    delta::accumulate(whole, part, &["text"]);
}

/// Vertex AI can stream a call's arguments as values at JSON paths.
fn push_call(call: &mut Object, mut piece: Object) {
    take(call, "willContinue");
    for mut argument in take_objects(&mut piece, "partialArgs") {
        let path = take(&mut argument, "jsonPath");
        let mut slot = member(call, "args");
        // The bound keeps the value shallow enough for code that recurses over it.
        for step in word(&path).split(['.', '[']).skip(1).take(64) {
            slot = match step.strip_suffix(']').map(|inner| (inner, inner.parse())) {
                Some((_, Ok(index))) => delta::element(slot, index),
                Some((key, _)) => member(delta::object(slot), key.trim_matches(['\'', '"'])),
                None => member(delta::object(slot), step),
            };
        }
        let keys = ["stringValue", "numberValue", "boolValue"];
        delta::append(slot, keys.iter().find_map(|key| argument.remove(*key)).unwrap_or_default());
    }
    delta::overlay(call, piece);
}
