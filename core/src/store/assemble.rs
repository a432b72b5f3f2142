//! Puts a run together from its facts, whichever processes wrote them and in whatever order.

use foldhash::HashMap;

use crate::model::{
    Fact, Kind, Payload, Process, ProcessId, Run, RunId, RunSummary, Slot, Source, Status, Step,
    StepId, StepIds, Timestamp, Totals,
};

struct Draft {
    id: StepId,
    step: Step,
    /// `None` until the step's start is seen.
    origin: Option<Origin>,
}

#[derive(Clone, Copy)]
struct Origin {
    parent: StepId,
    process: ProcessId,
    /// The step's start, moved later where the clock went back, so that one process's steps keep
    /// the order in which they began.
    order: Timestamp,
}

pub struct Assembler {
    id: RunId,
    /// The run itself comes first.
    drafts: Vec<Draft>,
    positions: HashMap<StepId, usize>,
    clocks: HashMap<ProcessId, Timestamp>,
    process: Option<Process>,
    complete: bool,
}

impl Assembler {
    pub fn new(id: RunId, started: Timestamp) -> Self {
        let mut assembler = Self {
            id,
            drafts: Vec::new(),
            positions: HashMap::default(),
            clocks: HashMap::default(),
            process: None,
            complete: true,
        };
        assembler.position(StepId::ROOT);
        assembler.drafts[0].step.started = started;
        assembler
    }

    pub fn add(&mut self, process: ProcessId, id: StepId, fact: Fact) {
        let position = self.position(id);
        let Draft { step, origin, .. } = &mut self.drafts[position];
        match fact {
            Fact::Start { parent, kind, source, name, api, at } => {
                let clock = self.clocks.entry(process).or_insert(at);
                *clock = at.max(*clock);
                // Spans arrive in any order.
                let order = if source == Source::Imported { at } else { *clock };
                *origin = Some(Origin { parent, process, order });
                step.ids = StepIds { own: id, parent };
                (step.kind, step.source, step.name, step.api, step.started) =
                    (kind, source, name, api, at);
            }
            Fact::Value(slot, value) => {
                self.complete &= !value.is_cut();
                match slot {
                    Slot::Input => step.input = value,
                    Slot::Output => step.output = value,
                    Slot::Notes => step.notes.add(&value),
                    Slot::Error => step.error = parse(&value),
                    Slot::Request => step.request = parse(&value),
                    Slot::Response => step.response = parse(&value),
                    Slot::Process => self.process = parse(&value),
                }
            }
            Fact::Arrivals(arrivals) => step.arrivals = arrivals,
            Fact::Call(call) => step.call = Some(call),
            Fact::End { status, micros } => {
                (step.status, step.micros) = (status, (status != Status::Running).then_some(micros))
            }
            Fact::Lost => self.complete = false,
        }
    }

    /// What a process that is not `alive` left running becomes `interrupted`.
    pub fn finish(mut self, alive: impl Fn(ProcessId) -> bool) -> Run {
        for Draft { step, origin, .. } in &mut self.drafts {
            if step.status == Status::Running && !origin.is_some_and(|origin| alive(origin.process))
            {
                step.status = Status::Interrupted;
            }
            if let Some(name) = step.notes.name.take() {
                step.name = name;
            }
        }
        let root = self.drafts.remove(0);
        let mut complete = self.complete && root.origin.is_some();
        // A step without a start has only notes, from a process that was handed it as a parent.
        self.drafts.retain(|draft| draft.origin.is_some());
        self.drafts.sort_by_key(|draft| draft.origin.map(|origin| origin.order));
        if root.step.source == Source::Imported {
            self.drafts = parents_first(self.drafts);
        }

        let mut indexes = HashMap::default();
        let mut totals = Totals::default();
        let mut steps = Vec::with_capacity(self.drafts.len());
        for Draft { id, mut step, origin } in self.drafts {
            let parent =
                origin.map(|origin| origin.parent).filter(|&parent| parent != StepId::ROOT);
            step.parent = parent.and_then(|parent| indexes.get(&parent).copied());
            // A span's parent may be the run itself, or in a service that reports elsewhere.
            complete &=
                step.parent.is_some() == parent.is_some() || step.source == Source::Imported;
            step.call.iter().for_each(|call| totals.add_call(call));
            indexes.insert(id, steps.len());
            steps.push(step);
        }
        totals.steps = steps.len() as u64;
        Run {
            summary: RunSummary {
                id: self.id,
                root: root.step,
                complete,
                totals,
                process: self.process,
            },
            steps,
        }
    }

    fn position(&mut self, id: StepId) -> usize {
        *self.positions.entry(id).or_insert_with(|| {
            let step = Step::new(Kind::Agent, "unknown".into(), Source::Live, Timestamp(0));
            self.drafts.push(Draft { id, step, origin: None });
            self.drafts.len() - 1
        })
    }
}

/// Keeps the order, but has a step that another machine's clock put before its parent follow it.
fn parents_first(drafts: Vec<Draft>) -> Vec<Draft> {
    let mut unplaced: HashMap<StepId, Vec<Draft>> =
        drafts.iter().map(|draft| (draft.id, Vec::new())).collect();
    let mut placed = Vec::with_capacity(drafts.len());
    for draft in drafts {
        let mut ready = Vec::new();
        match unplaced.get_mut(&draft.step.ids.parent) {
            Some(waiting) => waiting.push(draft),
            None => ready.push(draft),
        }
        while let Some(draft) = ready.pop() {
            ready.extend(unplaced.remove(&draft.id).into_iter().flatten().rev());
            placed.push(draft);
        }
    }
    // These are their own ancestors.
    let mut rest: Vec<_> = unplaced.into_values().flatten().collect();
    rest.sort_by_key(|draft| (draft.step.started, draft.id.0));
    placed.extend(rest);
    placed
}

fn parse<T: serde::de::DeserializeOwned>(value: &Payload) -> Option<T> {
    serde_json::from_slice(&value.bytes).ok()
}
