//! The parts of an input that do not count in matching: paths, and patterns in text.

use std::sync::LazyLock;

use regex::Regex;
use serde_json::Value;

use crate::model::wildcard_matches;
use crate::text::pattern;
use crate::{Error, Result};

/// What commonly differs between two runs of the same program. The first that fits is proposed.
static VOLATILE: LazyLock<[Regex; 4]> = LazyLock::new(|| {
    [
        r"[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}",
        r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d[\d:.]*",
        r"\d{4}-\d\d-\d\d",
        r"\b[0-9a-f]{16,}\b",
    ]
    .map(|pattern| Regex::new(pattern).expect("these patterns are valid"))
});
pub const IGNORED: &str = "[ignored]";

#[derive(Default)]
pub struct Ignore {
    paths: Vec<Vec<String>>,
    patterns: Vec<Regex>,
}

impl Ignore {
    pub fn new(rules: &[String]) -> Result<Self> {
        let mut ignore = Self::default();
        for rule in rules {
            if let Some(pattern) = pattern(rule)? {
                ignore.patterns.push(pattern);
                continue;
            }
            let separators: &[char] = if rule.starts_with('/') { &['/'] } else { &['.', '[', ']'] };
            let keys = rule.trim_start_matches('$').split(separators).filter(|key| !key.is_empty());
            let path: Vec<_> = keys.map(str::to_owned).collect();
            if path.is_empty() {
                return Err(Error::Usage(format!(
                    "cannot ignore {rule:?}. Give a path such as messages[0].content, or a /pattern/"
                )));
            }
            ignore.paths.push(path);
        }
        Ok(ignore)
    }

    pub fn text(&self, text: &mut String) {
        for pattern in &self.patterns {
            if let std::borrow::Cow::Owned(changed) = pattern.replace_all(text, IGNORED) {
                *text = changed;
            }
        }
    }

    pub fn paths(&self, value: &mut Value) {
        self.paths.iter().for_each(|path| remove(value, path));
    }
}

/// The patterns under which each pair of texts would be the same, if there are such.
pub fn proposal<'a>(pairs: impl Iterator<Item = (&'a str, &'a str)>) -> Option<Vec<String>> {
    let mut needed = Vec::new();
    for (old, new) in pairs {
        let (mut old, mut new) = (old.to_owned(), new.to_owned());
        for pattern in VOLATILE.iter() {
            let found = |text| pattern.find_iter(text).map(|found| found.as_str());
            let rule = format!("/{pattern}/");
            if !found(&old).eq(found(&new)) && !needed.contains(&rule) {
                needed.push(rule);
            }
            [old, new] = [old, new].map(|text| pattern.replace_all(&text, IGNORED).into_owned());
        }
        if old != new {
            return None;
        }
    }
    Some(needed)
}

fn remove(value: &mut Value, path: &[String]) {
    let Some((key, rest)) = path.split_first() else { return *value = IGNORED.into() };
    match value {
        Value::Object(members) if rest.is_empty() => {
            members.retain(|name, _| !wildcard_matches(key, name))
        }
        Value::Object(members) => (members.iter_mut())
            .filter(|(name, _)| wildcard_matches(key, name))
            .for_each(|(_, member)| remove(member, rest)),
        Value::Array(items) => (items.iter_mut().enumerate())
            .filter(|(index, _)| key == "*" || key.parse() == Ok(*index))
            .for_each(|(_, item)| remove(item, rest)),
        _ => {}
    }
}
