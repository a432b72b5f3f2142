//! Where the writer puts the facts about one step. Every value passes the redactor on its way.

use super::message::Site;
use crate::model::{Fact, Payload, Slot, StepId};
use crate::pipeline::redact::{Extra, Known, Redactor};

pub struct Ledger<'a> {
    facts: &'a mut Vec<(StepId, Fact)>,
    pub step: StepId,
    pub redactor: &'a Redactor,
    names: &'a [String],
    known: &'a mut Vec<Known>,
}

impl<'a> Ledger<'a> {
    pub fn new(
        facts: &'a mut Vec<(StepId, Fact)>,
        step: StepId,
        redactor: &'a Redactor,
        site: Option<&'a Site>,
        known: &'a mut Vec<Known>,
    ) -> Self {
        Self { facts, step, redactor, names: site.map_or(&[], |site| &site.redact), known }
    }

    pub fn extra(&self) -> Extra<'_> {
        Extra { names: self.names, known: self.known }
    }

    /// For values that are redacted already, and facts that hold none.
    pub fn fact(&mut self, fact: Fact) {
        if !matches!(&fact, Fact::Value(_, value) if *value == Payload::default()) {
            self.facts.push((self.step, fact));
        }
    }

    pub fn value(&mut self, slot: Slot, mut value: Payload) {
        if !value.bytes.is_empty() {
            self.redactor.payload(&mut value, self.extra());
        }
        self.fact(Fact::Value(slot, value));
    }

    /// Redacts what goes into a step, and remembers its secrets for what comes out.
    pub fn learn(&mut self, value: &mut Payload) {
        self.redactor.learn(value, self.names, self.known);
    }

    /// The same for a request's or a response's head, whose credentials have these names.
    pub fn learn_head(&mut self, head: &mut Payload, names: &[String]) {
        self.redactor.learn_head(head, names, self.known);
    }
}
