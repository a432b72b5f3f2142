//! Decides which runs are kept. The others are held in bounded memory, in case they fail.

use std::collections::VecDeque;
use std::sync::{PoisonError, RwLock};

use foldhash::HashMap;
use serde_json::json;

use super::recent::Recent;
use super::recorder::Recorder;
use crate::model::{Chunk, Fact, Notes, Payload, RunId, Status, StepId};
use crate::settings::Sampling;

/// Gets the JSON of a run that begins. `None` leaves the decision to the rate.
pub type SamplerFunction = fn(&str) -> Result<Option<bool>, String>;

static FUNCTION: RwLock<Option<SamplerFunction>> = RwLock::new(None);

/// The function is called on the agent's thread.
pub fn set_sampler(function: Option<SamplerFunction>) {
    *FUNCTION.write().unwrap_or_else(PoisonError::into_inner) = function;
}

/// The user's word on a run that begins.
pub fn ask_user(
    run: RunId,
    name: impl FnOnce() -> String,
    given: Option<&Payload>,
) -> Option<bool> {
    let function = (*FUNCTION.read().unwrap_or_else(PoisonError::into_inner))?;
    let mut notes = Notes::default();
    given.iter().for_each(|given| notes.add(given));
    let Notes { name: renamed, session, user, request_id, tags, metadata, .. } = notes;
    let name = renamed.unwrap_or_else(name);
    let run = json!({
        "id": run, "name": name, "session": session, "user": user, "request_id": request_id,
        "tags": tags, "metadata": metadata,
    });
    function(&run.to_string()).unwrap_or_else(|why| {
        let why = crate::pipeline::redact::for_message(&why);
        Recorder::get()
            .warn("sampler", format_args!("the sampler failed, so the run is kept: {why}"));
        Some(true)
    })
}

#[derive(Default)]
pub struct Sampler {
    /// Decisions other than the rate's: of runs that go on, and of those that have ended.
    open: HashMap<RunId, bool>,
    ended: Recent<RunId, bool>,
    held: HashMap<RunId, Held>,
    /// Held runs that have ended, oldest first. A few are kept, since a run can go on.
    done: VecDeque<RunId>,
    bytes: usize,
    done_bytes: usize,
    /// Steps that were left out, or are held.
    pub unsampled: u64,
}

#[derive(Default)]
struct Held {
    chunks: Vec<Chunk>,
    bytes: usize,
    /// Its part of `done_bytes`, while it is among the done.
    done_bytes: usize,
}

impl Sampler {
    pub fn decide(&mut self, run: RunId, keep: bool) {
        if self.ended.get(&run).is_none() {
            self.open.entry(run).or_insert(keep);
        }
    }

    /// Keeps a run whatever was decided.
    pub fn insist(&mut self, run: RunId) {
        self.ended.remove(&run);
        self.open.insert(run, true);
    }

    /// Adds to `kept` what is to be stored now.
    pub fn admit(&mut self, chunk: Chunk, sampling: &Sampling, kept: &mut Vec<Chunk>) {
        let run = chunk.run;
        let is_idle = self.open.is_empty() && self.held.is_empty() && self.unsampled == 0;
        if is_idle && sampling.rate >= 1.0 && !sampling.only_failed {
            return kept.push(chunk);
        }
        let decided = self.open.get(&run).or_else(|| self.ended.get(&run)).copied();
        let ending = chunk.facts.iter().rev().find_map(|(step, fact)| match (*step, fact) {
            (StepId::ROOT, Fact::End { status, .. }) => Some(*status),
            _ => None,
        });
        let has_failed = matches!(ending, Some(Status::Error | Status::Interrupted));
        let is_sampled = || {
            !sampling.only_failed && is_within(run, sampling.rate) && !self.held.contains_key(&run)
        };
        let keep = has_failed || decided.unwrap_or_else(is_sampled);
        let has_ended = ending.is_some_and(|status| status != Status::Running);
        if has_ended && (self.open.remove(&run).is_some() || has_failed) {
            self.ended.insert(run, keep);
        }
        if keep {
            let earlier = self.release(run).map(|held| held.chunks).unwrap_or_default();
            self.unsampled -= earlier.iter().map(Chunk::steps).sum::<u64>();
            kept.extend(earlier.into_iter().chain([chunk]));
        } else {
            self.hold(chunk, has_ended, sampling.held_bytes);
        }
    }

    fn hold(&mut self, chunk: Chunk, has_ended: bool, limit: usize) {
        let (run, size) = (chunk.run, chunk.size());
        self.unsampled += chunk.steps();
        let is_start = |(step, fact): &(StepId, Fact)| {
            *step == StepId::ROOT && matches!(fact, Fact::Start { .. })
        };
        // Without its start, this is late, or a part of another process's run.
        if !self.held.contains_key(&run) && !chunk.facts.iter().any(is_start) {
            return;
        }
        let held = self.held.entry(run).or_default();
        held.chunks.push(chunk);
        (held.bytes, self.bytes) = (held.bytes + size, self.bytes + size);
        if has_ended && held.done_bytes == 0 {
            (held.done_bytes, self.done_bytes) = (held.bytes, self.done_bytes + held.bytes);
            self.done.push_back(run);
        }
        while (self.bytes > limit || self.done_bytes > limit / 16)
            && let Some(oldest) = self.done.pop_front()
        {
            self.release(oldest);
        }
        while self.bytes > limit && self.cut_largest() {}
    }

    /// Leaves of the largest run only what names it, or failing that nothing.
    fn cut_largest(&mut self) -> bool {
        let Some((&run, held)) = self.held.iter_mut().max_by_key(|(_, held)| held.bytes) else {
            return false;
        };
        let facts = held.chunks.drain(..).flat_map(|chunk| chunk.facts);
        let names_it = |(step, fact): &(StepId, Fact)| *step == StepId::ROOT && *fact != Fact::Lost;
        let facts = facts.filter(names_it).chain([(StepId::ROOT, Fact::Lost)]).collect();
        let chunk = Chunk { run, facts, labels: Vec::new() };
        match held.bytes.checked_sub(chunk.size()).filter(|&freed| freed > held.bytes / 2) {
            Some(freed) => {
                (held.chunks, held.bytes, self.bytes) =
                    (vec![chunk], held.bytes - freed, self.bytes - freed)
            }
            None => drop(self.release(run)),
        }
        true
    }

    fn release(&mut self, run: RunId) -> Option<Held> {
        let held = self.held.remove(&run)?;
        (self.bytes, self.done_bytes) =
            (self.bytes - held.bytes, self.done_bytes - held.done_bytes);
        Some(held)
    }
}

/// The first 32 bits of the id, as a fraction, are below the rate.
fn is_within(run: RunId, rate: f64) -> bool {
    f64::from(u32::from_be_bytes(run.0.as_chunks().0[0])) < rate * 2f64.powi(32)
}
