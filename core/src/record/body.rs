//! Gathers an output that comes in parts: a response's bytes, or a generator's items.

use std::time::Duration;

use super::ledger::Ledger;
use crate::json;
use crate::model::{Arrival, Mark, MarkKind, Payload};

#[derive(Default)]
pub struct Body {
    pub payload: Payload,
    /// Where each part ends, and how long after the step's start it came.
    pub ends: Vec<usize>,
    times: Vec<Duration>,
}

impl Body {
    pub fn add_bytes(&mut self, bytes: Vec<u8>, at: Duration) {
        if self.payload.bytes.is_empty() && bytes.len() <= Payload::MAX_BYTES {
            self.payload.bytes = bytes;
        } else {
            self.payload.extend(&bytes);
        }
        self.note_arrival(at);
    }

    pub fn add_item(&mut self, item: Payload, at: Duration) {
        let list = &mut self.payload;
        if self.ends.last().is_some_and(|&end| end + item.bytes.len() > Payload::MAX_BYTES) {
            self.ends.pop();
            self.ends.push(Payload::MAX_BYTES);
            return list.mark_cut();
        }
        list.bytes.push(if list.bytes.is_empty() { b'[' } else { b',' });
        let offset = list.bytes.len();
        list.marks.extend(item.marks.into_iter().map(|mark| Mark { at: mark.at + offset, ..mark }));
        list.bytes.extend_from_slice(if item.bytes.is_empty() { b"null" } else { &item.bytes });
        self.note_arrival(at);
    }

    fn note_arrival(&mut self, at: Duration) {
        if self.ends.last() != Some(&self.payload.bytes.len()) {
            self.ends.push(self.payload.bytes.len());
            self.times.push(at);
        }
    }

    /// The items as one redacted JSON array.
    pub fn into_list(self, ledger: &Ledger) -> Payload {
        let mut list = self.payload;
        list.bytes.push(b']');
        list.marks.insert(0, Mark { at: 0, kind: MarkKind::Type("generator".into()) });
        json::mend_surrogates(&mut list.bytes);
        let items: Vec<_> = json::children(&list.bytes, 0).map(|item| item.value).collect();
        ledger.redactor.stream(&mut list, items.into_iter(), ledger.extra());
        list
    }

    pub fn first_arrival(&self) -> Option<Duration> {
        self.times.first().copied()
    }

    pub fn last_arrival(&self) -> Duration {
        self.times.last().copied().unwrap_or_default()
    }

    /// When the bytes up to `end` were all there.
    pub fn arrival_of(&self, end: usize) -> Duration {
        self.times
            .get(self.ends.partition_point(|&part| part < end))
            .copied()
            .unwrap_or(self.last_arrival())
    }

    /// The arrivals of the events that end at `ends`, however the network had split them.
    pub fn arrivals(&self, ends: impl Iterator<Item = usize>) -> Vec<Arrival> {
        let (mut offset, mut micros) = (0, 0);
        let arrival = |end: usize| {
            let at = self.arrival_of(end).as_micros() as u64;
            let arrival =
                Arrival { bytes: end.saturating_sub(offset), micros: at.saturating_sub(micros) };
            (offset, micros) = (end, at);
            arrival
        };
        ends.map(arrival).collect()
    }
}
