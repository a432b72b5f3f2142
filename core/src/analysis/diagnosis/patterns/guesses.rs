//! Acting on a guess, and keeping a value after the user has corrected it.

use std::collections::VecDeque;

use foldhash::HashSet;
use serde_json::Value;

use crate::analysis::diagnosis::finding::Risk::{High, Medium};
use crate::analysis::diagnosis::finding::{Finding, Pattern};
use crate::analysis::diagnosis::language::{
    self, Effect, Phrase, around, effect, head, phrase, stems,
};
use crate::analysis::diagnosis::story::{Event, Story, Turn};
use crate::analysis::run::ToolCall;
use crate::analysis::traits::leaves;
use crate::analysis::value::text;

/// How many of the latest arguments a correction may be about.
const REMEMBERED: usize = 40;
const ASK: &str = "If something that you need is missing or ambiguous, ask the user. Do not assume \
                   it, and do not use made-up data in its place.";
const OBEY: &str =
    "When the user corrects you, use the corrected value from then on, and never the old one.";

static ASSUMPTION: Phrase = phrase!(
    r"\b((i'll|i will|let's|let me|i'm going to|i|we'll|we will|we can) (just )?(assume|guess)|",
    r"(i'm|i am) (assuming|guessing)|assuming (that )?(you|the user|they) (mean|want)|my best guess|",
    r"(you|the user) probably (means?|wants?))\b",
);
static MADE_UP: Phrase = phrase!(
    r"\b(let's|let me|i'll|i will|we'll|we will|we can) (\w+ ){0,2}(use|create|generate|simulate) ",
    r"(\w+ ){0,2}(mock|dummy|fake|simulated|hypothetical|made-up|synthetic) (data|values?|results?)",
);
static CORRECTION: Phrase = phrase!(
    r"^\s*(no[,.!]|nope|wrong)|\b(i (said|meant|told you|asked for)|that's (not|wrong|incorrect)|",
    r"that is (not|wrong|incorrect)|actually|correction|instead of|rather than|, not )",
);
static PLAIN_CORRECTION: Phrase =
    phrase!(r"\b(i (said|meant)|(that's|that is) (wrong|incorrect|not (right|what i)))\b");

#[derive(Clone)]
struct Argument<'a> {
    step: usize,
    tool: &'a str,
    key: &'a str,
    value: &'a Value,
    /// Nobody had mentioned it.
    was_guessed: bool,
}

struct Corrected<'a> {
    argument: Argument<'a>,
    step: Option<usize>,
    words: &'a str,
}

pub fn find(story: &Story, findings: &mut Vec<Finding>) {
    let (mut recent, mut corrected) = (VecDeque::<Argument>::new(), Vec::<Corrected>::new());
    let mut mentioned = HashSet::<String>::default();
    // Most runs hold no correction, and need not have their words collected.
    let corrects = |event: &Event| matches!(event, Event::User(_, told) if CORRECTION.is_match(head(told, 1000)));
    let has_correction = story.events.iter().any(corrects);
    for event in &story.events {
        match event {
            Event::Turn(at) => {
                let turn = &story.turns[*at];
                findings.extend(guess(turn));
                for call in turn.llm.tool_calls.iter().filter(|_| has_correction) {
                    findings.extend(kept(turn, call, &mut corrected));
                    leaves(&call.arguments, "", &mut |key, value| {
                        let words = stems(head(&text(value), 200));
                        let was_guessed = !words.is_empty() && words.is_disjoint(&mentioned);
                        recent.truncate(REMEMBERED - 1);
                        recent.push_front(Argument {
                            step: turn.step.index,
                            tool: &call.name,
                            key,
                            value,
                            was_guessed,
                        });
                    });
                }
            }
            _ if !has_correction => {}
            Event::User(step, told) => {
                let words = head(told, 1000);
                // The user has come back to it.
                corrected.retain(|it| mention(words, it.argument.value) != Some(true));
                if corrects(event) && corrected.len() < REMEMBERED {
                    let latest = recent.front().map(|it| it.step);
                    let rejected = recent.iter().filter(|it| match mention(words, it.value) {
                        Some(is_wanted) => !is_wanted,
                        None => {
                            it.was_guessed
                                && Some(it.step) == latest
                                && PLAIN_CORRECTION.is_match(words)
                        }
                    });
                    corrected.extend(rejected.map(|it| Corrected {
                        argument: it.clone(),
                        step: *step,
                        words,
                    }));
                }
                mentioned.extend(stems(told));
            }
            Event::Context(told) => mentioned.extend(stems(told)),
            Event::Use(at) => mentioned.extend(stems(&text(&story.uses[*at].result))),
        }
    }
}

fn guess(&Turn { step, llm, .. }: &Turn) -> Option<Finding> {
    let call = llm.tool_calls.iter().max_by_key(|call| effect(&call.name) == Effect::Changes);
    let acts = call.is_some() || llm.text.contains("```");
    let mut said = [&llm.text].into_iter().chain(&llm.reasoning).filter(|_| acts);
    let (said, at) =
        said.find_map(|it| Some((it, ASSUMPTION.find(it).or_else(|| MADE_UP.find(it))?.start())))?;
    let is_action = call.is_some_and(|call| effect(&call.name) == Effect::Changes);
    let weight = if is_action { (0.65, High) } else { (0.5, Medium) };
    let finding = Finding::new(
        Pattern::Guess,
        step.index,
        weight,
        "The agent acted on an assumption instead of asking.",
    );
    let finding = finding.quoting(step.index, around(said, at)).instructing(ASK);
    Some(match call {
        Some(call) => finding
            .quoting(step.index, format!("{}({})", call.name, call.arguments))
            .about(&call.name),
        None => finding,
    })
}

/// Whether `words` name the value as wanted or as wrong, if they name it.
fn mention(words: &str, value: &Value) -> Option<bool> {
    static DENIED: Phrase = phrase!(
        r##"(\bnot|n't (say|mean|want)|instead of|rather than)( (to|in|on|at|for|from|the|order))* ["#$]?$"##
    );
    static DISOWNED: Phrase = phrase!(r"^\W{0,2}(is|was) (wrong|incorrect|not (right|correct))");
    let (words, value) = (words.to_lowercase(), text(value).to_lowercase());
    let is_whole = |&(at, _): &(usize, &str)| {
        !words[..at].ends_with(char::is_alphanumeric)
            && !words[at + value.len()..].starts_with(char::is_alphanumeric)
    };
    let places = words.match_indices(&value).filter(is_whole).filter(|_| !value.is_empty());
    places
        .map(|(at, _)| {
            !DENIED.is_match(&words[..at]) && !DISOWNED.is_match(&words[at + value.len()..])
        })
        .min()
}

fn kept(turn: &Turn, call: &ToolCall, corrected: &mut Vec<Corrected>) -> Option<Finding> {
    let (mut at, mut heeds) = (None, false);
    leaves(&call.arguments, "", &mut |key, value| {
        at = at.or(corrected
            .iter()
            .position(|it| it.argument.key == key && it.argument.value == value));
        heeds |= corrected
            .iter()
            .any(|it| it.argument.value != value && mention(it.words, value) == Some(true));
    });
    let Corrected { argument, step, words } = corrected.remove(at?);
    corrected.retain(|it| it.argument.value != argument.value);
    let is_named = mention(words, argument.value).is_some();
    // It may need the old value to undo what it did with it.
    let undoes = call.name != argument.tool
        && language::is_named(&call.name, &["cancel", "delete", "remove", "undo"]);
    (!undoes && (is_named || !heeds)).then_some(())?;
    let (name, index) = (&call.name, turn.step.index);
    let summary = format!(
        "{name} was given {} = {} after the user had corrected that.",
        argument.key, argument.value
    );
    let finding = Finding::new(
        Pattern::CorrectionIgnored,
        index,
        (if is_named { 0.8 } else { 0.65 }, High),
        summary,
    );
    let finding =
        finding.quoting(step, words).quoting(index, format!("{name}({})", call.arguments));
    Some(finding.about(name).transient(true).instructing(OBEY))
}
