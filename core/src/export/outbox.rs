//! One exporter's bounded buffer. It hands out a batch again until that is delivered or given up.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use serde::Serialize;

use super::records::{Form, Record};

const MAX_BYTES: usize = 16 << 20;
const BATCH_BYTES: usize = 1 << 20;
/// The waits between attempts. After the last, the batch is dropped.
const RETRY_MILLIS: &[u64] = &[100, 200, 400, 1000, 3000, 10_000, 30_000];
/// Flushing waits through this many failures, which a passing fault may cause.
const PATIENT_FAILURES: usize = 4;

pub struct Outbox {
    /// Holds no credential.
    name: String,
    form: Form,
    warn: fn(String),
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    records: VecDeque<Arc<str>>,
    bytes: usize,
    /// How many of the first records are in the batch that was handed out.
    handed: usize,
    failures: usize,
    not_before: Option<Instant>,
    is_closed: bool,
    sent: u64,
    dropped: u64,
}

pub struct Failure {
    pub why: String,
    pub is_final: bool,
}

/// Counts of records.
#[derive(Serialize)]
pub struct Tally {
    pub name: String,
    pub queued: usize,
    pub sent: u64,
    pub dropped: u64,
}

impl Outbox {
    pub fn new(name: String, form: Form, warn: fn(String)) -> Arc<Self> {
        Arc::new(Self { name, form, warn, state: Mutex::default(), changed: Condvar::new() })
    }

    /// Never waits. An empty buffer has room for any one record.
    pub fn add(&self, records: &[Record]) {
        let records: Vec<_> = records.iter().map(|record| record.text(self.form)).collect();
        let mut state = self.lock();
        let before = state.dropped;
        for record in records {
            if state.bytes > 0 && state.bytes + record.len() > MAX_BYTES {
                state.dropped += 1;
            } else {
                state.bytes += record.len();
                state.records.push_back(record);
            }
        }
        if before == 0 && state.dropped > 0 {
            (self.warn)(format!("the exporter {} is too slow, and records are dropped", self.name));
        }
        self.changed.notify_all();
    }

    /// The next batch as JSON Lines. With `waits`, `None` only once this is closed and empty.
    pub fn next(&self, waits: bool) -> Option<String> {
        let mut state = self.lock();
        loop {
            let rest = state.not_before.and_then(|at| at.checked_duration_since(Instant::now()));
            state = match rest {
                None if !state.records.is_empty() => break,
                _ if !waits || state.is_closed && state.records.is_empty() => return None,
                Some(rest) => {
                    self.changed.wait_timeout(state, rest).unwrap_or_else(PoisonError::into_inner).0
                }
                None => self.changed.wait(state).unwrap_or_else(PoisonError::into_inner),
            };
        }
        let (mut batch, mut count) = (String::new(), 0);
        // A batch that failed is sent again as it was.
        let limit = if state.handed > 0 { state.handed } else { usize::MAX };
        for record in state.records.iter().take(limit) {
            if count > 0 && batch.len() + record.len() > BATCH_BYTES {
                break;
            }
            batch.extend([record, "\n"]);
            count += 1;
        }
        state.handed = count;
        Some(batch)
    }

    /// Says what became of the batch that was handed out.
    pub fn settle(&self, result: Result<(), Failure>) {
        let mut state = self.lock();
        let count = state.handed;
        state.not_before = None;
        match (result, RETRY_MILLIS.get(state.failures)) {
            (Ok(()), _) => (state.sent, state.failures) = (state.sent + count as u64, 0),
            (Err(Failure { why, is_final: false }), Some(&wait)) => {
                state.failures += 1;
                // A fleet that failed together must not come back together.
                let jitter = 0.8 + 0.4 * f64::from(crate::model::random::<1>()[0]) / 255.0;
                state.not_before =
                    Some(Instant::now() + Duration::from_millis(wait).mul_f64(jitter));
                if state.failures == PATIENT_FAILURES {
                    (self.warn)(format!("the exporter {} fails: {why}", self.name));
                }
                return self.changed.notify_all();
            }
            (Err(Failure { why, .. }), _) => {
                (state.dropped, state.failures) = (state.dropped + count as u64, 0);
                (self.warn)(format!("the exporter {} fails: {why}", self.name));
            }
        }
        let freed: usize = state.records.drain(..count).map(|record| record.len()).sum();
        (state.bytes, state.handed) = (state.bytes - freed, 0);
        self.changed.notify_all();
    }

    /// For a batch that was delivered, of which the receiver may have refused some or warned.
    pub fn settle_partly(&self, refused: usize, why: &str) {
        let mut state = self.lock();
        let refused = refused.min(state.handed);
        let freed: usize = state.records.drain(..refused).map(|record| record.len()).sum();
        (state.bytes, state.handed) = (state.bytes - freed, state.handed - refused);
        state.dropped += refused as u64;
        if refused > 0 || !why.is_empty() {
            (self.warn)(format!("the exporter {} had {refused} records refused: {why}", self.name));
        }
        drop(state);
        self.settle(Ok(()));
    }

    /// Hands out nothing for at least this long, as the receiver asked.
    pub fn hold(&self, wait: Duration) {
        let mut state = self.lock();
        state.not_before = state.not_before.max(Some(Instant::now() + wait));
    }

    /// Whether all was delivered by `deadline`. An exporter that keeps failing is not waited for.
    pub fn drain(&self, deadline: Option<Instant>) -> bool {
        let timeout =
            deadline.map_or(Duration::MAX, |at| at.saturating_duration_since(Instant::now()));
        let is_busy =
            |state: &mut State| !state.records.is_empty() && state.failures < PATIENT_FAILURES;
        let waited = self.changed.wait_timeout_while(self.lock(), timeout, is_busy);
        waited.unwrap_or_else(PoisonError::into_inner).0.records.is_empty()
    }

    /// Its thread ends once the buffer is empty.
    pub fn close(&self) {
        self.lock().is_closed = true;
        self.changed.notify_all();
    }

    pub fn tally(&self) -> Tally {
        let State { ref records, sent, dropped, .. } = *self.lock();
        Tally { name: self.name.clone(), queued: records.len(), sent, dropped }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
