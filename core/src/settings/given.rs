//! Reads a setting's value, which is typed in code and in TOML, and text in a variable.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde_json::Value;

pub struct Given<'a> {
    pub value: &'a Value,
    /// What a relative path starts from.
    pub base: &'a Path,
}

impl Given<'_> {
    pub fn text(&self) -> Option<&str> {
        self.value.as_str().filter(|text| !text.is_empty())
    }

    pub fn path(&self) -> Option<PathBuf> {
        Some(self.base.join(self.text()?))
    }

    fn word(&self) -> String {
        self.value
            .as_str()
            .map_or_else(|| self.value.to_string(), |text| text.trim().to_lowercase())
    }

    pub fn one_of<T: Copy>(&self, choices: &[(&str, T)]) -> Option<T> {
        choices.iter().find(|(word, _)| *word == self.word()).map(|(_, choice)| *choice)
    }

    pub fn switch(&self) -> Option<bool> {
        match self.word().as_str() {
            "1" | "true" | "yes" | "on" => Some(true),
            "0" | "false" | "no" | "off" => Some(false),
            _ => None,
        }
    }

    pub fn number(&self) -> Option<f64> {
        self.word().parse().ok()
    }

    pub fn size(&self) -> Option<u64> {
        size(&self.word())
    }

    pub fn age(&self) -> Option<Duration> {
        age(&self.word())
    }

    /// An array, or in text its JSON. Other text is split at `separator`, if there is one.
    pub fn list(&self, separator: Option<char>) -> Option<Vec<String>> {
        let plain = || {
            let items = self.text()?.split(|c| Some(c) == separator).map(str::trim);
            Some(items.filter(|item| !item.is_empty()).map(str::to_owned).collect())
        };
        self.json().or_else(plain).filter(|items: &Vec<String>| !items.contains(&String::new()))
    }

    /// An object, or in text its JSON.
    pub fn table<T: DeserializeOwned>(&self) -> Option<BTreeMap<String, T>> {
        self.json()
    }

    fn json<T: DeserializeOwned>(&self) -> Option<T> {
        self.value.as_str().map_or_else(|| T::deserialize(self.value), serde_json::from_str).ok()
    }
}

/// Bytes above 0, written as `4096`, `500MB` or `1.5 GiB`.
pub fn size(text: &str) -> Option<u64> {
    let text = text.trim().to_lowercase();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let (prefix, base) = match unit.strip_suffix("ib") {
        Some(prefix) => (prefix, 1024f64),
        None => (unit.strip_suffix('b').unwrap_or(unit), 1000f64),
    };
    let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == prefix)?;
    let bytes = number.trim().parse::<f64>().ok()? * base.powi(power as i32);
    (bytes >= 1.0).then_some(bytes as u64)
}

/// A length of time above 0, written as `90s`, `12h` or `30d`.
pub fn age(text: &str) -> Option<Duration> {
    let span: jiff::Span = text.trim().parse().ok()?;
    let length = span.to_duration(jiff::SpanRelativeTo::days_are_24_hours()).ok()?;
    Duration::try_from(length).ok().filter(|length| !length.is_zero())
}
