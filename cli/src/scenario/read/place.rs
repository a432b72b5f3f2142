//! A part of a document, for reading it and for blaming it.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use wakeline_core::document::{Document, below};
use wakeline_core::results::Problem;
use wakeline_core::text::nearest;
use wakeline_core::{Error, Result};

use super::VERSION;

#[derive(Clone)]
pub struct Place {
    pub document: Arc<Document>,
    pub pointer: String,
}

impl Place {
    pub fn top(document: Document) -> Result<Self> {
        document.require_version(VERSION)?;
        Ok(Self { document: Arc::new(document), pointer: String::new() })
    }

    pub fn value(&self) -> &Value {
        self.document.value().pointer(&self.pointer).unwrap_or(&Value::Null)
    }

    pub fn at(&self, key: impl Display) -> Self {
        Self { document: self.document.clone(), pointer: below(&self.pointer, key) }
    }

    pub fn member(&self, key: &str) -> Option<Self> {
        Some(self.at(key)).filter(|member| !member.value().is_null())
    }

    pub fn get<T: DeserializeOwned>(&self) -> Result<T> {
        self.document.get_at(&self.pointer)
    }

    pub fn members(&self) -> Result<Vec<(String, Self)>> {
        let members = self.get::<Map<String, Value>>()?.into_iter();
        Ok(members.map(|(key, _)| (key.clone(), self.at(key))).collect())
    }

    /// The items of a list. Anything else is its own one item.
    pub fn items(&self) -> Vec<Self> {
        match self.value() {
            Value::Array(items) => (0..items.len()).map(|index| self.at(index)).collect(),
            _ => vec![self.clone()],
        }
    }

    /// Refuses any other key. At the top of a file, `version` and `$schema` are known too.
    pub fn only(&self, known: &[&str]) -> Result<()> {
        let is_head = |key: &str| self.pointer.is_empty() && matches!(key, "version" | "$schema");
        let is_unknown = |(key, _): &(String, Self)| !known.contains(&&key[..]) && !is_head(key);
        match self.members()?.into_iter().find(is_unknown) {
            Some((key, place)) => Err(place.unknown("key", &key, known)),
            None => Ok(()),
        }
    }

    pub fn unknown(&self, what: &str, word: &str, known: &[&str]) -> Error {
        let nearest = nearest(word, known.iter().copied()).unwrap_or_default();
        self.mistake(format!(
            "unknown {what}. Did you mean `{nearest}`? Known: {}",
            known.join(", ")
        ))
    }

    /// The file that this names, if it is a string; otherwise itself.
    pub fn followed(self) -> Result<Self> {
        let Some(name) = self.value().as_str() else { return Ok(self) };
        match Document::read(&self.beside(name)) {
            Err(error @ Error::File { .. }) => Err(self.mistake(error)),
            read => Self::top(read?),
        }
    }

    /// Paths start at the file's folder.
    pub fn beside(&self, name: &str) -> PathBuf {
        self.document.path().parent().unwrap_or(Path::new("")).join(name)
    }

    pub fn folder(&self) -> PathBuf {
        let folder = self.beside(".");
        std::path::absolute(&folder).unwrap_or(folder)
    }

    pub fn mistake(&self, why: impl Display) -> Error {
        self.document.mistake(&self.pointer, why)
    }

    pub fn problem(&self, rule: &str, message: impl Into<String>) -> Problem {
        let line = self.document.line(&self.pointer);
        let file = line.map(|_| self.document.path().display().to_string());
        Problem { file, line, ..Problem::new(rule, message) }
    }
}
