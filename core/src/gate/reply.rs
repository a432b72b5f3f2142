//! A model's reply as users script it, and the answer that gives it to a client.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::answer::{Action, Cause};
use super::question::Question;
use crate::model::{Api, ToolCall, Usage};
use crate::wire::{Draft, Rendered};
use crate::{Error, Result};

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Reply {
    pub text: String,
    pub tool: Option<String>,
    pub args: Option<Value>,
    tools: Vec<Reply>,
    reasoning: Option<String>,
    usage: Tokens,
    error: Option<Failure>,
    pub when: Option<String>,
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Tokens {
    #[serde(alias = "inputTokens")]
    input_tokens: Option<u64>,
    #[serde(alias = "outputTokens")]
    output_tokens: Option<u64>,
    #[serde(alias = "cacheReadTokens")]
    cache_read_tokens: Option<u64>,
    #[serde(alias = "cacheWriteTokens")]
    cache_write_tokens: Option<u64>,
    #[serde(alias = "reasoningTokens")]
    reasoning_tokens: Option<u64>,
}

#[derive(Clone, Deserialize)]
#[serde(untagged, expecting = "an HTTP status, or an object with status and message")]
enum Failure {
    Status(u16),
    Told { status: u16, message: Option<String> },
}

/// What it takes to answer a step in the format that it asked for.
#[derive(Clone, Serialize, Deserialize)]
pub struct Asked {
    pub api: Option<Api>,
    /// `None` for a step that is no HTTP exchange.
    pub url: Option<String>,
    pub request: Value,
    /// Keeps the ids of replies apart.
    pub serial: u64,
}

impl Asked {
    pub fn new(question: &Question, serial: u64) -> Self {
        // Answers go to other processes and back, and of a URL only the format is needed.
        let url = question.url().map(crate::pipeline::redact::for_message);
        let request = if question.api().is_some() { question.value() } else { Value::Null };
        Self { api: question.api(), url, request, serial }
    }

    /// A failure with an HTTP status.
    pub fn refusal(&self, status: u16, message: &str) -> Action {
        match self.url {
            Some(_) => Action::refuse(self.api, status, message),
            None => Action::Raise {
                cause: Cause::Fault,
                message: message.into(),
                kind: None,
                status: Some(status),
                run: None,
                output: None,
            },
        }
    }

    /// Gives a step the result that the user set.
    pub fn result(&self, value: &Value) -> Result<Action> {
        Ok(match (self.api, &self.url) {
            (Some(_), _) => Reply::parse(value)?.action(self),
            (None, None) => Action::plain(value.clone()),
            (None, Some(_)) => {
                let headers = vec![("content-type".into(), "application/json".into())];
                let parts = vec![value.to_string().into_bytes()];
                Action::respond(Rendered { status: 200, headers, parts }, false)
            }
        })
    }

    pub fn rendered(&self, rendered: Rendered, cut: bool) -> Action {
        match self.url {
            Some(_) => Action::respond(rendered, cut),
            None if cut => Action::raise(Cause::Connection, "the connection was lost"),
            None => Action::plain(crate::model::Payload::new(rendered.parts.concat()).to_value()),
        }
    }
}

impl Reply {
    pub fn parse(value: &Value) -> Result<Self> {
        let refusal = |why: &dyn std::fmt::Display| {
            Error::Usage(format!(
                r#"a model's reply is a string, or an object such as {{"tool": "search", "args": {{}}}}: {why}"#
            ))
        };
        let reply = match value {
            Value::String(text) => Self { text: text.clone(), ..Self::default() },
            Value::Object(_) => Self::deserialize(value).map_err(|error| refusal(&error))?,
            _ => return Err(refusal(&format_args!("got {value}"))),
        };
        if reply.tool.is_none() && reply.args.is_some()
            || reply.tools.iter().any(|call| call.tool.is_none())
        {
            return Err(refusal(&"a call has no tool"));
        }
        match reply.failure() {
            Some((status, _)) if !(400..600).contains(&status) => {
                Err(refusal(&"an error's status is from 400 to 599"))
            }
            _ => Ok(reply),
        }
    }

    fn failure(&self) -> Option<(u16, Option<&str>)> {
        self.error.as_ref().map(|failure| match failure {
            Failure::Status(status) => (*status, None),
            Failure::Told { status, message } => (*status, message.as_deref()),
        })
    }

    pub fn action(&self, asked: &Asked) -> Action {
        if let Some((status, message)) = self.failure() {
            return asked.refusal(status, message.unwrap_or("a scripted error"));
        }
        let calls = std::iter::once(self).chain(&self.tools).filter_map(|call| {
            let arguments = call.args.clone().unwrap_or_else(|| json!({}));
            Some(ToolCall { id: None, name: call.tool.clone()?, arguments })
        });
        let tokens = self.usage;
        let draft = Draft {
            serial: asked.serial,
            text: self.text.clone(),
            reasoning: self.reasoning.clone(),
            tool_calls: calls.collect(),
            usage: Usage {
                input_tokens: tokens.input_tokens,
                output_tokens: tokens.output_tokens,
                cache_read_tokens: tokens.cache_read_tokens,
                cache_write_tokens: tokens.cache_write_tokens,
                reasoning_tokens: tokens.reasoning_tokens,
            },
            ..Draft::default()
        };
        let (api, url) = (asked.api.unwrap_or(Api::Manual), asked.url.as_deref());
        asked.rendered(api.render(url.unwrap_or_default(), &asked.request, &draft), false)
    }
}
