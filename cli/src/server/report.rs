//! The one-file report: the viewer with a run inside.

use std::collections::HashMap;
use std::path::Path;

use serde_json::{Value, json};
use wakeline_core::analysis::Examined;
use wakeline_core::analysis::diagnosis::diagnose;
use wakeline_core::model::Run;
use wakeline_core::record::{self, Scope};
use wakeline_core::view::StepView;
use wakeline_core::{Error, Result};

use super::message::to_json;
use super::outline::outline;
use super::page;
use super::runs::Item;

/// `source` is what a command would call the run.
pub fn report(run: &Run, source: &str) -> String {
    let mut messages = Messages::default();
    let shared = |(index, step)| messages.share(json!(StepView::new(index, step))).to_string();
    let steps = run.steps.iter().enumerate().map(shared).collect::<Vec<_>>().join(",");
    page::with_data(&format!(
        r#"{{"run":{},"diagnosis":{},"outline":{},"steps":[{steps}],"messages":[{}]}}"#,
        to_json(&Item::new(&run.summary, Some(source))),
        to_json(&diagnose(&Examined::lean(run))),
        to_json(&outline(run, 0..run.steps.len()).collect::<Vec<_>>()),
        messages.in_order().join(","),
    ))
}

/// Writes the report of all that a command did.
pub fn save_report(run: Scope, path: &Path) -> Result<()> {
    if !run.is_recorded() {
        let why = "the run was not recorded: recording is disabled, or sampling left it out".into();
        return Err(Error::File { doing: "write", path: path.into(), why });
    }
    let id = run.run().to_string();
    let run = record::stored_program(&*record::open_store(None, None)?, &id)?;
    let made = path.parent().map_or(Ok(()), std::fs::create_dir_all);
    made.and_then(|()| std::fs::write(path, report(&run, &id))).map_err(Error::file("write", path))
}

/// An agent resends its history on every call, so each message is written once, under a number.
#[derive(Default)]
struct Messages(HashMap<String, usize>);

impl Messages {
    fn share(&mut self, mut step: Value) -> Value {
        if let Some(Value::Array(messages)) = step.pointer_mut("/llm/messages") {
            self.number(messages);
        }
        let members = step["input"].as_object_mut().into_iter().flatten();
        let lists = members.filter_map(|(name, value)| Some((name, value.as_array_mut()?)));
        let history = lists.filter(|(_, items)| items.first().is_some_and(Value::is_object));
        if let Some((name, items)) = history.max_by_key(|(_, items)| items.len()) {
            self.number(items);
            step["input_shared"] = name.as_str().into();
        }
        step
    }

    fn number(&mut self, messages: &mut [Value]) {
        for message in messages {
            let next = self.0.len();
            *message = (*self.0.entry(message.to_string()).or_insert(next)).into();
        }
    }

    fn in_order(self) -> Vec<String> {
        let mut messages: Vec<_> = self.0.into_iter().collect();
        messages.sort_unstable_by_key(|(_, number)| *number);
        messages.into_iter().map(|(message, _)| message).collect()
    }
}
