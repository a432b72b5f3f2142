//! What each provider API implements, and the normal form that it produces.

use serde_json::Value;

use super::cost::Billed;
use super::failure;
use super::fields::Object;
use crate::model::{ErrorInfo, Message, Part, ToolCall, ToolDefinition, Usage};

/// What a model was asked.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Request {
    /// A system prompt is the first message, and tool results are in messages of role `tool`.
    /// Where a provider gives calls no id, a result's id is the name of its function.
    pub messages: Vec<Message>,
    pub tools: Vec<ToolDefinition>,
    pub previous_response_id: Option<String>,
}

/// What a model answered. Of several choices, the first.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reply {
    pub id: Option<String>,
    pub model: Option<String>,
    /// Without reasoning and refusals.
    pub text: String,
    pub reasoning: Option<String>,
    /// The provider's own word.
    pub finish_reason: Option<String>,
    /// Without the tools that the provider runs itself.
    pub tool_calls: Vec<ToolCall>,
    /// What else the client is asked to run, such as a shell command.
    pub other_calls: Vec<ToolCall>,
    pub usage: Usage,
    /// Work that is paid for, and that `usage` leaves out.
    pub unlisted_usage: Usage,
    /// How many of the cache writes are of the dearer kind, which lasts an hour.
    pub hour_cache_tokens: u64,
}

/// One provider API. Every method takes any JSON, and reads what it can.
pub(super) trait Format {
    fn request(&self, body: &Value) -> Request;

    /// Reads an unstreamed or assembled body.
    fn reply(&self, body: &Value) -> Reply;

    /// The error in such a body that came with a successful status.
    fn error(&self, body: &Value) -> Option<ErrorInfo> {
        failure::in_body(body)
    }

    /// `None` for an API that never streams.
    fn assembler(&self) -> Option<Box<dyn Assembler>> {
        None
    }
}

/// Builds the body of an unstreamed reply from the events of a stream.
pub(super) trait Assembler {
    /// Takes one event, and says whether it carried text, reasoning or a tool call. `kind` is the
    /// event's `type`, or failing that its name in the framing.
    fn push(&mut self, kind: &str, event: Object) -> bool;

    /// Whether the provider's ending has arrived. `done` says that `[DONE]` has.
    fn finished(&self, done: bool) -> bool;

    fn into_body(self: Box<Self>) -> Object;
}

impl Request {
    /// Adds a message. Tool results among its parts go into `tool` messages, in the same order.
    pub(super) fn push(&mut self, role: &str, name: Option<String>, parts: Vec<Part>) {
        let first = self.messages.len();
        let message = |role: &str, parts| Message { role: role.into(), parts, name: name.clone() };
        if parts.is_empty() {
            self.messages.push(message(role, Vec::new()));
        }
        for part in parts {
            let role = if matches!(part, Part::ToolCallResponse { .. }) { "tool" } else { role };
            match self.messages[first..].last_mut() {
                Some(last) if last.role == role => last.parts.push(part),
                _ => self.messages.push(message(role, vec![part])),
            }
        }
    }

    /// Adds a message for an optional field of the request, such as a system prompt.
    pub(super) fn push_any(&mut self, role: &str, parts: Vec<Part>) {
        if !parts.is_empty() {
            self.push(role, None, parts);
        }
    }
}

impl Reply {
    /// All that the client is asked to run.
    pub fn calls(&self) -> Vec<ToolCall> {
        [&self.tool_calls[..], &self.other_calls].concat()
    }

    pub fn billed(&self) -> Billed {
        let mut usage = self.usage;
        usage.add(&self.unlisted_usage);
        Billed { usage, hour_cache_tokens: self.hour_cache_tokens }
    }

    /// The text, reasoning and tool calls among `parts`.
    pub(super) fn of(parts: impl IntoIterator<Item = Part>) -> Reply {
        let mut reply = Reply::default();
        for part in parts {
            match part {
                Part::Text { content } => reply.text.push_str(&content),
                Part::Reasoning { content } if !content.is_empty() => match &mut reply.reasoning {
                    Some(reasoning) => reasoning.extend(["\n\n", &content]),
                    None => reply.reasoning = Some(content),
                },
                Part::ToolCall(call) => reply.tool_calls.push(call),
                _ => {}
            }
        }
        reply
    }
}
