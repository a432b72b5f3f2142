//! Writes a request as an earlier one and what is new, since each resends the conversation.

use std::borrow::Cow;
use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use crate::json;
use crate::model::Step;

/// How many earlier requests are tried. Agents that work in parallel take turns.
const REMEMBERED: usize = 8;
/// A shorter repeat reads better than a reference.
const MIN_SHARED_BYTES: usize = 200;

/// Each array named in `keeps` starts with that many elements of the same array in `step`.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Continuation {
    step: usize,
    keeps: BTreeMap<String, usize>,
}

type Arrays<'a> = BTreeMap<String, Vec<&'a [u8]>>;

#[derive(Default)]
pub struct History<'a>(VecDeque<(usize, Arrays<'a>)>);

impl<'a> History<'a> {
    pub fn shorten(
        &mut self,
        index: usize,
        step: &'a Step,
    ) -> (Cow<'a, [u8]>, Option<Continuation>) {
        let input = &step.input.bytes[..];
        if step.api.is_none() || serde_json::from_slice::<serde::de::IgnoredAny>(input).is_err() {
            return (input.into(), None);
        }
        let own = arrays(input);
        let candidates = self.0.iter().map(|(step, earlier)| {
            let (mut keeps, mut bytes) = (BTreeMap::new(), 0);
            for (name, elements) in &own {
                let pairs = elements.iter().zip(earlier.get(name).into_iter().flatten());
                let shared = pairs
                    .take_while(|(new, old)| new == old)
                    .inspect(|(new, _)| bytes += new.len());
                keeps.extend(Some((name.clone(), shared.count())).filter(|(_, count)| *count > 0));
            }
            (bytes, Continuation { step: *step, keeps })
        });
        let best = candidates
            .filter(|(bytes, _)| *bytes >= MIN_SHARED_BYTES)
            .max_by_key(|(bytes, _)| *bytes);
        if self.0.len() == REMEMBERED {
            self.0.pop_front();
        }
        self.0.push_back((index, own));
        let Some((_, continuation)) = best else { return (input.into(), None) };
        let new =
            rewrite(input, &continuation.keeps, |_, kept, elements| elements[kept..].to_vec());
        (new.into(), Some(continuation))
    }
}

impl Continuation {
    pub fn expand(&self, new: &[u8], steps: &[Step]) -> Result<Vec<u8>, String> {
        let earlier =
            arrays(&steps.get(self.step).ok_or("it continues no earlier step")?.input.bytes);
        let own = arrays(new);
        for (name, &kept) in &self.keeps {
            if !own.contains_key(name)
                || earlier.get(name).is_none_or(|elements| elements.len() < kept)
            {
                return Err(format!("it cannot keep {kept} of {name:?} from step {}", self.step));
            }
        }
        Ok(rewrite(new, &self.keeps, |name, kept, elements| {
            [&earlier[name][..kept], elements].concat()
        }))
    }
}

/// The arrays at the top of an object. A name that is repeated is left out.
fn arrays(text: &[u8]) -> Arrays<'_> {
    let mut found = BTreeMap::new();
    for (name, value) in members(text) {
        let is_new = !found.contains_key(&name);
        found.insert(
            name,
            (is_new && text[value.start] == b'[').then(|| elements(text, value.start)),
        );
    }
    found.into_iter().filter_map(|(name, elements)| Some((name, elements?))).collect()
}

fn members(text: &[u8]) -> impl Iterator<Item = (String, std::ops::Range<usize>)> {
    let children = json::children(text, 0).filter(|child| !child.key.is_empty());
    children.map(|child| (String::from_utf8_lossy(&text[child.key]).into_owned(), child.value))
}

fn elements(text: &[u8], at: usize) -> Vec<&[u8]> {
    json::children(text, at).map(|element| &text[element.value]).collect()
}

fn rewrite<'a>(
    text: &'a [u8],
    keeps: &BTreeMap<String, usize>,
    change: impl Fn(&str, usize, &[&'a [u8]]) -> Vec<&'a [u8]>,
) -> Vec<u8> {
    let (mut out, mut done) = (Vec::new(), 0);
    for (name, value) in members(text) {
        if let Some(&kept) = keeps.get(&name) {
            out.extend_from_slice(&text[done..=value.start]);
            out.extend(change(&name, kept, &elements(text, value.start)).join(&b','));
            done = value.end - 1;
        }
    }
    out.extend_from_slice(&text[done..]);
    out
}
