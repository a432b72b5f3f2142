//! Makes recorded values fit an answer, since all of it goes into a model's context.

use serde_json::Value;
use wakeline_core::text::clipped;

/// No answer has more bytes than this.
pub const MAX_ANSWER: usize = 20_000;
/// What is left for an answer's data, beside its advice.
pub const ROOM: usize = MAX_ANSWER - 1000;
const MAX_ITEM: usize = 1500;
/// A run or a step keeps all of its own members.
const MIN_MEMBERS: usize = 24;

/// The characters kept of a string, and the items of a container, on each harsher attempt.
const CUTS: [(usize, usize); 5] = [(4000, 100), (1000, 40), (300, 16), (100, 8), (40, 2)];

/// `value` in at most `room` bytes of JSON, with a note wherever something is left out.
pub fn abridged(value: Value, room: usize) -> Value {
    let fits = |value: &Value| value.to_string().len() <= room;
    if fits(&value) {
        return value;
    }
    let mut attempts = CUTS.into_iter().map(|(chars, items)| cut(&value, chars, items));
    attempts.find(fits).unwrap_or_else(|| clipped(&value.to_string(), room / 8).into())
}

fn cut(value: &Value, chars: usize, items: usize) -> Value {
    let cut = |value| cut(value, chars, items);
    match value {
        Value::String(text) => match text.chars().count().saturating_sub(chars) {
            0 => value.clone(),
            more => format!("{}[{more} more characters]", clipped(text, chars)).into(),
        },
        // A conversation's beginning and end say the most.
        Value::Array(all) if all.len() > items => {
            let (from, to) = (items / 4, all.len() - (items - items / 4));
            let note = format!("…[items {from} to {} left out]", to - 1).into();
            all[..from].iter().map(cut).chain([note]).chain(all[to..].iter().map(cut)).collect()
        }
        Value::Array(all) => all.iter().map(cut).collect(),
        Value::Object(all) => {
            let most = items.max(MIN_MEMBERS);
            let note = (all.len() > most)
                .then(|| ("…".into(), format!("[{} more members]", all.len() - most).into()));
            let kept = all.iter().take(most).map(|(name, value)| (clipped(name, 100), cut(value)));
            kept.chain(note).collect()
        }
        _ => value.clone(),
    }
}

/// The first of `items` that fit in `room` together, each abridged.
pub fn fill(items: impl Iterator<Item = Value>, mut room: usize) -> Vec<Value> {
    let has_room = |item: &Value| {
        room.checked_sub(item.to_string().len() + 1).map(|left| room = left).is_some()
    };
    items.map(|item| abridged(item, MAX_ITEM)).take_while(has_room).collect()
}
