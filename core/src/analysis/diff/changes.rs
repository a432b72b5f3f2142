//! Where two values differ, and in which words.

use serde::Serialize;
use serde_json::Value;

use super::align::common;
use crate::analysis::traits::{digest, hash};
use crate::query::inspect::{member, plain};
use crate::text::clipped;

/// The characters kept of unchanged words on each side of a change, and of changed ones.
const CONTEXT: usize = 60;
const MAX_CHANGED: usize = 600;
const MAX_STRETCHES: usize = 40;
/// A longer value is given as the start of its text.
const MAX_VALUE: usize = 2000;

#[derive(Clone, Serialize)]
pub struct Change {
    /// Indexes are those of the second run, except for what it lacks.
    pub path: String,
    pub a: Option<Value>,
    pub b: Option<Value>,
    pub words: Vec<Words>,
}

#[derive(Clone, Serialize)]
pub struct Words {
    pub edit: Edit,
    pub text: String,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Edit {
    Same,
    Removed,
    Added,
}

pub struct Found<'a> {
    path: String,
    sides: [Option<&'a Value>; 2],
}

pub fn between<'a>(a: &'a Value, b: &'a Value, path: &str) -> Vec<Found<'a>> {
    let mut found = Vec::new();
    collect([Some(a), Some(b)], path.into(), &mut found);
    found
}

fn collect<'a>(sides: [Option<&'a Value>; 2], path: String, found: &mut Vec<Found<'a>>) {
    match sides {
        [a, b] if a == b => {}
        [Some(Value::Object(a)), Some(Value::Object(b))] => {
            for key in a.keys().chain(b.keys().filter(|key| !a.contains_key(*key))) {
                collect([a.get(key), b.get(key)], member(&path, key), found);
            }
        }
        [Some(Value::Array(a)), Some(Value::Array(b))] => {
            let [keys_a, keys_b] = [a, b].map(|items| items.iter().map(digest).collect::<Vec<_>>());
            let mut from = [0; 2];
            for to in common(&keys_a, &keys_b).into_iter().chain([[a.len(), b.len()]]) {
                let (mut gone, mut come) = (from[0]..to[0], from[1]..to[1]);
                loop {
                    let (old, new) = (gone.next(), come.next());
                    let Some(at) = new.or(old) else { break };
                    let sides = [old.map(|at| &a[at]), new.map(|at| &b[at])];
                    collect(sides, format!("{path}[{at}]"), found);
                }
                from = to.map(|at| at + 1);
            }
        }
        _ => found.push(Found { path, sides }),
    }
}

impl Found<'_> {
    /// The same wherever the same values differ.
    pub fn digest(&self) -> u64 {
        hash(self.sides.map(|side| side.map(digest)))
    }

    pub fn describe(self) -> Change {
        // "1" and 1 must not read the same.
        let is_text = self.sides.iter().flatten().all(|side| side.is_string());
        let texts = self.sides.map(|side| {
            side.map(|it| if is_text { plain(it) } else { it.to_string() }).unwrap_or_default()
        });
        let [a, b] = [0, 1].map(|side| match texts[side].len() > MAX_VALUE {
            true => Some(clipped(&texts[side], MAX_VALUE).into()),
            false => self.sides[side].cloned(),
        });
        Change { path: self.path, a, b, words: words(&texts[0], &texts[1]) }
    }
}

fn words(a: &str, b: &str) -> Vec<Words> {
    let [a, b] = [a, b].map(split);
    let [keys_a, keys_b] = [&a, &b].map(|words| words.iter().map(hash).collect::<Vec<_>>());
    // Each is what was removed, what was added, and what then stayed.
    let (mut stretches, mut from) = (vec![<[String; 3]>::default()], [0; 2]);
    for to in common(&keys_a, &keys_b).into_iter().chain([[a.len(), b.len()]]) {
        let changed = [a[from[0]..to[0]].concat(), b[from[1]..to[1]].concat()];
        let is_first = stretches.len() == 1;
        match stretches.last_mut() {
            _ if from == to => {}
            // A space between two changed words belongs to the change.
            Some([removed, added, same]) if !is_first && same.trim().is_empty() => {
                let space = std::mem::take(same);
                removed.extend([&space[..], &changed[0]]);
                added.extend([&space[..], &changed[1]]);
            }
            _ => stretches.push([changed[0].clone(), changed[1].clone(), String::new()]),
        }
        stretches.last_mut().into_iter().for_each(|last| last[2].extend(a.get(to[0]).copied()));
        from = to.map(|at| at + 1);
    }
    let mut words = Vec::new();
    for (at, [removed, added, same]) in stretches.iter().enumerate().take(MAX_STRETCHES) {
        let same = elided(same, at > 0, at + 1 < stretches.len());
        let texts = [clipped(removed, MAX_CHANGED), clipped(added, MAX_CHANGED), same];
        let parts = [Edit::Removed, Edit::Added, Edit::Same].into_iter().zip(texts);
        words.extend(parts.filter(|it| !it.1.is_empty()).map(|(edit, text)| Words { edit, text }));
    }
    words.extend(
        (stretches.len() > MAX_STRETCHES).then(|| Words { edit: Edit::Same, text: "…".into() }),
    );
    words
}

/// Words and numbers, and every other character by itself. Chinese has no spaces to go by.
fn split(text: &str) -> Vec<&str> {
    let joins = |c: char| c.is_alphanumeric() && c < '\u{2e80}' || c == '_';
    let (mut words, mut rest) = (Vec::new(), text);
    while let Some(first) = rest.chars().next() {
        let end = if joins(first) { rest.find(|c| !joins(c)) } else { Some(first.len_utf8()) };
        let (word, after) = rest.split_at(end.unwrap_or(rest.len()));
        words.push(word);
        rest = after;
    }
    words
}

fn elided(same: &str, keeps_start: bool, keeps_end: bool) -> String {
    let kept = [keeps_start, keeps_end].map(|keeps| if keeps { CONTEXT } else { 0 });
    if same.len() <= kept[0] + kept[1] + 10 {
        return same.into();
    }
    let (start, end) =
        (same.floor_char_boundary(kept[0]), same.ceil_char_boundary(same.len() - kept[1]));
    format!("{}…{}", &same[..start], &same[end..])
}
