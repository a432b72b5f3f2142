//! How one step's prompt or state differs from another's. Lists are aligned, so a message that was
//! dropped is one change and does not shift the rest.

use std::time::{Duration, Instant};

use serde::Serialize;
use serde_json::{Value, json};
use similar::{Algorithm, DiffOp};

use super::inspect::{member, message_text, prompt};
use crate::model::{Message, Part, Step};
use crate::view::StepView;

/// After this, alignment settles for a longer list of changes.
const PATIENCE: Duration = Duration::from_secs(1);
/// The members of a request that its messages and tools are read from.
pub(crate) const CONTENT: &[&str] = &[
    "messages",
    "message",
    "input",
    "contents",
    "prompt",
    "chat_history",
    "system",
    "systemInstruction",
    "system_instruction",
    "instructions",
    "preamble",
    "tools",
];

#[derive(Debug, Serialize)]
pub struct Change {
    /// Indexes are those of the new side, except for what was removed.
    pub path: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub old: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub new: Option<Value>,
}

/// Between two model calls, in their settings, tools and messages. Otherwise in input and output.
pub fn changes(old: &Step, new: &Step) -> Vec<Change> {
    let (old, new) = asked(old).zip(asked(new)).unwrap_or_else(|| (state(old), state(new)));
    between(&old, &new)
}

pub fn between(old: &Value, new: &Value) -> Vec<Change> {
    let mut changes = Vec::new();
    compare(Some(old), Some(new), String::new(), &mut changes);
    changes
}

/// The stretches that differ between two lists, as ranges of the old and of the new.
pub fn stretches<T: Ord + std::hash::Hash>(
    old: &[T],
    new: &[T],
) -> Vec<[std::ops::Range<usize>; 2]> {
    let deadline = Some(Instant::now() + PATIENCE);
    let operations = similar::capture_diff_slices_deadline(Algorithm::Myers, old, new, deadline);
    let differing = operations.iter().filter(|it| !matches!(it, DiffOp::Equal { .. }));
    differing.map(|it| [it.old_range(), it.new_range()]).collect()
}

fn asked(step: &Step) -> Option<Value> {
    let prompt = prompt(step)?;
    let mut asked = step.input.to_value().as_object().cloned().unwrap_or_default();
    asked.retain(|key, _| !CONTENT.contains(&key.as_str()));
    asked.entry("model").or_insert_with(|| json!(step.name));
    asked.insert("tools".into(), json!(prompt.tools));
    let message = |it: &Message| {
        let speaker = it.name.as_ref().map(|name| format!(" {name}")).unwrap_or_default();
        let blobs = it.parts.iter().filter_map(|part| match part {
            Part::Blob { content, .. } => {
                Some(format!(" #{}", &blake3::hash(content.as_bytes()).to_hex()[..8]))
            }
            _ => None,
        });
        format!("{}{speaker}: {}{}", it.role, message_text(it), blobs.collect::<String>())
    };
    asked.insert("messages".into(), prompt.messages.iter().map(message).collect());
    Some(asked.into())
}

fn state(step: &Step) -> Value {
    let view = StepView::new(0, step);
    json!({"input": view.input, "output": view.output})
}

fn compare(old: Option<&Value>, new: Option<&Value>, path: String, changes: &mut Vec<Change>) {
    match (old, new) {
        _ if old == new => {}
        (Some(Value::Object(old)), Some(Value::Object(new))) => {
            for key in old.keys().chain(new.keys().filter(|key| !old.contains_key(*key))) {
                compare(old.get(key), new.get(key), member(&path, key), changes);
            }
        }
        (Some(Value::Array(old)), Some(Value::Array(new))) => {
            let texts = |items: &[Value]| items.iter().map(Value::to_string).collect::<Vec<_>>();
            for [mut gone, mut come] in stretches(&texts(old), &texts(new)) {
                loop {
                    let (from, to) = (gone.next(), come.next());
                    let Some(at) = to.or(from) else { break };
                    let (old, new) = (from.map(|at| &old[at]), to.map(|at| &new[at]));
                    compare(old, new, format!("{path}[{at}]"), changes);
                }
            }
        }
        _ => changes.push(Change { path, old: old.cloned(), new: new.cloned() }),
    }
}
