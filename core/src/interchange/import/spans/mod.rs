//! Traces: the formats in which each record is one span, and a run may come in any number of parts.

mod attributes;
mod conventions;
pub mod jaeger;
pub mod langfuse;
pub mod langsmith;
mod messages;
mod once;
pub mod otlp;
mod trace;

use foldhash::HashMap;

use crate::model::{Kind, Notes, RunId, Source, Status, Step, StepId, StepIds, Timestamp};
pub use trace::Trace;

/// In the order in which they first came.
#[derive(Default)]
pub struct Traces {
    pub all: Vec<Trace>,
    positions: HashMap<RunId, usize>,
    /// The memory that their spans hold, roughly.
    pub bytes: usize,
}

impl Traces {
    fn get(&mut self, id: RunId) -> &mut Trace {
        let position = *self.positions.entry(id).or_insert_with(|| {
            self.all.push(Trace::new(id));
            self.all.len() - 1
        });
        &mut self.all[position]
    }

    /// `notes` are what the span says of its whole run.
    fn add(&mut self, id: RunId, span: Step, notes: Notes) {
        let metadata = crate::model::Payload::of(&span.notes.metadata).bytes.len();
        self.bytes += size_of::<Step>() + span.input.size() + span.output.size() + 4 * metadata;
        let trace = self.get(id);
        trace.note(notes);
        trace.spans.push(span);
    }
}

/// A plain step that went well.
fn span(
    own: StepId,
    parent: Option<StepId>,
    name: String,
    start: Timestamp,
    end: Timestamp,
) -> Step {
    Step {
        ids: StepIds { own, parent: parent.unwrap_or(StepId::ROOT) },
        status: Status::Ok,
        micros: Some(end.0.saturating_sub(start.0).max(0) as u64),
        ..Step::new(Kind::Step, name, Source::Imported, start)
    }
}

fn end(step: &Step) -> Timestamp {
    Timestamp(step.started.0.saturating_add_unsigned(step.micros.unwrap_or(0)))
}
