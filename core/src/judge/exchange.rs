//! One attempt at a call: it asks the gate, does what that answers, and is recorded as a step.

use std::io::Read;
use std::sync::OnceLock;
use std::time::Duration;

use super::model::Address;
use crate::gate::{self, Action, Answer};
use crate::model::{ErrorInfo, Kind, Payload, Status};
use crate::record::{self, Begun, Ending, Headers, Request, Scope};
use crate::wire::Rendered;

const MAX_RESPONSE_BYTES: u64 = 32 << 20;

pub struct Exchange<'a> {
    pub address: &'a Address,
    pub timeout: Duration,
    pub http: &'a OnceLock<reqwest::blocking::Client>,
}

/// Why no whole response came.
pub struct Failure {
    pub why: String,
    pub is_final: bool,
}

impl Exchange<'_> {
    /// The response, and whether a server was really called.
    pub fn attempt(
        &self,
        parent: Option<Scope>,
        kind: Kind,
        body: Vec<u8>,
    ) -> (Result<Rendered, Failure>, bool) {
        // A run of nothing but a verdict would become the latest, in place of the one judged.
        let is_alone = parent.is_none() && record::child_environment(None).is_empty();
        let (url, sent) = (&self.address.url, Some(&body[..]));
        let request = Request { method: "POST", url, body: sent, is_asked_for: true, group: None };
        let begun = (!(kind.is_aside() && is_alone))
            .then(|| record::begin_call(parent, kind, request, lines(&self.address.headers), None));
        let Some(Begun { scope, answer }) = begun.flatten() else {
            return (self.send(url, body), true);
        };
        let is_live = answer.as_ref().is_none_or(|it| matches!(it.action, Action::Proceed { .. }));
        let outcome = match answer {
            Some(answer) => self.act(*answer, body),
            None => self.send(url, body),
        };
        match &outcome {
            Ok(Rendered { status, headers, parts }) => {
                scope.respond(*status, lines(headers.iter().map(|(name, value)| (name, value))));
                scope.receive(parts.concat());
                scope.end(Ending::new(Status::Ok));
            }
            Err(Failure { why, .. }) => {
                let error =
                    ErrorInfo { kind: "ConnectionError".into(), message: why.clone(), stack: None };
                scope.end(Ending { error: Payload::of(&error), ..Ending::new(Status::Error) });
            }
        }
        (outcome, is_live)
    }

    fn act(&self, answer: Answer, body: Vec<u8>) -> Result<Rendered, Failure> {
        let wait = answer.wait.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        std::thread::sleep(wait.unwrap_or_default().min(self.timeout));
        match &answer.action {
            _ if wait > Some(self.timeout) => Err(passing("the call timed out")),
            Action::Proceed { body: edited, url, .. } => {
                let body = edited.clone().map_or(body, |edited| edited.0);
                let real = self.send(url.as_ref().unwrap_or(&self.address.url), body)?;
                match answer.then {
                    Some(_) => {
                        self.act(gate::resume_exchange(&answer, real).map_err(last)?, vec![])
                    }
                    None => Ok(real),
                }
            }
            Action::Wait { .. } => self.act(answer.awaited().map_err(last)?, body),
            Action::Respond { cut: true, .. } => Err(passing("the connection was lost")),
            Action::Respond { status, headers, chunks, .. } => {
                let parts = chunks.iter().map(|(_, chunk)| chunk.0.clone()).collect();
                Ok(Rendered { status: *status, headers: headers.clone(), parts })
            }
            Action::Raise { message, .. } => Err(passing(message)),
            Action::Host { .. } | Action::Return(_) => {
                Err(last("only a mock of plain data can answer this call, not a function"))
            }
        }
    }

    fn send(&self, url: &str, body: Vec<u8>) -> Result<Rendered, Failure> {
        if let Some(variable) = &self.address.unset {
            return Err(last(format_args!("a variable is missing. Set {variable}")));
        }
        let http = match self.http.get() {
            Some(http) => http,
            None => {
                crate::tls::install();
                // A redirect would take the key to a host that nobody configured.
                let builder = reqwest::blocking::Client::builder()
                    .redirect(reqwest::redirect::Policy::none());
                let built = builder.build().map_err(failure)?;
                self.http.get_or_init(|| built)
            }
        };
        let mut request = http.post(url).timeout(self.timeout).body(body);
        for (name, value) in &self.address.headers {
            request = request.header(name, value);
        }
        let response = request.send().map_err(failure)?;
        let (status, mut body) = (response.status().as_u16(), Vec::new());
        let headers = (response.headers().iter())
            .filter_map(|(name, value)| Some((name.to_string(), value.to_str().ok()?.to_owned())))
            .collect();
        if response.take(MAX_RESPONSE_BYTES + 1).read_to_end(&mut body).map_err(passing)? as u64
            > MAX_RESPONSE_BYTES
        {
            return Err(last(format_args!("its answer is over {} MiB", MAX_RESPONSE_BYTES >> 20)));
        }
        Ok(Rendered { status, headers, parts: vec![body] })
    }
}

fn lines<'a>(pairs: impl IntoIterator<Item = (&'a String, &'a String)>) -> Headers {
    let mut lines = Headers::default();
    pairs.into_iter().for_each(|(name, value)| lines.push(name.as_bytes(), value.as_bytes()));
    lines
}

/// Only the root cause, since the others repeat the URL, which may hold a key.
fn failure(error: reqwest::Error) -> Failure {
    let error = error.without_url();
    let causes = std::iter::successors(Some(&error as &dyn std::error::Error), |it| it.source());
    let why = causes.last().map(ToString::to_string).unwrap_or_default();
    Failure { why, is_final: error.is_builder() || error.is_timeout() }
}

fn passing(why: impl ToString) -> Failure {
    Failure { why: why.to_string(), is_final: false }
}

fn last(why: impl ToString) -> Failure {
    Failure { why: why.to_string(), is_final: true }
}
