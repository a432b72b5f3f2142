//! The file of the project's rules.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::Remedy;
use crate::Result;
use crate::document::Document;
use crate::model::Selector;

pub const FILE: &str = "wakeline.rules.json";
const FORMAT: u64 = 1;
const MAX_RETRIES: u32 = 10;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    version: Option<u64>,
    #[serde(default)]
    rules: Vec<Remedy>,
}

/// A file that does not exist holds no rules.
pub fn read(path: &Path) -> Result<Vec<Remedy>> {
    if !path.exists() {
        return Ok(Vec::new());
    }
    let document = Document::read(path)?;
    document.require_version(FORMAT)?;
    let File { rules, .. } = document.get()?;
    match rules.iter().enumerate().find_map(|(at, rule)| Some((at, mistake(rule)?))) {
        Some((at, why)) => Err(document.mistake(&format!("/rules/{at}"), why)),
        None => Ok(rules),
    }
}

pub fn text(rules: &[Remedy]) -> String {
    format!("{:#}\n", serde_json::json!(File { version: Some(FORMAT), rules: rules.into() }))
}

fn mistake(rule: &Remedy) -> Option<String> {
    let (kind, select) = rule.target();
    match (rule, select.map(str::parse::<Selector>)) {
        (_, Some(Err(error))) => Some(error.to_string()),
        (_, Some(Ok(it))) if !matches!(it, Selector::Steps { kind: Some(own), nth: None, .. } if own == kind) => {
            Some(format!("select must be {0} or {0}:NAME", kind.word()))
        }
        (Remedy::Retry { times, .. }, _) if !(1..=MAX_RETRIES).contains(times) => {
            Some(format!("times must be from 1 to {MAX_RETRIES}"))
        }
        (Remedy::Limit { calls: 0, .. }, _) => Some("calls must be at least 1".into()),
        (Remedy::Instruction(text) | Remedy::Model { name: text, .. }, _)
            if text.trim().is_empty() =>
        {
            Some("its text is empty".into())
        }
        _ => None,
    }
}
