//! Adds spans to their run. They may come late, twice or in any order, so each is stored as it
//! comes, under its own id and its parent's, and the reader builds the tree.

use foldhash::HashSet;

use super::{end, once};
use crate::Result;
use crate::interchange::import::call::SPAN_NAME;
use crate::interchange::otlp::root_span;
use crate::model::{Kind, Notes, Payload, Run, RunId, Source, Status, Step, StepId, StepIds};
use crate::record::{Form, Intake};

pub struct Trace {
    pub id: RunId,
    pub(super) spans: Vec<Step>,
    /// What describes the run, in a format that has a record for that.
    pub(super) head: Option<Step>,
    /// Every span is a step, and a tool may be only a plain span with a tool's name.
    pub(super) is_langfuse: bool,
    notes: Notes,
}

impl Trace {
    pub(super) fn new(id: RunId) -> Self {
        Self { id, spans: Vec::new(), head: None, is_langfuse: false, notes: Notes::default() }
    }

    pub(super) fn note(&mut self, notes: Notes) {
        let own = &mut self.notes;
        own.session = own.session.take().or(notes.session);
        own.user = own.user.take().or(notes.user);
        own.request_id = own.request_id.take().or(notes.request_id);
        if own.tags.is_empty() {
            own.tags = notes.tags;
        }
    }

    /// Returns how many steps were added, or `None` if nothing was new.
    pub fn write(mut self, stored: Option<&Run>, intake: &mut Intake) -> Result<Option<u64>> {
        let (known, before) =
            (stored.map_or(&[][..], |it| &it.steps), stored.map(|it| &it.summary.root));
        let mut seen: HashSet<_> = known.iter().map(|step| step.ids.own).collect();
        // These spans were exported from a run that the store has in full.
        if before.is_some_and(|root| root.source != Source::Imported)
            || seen.contains(&StepId::of_index(self.id, 0))
        {
            return Ok(None);
        }
        // The run's own parent is the span that stands for it.
        let described_by = before.map(|root| root.ids.parent).filter(|id| *id != StepId::ROOT);
        seen.extend(described_by.into_iter().flat_map(|id| [id, root_span(self.id)]));
        // Langfuse lists each observation twice, once without its values.
        self.spans.sort_by_key(|span| span.output.bytes.is_empty());
        self.spans.retain(|span| seen.insert(span.ids.own));
        self.spans.sort_by_key(|span| (span.started, std::cmp::Reverse(span.micros)));
        if self.is_langfuse {
            once::find_tools(&mut self.spans);
        }
        once::demote_repeats(&mut self.spans, known);

        let mut root = if described_by.is_none() { self.take_description() } else { None };
        if root.is_none() && self.spans.is_empty() {
            return Ok(None);
        }
        let is_earliest = |span: &&Step| before.is_none_or(|root| span.started <= root.started);
        let stand_in = self.spans.first().filter(is_earliest).filter(|_| described_by.is_none());
        root = root.or(stand_in.map(named_after)).or(before.map(|before| Step {
            ids: before.ids,
            status: before.status,
            ..Step::new(Kind::Agent, before.name.clone(), Source::Imported, before.started)
        }));
        let Some(mut root) = root else { return Ok(None) };

        let all = || self.spans.iter().chain(before).chain([&root]);
        let (start, end) = (all().map(|it| it.started).min(), all().map(end).max());
        root.started = start.unwrap_or(root.started);
        root.micros = end.map(|end| end.0.abs_diff(root.started.0));
        let Notes { session, user, request_id, tags, .. } = self.notes;
        let (notes, old) = (&mut root.notes, before.map(|root| &root.notes));
        notes.session = session.filter(|_| old.is_none_or(|old| old.session.is_none()));
        notes.user = user.filter(|_| old.is_none_or(|old| old.user.is_none()));
        notes.request_id = request_id;
        notes.tags.extend(tags);
        intake.add(self.id, root, Form::Told)?;
        let mut added = 0;
        for span in self.spans {
            added += intake.add(self.id, span, Form::Told)?;
        }
        Ok(Some(added))
    }

    /// The span without a parent becomes the run. A model or tool call is a step as well.
    fn take_description(&mut self) -> Option<Step> {
        let root = match self.head.take() {
            Some(head) => head,
            None if self.is_langfuse => return None,
            None => {
                let at = self.spans.iter().position(|span| span.ids.parent == StepId::ROOT)?;
                let span = &self.spans[at];
                match span.kind {
                    Kind::Step | Kind::Agent => self.spans.remove(at),
                    _ => Step { ids: span.ids, error: span.error.clone(), ..named_after(span) },
                }
            }
        };
        let ids = StepIds { own: StepId::ROOT, parent: root.ids.own };
        Some(Step { ids, kind: Kind::Agent, ..root })
    }
}

/// A run that has the name and the outcome of a span.
fn named_after(span: &Step) -> Step {
    let own = span.notes.metadata.get(SPAN_NAME).and_then(|name| name.as_str());
    let value =
        |value: &Payload| if span.api.is_none() { value.clone() } else { Payload::default() };
    Step {
        status: if span.status == Status::Error { Status::Error } else { Status::Ok },
        input: value(&span.input),
        output: value(&span.output),
        ..Step::new(Kind::Agent, own.unwrap_or(&span.name).into(), Source::Imported, span.started)
    }
}
