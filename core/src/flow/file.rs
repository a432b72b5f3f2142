//! A workflow in YAML or JSON, whose states are data.

use std::path::Path;

use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::asking::{Ask, misfit};
use super::definition::{self, Definition, Problem, digest};
use crate::document::{Document, below};
use crate::judge::Model;
use crate::query::inspect::plain;
use crate::{Result, expression};

const FORMAT: u64 = 1;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Head {
    #[serde(rename = "format")]
    _format: Option<u64>,
    name: Option<String>,
    version: Option<Value>,
    #[serde(rename = "description")]
    _description: Option<String>,
    start: Option<String>,
    timeout: Option<f64>,
    max_transitions: Option<u32>,
    model: Option<Model>,
    states: Map<String, Value>,
}

/// Its parts happen in this order.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct State {
    pub require: Vec<String>,
    pub ask: Option<Question>,
    pub set: Map<String, Value>,
    pub approval: Option<Approval>,
    pub choose: Option<Question>,
    next: Value,
    retries: u32,
    #[serde(skip)]
    pub branches: Vec<Branch>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Question {
    prompt: String,
    system: Option<String>,
    schema: Option<Value>,
    pub into: Option<String>,
    repairs: Option<usize>,
    model: Option<Model>,
    #[serde(default)]
    settings: Map<String, Value>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Approval {
    pub name: Option<String>,
    #[serde(default)]
    pub summary: Value,
    /// The state to go to. Without one, a rejection fails the run.
    pub rejected: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Branch {
    pub when: Option<String>,
    pub to: String,
}

pub struct File {
    pub document: Document,
    pub states: Vec<(String, State)>,
}

impl File {
    pub fn read(path: &Path) -> Result<(Definition, Self)> {
        let document = Document::read(path)?;
        document.require_format("/format", FORMAT)?;
        let Head { name, version, start, timeout, max_transitions, model, states, .. } =
            document.get()?;
        let read = |name: &String| Ok((name.clone(), State::read(&document, &place(name))?));
        let states: Vec<_> = states.keys().map(read).collect::<Result<_>>()?;
        let outline = |(name, state): &(String, State)| {
            let rejected = state.approval.iter().flat_map(|approval| &approval.rejected);
            let mut to = Vec::new();
            for target in state.branches.iter().map(|branch| &branch.to).chain(rejected) {
                to.extend((!to.contains(target)).then(|| target.clone()));
            }
            definition::State { name: name.clone(), to, retries: state.retries }
        };
        let stem = || path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        let definition = Definition {
            name: name.unwrap_or_else(stem),
            version: Some(version.map_or_else(|| digest(document.value()), |it| plain(&it))),
            states: states.iter().map(outline).collect(),
            start,
            timeout,
            max_transitions,
            model,
        };
        Ok((definition, Self { document, states }))
    }

    pub fn line(&self, problem: &Problem) -> Option<usize> {
        self.document.line(&match (&problem.state, problem.kind) {
            (Some(state), "unknown") => format!("{}/next", place(state)),
            (Some(state), _) => place(state),
            (None, "unknown") => "/start".into(),
            (None, _) => "/states".into(),
        })
    }
}

pub fn place(state: &str) -> String {
    below("/states", state)
}

impl State {
    fn read(document: &Document, at: &str) -> Result<Self> {
        let mut state = document.get_at::<Option<Self>>(at)?.unwrap_or_default();
        let mistake = |part: &str, why: &str| document.mistake(&format!("{at}/{part}"), why);
        let spelt = |it: &Value| if it.is_string() { json!({ "to": it }) } else { it.clone() };
        let next = match &state.next {
            Value::Null => Vec::new(),
            Value::Array(branches) => branches.iter().map(spelt).collect(),
            one => vec![spelt(one)],
        };
        state.branches = document.get_as(&format!("{at}/next"), &next.into())?;

        for (nth, Branch { when, .. }) in state.branches.iter().enumerate() {
            let (part, is_last) = (format!("next/{nth}"), nth + 1 == state.branches.len());
            match (when, &state.choose) {
                (Some(_), Some(_)) => {
                    return Err(mistake(&part, "under `choose` the model decides, and no `when`"));
                }
                (Some(when), None) => {
                    expression::check(when).map_err(|why| mistake(&format!("{part}/when"), &why))?
                }
                (None, None) if !is_last => {
                    return Err(mistake(
                        &part,
                        "only the last branch may lack `when`, unless the state has `choose`",
                    ));
                }
                (None, _) => {}
            }
        }
        for (nth, required) in state.require.iter().enumerate() {
            expression::check(required).map_err(|why| mistake(&format!("require/{nth}"), &why))?;
        }
        let mut templates: Vec<_> =
            state.set.iter().map(|(key, it)| (below("set", key), it.clone())).collect();
        templates.extend(
            state.approval.iter().map(|it| ("approval/summary".into(), it.summary.clone())),
        );
        for (part, question) in [("ask", &state.ask), ("choose", &state.choose)] {
            let Some(Question { prompt, system, schema, .. }) = question else { continue };
            templates.extend([
                (format!("{part}/prompt"), json!(prompt)),
                (format!("{part}/system"), json!(system)),
            ]);
            let unusable = schema.as_ref().and_then(|schema| misfit(schema, &Value::Null).err());
            unusable
                .map_or(Ok(()), |why| Err(mistake(&format!("{part}/schema"), &why.to_string())))?;
        }
        while let Some((part, value)) = templates.pop() {
            match value {
                Value::String(text) => {
                    expression::check_template(&text).map_err(|why| mistake(&part, &why))?
                }
                Value::Array(items) => {
                    templates.extend((0..).zip(items).map(|(at, it)| (below(&part, at), it)))
                }
                Value::Object(members) => {
                    templates.extend(members.into_iter().map(|(key, it)| (below(&part, key), it)))
                }
                _ => {}
            }
        }
        Ok(state)
    }
}

impl Question {
    pub fn filled(&self, data: &Value) -> std::result::Result<Ask, String> {
        Ok(Ask {
            prompt: expression::render(&self.prompt, data)?,
            system: self.system.as_ref().map(|it| expression::render(it, data)).transpose()?,
            schema: self.schema.clone(),
            tools: Vec::new(),
            repairs: self.repairs,
            model: self.model.clone(),
            settings: self.settings.clone(),
        })
    }
}
