//! Replays a model call that was imported without its HTTP exchange. It is matched by its messages
//! alone, and its answer is rendered for whichever API asks.

use serde_json::{Value, json};

use super::answer::Answer;
use super::question::Question;
use super::reply::Asked;
use crate::model::{Api, Part, Source, Status, Step};
use crate::wire::{Draft, Finish};

pub fn is_retold(step: &Step) -> bool {
    step.source == Source::Imported && step.request.is_none() && step.api == Some(Api::Manual)
}

/// What every API and every tracer keeps of a conversation: no ids, names or reasoning.
pub fn messages(api: Api, request: &Value) -> Value {
    let mut said: Vec<Value> = Vec::new();
    for message in api.request(request).messages {
        let role = if message.role == "developer" { "system" } else { &message.role };
        said.extend(message.parts.into_iter().filter_map(|part| match part {
            Part::Text { content } if content.is_empty() => None,
            Part::Text { content }
            | Part::Blob { content, .. }
            | Part::Uri { uri: content, .. } => Some(json!({ "role": role, "content": content })),
            Part::File { file_id, .. } => Some(json!({ "role": role, "file": file_id })),
            Part::ToolCall(call) => Some(json!({ "call": call.name, "arguments": call.arguments })),
            Part::ToolCallResponse { response, .. } => Some(json!({ "result": response })),
            Part::Reasoning { .. } | Part::Other(_) => None,
        }));
    }
    json!({ "messages": said })
}

/// The error says why the step cannot be repeated.
pub fn answer(step: &Step, question: &Question, index: usize) -> Result<Answer, &'static str> {
    let asked = Asked::new(question, index as u64);
    if let Some(error) = step.error.as_ref().filter(|_| step.status == Status::Error) {
        let status = error.kind.parse().ok().filter(|status| (400..600).contains(status));
        return Ok(asked.refusal(status.unwrap_or(400), &error.message).from(Source::Replay));
    }
    let response = step.read_response().filter(|_| !step.output.bytes.is_empty());
    let reply = response.ok_or("it was imported without its answer")?.reply;
    let is_cut = matches!(reply.finish_reason.as_deref(), Some("length" | "max_tokens"));
    let draft = Draft {
        serial: asked.serial,
        text: reply.text,
        reasoning: reply.reasoning,
        tool_calls: reply.tool_calls,
        usage: step.call.as_ref().map_or(reply.usage, |call| call.usage),
        finish: if is_cut { Finish::Length } else { Finish::Natural },
    };
    let (api, url) = (asked.api.unwrap_or(Api::Manual), asked.url.as_deref().unwrap_or_default());
    Ok(asked.rendered(api.render(url, &asked.request, &draft), false).from(Source::Replay))
}
