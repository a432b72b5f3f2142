//! Turns facts into records: one for each step and run that ends.

use std::cell::OnceCell;
use std::sync::Arc;

use foldhash::HashMap;
use serde_json::{Value, json};

use crate::interchange::otlp::Trace;
use crate::model::{
    Chunk, Fact, ProcessId, Run, RunId, RunSummary, Slot, Status, Step, StepId, StepIds, Timestamp,
    Totals,
};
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
    /// Worked out anew whenever the run gets notes.
    trace: Option<Arc<Trace>>,
}

/// How an exporter wants its records.
#[derive(Clone, Copy)]
pub enum Form {
    Line,
    /// OTLP's JSON of a span.
    Span {
        content: bool,
    },
}

pub struct Record {
    subject: Subject,
    trace: Arc<Trace>,
    line: OnceCell<Arc<str>>,
}

enum Subject {
    Step(RunId, Step),
    Run(RunSummary),
}

impl Record {
    pub fn text(&self, form: Form) -> Arc<str> {
        let span = |ids, step, content| {
            serde_json::to_string(&self.trace.span(ids, step, content)).unwrap_or_default().into()
        };
        match (form, &self.subject) {
            (Form::Span { content }, Subject::Step(_, step)) => span(step.ids, step, content),
            (Form::Span { content }, Subject::Run(run)) => {
                span(StepIds::default(), &run.root, content)
            }
            (Form::Line, Subject::Step(run, step)) => {
                self.line.get_or_init(|| step_line(*run, step)).clone()
            }
            (Form::Line, Subject::Run(run)) => self
                .line
                .get_or_init(|| line(json!({ "type": "run" }), json!(RunView::from(run))))
                .clone(),
        }
    }
}

impl Records {
    pub fn read(&mut self, Chunk { run, facts, .. }: &Chunk, out: &mut Vec<Record>) {
        let known = self.runs.remove(run).map(|root| (root, true));
        let (mut root, mut is_open) =
            known.unwrap_or_else(|| (self.ended.remove(run).unwrap_or_default(), false));
        let (mut has_ended, mut subjects) = (false, Vec::new());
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
                root.trace.take_if(|_| matches!(fact, Fact::Value(Slot::Notes, _)));
                root.facts.push(fact.clone());
            } else if let Some(facts) = self.steps.get_mut(&(*run, *step)) {
                facts.push(fact.clone());
                if let Fact::End { .. } = fact {
                    let facts = self.steps.remove(&(*run, *step)).unwrap_or_default();
                    let step = assemble(*run, *step, facts).steps.pop();
                    subjects.extend(step.map(|step| Subject::Step(*run, step)));
                }
            }
        }
        let trace = root.trace.get_or_insert_with(|| {
            let notes =
                root.facts.iter().filter(|fact| matches!(fact, Fact::Value(Slot::Notes, _)));
            let noted = assemble(*run, StepId::ROOT, notes.cloned().collect());
            Arc::new(Trace::of(*run, &noted.summary.root))
        });
        let record = |subject| Record { subject, trace: trace.clone(), line: OnceCell::new() };
        out.extend(subjects.into_iter().map(record));
        if has_ended && !is_open {
            let summary = assemble(*run, StepId::ROOT, root.facts.clone()).summary;
            out.push(record(Subject::Run(RunSummary { totals: root.totals, ..summary })));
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
fn step_line(run: RunId, step: &Step) -> Arc<str> {
    let id = |step: StepId| (step != StepId::ROOT).then(|| format!("{:016x}", step.0));
    let mut view = json!(StepView::new(0, step));
    if let Value::Object(view) = &mut view {
        view.retain(|name, _| name != "index" && name != "parent");
    }
    let StepIds { own, parent } = step.ids;
    line(json!({ "type": "step", "run": run, "id": id(own), "parent": id(parent) }), view)
}

fn line(mut head: Value, view: Value) -> Arc<str> {
    if let (Some(head), Value::Object(view)) = (head.as_object_mut(), view) {
        head.extend(view);
    }
    head.to_string().into()
}
