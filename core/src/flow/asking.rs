//! A state's question to a model, through its tool calls and repairs to an answer that fits.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::failure;
use super::machine::Machine;
use crate::judge::{Client, Model, Prompt, json_object, message};
use crate::model::{Kind, ToolCall, ToolDefinition};
use crate::pipeline::redact::for_message;
use crate::record::Scope;
use crate::text::{clipped, counted};
use crate::{Error, Result};

const REPAIRS: usize = 2;
const MAX_TOOL_ROUNDS: usize = 10;
const MAX_PROBLEM_CHARS: usize = 1000;

#[derive(Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ask {
    pub prompt: String,
    pub system: Option<String>,
    /// Of the object that the reply is to be.
    pub schema: Option<Value>,
    #[serde(default)]
    pub tools: Vec<Tool>,
    pub repairs: Option<usize>,
    pub model: Option<Model>,
    #[serde(default)]
    pub settings: Map<String, Value>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tool {
    name: String,
    description: Option<String>,
    schema: Option<Value>,
}

#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Turn {
    /// The text, or with a schema the object.
    Answer(Value),
    /// Run this tool, and [`hear`](Asking::hear) its result.
    Call(ToolCall),
}

pub struct Asking {
    client: Client,
    prompt: Prompt,
    calls: VecDeque<ToolCall>,
    rounds: usize,
    repairs: [usize; 2],
}

impl Asking {
    pub fn new(ask: Ask, machine: &Machine) -> Result<Self> {
        let model = ask.model.unwrap_or_default();
        let mut model =
            model.or(&machine.definition.model.clone().unwrap_or_default()).or_configured();
        if model.model.is_none() {
            return Err(Error::Usage(
                "no model is named. Give the workflow or the call a `model`".into(),
            ));
        }
        let left = machine.left()?.map(|left| left.as_secs_f64());
        model.timeout = model.timeout.into_iter().chain(left).reduce(f64::min);
        let system = ask.system.map(|text| message("system", text));
        let offer = |Tool { name, description, schema }| ToolDefinition {
            kind: "function".into(),
            name,
            description,
            parameters: schema,
        };
        let prompt = Prompt {
            messages: system.into_iter().chain([message("user", ask.prompt)]).collect(),
            tools: ask.tools.into_iter().map(offer).collect(),
            schema: ask.schema,
            settings: ask.settings,
        };
        let (client, repairs) =
            (Client::new(&model, Kind::Llm)?, [0, ask.repairs.unwrap_or(REPAIRS)]);
        Ok(Self { client, prompt, calls: VecDeque::new(), rounds: 0, repairs })
    }

    /// A question whose answer is one of the state's transitions, under `next`.
    pub fn choice(ask: Ask, among: &[String], machine: &Machine) -> Result<Self> {
        let schema = json!({
            "type": "object", "properties": { "next": { "enum": among } },
            "required": ["next"], "additionalProperties": false,
        });
        Self::new(Ask { schema: Some(schema), ..ask }, machine)
    }

    pub fn turn(&mut self, parent: Option<Scope>) -> Result<Turn> {
        loop {
            if let Some(call) = self.calls.front() {
                let problem = match self.prompt.tools.iter().find(|tool| tool.name == call.name) {
                    Some(ToolDefinition { parameters: Some(schema), .. }) => {
                        misfit(schema, &call.arguments)?
                    }
                    Some(_) => None,
                    None => Some("there is no such tool".into()),
                };
                let Some(problem) = problem else { return Ok(Turn::Call(call.clone())) };
                self.object(&problem)?;
                continue;
            }
            let reply = self.client.call(parent, &self.prompt)?;
            self.prompt.add_reply(&reply);
            if !reply.tool_calls.is_empty() {
                self.rounds += 1;
                if self.rounds > MAX_TOOL_ROUNDS {
                    return Err(failure(format!(
                        "the model still calls tools after {MAX_TOOL_ROUNDS} rounds"
                    )));
                }
                self.calls = reply.tool_calls.into();
                continue;
            }
            let Some(schema) = &self.prompt.schema else {
                return Ok(Turn::Answer(reply.text.into()));
            };
            let Some(value) = json_object(&reply.text) else {
                self.object("it is not one JSON object")?;
                continue;
            };
            match misfit(schema, &value)? {
                Some(problem) => self.object(&problem)?,
                None => return Ok(Turn::Answer(value)),
            }
        }
    }

    pub fn hear(&mut self, result: Value) {
        if let Some(call) = self.calls.pop_front() {
            self.prompt.add_result(&call, result);
        }
    }

    /// Tells the model what is wrong with its call or its answer, while it has repairs left.
    pub fn object(&mut self, problem: &str) -> Result<()> {
        let ([used, allowed], problem) = (&mut self.repairs, clipped(problem, MAX_PROBLEM_CHARS));
        if used == allowed {
            let what =
                self.calls.front().map_or("reply".into(), |it| format!("call of {:?}", it.name));
            let (repairs, problem) = (counted(*used, "repair"), for_message(&problem));
            return Err(failure(format!(
                "the model's {what} is invalid after {repairs}: {problem}"
            )));
        }
        *used += 1;
        if self.calls.is_empty() {
            let demand = format!(
                "That reply is invalid: {problem}\nReply again, with only the JSON object."
            );
            self.prompt.messages.push(message("user", demand));
        } else {
            self.hear(json!({ "error": format!("invalid call: {problem}") }));
        }
        Ok(())
    }
}

/// How a value breaks a JSON Schema, if it does.
pub fn misfit(schema: &Value, value: &Value) -> Result<Option<String>> {
    let validator = jsonschema::validator_for(schema)
        .map_err(|error| Error::Usage(format!("cannot use the schema: {error}")))?;
    let placed = |error: jsonschema::ValidationError| match error.instance_path().as_str() {
        "" => error.to_string(),
        path => format!("at {path}, {error}"),
    };
    let problems: Vec<_> = validator.iter_errors(value).take(5).map(placed).collect();
    Ok((!problems.is_empty()).then(|| problems.join("; ")))
}
