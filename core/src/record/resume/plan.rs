//! What a stored run has done, what it was doing, and whether it can go on from there.

use std::time::Duration;

use serde_json::Value;

use crate::gate::{APPROVAL, is_approval};
use crate::model::{Kind, Payload, ResponseHead, Run, Source, Status, Step};
use crate::pipeline::redact::Originals;
use crate::query::timeline;
use crate::text::harmless;

/// In the metadata of a run that took another over: `run`, and how many `answers` it had.
pub const RESUMES: &str = "resumes";

pub struct Plan {
    /// With its real values.
    pub run: Run,
    /// The steps that are finished, and must not run again.
    pub answers: Vec<usize>,
    /// The approvals that wait.
    pub pending: Vec<usize>,
    /// The tools and requests that began, and are not known to have ended.
    pub in_flight: Vec<usize>,
    /// Names a value that is right only thanks to the originals.
    pub masked: Option<String>,
}

impl Plan {
    /// The error says why the run cannot be resumed.
    pub fn new(mut run: Run, originals: &Originals) -> Result<Self, String> {
        if run.is_structure_only() {
            return Err("capture = \"structure\" keeps no answers to resume on".into());
        }
        if !run.summary.complete {
            return Err("something of the run was dropped or cut".into());
        }
        let waits = |step: &Step| is_approval(step) && step.status != Status::Ok;
        let last = run.steps.iter().rfind(|step| waits(step)).map(|step| step.started);
        let mut plan =
            Self { answers: vec![], pending: vec![], in_flight: vec![], masked: None, run };
        let mut is_entered = vec![false; plan.run.steps.len()];
        for (index, step) in plan.run.steps.iter().enumerate().filter(|(_, step)| waits(step)) {
            plan.pending.extend((step.status == Status::Paused).then_some(index));
            let around = std::iter::successors(Some(index), |&at| plan.run.steps[at].parent);
            around.for_each(|at| is_entered[at] = true);
        }

        let mut is_skipped = vec![false; is_entered.len()];
        for (index, step) in plan.run.steps.iter_mut().enumerate() {
            if step.parent.is_some_and(|parent| is_skipped[parent]) {
                is_skipped[index] = true;
                continue;
            }
            originals.restore(step.ids.own, &mut step.input);
            let end = step.started.plus(Duration::from_micros(step.micros.unwrap_or(0)));
            let is_finished = match step.status {
                _ if is_entered[index] => false,
                Status::Ok | Status::Error => true,
                // By its caller, and not by the pause.
                Status::Cancelled => {
                    last.is_none_or(|pause| end < pause)
                        && (step.request.is_some() || !step.output.bytes.is_empty())
                }
                Status::Paused => !step.output.bytes.is_empty(),
                Status::Running | Status::Interrupted => false,
            };
            if !is_finished {
                step.status = Status::Interrupted;
                let has_effects = matches!(step.kind, Kind::Tool | Kind::Http);
                plan.in_flight.extend((has_effects && !is_entered[index]).then_some(index));
            } else if step.source != Source::Inferred && step.kind != Kind::Event {
                is_skipped[index] = step.kind.touches_world() || is_approval(step);
                plan.answers.extend(is_skipped[index].then_some(index));
                let what = format!("the result of {}", describe(index, step));
                if is_skipped[index] && step.output.is_withheld() {
                    return Err(format!("{what} was not captured"));
                }
                let was_masked = step.output.masks().next().is_some();
                if !originals.restore(step.ids.own, &mut step.output) {
                    return Err(format!(
                        "{what} is stored masked, and its real value was not kept"
                    ));
                }
                let in_error = step.error.as_mut().is_some_and(|it| originals.restore_unmarked(it));
                if was_masked || in_error {
                    plan.masked.get_or_insert(what);
                }
            }
        }
        run = plan.run;
        let root = &mut run.summary.root;
        if root.input.masks().next().is_some() {
            plan.masked.get_or_insert("the run's input".into());
        }
        if !originals.restore(root.ids.own, &mut root.input) {
            return Err("the run's input is stored masked, and its real value was not kept".into());
        }
        run.summary.process.iter_mut().for_each(|process| _ = originals.restore_unmarked(process));
        let plan = Self { run, ..plan };
        plan.has_caught_up().then_some(plan).ok_or_else(|| {
            "it is a resume that had not repeated all the steps of the run before it".into()
        })
    }

    /// Otherwise it lacks finished steps, which would run again.
    fn has_caught_up(&self) -> bool {
        let resumes = self.run.summary.root.notes.metadata.get(RESUMES);
        let owed = resumes.and_then(|it| it.get("answers")).and_then(Value::as_u64);
        let repeated =
            self.answers.iter().filter(|&&at| self.run.steps[at].source == Source::Replay);
        repeated.count() as u64 >= owed.unwrap_or(0)
    }

    /// Takes the user's word for what a step in flight came to.
    pub fn finish(&mut self, index: usize, output: Payload) {
        let steps = &mut self.run.steps;
        let step = &mut steps[index];
        (step.status, step.output, step.error) = (Status::Ok, output, None);
        step.response =
            step.request.as_ref().map(|_| ResponseHead { status: 200, ..ResponseHead::default() });
        let is_outside = |&at: &usize| {
            std::iter::successors(Some(at), |&at| steps[at].parent).all(|at| at != index)
        };
        self.in_flight.retain(is_outside);
        self.answers.retain(is_outside);
        self.answers.push(index);
        self.answers.sort_unstable();
    }

    /// The first step that ran beside another. From there on a rerun may take another order.
    pub fn first_overlap(&self) -> Option<usize> {
        timeline::overlaps(&self.run.steps).iter().position(|overlap| overlap.count > 0)
    }

    pub fn approval_name(&self, index: usize) -> &str {
        &self.run.steps[index].name[APPROVAL.len()..]
    }

    pub fn describe(&self, index: usize) -> String {
        describe(index, &self.run.steps[index])
    }
}

fn describe(index: usize, step: &Step) -> String {
    format!("step {index} ({} {})", step.kind.word(), harmless(&step.name))
}
