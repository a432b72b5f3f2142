//! A span's attributes. Those that are understood are taken out, and the rest become metadata.

use std::collections::BTreeMap;

use serde_json::{Map, Value};

use crate::interchange::import::values::{count, text};

/// A key with more parts than this is no flattened list.
const MAX_PARTS: usize = 12;

#[derive(Default)]
pub struct Attributes(pub Map<String, Value>);

impl Attributes {
    pub fn word(&self, key: &str) -> Option<&str> {
        self.0.get(key)?.as_str()
    }

    /// The first of `keys` that has a value, which stays.
    pub fn get(&self, keys: &[&str]) -> Option<String> {
        keys.iter().find_map(|key| text(self.0.get(*key)?))
    }

    /// The first of `keys` that is there. It is removed.
    pub fn take(&mut self, keys: &[&str]) -> Value {
        keys.iter().find_map(|key| self.0.shift_remove(*key)).unwrap_or_default()
    }

    pub fn text(&mut self, keys: &[&str]) -> Option<String> {
        text(&self.take(keys))
    }

    pub fn count(&mut self, keys: &[&str]) -> Option<u64> {
        count(&self.take(keys))
    }

    /// Puts together the list that is flattened as `prefix.0.role`, `prefix.0.content` and so on.
    pub fn list(&mut self, prefix: &str) -> Vec<Value> {
        let mut tree = Tree::default();
        self.0.retain(|key, value| {
            let Some(path) = key.strip_prefix(prefix).and_then(|it| it.strip_prefix('.')) else {
                return true;
            };
            if !path.starts_with(|c: char| c.is_ascii_digit())
                || path.split('.').count() > MAX_PARTS
            {
                return true;
            }
            let leaf = path.split('.').fold(&mut tree, |tree, part| match part.parse() {
                Ok(index) => tree.items.entry(index).or_default(),
                Err(_) => tree.members.entry(part.into()).or_default(),
            });
            leaf.value = value.take();
            false
        });
        tree.items.into_values().map(Tree::into_value).collect()
    }
}

#[derive(Default)]
struct Tree {
    items: BTreeMap<u64, Tree>,
    members: BTreeMap<String, Tree>,
    value: Value,
}

impl Tree {
    fn into_value(self) -> Value {
        if !self.items.is_empty() {
            self.items.into_values().map(Self::into_value).collect()
        } else if !self.members.is_empty() {
            self.members.into_iter().map(|(key, tree)| (key, tree.into_value())).collect()
        } else {
            self.value
        }
    }
}
