//! Where two reduced inputs differ, and how a miss shows that.

use serde_json::Value;

use super::ignore;
use super::matching::{ANY_CHARACTER, BLANK};

/// Characters shown before and after the first that differs.
const CONTEXT: (usize, usize) = (60, 140);

pub struct Difference<'a> {
    pub path: String,
    old: Option<&'a Value>,
    new: Option<&'a Value>,
}

pub fn between<'a>(old: &'a Value, new: &'a Value) -> Vec<Difference<'a>> {
    let mut found = Vec::new();
    collect(Some(old), Some(new), String::new(), &mut found);
    found
}

fn collect<'a>(
    old: Option<&'a Value>,
    new: Option<&'a Value>,
    path: String,
    found: &mut Vec<Difference<'a>>,
) {
    match (old, new) {
        _ if old == new => {}
        (Some(Value::Object(old)), Some(Value::Object(new))) => {
            for key in old.keys().chain(new.keys().filter(|key| !old.contains_key(*key))) {
                let dot = if path.is_empty() { "" } else { "." };
                collect(old.get(key), new.get(key), format!("{path}{dot}{key}"), found);
            }
        }
        (Some(Value::Array(old)), Some(Value::Array(new))) => {
            for at in 0..old.len().max(new.len()) {
                collect(old.get(at), new.get(at), format!("{path}[{at}]"), found);
            }
        }
        (Some(Value::String(old)), Some(Value::String(new)))
            if old.chars().count() == new.chars().count()
                && old.chars().zip(new.chars()).all(|(a, b)| a == b || b == ANY_CHARACTER) => {}
        _ => found.push(Difference { path, old, new }),
    }
}

impl Difference<'_> {
    fn texts(&self) -> [String; 2] {
        [self.old, self.new].map(|value| {
            let text = match value {
                None => "(nothing)".to_owned(),
                Some(Value::String(text)) if self.strings().is_some() => text.clone(),
                Some(value) => value.to_string(),
            };
            text.replace(BLANK, "[masked]")
        })
    }

    fn strings(&self) -> Option<(&str, &str)> {
        self.old?.as_str().zip(self.new?.as_str())
    }

    /// How many characters are the same at the start and at the end.
    pub fn likeness(&self) -> usize {
        let Some((old, new)) = self.strings() else { return 0 };
        let same = |pair: &(char, char)| pair.0 == pair.1;
        old.chars().zip(new.chars()).take_while(same).count()
            + old.chars().rev().zip(new.chars().rev()).take_while(same).count()
    }

    /// The old and the new value around where they part, each on one line.
    pub fn lines(&self) -> [String; 2] {
        let [old, new] = self.texts();
        let same = old.chars().zip(new.chars()).take_while(|(a, b)| a == b).count();
        let skipped = same.saturating_sub(CONTEXT.0);
        [old, new].map(|text| {
            let mut characters = text.chars().skip(skipped);
            let shown = characters.by_ref().take(same - skipped + CONTEXT.1);
            let shown: String = shown
                .map(|c| if c.is_control() { c.escape_default().collect() } else { c.to_string() })
                .collect();
            let dots = |is_cut| if is_cut { "…" } else { "" };
            format!("{}{shown}{}", dots(skipped > 0), dots(characters.next().is_some()))
        })
    }
}

/// The ignore rules that would make these go away: patterns if they are dates or ids, else paths.
pub fn ignore_rules(differences: &[Difference]) -> Vec<String> {
    let pairs: Option<Vec<_>> = differences.iter().map(Difference::strings).collect();
    pairs.and_then(|pairs| ignore::proposal(pairs.into_iter())).unwrap_or_else(|| {
        let is_changed = |it: &Difference| !it.path.is_empty() && it.old.and(it.new).is_some();
        let is_proposed = differences.len() <= 3 && differences.iter().all(is_changed);
        differences.iter().filter(|_| is_proposed).map(|it| it.path.clone()).collect()
    })
}
