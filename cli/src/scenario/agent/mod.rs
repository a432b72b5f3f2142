//! Has each kind of agent take a turn.

mod endpoint;
mod program;

use std::sync::mpsc::{self, Sender};

use serde::{Deserialize, Serialize};
use serde_json::Value;
use wakeline_core::model::{ErrorInfo, ToolDefinition};
use wakeline_core::record::{Scope, Trial};

use super::Stage;
use super::process::Deadline;
use super::read::Scenario;
use super::read::agent::{Agent, Variant};
use endpoint::Endpoint;
use program::Program;

/// What an agent is given for a turn.
#[derive(Clone, Serialize)]
pub struct Cue {
    pub message: String,
    /// The conversation so far, which ends in `message`.
    pub messages: Vec<Value>,
    /// The same in each turn of one conversation.
    pub conversation: String,
    pub variant: Option<String>,
}

/// What a function made of a cue.
#[derive(Deserialize)]
pub struct Outcome {
    #[serde(default)]
    pub reply: Value,
    pub error: Option<ErrorInfo>,
}

/// A call that the test's own function is to take, with `scope` current.
pub struct Call {
    pub cue: Cue,
    pub scope: Scope,
    pub outcome: Sender<Outcome>,
}

pub enum Speaker<'a> {
    Program(Program<'a>),
    Endpoint(Endpoint),
    Given(&'a (dyn Fn(Call) + Sync)),
}

impl<'a> Speaker<'a> {
    /// The error completes "the agent ...".
    pub fn new(
        scenario: &'a Scenario,
        variant: &'a Variant,
        tools: &[ToolDefinition],
        stage: &'a Stage,
        trial: &Trial,
    ) -> Result<Self, String> {
        Ok(match (&scenario.agent, &stage.function) {
            (Agent::Given, Some(function)) => Self::Given(&**function),
            (Agent::Endpoint, _) => Self::Endpoint(Endpoint::new(scenario, variant, tools)?),
            _ => Self::Program(Program::new(scenario, variant, &stage.home, trial)?),
        })
    }

    /// The agent's steps go under `turn`.
    pub fn speak(
        &mut self,
        cue: Cue,
        turn: Scope,
        deadline: &Deadline,
    ) -> Result<Value, ErrorInfo> {
        let outcome = match self {
            Self::Program(program) => program.speak(&cue, turn, deadline),
            Self::Endpoint(endpoint) => return endpoint.speak(&cue, turn, deadline),
            Self::Given(function) => {
                let (outcome, given) = mpsc::channel();
                function(Call { cue, scope: turn, outcome });
                deadline.receive(&given).and_then(|it| it.ok_or("was stopped".into()))
            }
        };
        match outcome.map_err(failure)? {
            Outcome { error: Some(error), .. } => Err(error),
            Outcome { reply: Value::Null, .. } => Err(failure("returned no reply".into())),
            Outcome { reply, .. } => Ok(reply),
        }
    }
}

/// `what` completes "the agent ...".
fn failure(what: String) -> ErrorInfo {
    ErrorInfo { kind: "AgentFailure".into(), message: format!("the agent {what}"), stack: None }
}

/// What the user reads of a reply: the reply, its `content` if it is a message, or else its JSON.
pub fn words(reply: &Value) -> String {
    reply.as_str().or(reply["content"].as_str()).map_or_else(|| reply.to_string(), str::to_owned)
}
