//! What a replay needs to know of the masks in a recording, whatever its own settings are.

use std::ops::Range;
use std::sync::{LazyLock, PoisonError, RwLock};

use foldhash::HashSet;
use regex::Regex;

use super::personal::Kind;
use super::{escapes, streams};
use crate::model::Payload;

pub(super) const PATTERN: &str = "pattern:";

/// The masks that this process has replayed. A short one cannot be told from a real value.
static REPLAYED: LazyLock<RwLock<HashSet<Vec<u8>>>> = LazyLock::new(RwLock::default);

/// Has the writer leave these masks as they are, instead of masking them again.
pub fn keep_masks(masks: impl Iterator<Item = Vec<u8>>) {
    REPLAYED.write().unwrap_or_else(PoisonError::into_inner).extend(masks);
}

pub(super) fn is_replayed(value: &[u8]) -> bool {
    REPLAYED.read().unwrap_or_else(PoisonError::into_inner).contains(value)
}

/// Whether a mask's rule comes from settings, which the replaying machine need not have.
pub fn is_optional(rule: &str) -> bool {
    rule == "key" || rule.starts_with(PATTERN) || Kind::named(rule).is_some()
}

/// The values that a recorded rule would mask.
#[derive(Clone)]
pub struct Cover(Values);

#[derive(Clone)]
enum Values {
    Any,
    Personal(Kind),
    Matching(Regex),
    AsLong,
}

impl Cover {
    /// `None` for a rule that finds its values again by itself.
    pub fn of(rule: &str) -> Option<Self> {
        Some(Self(match rule.strip_prefix(PATTERN) {
            Some(it) => Regex::new(&format!("^(?:{it})$")).map_or(Values::AsLong, Values::Matching),
            None if rule == "key" => Values::Any,
            None if rule == "repeat" => Values::AsLong,
            None => Values::Personal(Kind::named(rule)?),
        }))
    }

    pub fn is_any(&self) -> bool {
        matches!(self.0, Values::Any)
    }

    pub fn includes(&self, value: &str, mask: &str) -> bool {
        let is_included = match &self.0 {
            Values::Any => true,
            Values::Personal(kind) => kind.covers(value.as_bytes()),
            Values::Matching(pattern) => pattern.is_match(value),
            Values::AsLong => value.len() == mask.len(),
        };
        is_included
            || value == mask
            || mask.contains('\\') && value.as_bytes() == escapes::plain(mask.as_bytes())
    }
}

/// The masks of a value with their rules. One that is spread over `events` is put together.
pub fn whole_masks(value: &Payload, events: Vec<Range<usize>>) -> Vec<(Vec<u8>, &str)> {
    let mut marks: Vec<_> = value.masks_with_rules().collect();
    marks.sort_by_key(|(range, _)| range.start);
    let (mut masks, mut is_part) = (Vec::<(Vec<u8>, &str)>::new(), vec![false; marks.len()]);
    for channel in streams::channels(&value.bytes, events.into_iter()) {
        let mut goes_on = false;
        for delta in channel.deltas() {
            let first = marks.partition_point(|(range, _)| range.start < delta.start);
            let inside = marks[first..].iter().take_while(|(range, _)| range.end <= delta.end);
            let was_open = std::mem::take(&mut goes_on);
            for (nth, (range, rule)) in inside.enumerate() {
                let part = &value.bytes[range.clone()];
                match masks.last_mut() {
                    Some((mask, last))
                        if was_open && range.start == delta.start && last == rule =>
                    {
                        mask.extend_from_slice(part)
                    }
                    _ => masks.push((part.to_vec(), rule)),
                }
                (is_part[first + nth], goes_on) = (true, range.end == delta.end);
            }
        }
    }
    let whole = marks.into_iter().zip(is_part).filter(|(_, is_part)| !is_part);
    masks.extend(whole.map(|((range, rule), _)| (value.bytes[range].to_vec(), rule)));
    masks
}
