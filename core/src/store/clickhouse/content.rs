//! A chunk's facts in three parts, so that a listing reads only the first and statistics only two.
//!
//! A message is stored once in each run, by each process that writes to it. Runs share nothing, so
//! that one can be deleted, or lie on another shard, without regard to the others.

use std::convert::Infallible;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::model::{Chunk, Fact, Mark, Payload, Slot, StepId, Timestamp, Totals, Usage, random};
use crate::pipeline::dedup::{EntryId, Hash, Pieces, Segment, Splitter};
use crate::store::change::Change;

/// What a chunk says of the run itself, and adds to its totals.
#[derive(Serialize, Deserialize)]
pub struct Head<'a> {
    /// When this process wrote its chunk before, so that a reader can tell if that is missing.
    pub previous: Option<Timestamp>,
    pub lost: bool,
    totals: (u64, Usage, Option<f64>, u64),
    #[serde(borrow)]
    pub facts: Facts<'a>,
}

/// The steps' inputs and outputs. All their other facts make the outline.
#[derive(Serialize, Deserialize)]
pub struct Body<'a> {
    /// Each in postcard, and numbered from `first` on.
    #[serde(borrow)]
    pieces: Vec<Segment<'a>>,
    first: EntryId,
    #[serde(borrow)]
    pub facts: Facts<'a>,
}

pub type Facts<'a> = Vec<(StepId, Fact<Value<'a>>)>;

#[derive(Serialize, Deserialize)]
pub struct Value<'a> {
    #[serde(borrow)]
    segments: Vec<Segment<'a>>,
    marks: Vec<Mark>,
}

impl Head<'_> {
    pub fn add_to(&self, sum: &mut Totals) {
        let (steps, usage, priced_usd, unpriced_calls) = self.totals;
        sum.steps = sum.steps.saturating_add(steps);
        sum.usage.add(&usage);
        sum.priced_usd = sum.priced_usd.into_iter().chain(priced_usd).reduce(|a, b| a + b);
        sum.unpriced_calls = sum.unpriced_calls.saturating_add(unpriced_calls);
    }
}

/// Encodes the chunks that one process writes of one run.
pub struct Encoder {
    splitter: Splitter,
    next: EntryId,
    previous: Option<Timestamp>,
}

struct NewPieces(EntryId, Vec<Vec<u8>>);

impl Pieces for NewPieces {
    type Error = postcard::Error;

    fn add(&mut self, segments: Vec<Segment>, _: Option<&Hash>) -> postcard::Result<EntryId> {
        self.1.push(postcard::to_stdvec(&segments)?);
        Ok(self.0 + self.1.len() as EntryId - 1)
    }

    fn find(&mut self, _: &Hash) -> postcard::Result<Option<EntryId>> {
        Ok(None)
    }
}

impl Encoder {
    /// Pieces are numbered from a random start, and so meet none of another encoder's.
    pub fn new(key: [u8; 32]) -> Self {
        let next = (u64::from_le_bytes(random()) >> 16) as EntryId;
        Self { splitter: Splitter::new(key), next, previous: None }
    }

    /// The head, the outline and the body.
    pub fn encode(
        &mut self,
        chunk: &Chunk,
        change: &Change,
        at: Timestamp,
    ) -> postcard::Result<[Vec<u8>; 3]> {
        let (mut own, mut outline, mut values) = (Vec::new(), Vec::new(), Vec::new());
        let mut pieces = NewPieces(self.next, Vec::new());
        for (step, fact) in &chunk.facts {
            let (part, is_split) = match fact {
                _ if *step == StepId::ROOT => (&mut own, false),
                Fact::Value(Slot::Input | Slot::Output, _) => (&mut values, true),
                _ => (&mut outline, false),
            };
            let fact = fact.try_map(|value| {
                let segments = match is_split {
                    true => self.splitter.split(&value.bytes, &mut pieces)?,
                    false => vec![Segment::Literal(&value.bytes)],
                };
                Ok::<_, postcard::Error>(Value { segments, marks: value.marks.clone() })
            })?;
            part.push((*step, fact));
        }
        let NewPieces(first, pieces) = pieces;
        self.next += pieces.len() as EntryId;
        let Totals { steps, usage, priced_usd, unpriced_calls } = change.totals;
        let head = Head {
            previous: self.previous.replace(at),
            lost: change.lost,
            totals: (steps, usage, priced_usd, unpriced_calls),
            facts: own,
        };
        let pieces = pieces.iter().map(|piece| Segment::Literal(piece)).collect();
        let body = Body { pieces, first, facts: values };
        Ok([
            postcard::to_stdvec(&head)?,
            postcard::to_stdvec(&outline)?,
            postcard::to_stdvec(&body)?,
        ])
    }
}

/// The pieces of one run.
#[derive(Default)]
pub struct Joiner<'a>(HashMap<EntryId, Vec<Segment<'a>>>);

impl<'a> Joiner<'a> {
    pub fn learn(&mut self, body: &Body<'a>) -> Option<()> {
        for (n, piece) in (0..).zip(&body.pieces) {
            let Segment::Literal(bytes) = *piece else { return None };
            self.0.insert(body.first.checked_add(n)?, postcard::from_bytes(bytes).ok()?);
        }
        Some(())
    }

    /// A value is cut where it refers to a piece whose chunk is missing.
    pub fn fact(&self, fact: &Fact<Value<'a>>) -> Fact {
        let Ok(fact) = fact.try_map(|value| Ok::<_, Infallible>(self.join(value)));
        fact
    }

    fn join(&self, value: &Value<'a>) -> Payload {
        let mut payload = Payload { bytes: Vec::new(), marks: value.marks.clone() };
        let (mut stack, mut visits) = (vec![(EntryId::MAX, value.segments.iter())], 0);
        while let Some((holder, segments)) = stack.last_mut() {
            visits += 1;
            let is_sane = payload.bytes.len().max(visits) <= 2 * Payload::MAX_BYTES;
            let piece = match segments.next() {
                None => {
                    stack.pop();
                    continue;
                }
                Some(Segment::Literal(bytes)) if is_sane => {
                    payload.bytes.extend_from_slice(bytes);
                    continue;
                }
                Some(Segment::Piece(id)) if is_sane && *id < *holder => self.0.get_key_value(id),
                Some(_) => None,
            };
            let Some((id, segments)) = piece else {
                let length = payload.bytes.len();
                payload.marks.retain(|mark| mark.at < length);
                payload.mark_cut();
                break;
            };
            stack.push((*id, segments.iter()));
        }
        payload
    }
}
