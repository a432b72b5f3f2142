//! Documents or cached answers that have nothing to do with what was asked.

use crate::analysis::diagnosis::finding::Risk::Medium;
use crate::analysis::diagnosis::finding::{Finding, Pattern};
use crate::analysis::diagnosis::language::{Effect, head, name_words, stems};
use crate::analysis::diagnosis::story::{Event, Outcome, Story, Use};
use crate::analysis::traits::leaves;

const RETRIEVERS: &[&str] =
    &["retriev", "search", "rag", "cache", "vector", "knowledge", "kb", "doc", "recall"];
/// Fewer words than these could miss each other by chance.
const MIN_QUERY_WORDS: usize = 2;
const MIN_RESULT_WORDS: usize = 4;
const MAX_READ_BYTES: usize = 64 << 10;
const CHECK_RELEVANCE: &str = "Before you use a retrieved or cached text, check that it is about \
                               the question. If it is not, search again or say that you found nothing.";

pub fn find(story: &Story, findings: &mut Vec<Finding>) {
    let (mut question, mut unread) = ("", findings.len());
    for event in &story.events {
        match event {
            Event::User(_, told) => question = head(told, 2000),
            Event::Use(at) => findings.extend(unrelated(story, &story.uses[*at], question)),
            Event::Turn(at) => {
                let step = story.turns[*at].step.index;
                for finding in &mut findings[unread..] {
                    (finding.reach, finding.fix.from) = (Some(step), Some(step));
                }
                unread = findings.len();
            }
            Event::Context(_) => {}
        }
    }
}

fn unrelated(story: &Story, it: &Use, question: &str) -> Option<Finding> {
    let is_retriever = |word: &String| RETRIEVERS.iter().any(|start| word.starts_with(start));
    let retrieves = story.run.steps[it.step].metadata["retriever"] == true
        || name_words(it.name).iter().any(is_retriever);
    (it.outcome == Outcome::Fine && retrieves && it.effect != Effect::Changes).then_some(())?;
    // Only sentences are compared: records are found by ids and filters, and share no words.
    let prose = |value, except: &str| {
        let mut prose = String::new();
        leaves(value, "", &mut |_, leaf| {
            let text =
                leaf.as_str().filter(|it| (it.contains(' ') || !it.is_ascii()) && *it != except);
            if let Some(text) = text.filter(|_| prose.len() < MAX_READ_BYTES) {
                prose.extend([head(text, MAX_READ_BYTES), " "]);
            }
        });
        prose
    };
    let query = prose(it.arguments, "");
    let sought = Some(stems(&query)).filter(|words| words.len() >= MIN_QUERY_WORDS)?;
    let found = prose(&it.result, query.trim_end());
    let words = Some(stems(&found)).filter(|words| words.len() >= MIN_RESULT_WORDS)?;
    (words.is_disjoint(&sought) && words.is_disjoint(&stems(question))).then_some(())?;
    let summary = format!("What {} returned shares no word with what was asked.", it.name);
    let finding = Finding::new(Pattern::UnrelatedRetrieval, it.step, (0.6, Medium), summary);
    let finding = finding
        .quoting(it.step, format!("asked: {query}"))
        .quoting(it.step, format!("got: {found}"));
    Some(finding.about(it.name).transient(true).instructing(CHECK_RELEVANCE))
}
