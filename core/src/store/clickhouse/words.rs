//! The words of a run, by which the server narrows a search. They come from the texts that a search
//! reads, so a run that holds a text holds each of its words. A sealed store has none.

use std::hash::BuildHasher;

use foldhash::quality::RandomState;
use foldhash::{HashMap, HashSet};

use crate::model::{Api, Chunk, Fact, Kind, ProcessId, RunId, Source, StepId, Timestamp};
use crate::query::{needle, texts};
use crate::store::Assembler;

/// How many of a text's words are looked up, the longest first.
const MAX_PROBES: usize = 4;
const MAX_PROBE_BYTES: usize = 64;
/// Shorter texts are split again sooner than they are recognised.
const LONG_TEXT: usize = 64;
const MAX_OPEN_CALLS: usize = 100_000;

/// Hashes of the words and the long texts that a run has had.
#[derive(Default)]
pub struct Seen(HashSet<u64>);

#[derive(Default)]
pub struct Words {
    hasher: RandomState,
    /// A reply is read by the API that its step began with, which may be in an earlier chunk.
    open_calls: HashMap<(RunId, StepId), Api>,
}

impl Words {
    /// Those of the chunk that are new to its run, each followed by a space.
    pub fn of(&mut self, chunk: &Chunk, seen: &mut Seen) -> Vec<u8> {
        let mut words = Vec::new();
        let run = self.alone(chunk).finish(|_| true);
        texts::each(&run, true, &mut |_, text| {
            if text.len() < LONG_TEXT || seen.0.insert(self.hasher.hash_one(text)) {
                let folded =
                    if text.is_ascii() { text.to_ascii_lowercase() } else { needle::fold(text) };
                for word in split(folded.as_bytes()) {
                    if seen.0.insert(self.hasher.hash_one(word)) {
                        words.extend_from_slice(word);
                        words.push(b' ');
                    }
                }
            }
            false
        });
        words
    }

    /// The chunk as if it were a whole run.
    fn alone(&mut self, chunk: &Chunk) -> Assembler {
        if self.open_calls.len() > MAX_OPEN_CALLS {
            self.open_calls.clear();
        }
        let (mut run, mut begun) = (Assembler::new(chunk.run, Timestamp(0)), HashSet::default());
        for (step, fact) in &chunk.facts {
            let call = (chunk.run, *step);
            if begun.insert(*step) {
                let start = Fact::Start {
                    parent: StepId::ROOT,
                    kind: Kind::Tool,
                    source: Source::Live,
                    name: String::new(),
                    api: self.open_calls.get(&call).copied(),
                    at: Timestamp(0),
                };
                run.add(ProcessId(0), *step, start);
            }
            match fact {
                Fact::Start { api: Some(api), .. } => drop(self.open_calls.insert(call, *api)),
                Fact::End { .. } => drop(self.open_calls.remove(&call)),
                _ => {}
            }
            run.add(ProcessId(0), *step, fact.clone());
        }
        run
    }
}

/// What to look for among the words, to find a text that is `folded`.
pub fn probes(folded: &[u8]) -> Vec<String> {
    let mut words: Vec<_> = split(folded).map(String::from_utf8_lossy).collect();
    words.sort_by_key(|word| std::cmp::Reverse(word.len()));
    let words = words.iter().take(MAX_PROBES);
    words.map(|word| word[..word.floor_char_boundary(MAX_PROBE_BYTES)].into()).collect()
}

fn split(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|byte| byte.is_ascii() && !byte.is_ascii_alphanumeric()).filter(|it| !it.is_empty())
}
