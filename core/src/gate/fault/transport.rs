//! The faults of a response's bytes, which need no understanding of what it says.

use crate::wire::{self, Api, Event};

/// The part of a body that arrives before the connection breaks: half of it, but of a stream whole
/// events, and at least the first that has content.
pub(super) fn cut(api: Option<Api>, body: &[u8]) -> Vec<Vec<u8>> {
    match arrived(api, body) {
        Some((events, count)) if count < events.len() => split(body, &events[..count]),
        _ => vec![body[..body.len().div_ceil(2)].into()],
    }
}

/// A body that ends in broken JSON: in a stream, the event after those that `cut` leaves.
pub(super) fn garbled(api: Option<Api>, body: &[u8]) -> Vec<Vec<u8>> {
    // botocore forgives broken JSON, but not broken UTF-8.
    let junk = if api == Some(Api::BedrockConverse) { 0xff } else { b'<' };
    let Some((events, count)) = arrived(api, body) else {
        let half = body.len() / 2;
        let half = str::from_utf8(body).map_or(half, |text| text.floor_char_boundary(half));
        return vec![[&body[..half], &[junk; 2]].concat()];
    };
    let (events, mut body) = (&events[..events.len().min(count + 1)], body.to_vec());
    let data = events.last().and_then(|event| event.data.last());
    match data.filter(|data| !data.is_empty()) {
        Some(data) => body[data.end - 1] = junk,
        None => return vec![vec![junk; 2]],
    }
    wire::mend_checksums(&mut body);
    split(&body, events)
}

/// A stream's events, and how many of them come before the fault.
fn arrived(api: Option<Api>, body: &[u8]) -> Option<(Vec<Event>, usize)> {
    let events = wire::events(api, body)?;
    let content = api.and_then(|api| api.response(200, body).first_token_end).unwrap_or(0);
    let half = events.len().saturating_sub(1) / 2;
    let count = events.partition_point(|event| event.end <= content).max(half);
    (!events.is_empty()).then_some((events, count.max(1)))
}

/// The bytes of each event, with the end of its line.
fn split(body: &[u8], events: &[Event]) -> Vec<Vec<u8>> {
    let mut start = 0;
    let part = |event: &Event| {
        let end = event.end + usize::from(body.get(event.end) == Some(&b'\n'));
        body[std::mem::replace(&mut start, end)..end].into()
    };
    events.iter().map(part).collect()
}
