//! An agent that is a model behind an endpoint. Its tool calls pass the gate, where mocks answer.

use std::sync::Arc;

use serde_json::{Value, json};
use wakeline_core::gate::{Action, Cause};
use wakeline_core::judge::{Client, Model, Prompt, message};
use wakeline_core::model::{Capture, ErrorInfo, Kind, Payload, Status, ToolCall, ToolDefinition};
use wakeline_core::record::{self, Begun, Ending, Scope, Site};

use super::{Cue, failure};
use crate::scenario::process::Deadline;
use crate::scenario::read::Scenario;
use crate::scenario::read::agent::Variant;
use crate::scenario::variables::expand_model;

const MAX_CALLS_PER_TURN: usize = 25;

pub struct Endpoint {
    client: Box<Client>,
    prompt: Prompt,
}

impl Endpoint {
    pub fn new(
        scenario: &Scenario,
        Variant { tuning, .. }: &Variant,
        tools: &[ToolDefinition],
    ) -> Result<Self, String> {
        let model = expand_model(&tuning.model);
        let model = Model { timeout: Some(scenario.timeout.as_secs_f64()), ..model };
        let client = Client::new(&model, Kind::Llm).map_err(|why| format!("is unusable: {why}"))?;
        let messages = tuning.prompt.iter().map(|prompt| message("system", prompt)).collect();
        let tools = tools.iter().filter(|tool| !tool.name.contains('*')).cloned().collect();
        Ok(Self { client: client.into(), prompt: Prompt { messages, tools, ..Prompt::default() } })
    }

    pub fn speak(
        &mut self,
        cue: &Cue,
        turn: Scope,
        deadline: &Deadline,
    ) -> Result<Value, ErrorInfo> {
        self.prompt.messages.push(message("user", &cue.message));
        for _ in 0..MAX_CALLS_PER_TURN {
            deadline.check().map_err(failure)?;
            let reply = self.client.call(Some(turn), &self.prompt);
            let reply = reply.map_err(|error| failure(format!("failed: {error}")))?;
            self.prompt.add_reply(&reply);
            if reply.tool_calls.is_empty() {
                return Ok(reply.text.into());
            }
            for call in &reply.tool_calls {
                self.prompt.add_result(call, answer(call, turn)?);
            }
        }
        Err(failure(format!("was still calling tools after {MAX_CALLS_PER_TURN} model calls")))
    }
}

/// What the model is told. A tool's failure is such an answer; a tool with no answer ends the turn.
fn answer(call: &ToolCall, turn: Scope) -> Result<Value, ErrorInfo> {
    let input = || Capture::Ready(Payload::of(&call.arguments));
    let site = Arc::new(Site::new(Kind::Tool, &call.name));
    let Begun { scope, answer } = record::begin(Some(turn), &site, input, None);
    let (is_final, kind, message) = match answer.map(|answer| answer.action) {
        Some(Action::Return(result)) => {
            let output = Capture::Ready(Payload::of(&result.value));
            scope.end(Ending { output, ..Ending::new(Status::Ok) });
            return Ok(result.value);
        }
        Some(Action::Raise { cause, kind, message, .. }) => {
            (matches!(cause, Cause::Miss | Cause::Policy), kind, message)
        }
        _ => {
            let name = call.name.escape_debug();
            let why =
                format!("the model called {name}, which has no mock in the scenario's `tools`");
            (true, None, why)
        }
    };
    let error = ErrorInfo { kind: kind.unwrap_or("ToolError".into()), message, stack: None };
    scope.end(Ending { error: Payload::of(&error), ..Ending::new(Status::Error) });
    if is_final { Err(error) } else { Ok(json!({ "error": error.message })) }
}
