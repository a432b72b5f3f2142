//! A model call with no HTTP, recorded by a decorator or by hand. Its request is the JSON of a
//! function's arguments and its response that of the result, in any of the usual shapes, with keys
//! in snake_case or camelCase.

use serde_json::Value;

use super::fields::{self, any_case, count, first, list, string, word};
use super::format::{Format, Reply, Request};
use super::{anthropic, openai_chat, openai_responses, parts};
use crate::json;
use crate::model::{ErrorInfo, Part, ToolDefinition, Usage};

/// How many wrappers may stand around the request: TypeScript's array of arguments, Python's
/// parameter name, and one to spare.
const MAX_WRAPPERS: usize = 3;

pub(super) struct Manual;

impl Format for Manual {
    fn request(&self, body: &Value) -> Request {
        let layers = std::iter::successors(Some(body), |outer| match outer {
            Value::Array(arguments) => arguments.first(),
            // A model's name is no prompt.
            Value::Object(_) if outer["model"].is_string() => None,
            Value::Object(arguments) if arguments.len() == 1 => arguments.values().next(),
            _ => None,
        });
        layers.take(MAX_WRAPPERS + 1).find_map(request).unwrap_or_default()
    }

    fn reply(&self, body: &Value) -> Reply {
        match body {
            Value::Array(yielded) => joined(yielded),
            one => reply(one),
        }
    }

    /// A function fails by raising, so whatever it returns is an answer.
    fn error(&self, _: &Value) -> Option<ErrorInfo> {
        None
    }
}

pub(super) fn requested_model(mut body: &[u8]) -> Option<String> {
    for _ in 0..=MAX_WRAPPERS {
        // In an array of arguments the options often follow the prompt.
        let elements = json::children(body, 0).take_while(|child| child.key.is_empty());
        let mut places = [body].into_iter().chain(elements.map(|child| &body[child.value]));
        if let Some(model) = places.find_map(|place| fields::raw_string(place, "model")) {
            return Some(model);
        }
        let mut children = json::children(body, 0);
        let inner = children.next().filter(|c| c.key.is_empty() || children.next().is_none())?;
        body = &body[inner.value];
    }
    None
}

fn request(input: &Value) -> Option<Request> {
    let is_message = |value: &Value| value["role"].is_string();
    let messages = match input {
        _ if input.is_string() || is_message(input) || is_message(&input[0]) => input,
        _ if !input["messages"].is_null() => &input["messages"],
        _ if input["prompt"].is_string() || is_message(&input["prompt"][0]) => &input["prompt"],
        _ => return None,
    };
    let tools = list(&input["tools"]).iter().map(tool).collect();
    let mut request = Request { tools, ..Request::default() };
    request.push_any("system", parts::content(&input["system"], block));
    for message in list(messages) {
        let role = message["role"].as_str().unwrap_or("user");
        request.push(role, string(&message["name"]), message_parts(message));
    }
    Some(request)
}

fn tool(tool: &Value) -> ToolDefinition {
    match any_case(tool, "input_schema") {
        _ if tool.is_string() => {
            ToolDefinition { name: word(tool).into(), ..openai_chat::tool(tool) }
        }
        Value::Null => openai_chat::tool(tool),
        schema => ToolDefinition { parameters: Some(schema.clone()), ..anthropic::tool(tool) },
    }
}

fn message_parts(message: &Value) -> Vec<Part> {
    if message.is_string() {
        return vec![parts::text(message)];
    }
    if message["parts"].is_array() {
        return parts::content(&message["parts"], block);
    }
    let content = first(message, &["content", "text"]);
    if matches!(word(&message["role"]), "tool" | "function") {
        let id = string(any_case(message, "tool_call_id")).or_else(|| string(&message["name"]));
        return vec![parts::result(id, content)];
    }
    let reasoning = ["reasoning", "reasoning_content"].map(|key| any_case(message, key));
    let mut found = Vec::from_iter(reasoning.into_iter().find_map(parts::reasoning));
    found.extend(parts::content(content, block));
    found.extend(list(any_case(message, "tool_calls")).iter().filter_map(openai_chat::call));
    found.extend(openai_chat::call(any_case(message, "function_call")));
    found
}

/// A part in the normal form, or a block of Anthropic's or OpenAI's.
fn block(block: &Value) -> Part {
    let (modality, mime_type) = (word(&block["modality"]), string(any_case(block, "mime_type")));
    let content = first(block, &["text", "content"]);
    let normal = match word(&block["type"]) {
        "text" | "" if content.is_string() => Some(parts::text(content)),
        "reasoning" => parts::reasoning(content),
        "tool_call" => openai_chat::call(block),
        "tool_call_response" => Some(Part::ToolCallResponse {
            id: string(&block["id"]),
            response: block["response"].clone(),
        }),
        "blob" => parts::blob(modality, mime_type, content),
        "uri" => parts::uri(modality, mime_type, &block["uri"]),
        "file" if !modality.is_empty() => string(any_case(block, "file_id"))
            .map(|file_id| Part::File { modality: modality.into(), mime_type, file_id }),
        _ => None,
    };
    let readers = [anthropic::block, openai_chat::block, openai_responses::block];
    let known = || readers.iter().map(|read| read(block)).find(|p| !matches!(p, Part::Other(_)));
    normal.or_else(known).unwrap_or_else(|| parts::other(block))
}

fn reply(output: &Value) -> Reply {
    if output["choices"].is_array() {
        let choice = &output["choices"][0];
        let mut reply =
            openai_chat::reply(output, message_parts(choice.get("message").unwrap_or(choice)));
        reply.finish_reason = string(any_case(choice, "finish_reason"));
        if reply.usage == Usage::default() {
            reply.usage = usage(&output["usage"]);
        }
        return reply;
    }
    if output["output"].is_array() {
        return openai_responses::Responses.reply(output);
    }
    let reasons = ["finish_reason", "stop_reason"].map(|key| any_case(output, key));
    Reply {
        id: string(&output["id"]),
        model: string(&output["model"]),
        finish_reason: reasons.into_iter().find_map(string),
        usage: usage(&output["usage"]),
        ..Reply::of(message_parts(output))
    }
}

fn usage(counts: &Value) -> Usage {
    let ours = |key| count(any_case(counts, key));
    let detail = |group, key| count(any_case(any_case(counts, group), key));
    let anthropic = anthropic::usage(counts);
    Usage {
        input_tokens: ours("prompt_tokens").or(anthropic.input_tokens).or(ours("input_tokens")),
        output_tokens: ours("output_tokens").or(ours("completion_tokens")),
        cache_read_tokens: ours("cache_read_tokens")
            .or(anthropic.cache_read_tokens)
            .or(detail("prompt_tokens_details", "cached_tokens"))
            .or(detail("input_tokens_details", "cached_tokens")),
        cache_write_tokens: ours("cache_write_tokens").or(anthropic.cache_write_tokens),
        reasoning_tokens: ours("reasoning_tokens")
            .or(anthropic.reasoning_tokens)
            .or(detail("completion_tokens_details", "reasoning_tokens"))
            .or(detail("output_tokens_details", "reasoning_tokens")),
    }
}

/// What a generator yielded: a provider's events, or replies that each hold the next piece.
fn joined(yielded: &[Value]) -> Reply {
    let format: Option<&dyn Format> = yielded.iter().find_map(|item| match word(&item["type"]) {
        "message_start" => Some(&anthropic::Messages as &dyn Format),
        "response.created" => Some(&openai_responses::Responses),
        _ => item["choices"][0].get("delta").map(|_| &openai_chat::Chat as &dyn Format),
    });
    if let Some(mut assembler) = format.and_then(Format::assembler) {
        for event in yielded {
            if let Value::Object(members) = event {
                assembler.push(word(&event["type"]), members.clone());
            }
        }
        return reply(&assembler.into_body().into());
    }
    yielded.iter().map(reply).fold(Reply::default(), |mut whole, piece| {
        whole.text.push_str(&piece.text);
        if let Some(reasoning) = piece.reasoning {
            whole.reasoning.get_or_insert_default().push_str(&reasoning);
        }
        whole.tool_calls.extend(piece.tool_calls);
        Reply {
            id: piece.id.or(whole.id),
            model: piece.model.or(whole.model),
            finish_reason: piece.finish_reason.or(whole.finish_reason),
            usage: if piece.usage == Usage::default() { whole.usage } else { piece.usage },
            ..whole
        }
    })
}
