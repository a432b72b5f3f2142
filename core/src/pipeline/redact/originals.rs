//! What the masks of one run hide, for a run that has to go on with its real values.

use aho_corasick::{AhoCorasick, MatchKind};
use foldhash::HashMap;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::model::{MarkKind, Payload, StepId};

/// In a text without marks, a shorter mask could be any word.
const MIN_FOUND_BYTES: usize = 6;
const ENTRY_BYTES: usize = 96;

/// One mask as it was written.
pub struct Swap {
    pub(super) at: usize,
    pub(super) mask: Vec<u8>,
    pub(super) original: Vec<u8>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Originals {
    /// A conversation repeats its masks, and each is kept once.
    by_mask: HashMap<Vec<u8>, Vec<u8>>,
    /// Short masks collide, as the pieces of one in a stream do. Later ones go by step and offset.
    by_place: HashMap<(StepId, usize, Vec<u8>), Vec<u8>>,
}

impl Originals {
    /// Returns the memory that it adds.
    pub fn add(&mut self, step: StepId, Swap { at, mask, original }: Swap) -> usize {
        let bytes = ENTRY_BYTES + 2 * mask.len();
        match self.by_mask.get(&mask) {
            Some(known) if *known == original => return 0,
            Some(_) => self.by_place.insert((step, at, mask), original),
            None => self.by_mask.insert(mask, original),
        };
        bytes
    }

    /// Unmasks what it can, and says whether that is all.
    pub fn restore(&self, step: StepId, value: &mut Payload) -> bool {
        let mut left = Vec::new();
        // Backwards, since a mask may lie over an earlier one.
        while let Some(mark) = value.marks.pop() {
            let span = match mark.kind {
                MarkKind::Mask { len, .. } => {
                    value.bytes.get_mut(mark.at..mark.at.saturating_add(len))
                }
                _ => None,
            };
            let original = span.as_deref().and_then(|mask| {
                self.by_place.get(&(step, mark.at, mask.to_vec())).or(self.by_mask.get(mask))
            });
            match span.zip(original) {
                Some((span, original)) => span.copy_from_slice(original),
                None => left.push(mark),
            }
        }
        value.marks.extend(left.into_iter().rev());
        value.masks().next().is_none()
    }

    /// For what is read without its marks, such as an error. Says whether it held a mask.
    pub fn restore_unmarked<T: Serialize + DeserializeOwned>(&self, value: &mut T) -> bool {
        let long = self.by_mask.iter().filter(|(mask, _)| mask.len() >= MIN_FOUND_BYTES);
        let (masks, originals): (Vec<_>, Vec<_>) = long.unzip();
        let search = AhoCorasick::builder().match_kind(MatchKind::LeftmostLongest).build(masks);
        let masked = Payload::of(value).bytes;
        let real = search.ok().map(|search| search.replace_all_bytes(&masked, &originals));
        let real = real.filter(|real| *real != masked);
        real.and_then(|real| serde_json::from_slice(&real).ok()).map(|real| *value = real).is_some()
    }
}
