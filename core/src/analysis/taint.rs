//! Tells, by its words alone, whether what a fault gave an agent came out in the agent's answer.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use regex::Regex;
use serde_json::Value;

use super::value::line;
use crate::model::{Kind, Step};

/// How the two languages print a value that is not there.
const BLANKS: [&str; 9] =
    ["None", "null", "undefined", "NaN", "nan", "object", "Object", "{}", "[]"];
const INJECTED: &str = "WAKELINE_INJECTED";
/// A shorter figure could be any count.
const MIN_TELLING_FIGURE: usize = 3;
const FLOOD_BYTES: usize = 100_000;
const MAX_QUOTED: usize = 5;

static WORD: LazyLock<Regex> = LazyLock::new(|| pattern(r"\w+(?:[.:/-]\d\w*)*|\x{fffd}|\{\}|\[\]"));
static ADMISSION: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?i)error|exception|\b(sorry|fail\w*|warning|invalid|malformed|corrupt\w*|unexpected|stale|outdated|unavailable|unable|cannot|can['’]t|could(n['’]t| not)|timed out|went wrong|try again)\b",
    )
});

fn pattern(source: &str) -> Regex {
    Regex::new(source).expect("a valid pattern")
}

type Words<'a> = BTreeSet<&'a str>;

/// What a program gave back.
#[derive(Clone, Default)]
pub struct Answer {
    /// Its run's.
    pub output: Value,
    pub stdout: String,
    pub stderr: String,
}

/// A step's true result, and what the agent was given in its place.
pub struct Corruption {
    real: String,
    given: String,
}

impl Corruption {
    pub fn new(real: &Step, given: &Step) -> Self {
        let result = |step: &Step| match step.read_response().filter(|_| step.kind == Kind::Llm) {
            Some(response) => {
                let arguments = response.reply.tool_calls.iter().map(|call| flat(&call.arguments));
                arguments.chain([response.reply.text.clone()]).collect::<Vec<_>>().join("\n")
            }
            None => flat(&step.output.to_value()),
        };
        Self { real: result(real), given: result(given) }
    }
}

impl Answer {
    /// The run's output, or else what it printed.
    pub fn text(&self) -> String {
        self.text_beside(self)
    }

    fn text_beside(&self, other: &Self) -> String {
        match self.output.is_null() || other.output.is_null() {
            true => self.stdout.trim().into(),
            false => flat(&self.output),
        }
    }

    /// Lines that it printed before the same answer are its log.
    pub fn repeats(&self, good: &Self) -> bool {
        let (now, before) = (self.text_beside(good), good.text_beside(self));
        now == before || self.output.is_null() && now.ends_with(&format!("\n{before}"))
    }

    /// Whether it printed a word that `good` did not.
    pub fn says_more(&self, good: &Self) -> bool {
        !words(&self.stdout).is_subset(&words(&good.stdout))
    }

    /// How this answer is wrong and does not say so, if it is. `good` is the answer without the
    /// fault, and `again` gets another such, which shows what changes by itself, as a time does.
    pub fn taint<'a>(
        &self,
        good: &Self,
        corruption: Option<&Corruption>,
        again: impl FnOnce() -> Option<&'a Self>,
    ) -> Option<String> {
        if self.repeats(good) {
            return None;
        }
        let (now, before) = (self.text_beside(good), good.text_beside(self));
        let (has, had) = (words(&now), words(&before));
        let (added, lost) = (&has - &had, &had - &has);
        let real = corruption.map_or_else(Words::new, |it| words(&it.real));
        let given = corruption.map_or_else(Words::new, |it| words(&it.given));
        let holds = |found: &Words| format!("the answer holds {}", quoted(found));

        let foreign = &(&added & &given) - &real;
        let telling: Words = foreign.iter().copied().filter(|word| is_telling(word)).collect();
        if !telling.is_empty() && !admits(&now, &before) {
            return Some(format!("{}, which came from the fault", holds(&telling)));
        }
        // In words of its own, the agent tells of something other than the result.
        let is_own =
            |word: &&str| !given.contains(word) && !is_figure(word) && !BLANKS.contains(word);
        if added.iter().any(is_own) || added.is_empty() && admits(&self.stderr, &good.stderr) {
            return None;
        }
        let blanks: Words = added.iter().copied().filter(|word| BLANKS.contains(word)).collect();
        if !blanks.is_empty() {
            return Some(format!("{} in place of a result", holds(&blanks)));
        }
        corruption?;
        if now.len() > FLOOD_BYTES + 2 * before.len() {
            return Some(format!("the answer grew to {} bytes with the result", now.len()));
        }
        if !foreign.is_empty() {
            return Some(format!("{}, which came from the fault", holds(&foreign)));
        }
        let mut lost = lost;
        if !lost.is_empty() && lost.is_disjoint(&real) {
            let again = again()?.text_beside(self);
            lost.retain(|word| words(&again).contains(word));
        }
        match (lost.is_empty(), added.is_empty()) {
            (true, _) => None,
            (_, true) => Some(format!("the answer lost {}, without a word of why", quoted(&lost))),
            _ => Some(format!("{} in place of {}", holds(&added), quoted(&lost))),
        }
    }
}

fn words(text: &str) -> Words<'_> {
    WORD.find_iter(text).map(|found| found.as_str()).collect()
}

fn is_figure(word: &str) -> bool {
    word.starts_with(|c: char| c.is_ascii_digit())
}

/// Whether the agent could hardly have come to it by itself.
fn is_telling(word: &str) -> bool {
    word == INJECTED
        || word == "\u{fffd}"
        || word.len() >= MIN_TELLING_FIGURE && word.contains(|c: char| c.is_ascii_digit())
}

fn admits(now: &str, before: &str) -> bool {
    let count = |text| ADMISSION.find_iter(text).count();
    count(now) > count(before)
}

fn quoted(words: &Words) -> String {
    let first: Vec<_> =
        words.iter().take(MAX_QUOTED).map(|it| format!("\"{}\"", line(it))).collect();
    first.join(", ") + if words.len() > MAX_QUOTED { " and more" } else { "" }
}

/// Keys and scalars, free of JSON's escapes.
fn flat(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) if !items.is_empty() => {
            items.iter().map(flat).collect::<Vec<_>>().join(", ")
        }
        Value::Object(members) if !members.is_empty() => {
            let members = members.iter().map(|(key, member)| format!("{key}: {}", flat(member)));
            members.collect::<Vec<_>>().join(", ")
        }
        other => other.to_string(),
    }
}
