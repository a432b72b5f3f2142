//! Puts the runs that continue one conversation into one session, with no id from the user.

use foldhash::HashMap;
use serde_json::json;

use super::batch::Batch;
use super::recent::Recent;
use super::turn::Turn;
use crate::json;
use crate::model::{Api, Fact, Label, Payload, RunId, RunSummary, Slot, StepId};
use crate::store::Filter;
use crate::wire::Reply;

/// A later run goes on from an earlier one's last call, or from the one before a side call such
/// as for a title. Only those are parsed, and only when the run ends.
const LAST_CALLS: usize = 2;
const MAX_KEPT_BYTES: usize = 1 << 20;
const MAX_OPEN_RUNS: usize = 10_000;
const MAX_CANDIDATES: usize = 16;

/// Asks the store, for what other processes recorded.
pub type Past<'a> = &'a dyn Fn(&Filter) -> Option<RunSummary>;

#[derive(Default)]
pub struct Sessions {
    open: HashMap<RunId, Vec<(Api, Vec<u8>, Reply)>>,
    /// The session of each recent run that has one.
    known: Recent<RunId, String>,
    /// The runs that reached each turn. Those that were gone on from come first.
    turns: Recent<Turn, Vec<RunId>>,
}

impl Sessions {
    pub fn note(&mut self, run: RunId, notes: &Payload) {
        match json::member(&notes.bytes, "session")
            .and_then(|session| serde_json::from_slice(session).ok())
        {
            None | Some(serde_json::Value::Null) => {}
            Some(serde_json::Value::String(session)) => self.known.insert(run, session),
            Some(other) => self.known.insert(run, other.to_string()),
        }
    }

    /// Whether a model call that begins now could give `run` its session.
    pub fn is_undecided(&self, run: RunId) -> bool {
        !self.open.contains_key(&run) && self.known.get(&run).is_none()
    }

    /// The run that a request goes on from.
    pub fn predecessor(&mut self, api: Api, request: &[u8], past: Past) -> Option<RunId> {
        let turn = Turn::before(api, request)?;
        if let Some(runs) = self.turns.get_mut(&turn) {
            // Two users can say the same and be answered the same. Each then takes one of the runs.
            runs.rotate_right(1);
            return runs.first().copied();
        }
        let earlier = past(&Filter {
            labels: vec![(Label::Turn, turn.label())],
            limit: Some(1),
            ..Filter::default()
        })?;
        earlier
            .root
            .notes
            .session
            .into_iter()
            .for_each(|session| self.known.insert(earlier.id, session));
        Some(earlier.id)
    }

    /// Gives `run` the session of `earlier`. If that has none, both get its id as one.
    pub fn join(&mut self, run: RunId, earlier: RunId, past: Past, batch: &mut Batch) {
        if run == earlier || self.known.get(&run).is_some() {
            return;
        }
        let stored =
            || past(&Filter { id: Some(earlier), ..Filter::default() })?.root.notes.session;
        let session = self.known.get(&earlier).cloned().or_else(stored);
        let members = if session.is_some() { &[run][..] } else { &[earlier, run] };
        let session = session.unwrap_or_else(|| earlier.to_string());
        for &member in members {
            let notes = Payload::of(&json!({ "joined": session }));
            batch.chunk(member).facts.push((StepId::ROOT, Fact::Value(Slot::Notes, notes)));
            self.known.insert(member, session.clone());
        }
    }

    pub fn begin_call(&mut self, run: RunId) {
        self.open.entry(run).or_default();
    }

    pub fn end_call(
        &mut self,
        run: RunId,
        api: Api,
        request: Vec<u8>,
        reply: Reply,
        batch: &mut Batch,
    ) {
        if reply.text.is_empty() && reply.tool_calls.is_empty() && api != Api::OpenaiResponses {
            return;
        }
        if request.len() > MAX_KEPT_BYTES {
            return self.remember(run, api, &request, &reply, batch);
        }
        if self.open.len() > MAX_OPEN_RUNS {
            self.end_all(batch);
        }
        let calls = self.open.entry(run).or_default();
        if calls.len() == LAST_CALLS {
            calls.remove(0);
        }
        calls.push((api, request, reply));
    }

    pub fn end_run(&mut self, run: RunId, batch: &mut Batch) {
        for (api, request, reply) in self.open.remove(&run).unwrap_or_default() {
            self.remember(run, api, &request, &reply, batch);
        }
    }

    /// For the runs whose end this process will not see.
    pub fn end_all(&mut self, batch: &mut Batch) {
        let runs: Vec<RunId> = self.open.keys().copied().collect();
        runs.into_iter().for_each(|run| self.end_run(run, batch));
    }

    pub fn is_waiting(&self) -> bool {
        !self.open.is_empty()
    }

    fn remember(&mut self, run: RunId, api: Api, request: &[u8], reply: &Reply, batch: &mut Batch) {
        for turn in Turn::after(api, request, reply) {
            batch.chunk(run).labels.push((Label::Turn, turn.label()));
            let mut runs = self.turns.remove(&turn).unwrap_or_default();
            if runs.len() == MAX_CANDIDATES {
                runs.remove(0);
            }
            runs.push(run);
            self.turns.insert(turn, runs);
        }
    }
}
