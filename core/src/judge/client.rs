//! Calls a model until it answers, and reads the answer.

use std::sync::OnceLock;
use std::time::Duration;

use serde_json::{Map, Value};

use super::exchange::{Exchange, Failure};
use super::model::{Address, Model};
use super::prompt::Prompt;
use crate::model::{Kind, address};
use crate::pipeline::redact::for_message;
use crate::record::Scope;
use crate::text::{clipped, harmless};
use crate::wire::{Rendered, Reply};
use crate::{Error, Result};

const TIMEOUT: Duration = Duration::from_secs(120);
const RETRIES: u32 = 2;
const FIRST_PAUSE: Duration = Duration::from_millis(400);
const MAX_PAUSE: Duration = Duration::from_secs(30);
const MAX_QUOTED_CHARS: usize = 300;

pub struct Client {
    kind: Kind,
    address: Address,
    settings: Map<String, Value>,
    timeout: Duration,
    http: OnceLock<reqwest::blocking::Client>,
}

impl Client {
    /// `kind` is that of its steps: `Llm` for calls that count as the agent's, or else `Judge` or
    /// `User`. Those two are recorded only inside a run.
    pub fn new(model: &Model, kind: Kind) -> Result<Self> {
        let timeout = model.timeout.map_or(Ok(TIMEOUT), Duration::try_from_secs_f64).ok();
        let timeout = timeout.filter(|timeout| !timeout.is_zero() && timeout.as_secs() < 1 << 20);
        Ok(Self {
            kind,
            address: model.address()?,
            settings: model.settings.clone(),
            timeout: timeout
                .ok_or_else(|| Error::Usage("a model's timeout is in seconds, above 0".into()))?,
            http: OnceLock::new(),
        })
    }

    /// Each attempt is a step under `parent`.
    pub fn call(&self, parent: Option<Scope>, prompt: &Prompt) -> Result<Reply> {
        let mut body = prompt.body(self.address.api, &self.address.name);
        if self.kind == Kind::Judge {
            body.insert("temperature".into(), 0.into());
        }
        let given: Map<_, _> =
            self.settings.clone().into_iter().chain(prompt.settings.clone()).collect();
        body.extend(given.clone());
        body.retain(|_, member| !member.is_null());
        let exchange = Exchange { address: &self.address, timeout: self.timeout, http: &self.http };
        let mut retries = 0;
        loop {
            let sent = Value::from(body.clone()).to_string().into_bytes();
            let (outcome, is_live) = exchange.attempt(parent, self.kind, sent);
            let asked_pause = outcome.as_ref().ok().and_then(retry_after);
            let Failure { why, is_final } = match outcome.and_then(|it| self.read(&it)) {
                Ok(reply) => return Ok(reply),
                Err(failure) => failure,
            };
            // Some models and servers refuse these, and the user did not ask for them.
            let refused = ["temperature", "response_format"].into_iter().find(|&name| {
                let is_named = why.starts_with("HTTP 4") && why.contains(name);
                is_named
                    && !why.contains(" miss: ")
                    && body.contains_key(name)
                    && !given.contains_key(name)
            });
            if let Some(name) = refused {
                body.shift_remove(name);
            } else if is_final || retries == RETRIES {
                return Err(self.error(&format!("gave no answer: {why}")));
            } else {
                let pause = asked_pause.unwrap_or(FIRST_PAUSE * (1 << retries)).min(MAX_PAUSE);
                std::thread::sleep(if is_live { pause } else { Duration::ZERO });
                retries += 1;
            }
        }
    }

    /// The object that the model replied with, which fits the prompt's schema.
    pub fn json(&self, parent: Option<Scope>, prompt: &Prompt) -> Result<Value> {
        let text = self.call(parent, prompt)?.text;
        let nonsense = |why: &str| {
            let quoted = harmless(&clipped(&text, MAX_QUOTED_CHARS));
            self.error(&format!("answered nonsense: {why}. It said: {quoted}"))
        };
        let value = json_object(&text).ok_or_else(|| nonsense("this is not one JSON object"))?;
        if let Some(schema) = &prompt.schema {
            let validator = jsonschema::validator_for(schema)
                .map_err(|error| Error::Usage(format!("cannot use the schema: {error}")))?;
            let misfit =
                |error| nonsense(&harmless(&clipped(&format!("{error}"), MAX_QUOTED_CHARS)));
            validator.validate(&value).map_err(misfit)?;
        }
        Ok(value)
    }

    fn read(
        &self,
        Rendered { status, parts, .. }: &Rendered,
    ) -> std::result::Result<Reply, Failure> {
        let response = self.address.api.response(*status, &parts.concat());
        let is_final = !matches!(status, 408 | 409 | 429 | 500..);
        let why = match response.error {
            Some(error) => format!("HTTP {status}: {}", error.message),
            None if *status >= 300 => format!("HTTP {status}"),
            None if response.finished && response.reply.has_any() => return Ok(response.reply),
            None => {
                let body = clipped(&response.body.to_string(), MAX_QUOTED_CHARS);
                format!("this is not a model's whole response: {body}")
            }
        };
        Err(Failure { why, is_final })
    }

    fn error(&self, what: &str) -> Error {
        let who = match self.kind {
            Kind::Judge => "the judge",
            Kind::User => "the simulated user",
            _ => "the model",
        };
        let Address { name, url, .. } = &self.address;
        Error::Model(for_message(&format!("{who} {name} at {} {what}", address(url))))
    }
}

impl Reply {
    fn has_any(&self) -> bool {
        !self.text.is_empty() || !self.tool_calls.is_empty() || self.finish_reason.is_some()
    }
}

fn retry_after(response: &Rendered) -> Option<Duration> {
    let number = |wanted: &str| {
        let (_, value) = response.headers.iter().find(|(name, _)| name == wanted)?;
        value.parse::<f64>().ok()
    };
    let seconds = number("retry-after-ms").map(|ms| ms / 1000.0).or_else(|| number("retry-after"));
    Duration::try_from_secs_f64(seconds?).ok()
}

/// The whole reply must be the object, but for thoughts before it and a code fence. One that is
/// found among other words may be a quotation from the text that was judged.
pub fn json_object(text: &str) -> Option<Value> {
    let mut text = text.trim();
    if text.starts_with("<think>") {
        text = text.rsplit_once("</think>")?.1.trim();
    }
    let fenced = text.strip_prefix("```").and_then(|text| text.strip_suffix("```"));
    let text = fenced.map_or(text, |text| text.strip_prefix("json").unwrap_or(text));
    serde_json::from_str(text).ok().filter(Value::is_object)
}
