//! A small agent around the user's tool functions: it offers them to a model, and gives the model
//! each result or error. What it tests is what the model makes of a tool that fails.

use std::process::Command;
use std::sync::Arc;

use serde_json::{Value, json};
use wakeline_core::gate::{self, Action, Answer};
use wakeline_core::judge::{Client, Prompt};
use wakeline_core::model::{Capture, Kind, Payload, Status, ToolCall};
use wakeline_core::record::{self, Begun, Ending, Scope, Site};

use super::agent::{End, killed};
use super::signatures::Tool;
use super::watch::Watch;
use crate::commands::Failure;
use crate::hooks::{self, Home};
use crate::process;

const SYSTEM: &str = "You are a helpful assistant. Use the tools to do what the user asks.";
const MAX_MODEL_CALLS: usize = 12;
/// Each takes a file, a function's name and a file for the result, and the arguments on its input.
const PYTHON: &str = include_str!("call_tool.py");
const NODE: &str = include_str!("call_tool.cjs");

pub struct ToolLoop<'a> {
    pub tools: Vec<Tool>,
    pub client: Client,
    pub home: &'a Home,
}

/// A tool's result, or its error's message.
type Given = Result<Value, String>;

impl ToolLoop<'_> {
    pub(super) fn run(
        &self,
        run: Scope,
        input: &str,
        watch: &Watch,
    ) -> Result<(End, Ending), Failure> {
        let tools = self.tools.iter().map(|tool| tool.definition.clone()).collect();
        let mut prompt = Prompt { tools, ..Prompt::new(SYSTEM, input) };
        for _ in 0..MAX_MODEL_CALLS {
            if let Some(end) = watch.alarm() {
                return Ok((end, killed(end)));
            }
            let reply = match self.client.call(Some(run), &prompt) {
                Ok(reply) => reply,
                Err(error) => return Ok((End::Unanswered, ending(&Err(error.to_string())))),
            };
            if reply.tool_calls.is_empty() {
                return Ok((End::Finished, ending(&Ok(reply.text.into()))));
            }
            prompt.add_reply(&reply);
            for call in &reply.tool_calls {
                let given = self.step(run, call, watch)?;
                prompt.add_result(call, given.unwrap_or_else(|error| json!({ "error": error })));
            }
        }
        Ok((End::Looped, killed(End::Looped)))
    }

    fn step(&self, run: Scope, call: &ToolCall, watch: &Watch) -> Result<Given, Failure> {
        let Some(tool) = self.tools.iter().find(|tool| tool.definition.name == call.name) else {
            return Ok(Err(format!("there is no tool {}", call.name)));
        };
        let site = Arc::new(Site::new(Kind::Tool, &call.name));
        let input = || Capture::Ready(Payload::of(&call.arguments));
        let Begun { scope, answer } = record::begin(Some(run), &site, input, None);
        let given = self.act(answer.map(|answer| *answer), || self.execute(tool, call, watch))?;
        scope.end(ending(&given));
        Ok(given)
    }

    fn act(
        &self,
        answer: Option<Answer>,
        real: impl Fn() -> Result<Given, Failure>,
    ) -> Result<Given, Failure> {
        let Some(answer) = answer else { return real() };
        match &answer.action {
            Action::Return(output) => Ok(Ok(output.value.clone())),
            Action::Raise { message, .. } => Ok(Err(message.clone())),
            _ => match real()? {
                Ok(value) if answer.then.is_some() => {
                    self.act(Some(gate::resume(&answer, &Payload::of(&value))?), real)
                }
                given => Ok(given),
            },
        }
    }

    fn execute(&self, tool: &Tool, call: &ToolCall, watch: &Watch) -> Result<Given, Failure> {
        let attempt = || {
            let scratch = tempfile::Builder::new().prefix("wakeline-").tempdir()?;
            let result = scratch.path().join("result.json");
            let mut command = Command::new(self.home.interpreter(tool.is_python()));
            command.args(if tool.is_python() { ["-c", PYTHON] } else { ["-e", NODE] });
            command.arg(std::path::absolute(&tool.file)?).arg(&tool.function).arg(&result);
            // The hooks make the package importable. The call is a step here already.
            command
                .envs(hooks::variables(self.home, scratch.path())?)
                .env("WAKELINE_DISABLED", "1");
            let exit =
                process::run(&mut command, &tool.arguments(&call.arguments).to_string(), || {
                    watch.alarm()
                })?;
            let written =
                std::fs::read(result).ok().and_then(|it| serde_json::from_slice(&it).ok());
            Ok(match written.unwrap_or(Value::Null) {
                Value::Object(mut told) => match told.remove("error") {
                    Some(error) => Err(error.as_str().unwrap_or_default().into()),
                    None => Ok(told.remove("value").unwrap_or_default()),
                },
                _ => {
                    return Err(std::io::Error::other(match exit.alarm {
                        Some(_) => "it did not end in time".into(),
                        None => wakeline_core::text::clipped(exit.stderr.trim(), 2000),
                    }));
                }
            })
        };
        attempt().map_err(Failure::doing(format!(
            "call {} in {}",
            tool.function,
            tool.file.display()
        )))
    }
}

fn ending(given: &Given) -> Ending {
    match given {
        Ok(value) => {
            Ending { output: Capture::Ready(Payload::of(value)), ..Ending::new(Status::Ok) }
        }
        Err(message) => {
            let error = Payload::of(&json!({ "type": "Error", "message": message }));
            Ending { error, ..Ending::new(Status::Error) }
        }
    }
}
