//! Keeps results as the output of a run without steps, so that they are sealed, backed up and
//! pruned like any other. Its tag leaves that run out of listings.

use std::sync::Arc;

use serde_json::{Value, json};

use super::{Results, VERSION};
use crate::model::{Capture, Kind, Label, Payload, RunSummary, Status};
use crate::pipeline::redact;
use crate::record::{self, Ending, Site};
use crate::store::{Filter, Store};
use crate::{Error, Result};

pub(super) fn keep(results: Results) -> Results {
    let mut value = json!(results);
    mask(&mut value);
    let mut results = serde_json::from_value(value).unwrap_or(results);
    // A command's runs are never sampled out.
    record::set_command(Vec::new(), None);
    let name = format!("{} {}", results.command.word(), results.name);
    let site = Site { is_run: true, ..Site::new(Kind::Agent, name) };
    let notes = Payload::of(&json!({ "tags": [Filter::RESULTS], "session": results.subject }));
    let scope = record::begin_apart(Arc::new(site), notes);
    if scope.is_recorded() {
        let output = Capture::Ready(Payload::of(&results));
        let status = if results.passed { Status::Ok } else { Status::Error };
        scope.end(Ending { output, ..Ending::new(status) });
        results.id = record::flush(record::EXIT_WAIT).then(|| scope.run().to_string());
    }
    results
}

/// Reports go to CI's logs, and hold commands and messages that no store has masked.
fn mask(value: &mut Value) {
    match value {
        Value::String(text) => *text = redact::for_message(text),
        Value::Array(items) => items.iter_mut().for_each(mask),
        Value::Object(members) => {
            let is_text =
                |key: &str| !matches!(key, "run" | "subject" | "started_at" | "verdict" | "source");
            members.iter_mut().filter(|(key, _)| is_text(key)).for_each(|(_, it)| mask(it))
        }
        _ => {}
    }
}

/// Newest first. Those that cannot be read, as under `capture = "structure"`, are left out.
pub fn history(store: &dyn Store, mut filter: Filter) -> Result<Vec<Results>> {
    filter.labels.push((Label::Tag, Filter::RESULTS.into()));
    Ok(store.runs(&filter)?.iter().filter_map(|summary| read(summary).ok()).collect())
}

/// `name` is an id, a unique prefix of one, or `latest`.
pub fn find(store: &dyn Store, name: &str) -> Result<Results> {
    if name != "latest" {
        return read(&store.run(name)?.summary);
    }
    let newest = history(store, Filter { limit: Some(1), ..Filter::default() })?.pop();
    newest.ok_or_else(|| Error::UnknownRun { dir: store.place().into(), run: name.into() })
}

fn read(summary: &RunSummary) -> Result<Results> {
    let (id, value) = (summary.id.to_string(), summary.root.output.to_value());
    if let Some(found) = value["version"].as_u64().filter(|&found| found > VERSION) {
        return Err(Error::Usage(format!(
            "the results {id} have format {found}, which is newer than this wakeline reads \
             (up to {VERSION}). Upgrade wakeline"
        )));
    }
    let results = serde_json::from_value(value)
        .map_err(|_| Error::Usage(format!("{id} holds no results of check, scan or test")))?;
    Ok(Results { id: Some(id), ..results })
}
