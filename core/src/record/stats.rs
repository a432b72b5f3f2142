//! Counts of what became of this process's steps.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use serde::Serialize;

use super::recorder::{Recorder, lock};
use crate::export::Tally;

#[derive(Default)]
pub struct Counts {
    /// Let into the queue, and of those, through the writer.
    pub accepted: AtomicU64,
    pub settled: AtomicU64,
    pub stored: AtomicU64,
    pub dropped: AtomicU64,
    pub unsampled: AtomicU64,
}

#[derive(Default, Serialize)]
pub struct Stats {
    pub queued: u64,
    pub stored: u64,
    pub dropped: u64,
    pub unsampled: u64,
    pub queued_bytes: usize,
    pub exporters: Vec<Tally>,
}

impl Stats {
    pub fn to_json(&self) -> String {
        serde_json::json!(self).to_string()
    }
}

pub fn stats() -> Stats {
    let Some(recorder @ Recorder { counts, .. }) = Recorder::started() else {
        return Stats::default();
    };
    Stats {
        queued: counts.accepted.load(Relaxed).saturating_sub(counts.settled.load(Relaxed)),
        stored: counts.stored.load(Relaxed),
        dropped: counts.dropped.load(Relaxed),
        unsampled: counts.unsampled.load(Relaxed),
        queued_bytes: recorder.queue.bytes(),
        exporters: lock(&recorder.exporters).all().iter().map(|outbox| outbox.tally()).collect(),
    }
}
