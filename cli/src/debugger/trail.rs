//! The steps of one attempt, as they passed the gate, and the state that they handed on.

use std::collections::HashMap;

use serde_json::Value;
use wakeline_core::gate::debug::Sighting;
use wakeline_core::model::{ErrorInfo, Kind, StepId};
use wakeline_core::query::changes::{self, Change};

/// What names a step in every attempt: the nth of its kind and name that a replay would see.
pub type Key = (Kind, String, usize);

pub struct Seen {
    pub sighting: Sighting,
    pub parent: Option<usize>,
    /// `None` inside a step that a replay answers whole.
    pub key: Option<Key>,
    pub outcome: Option<Result<Value, ErrorInfo>>,
}

#[derive(Default)]
pub struct Trail {
    pub steps: Vec<Seen>,
    positions: HashMap<StepId, usize>,
    counts: HashMap<(Kind, String), usize>,
    pub state: Option<Value>,
    /// How the state differs from the one before it.
    pub changes: Vec<Change>,
    /// The last node to end, and what it gave, until the next state shows the effect.
    pub update: Option<(String, Value)>,
}

impl Trail {
    /// `None` for a tool that an adapter and a decorator both tell of.
    pub fn begin(&mut self, sighting: Sighting) -> Option<usize> {
        let parent = self.find(sighting.parent);
        let above = parent.map(|parent| &self.steps[parent]);
        let is_twin = |above: &Seen| {
            (above.sighting.kind, sighting.kind) == (Kind::Tool, Kind::Tool)
                && above.sighting.name == sighting.name
        };
        if let Some(parent) = parent.filter(|_| above.is_some_and(is_twin)) {
            self.positions.insert(sighting.step, parent);
            return None;
        }
        let is_replayed = above.is_none_or(|it| it.key.is_some() && !it.sighting.touches_world);
        let key = (is_replayed && !sighting.has_happened).then(|| {
            let count = self.counts.entry((sighting.kind, sighting.name.clone())).or_default();
            *count += 1;
            (sighting.kind, sighting.name.clone(), *count)
        });
        self.positions.insert(sighting.step, self.steps.len());
        self.steps.push(Seen { sighting, parent, key, outcome: None });
        Some(self.steps.len() - 1)
    }

    pub fn find(&self, step: StepId) -> Option<usize> {
        self.positions.get(&step).copied()
    }

    /// A graph, one of its nodes, or a workflow's state: a step whose input is the state.
    pub fn holds_state(&self, at: usize) -> bool {
        let Seen { sighting, parent, .. } = &self.steps[at];
        let is_on_top = parent.is_none_or(|parent| self.steps[parent].sighting.kind == Kind::Agent);
        let is_node = sighting.kind == Kind::Step && !sighting.touches_world && is_on_top;
        (is_node || sighting.kind == Kind::Agent) && sighting.input.is_object()
    }

    pub fn set_state(&mut self, state: &Value) {
        if let Some(old) = self.state.replace(state.clone()).filter(|old| old != state) {
            self.changes = changes::between(&old, state);
        }
        self.update = None;
    }

    /// The step and those around it, innermost first.
    pub fn around(&self, at: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(at), |&at| self.steps[at].parent)
    }

    /// The latest step that has not ended.
    pub fn open(&self) -> Option<usize> {
        self.steps.iter().rposition(|seen| seen.outcome.is_none())
    }

    /// The last step before `end` at which a rerun can stop.
    pub fn before(&self, end: usize) -> Option<usize> {
        self.steps[..end].iter().rposition(|seen| seen.key.is_some())
    }
}
