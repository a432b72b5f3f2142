//! Stores each message, tool list and large blob once.
//!
//! A value is cut into segments: literal bytes, and references to pieces. A piece is itself a list
//! of segments. A long array becomes a piece that refers to the longest beginning of it seen
//! before and adds what is new, so a conversation costs what it grew by. Only the places of the
//! cuts depend on JSON: joined again, the segments are the original bytes, whatever those were.

use std::ops::Range;

use foldhash::HashMap;
use polyval::Polyval;
use polyval::universal_hash::UniversalHash;
use serde::{Deserialize, Serialize};

use crate::json;

/// A shorter value is left whole; compression does better on it than references would.
const MIN_SPLIT: usize = 512;
/// A shorter array element is not worth a reference.
const MIN_ELEMENT: usize = 48;
/// From this size a piece can be found by other processes. An index row for every short message
/// would cost more space and time than the repeats that it prevents.
const MIN_SHARED: usize = 2048;
/// From this size an array element is searched for a blob, such as an image in a message.
const MIN_NESTED: usize = 16 << 10;
/// How many elements back another process's version of an array is looked for.
const SHARED_LOOKBACK: usize = 12;
const MAX_DEPTH: usize = 8;
/// Pieces remembered in each of the two generations; about 3 MB each.
const GENERATION: usize = 100_000;

pub type Hash = [u8; 16];

/// A position in the store's log.
pub type EntryId = i64;

/// Stored by position: new variants go last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Segment<'a> {
    Literal(#[serde(serialize_with = "as_bytes")] &'a [u8]),
    Piece(EntryId),
}

fn as_bytes<S: serde::Serializer>(bytes: &&[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes)
}

/// Where pieces are kept.
pub trait Pieces {
    type Error;

    /// Adds a piece. With a `shared` hash, [`Pieces::find`] finds it from any process.
    fn add(
        &mut self,
        segments: Vec<Segment>,
        shared: Option<&Hash>,
    ) -> Result<EntryId, Self::Error>;

    fn find(&mut self, hash: &Hash) -> Result<Option<EntryId>, Self::Error>;
}

/// Cuts values, and remembers the pieces that this process met lately.
pub struct Splitter {
    key: [u8; 32],
    condenser: Polyval,
    /// Keeps the hashes of arrays' beginnings apart from those of content.
    link_key: [u8; 32],
    recent: HashMap<Hash, EntryId>,
    older: HashMap<Hash, EntryId>,
}

impl Splitter {
    pub fn new(key: [u8; 32]) -> Self {
        let link_key = blake3::derive_key("wakeline 1 link", &key);
        let point = truncate(blake3::derive_key("wakeline 1 condenser", &key).into());
        let condenser = Polyval::new(&point.into());
        Self { key, condenser, link_key, recent: HashMap::default(), older: HashMap::default() }
    }

    pub fn split<'a, P: Pieces>(
        &mut self,
        text: &'a [u8],
        pieces: &mut P,
    ) -> Result<Vec<Segment<'a>>, P::Error> {
        let mut cuts = Cuts::new(text, 0);
        self.value(&mut cuts, 0..text.len(), 0, pieces)?;
        Ok(cuts.finish(text.len()))
    }

    fn value<P: Pieces>(
        &mut self,
        cuts: &mut Cuts,
        range: Range<usize>,
        depth: usize,
        pieces: &mut P,
    ) -> Result<(), P::Error> {
        if range.len() < MIN_SPLIT {
            return Ok(());
        }
        let text = &cuts.text[..range.end];
        match text[range.start] {
            b'{' | b'[' if depth == MAX_DEPTH => {}
            b'{' => {
                for child in json::children(text, range.start) {
                    self.value(cuts, child.value, depth + 1, pieces)?;
                }
                return Ok(());
            }
            b'[' if holds_records(text, range.start) => {
                return self.array(cuts, range, depth, pieces);
            }
            _ => {}
        }
        let hash = self.hash(&text[range.clone()]);
        let id = self.piece(text, range.clone(), &hash, None, pieces)?;
        cuts.refer(range, id);
        Ok(())
    }

    fn array<P: Pieces>(
        &mut self,
        cuts: &mut Cuts,
        range: Range<usize>,
        depth: usize,
        pieces: &mut P,
    ) -> Result<(), P::Error> {
        let text = &cuts.text[..range.end];
        let mut elements = Vec::new();
        let (mut through, mut end) = (Hash::default(), range.start);
        let mut link = Vec::new();
        for child in json::children(text, range.start) {
            let hash = self.hash(&text[child.value.clone()]);
            link.clear();
            link.extend(through.iter().chain(&hash).chain(&text[end..child.value.start]));
            through = truncate(blake3::keyed_hash(&self.link_key, &link));
            end = child.value.end;
            elements.push(Element { range: child.value, hash, through });
        }
        let Some(last) = elements.last() else { return Ok(()) };

        let (known, predecessor) = self.longest_beginning(&elements, pieces)?;
        let id = match predecessor {
            Some(id) if known == elements.len() => id,
            _ => {
                let mut new = Cuts::new(text, range.start);
                if let Some(id) = predecessor {
                    new.refer(range.start..elements[known - 1].range.end, id);
                }
                for element in elements[known..].iter().filter(|e| e.range.len() >= MIN_ELEMENT) {
                    let nested = (element.range.len() >= MIN_NESTED).then_some(depth + 1);
                    let id =
                        self.piece(text, element.range.clone(), &element.hash, nested, pieces)?;
                    new.refer(element.range.clone(), id);
                }
                let shared = (range.len() >= MIN_SHARED).then_some(&last.through);
                pieces.add(new.finish(end), shared)?
            }
        };
        self.remember(last.through, id);
        cuts.refer(range.start..end, id);
        Ok(())
    }

    /// How many of the first elements some piece holds already, and that piece.
    fn longest_beginning<P: Pieces>(
        &mut self,
        elements: &[Element],
        pieces: &mut P,
    ) -> Result<(usize, Option<EntryId>), P::Error> {
        let local = (1..=elements.len())
            .rev()
            .find_map(|n| Some((n, self.recall(&elements[n - 1].through)?)));
        let known = local.map_or(0, |(known, _)| known);
        let start = elements[0].range.start;
        if elements.len() - known > 2 {
            for count in (known + 1..=elements.len()).rev().take(SHARED_LOOKBACK) {
                let element = &elements[count - 1];
                if element.range.end - start + 2 < MIN_SHARED {
                    break;
                }
                if let Some(id) = pieces.find(&element.through)? {
                    return Ok((count, Some(id)));
                }
            }
        }
        Ok((known, local.map(|(_, id)| id)))
    }

    /// The piece for `range`, added if it is new. With a `nested` depth, its inside is cut too.
    fn piece<P: Pieces>(
        &mut self,
        text: &[u8],
        range: Range<usize>,
        hash: &Hash,
        nested: Option<usize>,
        pieces: &mut P,
    ) -> Result<EntryId, P::Error> {
        let shared = (range.len() >= MIN_SHARED).then_some(hash);
        let known = match self.recall(hash) {
            None if shared.is_some() => pieces.find(hash)?,
            known => known,
        };
        let id = match (known, nested) {
            (Some(id), _) => id,
            (None, Some(depth)) if depth < MAX_DEPTH && text[range.start] == b'{' => {
                let mut inside = Cuts::new(text, range.start);
                self.value(&mut inside, range.clone(), depth, pieces)?;
                pieces.add(inside.finish(range.end), shared)?
            }
            (None, _) => pieces.add(vec![Segment::Literal(&text[range])], shared)?,
        };
        self.remember(*hash, id);
        Ok(id)
    }

    /// BLAKE3 is fast only over many kilobytes. A universal hash under a secret key condenses a
    /// message several times faster, and BLAKE3 over its result gives nothing of that key away.
    fn hash(&self, bytes: &[u8]) -> Hash {
        let mut condenser = self.condenser.clone();
        condenser.update_padded(bytes);
        condenser.update_padded(&(bytes.len() as u64).to_le_bytes());
        truncate(blake3::keyed_hash(&self.key, &condenser.finalize()))
    }

    fn recall(&self, hash: &Hash) -> Option<EntryId> {
        self.recent.get(hash).or_else(|| self.older.get(hash)).copied()
    }

    fn remember(&mut self, hash: Hash, id: EntryId) {
        if self.recent.len() >= GENERATION {
            std::mem::swap(&mut self.recent, &mut self.older);
            self.recent.clear();
        }
        self.recent.insert(hash, id);
    }
}

struct Element {
    range: Range<usize>,
    hash: Hash,
    /// The hash of the array from its bracket through this element.
    through: Hash,
}

/// Whether an array is one of messages, tools or texts, and not of numbers such as a vector's.
fn holds_records(text: &[u8], at: usize) -> bool {
    matches!(text.get(json::skip_space(text, at + 1)), Some(b'{' | b'"'))
}

fn truncate(hash: blake3::Hash) -> Hash {
    std::array::from_fn(|i| hash.as_bytes()[i])
}

/// Segments in the making: whatever lies between references is literal.
struct Cuts<'a> {
    text: &'a [u8],
    done: usize,
    segments: Vec<Segment<'a>>,
}

impl<'a> Cuts<'a> {
    fn new(text: &'a [u8], start: usize) -> Self {
        Self { text, done: start, segments: Vec::new() }
    }

    fn refer(&mut self, range: Range<usize>, id: EntryId) {
        self.literal_until(range.start);
        self.segments.push(Segment::Piece(id));
        self.done = range.end;
    }

    fn finish(mut self, end: usize) -> Vec<Segment<'a>> {
        self.literal_until(end);
        self.segments
    }

    fn literal_until(&mut self, end: usize) {
        if end > self.done {
            self.segments.push(Segment::Literal(&self.text[self.done..end]));
        }
    }
}
