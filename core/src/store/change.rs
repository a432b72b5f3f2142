//! What a chunk changes in how its run is listed and found.

use crate::model::{Chunk, Fact, Label, Notes, Slot, Status, StepId, Timestamp, Totals, Usage};

#[derive(Default)]
pub struct Change {
    pub started: Option<Timestamp>,
    pub status: Option<Status>,
    /// It speaks of the run itself.
    pub head: bool,
    pub lost: bool,
    pub totals: Totals,
    pub labels: Vec<(Label, String)>,
}

impl Change {
    pub fn of(chunk: &Chunk) -> Self {
        let mut change = Self::default();
        for (step, fact) in &chunk.facts {
            let is_root = *step == StepId::ROOT;
            change.head |= is_root;
            match fact {
                Fact::Start { name, at, .. } if is_root => {
                    change.started = Some(*at);
                    change.label(Label::Name, name);
                }
                Fact::Start { api, name, .. } => {
                    change.totals.steps += 1;
                    if api.is_some() {
                        change.label(Label::Model, name);
                    }
                }
                Fact::End { status, .. } if is_root => change.status = Some(*status),
                Fact::Call(call) => {
                    change.totals.add_call(call);
                    call.model.iter().for_each(|model| change.label(Label::Model, model));
                }
                Fact::Value(slot, value) => {
                    change.lost |= value.is_cut();
                    if is_root && *slot == Slot::Notes {
                        let mut notes = Notes::default();
                        notes.add(value);
                        change.label_notes(notes);
                    }
                }
                Fact::Lost => change.lost = true,
                Fact::End { .. } | Fact::Arrivals(_) => {}
            }
        }
        // A provider's counts are not to be trusted with the overflow of a sum.
        let count = |count: Option<u64>| count.map(|count| count.min(1 << 40));
        let usage = change.totals.usage;
        change.totals.usage = Usage {
            input_tokens: count(usage.input_tokens),
            output_tokens: count(usage.output_tokens),
            cache_read_tokens: count(usage.cache_read_tokens),
            cache_write_tokens: count(usage.cache_write_tokens),
            reasoning_tokens: count(usage.reasoning_tokens),
        };
        change
    }

    fn label(&mut self, label: Label, value: &str) {
        if !self
            .labels
            .iter()
            .rev()
            .take(8)
            .any(|known| (known.0, known.1.as_str()) == (label, value))
        {
            self.labels.push((label, value.to_owned()));
        }
    }

    fn label_notes(&mut self, notes: Notes) {
        let ids = [
            (Label::Name, notes.name),
            (Label::Session, notes.session),
            (Label::User, notes.user),
            (Label::RequestId, notes.request_id),
        ];
        self.labels.extend(ids.into_iter().filter_map(|(label, value)| Some((label, value?))));
        self.labels.extend(notes.tags.into_iter().map(|tag| (Label::Tag, tag)));
    }
}
