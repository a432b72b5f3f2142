//! Compares a run's snapshot with the one kept in a file. In CI nothing is written.

use std::path::PathBuf;
use std::{env, fs};

use serde::Deserialize;
use serde_json::Value;

use super::finding::{Finding, listed};
use crate::analysis::run::Run;
use crate::analysis::snapshot;
use crate::analysis::value::{brief, contrast, line};
use crate::document::Document;
use crate::interchange::text;
use crate::text::counted;
use crate::{Error, Result};

/// That of a file with no `version`.
const FORMAT: u64 = 1;
const MAX_FILE_BYTES: u64 = 256 << 20;
const UPDATE: &str = "WAKELINE_UPDATE_SNAPSHOTS";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SnapshotFile {
    pub file: PathBuf,
    exclude: Option<Vec<String>>,
    update: Option<bool>,
}

impl SnapshotFile {
    pub fn apply(&self, run: &Run) -> Result<Finding> {
        if let Some(gap) = run.gap() {
            return Ok(Finding::unknown(gap));
        }
        let taken = snapshot::take(run, self.exclude.as_deref().unwrap_or_default());
        let (in_ci, updates) = (is_set("CI"), self.update == Some(true) || is_set(UPDATE));
        let changes = match self.read() {
            Ok(Some(kept)) => differences("", Some(&kept), Some(&taken)),
            Ok(None) if in_ci => {
                return Ok(Finding::new(
                    false,
                    "no such file, and none is written in CI. Run the test locally and commit it",
                ));
            }
            Err(error) if in_ci || !updates => return Err(error),
            _ => return self.write(&taken),
        };
        if !changes.is_empty() && updates && !in_ci {
            return self.write(&taken);
        }
        let advice = format!("If the change is intended, run the test outside CI with {UPDATE}=1");
        let head = counted(changes.len(), "difference");
        Ok(Finding::new(
            changes.is_empty(),
            format!("{head} (- file, + run)\n{}\n{advice}", listed(&changes, "\n")),
        ))
    }

    fn read(&self) -> Result<Option<Value>> {
        if !self.file.exists() {
            return Ok(None);
        }
        let text = text::read(&self.file, MAX_FILE_BYTES)?;
        let mut kept: Value =
            serde_json::from_slice(&text).map_err(|error| self.refusal("read", &error))?;
        Document::of_value(&self.file.to_string_lossy(), kept.clone()).require_version(FORMAT)?;
        kept.as_object_mut().map(|members| members.shift_remove("version"));
        Ok(Some(kept))
    }

    /// Renamed into place, so that a test in another process never reads half of it.
    fn write(&self, snapshot: &Value) -> Result<Finding> {
        let draft = self.file.with_added_extension(format!("{}.new", std::process::id()));
        (self.file.parent().map_or(Ok(()), fs::create_dir_all))
            .and_then(|()| fs::write(&draft, format!("{snapshot:#}\n")))
            .and_then(|()| {
                fs::rename(&draft, &self.file).inspect_err(|_| drop(fs::remove_file(&draft)))
            })
            .map(|()| Finding::new(true, "written"))
            .map_err(|error| self.refusal("write", &error))
    }

    fn refusal(&self, verb: &str, why: &dyn std::error::Error) -> Error {
        Error::Usage(format!("cannot {verb} the snapshot {}: {why}", self.file.display()))
    }
}

fn is_set(variable: &str) -> bool {
    env::var(variable)
        .is_ok_and(|value| !matches!(value.to_lowercase().as_str(), "" | "0" | "false"))
}

/// Each is headed by its path, written as `exclude` takes it.
fn differences(path: &str, kept: Option<&Value>, taken: Option<&Value>) -> Vec<String> {
    let inside = |key: &dyn std::fmt::Display, kept, taken| {
        differences(&format!("{path}.{key}"), kept, taken)
    };
    let lines = match (kept, taken) {
        _ if kept == taken => return Vec::new(),
        (Some(Value::Object(kept)), Some(Value::Object(taken))) => {
            let keys = kept.keys().chain(taken.keys().filter(|key| !kept.contains_key(*key)));
            return keys.flat_map(|key| inside(key, kept.get(key), taken.get(key))).collect();
        }
        (Some(Value::Array(kept)), Some(Value::Array(taken))) => {
            // Without their common end, one added step does not make all later ones differ.
            let tail =
                kept.iter().rev().zip(taken.iter().rev()).take_while(|(a, b)| a == b).count();
            let (kept, taken) = (&kept[..kept.len() - tail], &taken[..taken.len() - tail]);
            return (0..kept.len().max(taken.len()))
                .flat_map(|at| inside(&at, kept.get(at), taken.get(at)))
                .collect();
        }
        (Some(kept), Some(taken)) => contrast(kept, taken).map(Some),
        _ => [kept.map(brief), taken.map(brief)],
    };
    let signed = ['-', '+']
        .iter()
        .zip(lines)
        .filter_map(|(sign, text)| Some(format!("\n  {sign} {}", text?)));
    vec![line(path.trim_start_matches('.')) + &signed.collect::<String>()]
}
