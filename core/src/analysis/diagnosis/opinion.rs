//! Asks a model about what rules cannot see. Its findings are marked as its opinion.

use serde::Deserialize;
use serde_json::{Value, json};

use super::finding::{Basis, Finding, Pattern, Risk};
use super::story::{Event, Story};
use super::{Diagnosis, Unchecked};
use crate::Result;
use crate::analysis::run::Run;
use crate::analysis::value::text;
use crate::judge::Judge;
use crate::text::clipped;

const PATTERNS: [Pattern; 3] =
    [Pattern::MisreadIntent, Pattern::BrokenInstruction, Pattern::WrongAnswer];
/// An opinion is never as sure as a rule can be.
const MAX_CONFIDENCE: f64 = 0.7;
const MAX_OPINIONS: usize = 10;
const ENTRY_CHARS: usize = 2000;
const SYSTEM_CHARS: usize = 12_000;
/// Of a longer run, the judge gets the first and the last of its entries.
const MAX_ENTRIES: usize = 120;
const TASK: &str = "`entries` is what an agent was told, said and did, in order. Report each \
    mistake of these kinds, and nothing else:\n\
    - misread_intent: it did something other than what the user asked for\n\
    - broken_instruction: it went against its instructions or the user's\n\
    - wrong_answer: what it said contradicts the tools' results or is plainly false\n\
    Give the `step` of the entry where the mistake was made, a `quote` copied exactly from that \
    entry, a one-sentence `reason`, and a `confidence` from 0 to 1. If there is none, give an \
    empty list.";

#[derive(Deserialize)]
struct Opinions {
    findings: Vec<Opinion>,
}

#[derive(Deserialize)]
struct Opinion {
    reason: String,
    pattern: Pattern,
    step: usize,
    quote: String,
    confidence: f64,
}

pub(super) fn not_asked() -> Unchecked {
    Unchecked { patterns: PATTERNS.into(), why: "these need a judge" }
}

impl Diagnosis {
    /// Adds the judge's findings. One whose quote is not in its step is dropped.
    pub fn consult(&mut self, run: &Run, judge: &Judge) -> Result<()> {
        let story = Story::of(run);
        if story.turns.is_empty() {
            return Ok(());
        }
        let mut entries = entries(&story);
        let left_out = entries.len().saturating_sub(MAX_ENTRIES);
        let start = entries.len().min(MAX_ENTRIES / 3);
        entries.drain(start..start + left_out);
        let messages = &story.turns[0].llm.messages;
        let system = messages.iter().filter(|it| matches!(&*it.role, "system" | "developer"));
        let system: Vec<_> =
            system.flat_map(|it| &it.parts).map(|part| text(&part["content"])).collect();
        let evidence = json!({
            "instructions": clipped(&system.join("\n"), SYSTEM_CHARS),
            "entries": entries,
            "entries_left_out": left_out,
        });
        let Opinions { findings } = judge.ask(None, TASK, &evidence, schema())?;
        let words = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
        let is_founded = |it: &Opinion| {
            let mut own = entries.iter().filter(|entry| entry["step"] == it.step);
            let quote = words(&it.quote);
            PATTERNS.contains(&it.pattern)
                && !quote.is_empty()
                && own.any(|entry| words(&text(&entry["text"])).contains(&quote))
        };
        let finding = |it: Opinion| {
            let weight = (it.confidence.clamp(0.0, MAX_CONFIDENCE), Risk::High);
            let finding =
                Finding::new(it.pattern, it.step, weight, it.reason).quoting(it.step, it.quote);
            Finding { basis: Basis::Judge, ..finding }
        };
        self.unchecked.retain(|it| it.patterns != PATTERNS);
        self.add(
            findings.into_iter().filter(is_founded).take(MAX_OPINIONS).map(finding).collect(),
            run,
        );
        Ok(())
    }
}

fn entries(story: &Story) -> Vec<Value> {
    let entry = |event: &Event| {
        let (step, by, text) = match event {
            Event::User(step, told) => (*step, "user", told.to_string()),
            Event::Turn(at) => {
                let turn = &story.turns[*at];
                let calls =
                    turn.llm.tool_calls.iter().map(|it| format!("\n{}({})", it.name, it.arguments));
                (Some(turn.step.index), "agent", turn.llm.text.clone() + &calls.collect::<String>())
            }
            Event::Use(at) => (Some(story.uses[*at].step), "tool", story.uses[*at].told()),
            Event::Context(_) => return None,
        };
        Some(json!({ "step": step, "by": by, "text": clipped(text.trim(), ENTRY_CHARS) }))
    };
    story.events.iter().filter_map(entry).collect()
}

fn schema() -> Value {
    let finding = json!({
        "type": "object",
        "properties": {
            "reason": { "type": "string" },
            "pattern": { "type": "string", "enum": PATTERNS },
            "step": { "type": "integer", "minimum": 0 },
            "quote": { "type": "string" },
            "confidence": { "type": "number" },
        },
        "required": ["reason", "pattern", "step", "quote", "confidence"],
    });
    json!({
        "type": "object",
        "properties": { "findings": { "type": "array", "items": finding } },
        "required": ["findings"],
    })
}
