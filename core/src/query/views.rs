//! The views that `sql` offers: their columns, and how each is read from a run.

use std::cell::OnceCell;

use serde_json::{Value, json};

use super::stats::model;
use crate::model::{Call, Kind, Run, Step, Usage};
use crate::view::{LlmView, StepView, rounded};

/// What a view has one row for.
#[derive(Clone, Copy, PartialEq)]
pub enum Grain {
    Run,
    Tag,
    /// Of one kind, or of all.
    Step(Option<Kind>),
}

pub struct View {
    pub name: &'static str,
    pub grain: Grain,
    groups: &'static [&'static [Column]],
}

pub struct Column {
    pub name: &'static str,
    pub sql_type: &'static str,
    /// Whether it is read from an input or an output, which is slow.
    pub is_payload: bool,
    pub read: fn(&Row) -> Value,
}

pub struct Row<'a> {
    run: &'a Run,
    /// Of the step or the tag.
    index: usize,
    step: &'a Step,
    view: OnceCell<StepView<'a>>,
}

impl View {
    pub fn columns(&self) -> impl Iterator<Item = &'static Column> + use<> {
        self.groups.iter().copied().flatten()
    }

    pub fn rows<'a>(&self, run: &'a Run) -> Vec<Row<'a>> {
        let row = |(index, step)| Row { run, index, step, view: OnceCell::new() };
        let root = &run.summary.root;
        match self.grain {
            Grain::Run => vec![row((0, root))],
            Grain::Tag => (0..root.notes.tags.len()).map(|index| row((index, root))).collect(),
            Grain::Step(kind) => {
                let steps = run.steps.iter().enumerate();
                steps
                    .filter(|(_, step)| kind.is_none_or(|kind| kind == step.kind))
                    .map(row)
                    .collect()
            }
        }
    }
}

impl<'a> Row<'a> {
    fn view(&self) -> &StepView<'a> {
        self.view.get_or_init(|| StepView::new(self.index, self.step))
    }

    fn llm(&self) -> Option<&LlmView<'a>> {
        self.view().llm.as_ref()
    }

    fn call(&self) -> Option<&Call> {
        self.step.call.as_ref()
    }

    fn usage(&self) -> Usage {
        match std::ptr::eq(self.step, &self.run.summary.root) {
            true => self.run.summary.totals.usage,
            false => self.call().map(|call| call.usage).unwrap_or_default(),
        }
    }
}

const fn plain(name: &'static str, sql_type: &'static str, read: fn(&Row) -> Value) -> Column {
    Column { name, sql_type, is_payload: false, read }
}

const fn payload(name: &'static str, read: fn(&Row) -> Value) -> Column {
    Column { name, sql_type: "TEXT", is_payload: true, read }
}

/// A string too is written as JSON, so that SQLite's JSON functions can read the whole column.
fn as_json(value: &Value) -> Value {
    if value.is_null() { Value::Null } else { value.to_string().into() }
}

const RUN_ID: &[Column] = &[plain("run_id", "TEXT", |row| json!(row.run.summary.id))];

const STEP_ID: &[Column] = &[
    plain("step", "INTEGER", |row| json!(row.index)),
    plain("parent", "INTEGER", |row| json!(row.step.parent)),
    plain("source", "TEXT", |row| json!(row.step.source)),
];

const OUTCOME: &[Column] = &[
    plain("name", "TEXT", |row| json!(row.step.name)),
    plain("status", "TEXT", |row| json!(row.step.status)),
    plain("started_at", "TEXT", |row| json!(row.step.started.to_rfc3339())),
    plain("duration_ms", "REAL", |row| json!(row.step.duration_ms())),
    plain("error_type", "TEXT", |row| json!(row.step.error.as_ref().map(|it| &it.kind))),
    plain("error_message", "TEXT", |row| json!(row.step.error.as_ref().map(|it| &it.message))),
    plain("tags", "TEXT", |row| json!(row.step.notes.tags)),
    plain("metadata", "TEXT", |row| json!(row.step.notes.metadata)),
];

const USAGE: &[Column] = &[
    plain("input_tokens", "INTEGER", |row| json!(row.usage().input_tokens)),
    plain("output_tokens", "INTEGER", |row| json!(row.usage().output_tokens)),
    plain("cache_read_tokens", "INTEGER", |row| json!(row.usage().cache_read_tokens)),
    plain("cache_write_tokens", "INTEGER", |row| json!(row.usage().cache_write_tokens)),
    plain("reasoning_tokens", "INTEGER", |row| json!(row.usage().reasoning_tokens)),
];

const VALUES: &[Column] = &[
    payload("input", |row| as_json(&row.step.input.to_value())),
    payload("output", |row| match row.step.api {
        Some(_) => as_json(&row.view().output),
        None => as_json(&row.step.output.to_value()),
    }),
];

const RUN: &[Column] = &[
    plain("session", "TEXT", |row| json!(row.step.notes.session)),
    plain("user", "TEXT", |row| json!(row.step.notes.user)),
    plain("request_id", "TEXT", |row| json!(row.step.notes.request_id)),
    plain("parent", "TEXT", |row| json!(row.step.notes.parent)),
    plain("complete", "INTEGER", |row| json!(row.run.summary.complete)),
    plain("step_count", "INTEGER", |row| json!(row.run.summary.totals.steps)),
    plain("cost_usd", "REAL", |row| json!(row.run.summary.totals.cost_usd().map(rounded))),
];

const MODEL_CALL: &[Column] = &[
    plain("provider", "TEXT", |row| json!(row.call().map(|call| &call.provider))),
    plain("model", "TEXT", |row| {
        json!(row.call().and_then(|call| call.model.as_deref()).unwrap_or(model(row.step)))
    }),
    plain("stream", "INTEGER", |row| json!(row.call().map(|call| call.stream))),
    plain("http_status", "INTEGER", |row| json!(row.step.response.as_ref().map(|it| it.status))),
    plain("first_token_ms", "REAL", |row| {
        json!(row.call().and_then(|call| call.first_token_micros).map(|it| it as f64 / 1000.0))
    }),
    plain("cost_usd", "REAL", |row| {
        json!(row.call().and_then(|call| call.cost.usd()).map(rounded))
    }),
];

const CONVERSATION: &[Column] = &[
    payload("finish_reason", |row| json!(row.llm().map(|llm| &llm.finish_reason))),
    payload("text", |row| json!(row.llm().map(|llm| &llm.text))),
    payload("reasoning", |row| json!(row.llm().map(|llm| &llm.reasoning))),
    payload("tool_calls", |row| json!(row.llm().map(|llm| &llm.tool_calls))),
    payload("messages", |row| json!(row.llm().map(|llm| &llm.messages))),
    payload("tools", |row| json!(row.llm().map(|llm| &llm.tools))),
];

const ID: &[Column] = &[plain("id", "TEXT", |row| json!(row.run.summary.id))];
const TAG: &[Column] = &[plain("tag", "TEXT", |row| json!(row.step.notes.tags[row.index]))];
const KIND: &[Column] = &[plain("kind", "TEXT", |row| json!(row.step.kind))];

pub const VIEWS: &[View] = &[
    View { name: "runs", grain: Grain::Run, groups: &[ID, OUTCOME, RUN, USAGE, VALUES] },
    View { name: "run_tags", grain: Grain::Tag, groups: &[RUN_ID, TAG] },
    View {
        name: "steps",
        grain: Grain::Step(None),
        groups: &[RUN_ID, STEP_ID, KIND, OUTCOME, VALUES],
    },
    View {
        name: "model_calls",
        grain: Grain::Step(Some(Kind::Llm)),
        groups: &[RUN_ID, STEP_ID, OUTCOME, MODEL_CALL, USAGE, CONVERSATION],
    },
    View {
        name: "tool_calls",
        grain: Grain::Step(Some(Kind::Tool)),
        groups: &[RUN_ID, STEP_ID, OUTCOME, VALUES],
    },
];
