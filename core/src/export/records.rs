//! Turns facts into records: one line of JSON for each step and run that ends.

use std::sync::Arc;

use foldhash::HashMap;
use serde_json::{Value, json};

use crate::model::{Chunk, Fact, ProcessId, Run, RunId, Status, StepId, Timestamp, Totals};
use crate::record::Recent;
use crate::store::Assembler;
use crate::view::{RunView, StepView};

#[derive(Default)]
pub struct Records {
    steps: HashMap<(RunId, StepId), Vec<Fact>>,
    runs: HashMap<RunId, Root>,
    /// A run that has ended can go on, as when a call outside any run is retried.
    ended: Recent<RunId, Root>,
}

#[derive(Default)]
struct Root {
    facts: Vec<Fact>,
    totals: Totals,
}

impl Records {
    pub fn read(&mut self, Chunk { run, facts, .. }: &Chunk, out: &mut Vec<Arc<str>>) {
        let known = self.runs.remove(run).map(|root| (root, true));
        let (mut root, mut is_open) =
            known.unwrap_or_else(|| (self.ended.remove(run).unwrap_or_default(), false));
        let mut has_ended = false;
        for (step, fact) in facts {
            match (*step, fact) {
                (_, Fact::Call(call)) => root.totals.add_call(call),
                (StepId::ROOT, Fact::Start { .. } | Fact::End { status: Status::Running, .. }) => {
                    is_open = true
                }
                (StepId::ROOT, Fact::End { .. }) => (is_open, has_ended) = (false, true),
                (_, Fact::Start { .. }) => {
                    root.totals.steps += 1;
                    self.steps.insert((*run, *step), Vec::new());
                }
                (_, Fact::Value(_, value)) if value.is_cut() => root.facts.push(Fact::Lost),
                _ => {}
            }
            if *step == StepId::ROOT {
                root.facts.push(fact.clone());
            } else if let Some(facts) = self.steps.get_mut(&(*run, *step)) {
                facts.push(fact.clone());
                if let Fact::End { .. } = fact {
                    out.extend(
                        self.steps
                            .remove(&(*run, *step))
                            .and_then(|facts| step_record(*run, *step, facts)),
                    );
                }
            }
        }
        if has_ended && !is_open {
            out.push(run_record(*run, &root));
            // Its values may be large, and only a run without any goes on.
            root.facts
                .retain(|fact| !matches!(fact, Fact::Value(_, value) if value.bytes.len() > 1024));
        }
        match is_open {
            true => drop(self.runs.insert(*run, root)),
            false => self.ended.insert(*run, root),
        }
    }
}

fn assemble(run: RunId, step: StepId, facts: Vec<Fact>) -> Run {
    let mut assembler = Assembler::new(run, Timestamp(0));
    facts.into_iter().for_each(|fact| assembler.add(ProcessId(0), step, fact));
    assembler.finish(|_| true)
}

/// A step's index is known only when its whole run is, so here steps go by their ids.
fn step_record(run: RunId, step: StepId, facts: Vec<Fact>) -> Option<Arc<str>> {
    let id = |step: StepId| (step != StepId::ROOT).then(|| format!("{:016x}", step.0));
    let &Fact::Start { parent, .. } = facts.first()? else { return None };
    let mut view = json!(StepView::new(0, assemble(run, step, facts).steps.first()?));
    view.as_object_mut()?.retain(|name, _| name != "index" && name != "parent");
    Some(line(json!({ "type": "step", "run": run, "id": id(step), "parent": id(parent) }), view))
}

fn run_record(run: RunId, root: &Root) -> Arc<str> {
    let mut summary = assemble(run, StepId::ROOT, root.facts.clone()).summary;
    summary.totals = root.totals;
    line(json!({ "type": "run" }), json!(RunView::from(&summary)))
}

fn line(mut head: Value, view: Value) -> Arc<str> {
    if let (Some(head), Value::Object(view)) = (head.as_object_mut(), view) {
        head.extend(view);
    }
    head.to_string().into()
}
