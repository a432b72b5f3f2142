//! The members of a run's public JSON that analysis reads.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use serde::Deserialize;
use serde_json::Value;

use super::value::{line, text};
use crate::model::{ErrorInfo, Kind, Selector, Source, Status, Timestamp, Usage};
use crate::{Error, Result, json};

#[derive(Deserialize)]
pub struct Run {
    pub id: String,
    pub name: String,
    pub status: Status,
    pub complete: bool,
    pub duration_ms: Option<f64>,
    pub input: Value,
    pub output: Value,
    pub error: Option<ErrorInfo>,
    #[serde(default)]
    pub masked: Vec<String>,
    #[serde(default)]
    pub usage: Usage,
    pub cost_usd: Option<f64>,
    pub steps: Vec<Step>,
}

#[derive(Clone, Deserialize)]
pub struct Step {
    pub index: usize,
    pub parent: Option<usize>,
    pub kind: Kind,
    pub name: String,
    pub status: Status,
    pub source: Option<Source>,
    #[serde(default, rename = "started_at", deserialize_with = "time")]
    pub started: Option<Timestamp>,
    pub duration_ms: Option<f64>,
    #[serde(default)]
    pub tags: Vec<String>,
    #[serde(default)]
    pub metadata: Value,
    pub input: Value,
    pub output: Value,
    pub error: Option<ErrorInfo>,
    #[serde(default)]
    pub masked: Vec<String>,
    pub llm: Option<Llm>,
}

#[derive(Clone, Default, Deserialize)]
pub struct Llm {
    pub provider: String,
    pub model: Option<String>,
    pub messages: Vec<Arc<Message>>,
    pub tools: Arc<[Offered]>,
    pub text: String,
    pub reasoning: Option<String>,
    pub finish_reason: Option<String>,
    pub tool_calls: Vec<ToolCall>,
    pub usage: Usage,
    pub cost_usd: Option<f64>,
}

#[derive(Clone, Deserialize)]
pub struct Message {
    pub role: String,
    pub name: Option<String>,
    /// Open-ended: a provider's own parts are kept as it wrote them.
    pub parts: Vec<Value>,
}

#[derive(Clone, Deserialize)]
pub struct Offered {
    pub name: String,
    pub description: Option<String>,
    pub parameters: Option<Value>,
}

#[derive(Clone, Deserialize)]
pub struct ToolCall {
    pub id: Option<String>,
    pub name: String,
    pub arguments: Value,
}

impl From<crate::model::ToolCall> for ToolCall {
    fn from(crate::model::ToolCall { id, name, arguments }: crate::model::ToolCall) -> Self {
        Self { id, name, arguments }
    }
}

fn time<'de, D: serde::Deserializer<'de>>(
    from: D,
) -> std::result::Result<Option<Timestamp>, D::Error> {
    Ok(Option::<String>::deserialize(from)?.and_then(|text| Timestamp::parse(&text).ok()))
}

impl Run {
    pub fn parse(json: &str) -> Result<Self> {
        let refusal = |why: &str| {
            Error::Usage(format!(
                "this is not a run with its steps ({}). Get one from Store.get",
                line(why)
            ))
        };
        let mut json = json.as_bytes().to_vec();
        json::mend_surrogates(&mut json);
        let mut run: Self =
            serde_json::from_slice(&json).map_err(|error| refusal(&error.to_string()))?;
        // What the judge or a simulated user was told and said is no prompt or reply of the agent.
        run.steps.iter_mut().filter(|step| step.kind.is_aside()).for_each(|step| step.llm = None);
        run.steps.iter_mut().for_each(Step::supplement);
        // A test asserts on its own run before that ends, when all that the agent did is over.
        let is_own = json::member(&json, "as_it_stands") == Some(b"true");
        if is_own
            && run.status == Status::Running
            && run.steps.iter().all(|step| step.status != Status::Running)
        {
            run.status = Status::Ok;
        }
        let in_order =
            |(index, step): (usize, &Step)| step.index == index && step.parent < Some(index);
        match run.steps.iter().enumerate().all(in_order) {
            true => Ok(run),
            false => Err(refusal("its steps are out of order")),
        }
    }

    /// A part of this run, without its input and output.
    pub fn with_steps(&self, steps: Vec<Step>) -> Self {
        Self { status: self.status, complete: self.complete, ..Self::in_progress(steps) }
    }

    pub fn in_progress(steps: Vec<Step>) -> Self {
        Self {
            id: String::new(),
            name: String::new(),
            status: Status::Running,
            complete: true,
            duration_ms: None,
            input: Value::Null,
            output: Value::Null,
            error: None,
            masked: Vec::new(),
            usage: Usage::default(),
            cost_usd: None,
            steps,
        }
    }

    /// Why more may have happened than the run shows, if so.
    pub fn gap(&self) -> Option<&'static str> {
        match self.status {
            _ if !self.complete => Some("the run is incomplete: something was dropped or cut"),
            Status::Running => Some("the run has not ended"),
            Status::Interrupted => Some("the run was interrupted, and may lack its last steps"),
            _ => None,
        }
    }

    pub fn select(&self, selector: &Selector) -> Vec<&Step> {
        let indexes =
            selector.select(self.steps.iter().map(|step| (step.kind, step.name.as_str())));
        indexes.into_iter().map(|index| &self.steps[index]).collect()
    }

    pub fn tool_calls(&self) -> Vec<&Step> {
        self.steps.iter().filter(|step| step.kind == Kind::Tool).collect()
    }

    /// The `llm` steps, less those that only wrap others.
    pub fn model_calls(&self) -> Vec<&Step> {
        let mut wraps = HashSet::new();
        for step in self.steps.iter().rev() {
            wraps.extend(
                step.parent.filter(|_| step.kind == Kind::Llm || wraps.contains(&step.index)),
            );
        }
        let is_call = |step: &&Step| step.kind == Kind::Llm && !wraps.contains(&step.index);
        self.steps.iter().filter(is_call).collect()
    }

    /// Each step with its depth, after its parent and before its parent's next sibling. Only the
    /// steps that `opens` accepts are followed by their children.
    pub fn tree(&self, opens: impl Fn(&Step) -> bool) -> Vec<(usize, &Step)> {
        let mut children = vec![Vec::new(); self.steps.len() + 1];
        for step in self.steps.iter().rev() {
            children[step.parent.map_or(0, |parent| parent + 1)].push(step);
        }
        let mut pending: Vec<_> = children[0].iter().map(|&step| (0, step)).collect();
        let next = || {
            let (depth, step) = pending.pop()?;
            if opens(step) {
                pending.extend(children[step.index + 1].iter().map(|&child| (depth + 1, child)));
            }
            Some((depth, step))
        };
        std::iter::from_fn(next).collect()
    }

    pub fn masks(&self) -> Vec<&Value> {
        masks(&self.masked, &self.input, &self.output)
    }
}

impl Step {
    /// Adds to a model call what its response says and the normal form does not.
    pub(super) fn supplement(&mut self) {
        let (Some(llm), body) = (&mut self.llm, &self.output) else { return };
        let causes =
            [&body["incomplete_details"]["reason"], &body["promptFeedback"]["blockReason"]];
        if let Some(cause) = causes.into_iter().find_map(Value::as_str) {
            llm.finish_reason = Some(cause.into());
        }
        llm.tool_calls.extend(crate::wire::other_calls(body).into_iter().map(ToolCall::from));
    }

    pub fn begun(kind: Kind, name: &str, input: Value) -> Self {
        Self {
            index: 0,
            parent: None,
            kind,
            name: name.into(),
            status: Status::Running,
            source: None,
            started: None,
            duration_ms: None,
            tags: Vec::new(),
            metadata: Value::Null,
            input,
            output: Value::Null,
            error: None,
            masked: Vec::new(),
            llm: None,
        }
    }

    /// The model that was asked for, which names the step, and the one that answered if it differs.
    pub fn models(&self) -> Vec<&String> {
        let answered =
            self.llm.iter().flat_map(|llm| &llm.model).filter(|&model| *model != self.name);
        [&self.name].into_iter().chain(answered).collect()
    }

    pub fn masks(&self) -> Vec<&Value> {
        masks(&self.masked, &self.input, &self.output)
    }
}

/// The values that hold a mask.
fn masks<'a>(pointers: &[String], input: &'a Value, output: &'a Value) -> Vec<&'a Value> {
    let find = |pointer: &String| match pointer.strip_prefix("/input") {
        Some(rest) => input.pointer(rest),
        None => output.pointer(pointer.strip_prefix("/output")?),
    };
    pointers.iter().filter_map(find).collect()
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "step {} ({} {})", self.index, self.kind.word(), line(&self.name))
    }
}

impl Llm {
    /// All that the model was told in words: messages, its earlier calls and their results.
    pub fn prompt(&self) -> String {
        let parts = self.messages.iter().flat_map(|message| &message.parts);
        let said = parts.filter(|part| part["type"] != "blob").filter_map(|part| {
            ["content", "arguments", "response"].iter().find_map(|key| part.get(key))
        });
        said.map(text).collect::<Vec<_>>().join("\n")
    }

    /// False for an embedding, and for a call that was refused.
    pub fn has_reply(&self) -> bool {
        !self.text.is_empty() || !self.tool_calls.is_empty()
    }
}

pub fn describe_error(error: Option<&ErrorInfo>) -> Option<String> {
    error.map(|error| line(format!("{}: {}", error.kind, error.message).trim_matches([':', ' '])))
}
