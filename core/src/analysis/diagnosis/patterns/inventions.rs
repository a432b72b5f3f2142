//! Ids and figures in a model's arguments and answers that it was never given.

use serde_json::Value;

use crate::analysis::diagnosis::finding::Risk::{High, Medium};
use crate::analysis::diagnosis::finding::{Finding, Pattern};
use crate::analysis::diagnosis::ground::{Ground, figures, follows, tokens};
use crate::analysis::diagnosis::language::{
    Effect, Phrase, around, effect, is_named, name_words, phrase,
};
use crate::analysis::diagnosis::story::{Event, Story, Turn};
use crate::analysis::run::ToolCall;
use crate::analysis::traits::leaves;
use crate::analysis::value::text;

/// Smaller whole numbers are counts and days, which people write in words.
const MIN_FIGURE: f64 = 32.0;
const MAX_FIGURES: usize = 40;
const IDS: &[&str] =
    &["id", "ids", "number", "code", "ref", "reference", "sku", "email", "account", "uuid"];
/// Values under these names are the caller's to choose.
const CHOSEN: &[&str] = &[
    "idempotency",
    "request",
    "nonce",
    "new",
    "name",
    "title",
    "limit",
    "max",
    "min",
    "timeout",
    "size",
    "page",
    "offset",
    "width",
    "height",
    "x",
    "y",
    "port",
    "duration",
    "minutes",
    "seconds",
    "year",
    "line",
    "lat",
    "latitude",
    "lon",
    "lng",
    "longitude",
    "temperature",
    "score",
    "confidence",
];
const LOOK_UP: &str = "Use only ids and figures that the user or a tool gave you. If one is \
                       missing, look it up or ask for it. Never make one up.";

static ID: Phrase = phrase!(
    r"^((?-i:[A-Z]{1,6}[-_]?\d{3,}[A-Z0-9-]*|[A-Z]+\d+[A-Z]+\d+[A-Z0-9]*|\d+[A-Z]+\d{3,}[A-Z0-9]*)|",
    r"\w+[_-]\d{5,}|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|[\w.+-]+@[\w-]+\.[\w.]+)$",
);
/// Standards, dates and times, which look like ids and are common knowledge or worked out.
static NO_ID: Phrase = phrase!(
    r"^((iso|rfc|sha|aes|utf|cve|ieee|pep|http|fy|rs|es|hs|[hp])[-_]?\d|\d{4}-\d\d|\d\d?[-./:]\d\d?([-./:]|$))"
);
static EXAMPLE: Phrase = phrase!(r"(e\.g\.|example|such as|like|format|for instance)[^.]{0,40}$");

/// Whether the model knew things that the run does not hold as text.
pub fn has_unseen_sources(story: &Story) -> bool {
    let continues = |turn: &Turn| {
        ["previous_response_id", "conversation", "cachedContent"]
            .iter()
            .any(|key| !turn.step.input[key].is_null())
    };
    let is_media = |part: &Value| ["blob", "uri", "file"].iter().any(|kind| part["type"] == *kind);
    let has_media = |turn: &Turn| {
        let news = turn.llm.messages.iter().rev().take_while(|message| message.role != "assistant");
        news.flat_map(|message| &message.parts).any(is_media)
    };
    story.turns.first().is_some_and(continues) || story.turns.iter().any(has_media)
}

pub fn find(story: &Story, findings: &mut Vec<Finding>) {
    // What it was given, and what it has said itself, which is reported only the first time.
    let (mut given, mut own, mut reported) =
        (Ground::default(), Ground::default(), Ground::default());
    let mut has_results = false;
    for event in &story.events {
        match event {
            Event::User(_, told) | Event::Context(told) => given.add(told),
            Event::Use(at) => {
                let it = &story.uses[*at];
                given.add(&it.error().map_or_else(|| text(&it.result), Into::into));
                if it.asker.is_none() {
                    given.add(&text(it.arguments));
                }
                has_results = true;
            }
            Event::Turn(at) => {
                let turn = &story.turns[*at];
                let calls = turn.llm.tool_calls.iter();
                findings
                    .extend(calls.filter_map(|call| argument(turn, call, &given, &mut reported)));
                // Without tools, a model answers from what it knows, and that is in no run.
                if (has_results || !turn.llm.tools.is_empty()) && !searches_by_itself(turn) {
                    findings.extend(answer(turn, &given, &own, has_results));
                }
                own.add(&turn.llm.text);
            }
        }
    }
}

/// A tool that the provider runs leaves its results in the response.
fn searches_by_itself(turn: &Turn) -> bool {
    let is_hosted = |name: &str| is_named(name, &["search", "interpreter", "execution"]);
    turn.llm.tools.iter().any(|tool| tool.parameters.is_none() && is_hosted(&tool.name))
}

fn argument(
    turn: &Turn,
    call: &ToolCall,
    given: &Ground,
    reported: &mut Ground,
) -> Option<Finding> {
    let is_action = effect(&call.name) == Effect::Changes;
    let mut found = None;
    leaves(&call.arguments, "", &mut |key, value| {
        let shown = text(value);
        if found.is_some() || shown.len() > 80 || shown.contains(' ') || is_named(key, CHOSEN) {
            return;
        }
        let is_id_key = name_words(key).last().is_some_and(|word| IDS.contains(&word.as_str()));
        let id = shown.trim_start_matches('#');
        let is_marked = id.len() >= 3 && id.contains(|c: char| c.is_ascii_digit() || c == '@');
        if (is_id_key && is_marked || ID.is_match(id)) && !NO_ID.is_match(id) {
            if !given.has_id(id) && !reported.has_id(id) {
                found = Some((key, shown, if is_action { (0.8, High) } else { (0.7, Medium) }));
            }
        } else if let Some(figure) = value.as_f64().map(f64::abs).filter(|_| is_action) {
            let is_known = given.has_figure(figure) || reported.has_figure(figure);
            let at_hand: Vec<_> = given.recent().take(6).collect();
            if (figure >= MIN_FIGURE || figure.fract() != 0.0)
                && !is_known
                && !follows(figure, &at_hand)
            {
                found = Some((key, shown, (0.55, High)));
            }
        }
    });
    let (key, value, weight) = found?;
    reported.add(&value);
    let (name, step) = (&call.name, turn.step.index);
    let summary =
        format!("{name} was given {key} = {value}, which came from no person and no tool.");
    let finding = Finding::new(Pattern::InventedArgument, step, weight, summary);
    let finding = finding.quoting(step, format!("{name}({})", call.arguments)).about(name);
    Some(finding.transient(!is_action).instructing(LOOK_UP))
}

fn answer(turn: &Turn, given: &Ground, own: &Ground, has_results: bool) -> Option<Finding> {
    // Code is full of values that are the model's to choose.
    let said = turn.llm.text.split("```").step_by(2).collect::<Vec<_>>().join("\n");
    let is_example =
        |at: usize| EXAMPLE.is_match(&said[said.ceil_char_boundary(at.saturating_sub(60))..at]);
    let place = |token: &str| token.as_ptr().addr() - said.as_ptr().addr();
    let id = tokens(&said).find(|&token| {
        token.len() >= 5
            && token.contains(|c: char| c.is_ascii_digit() || c == '@')
            && !given.has_id(token)
            && !own.has_id(token)
            && ID.is_match(token)
            && !NO_ID.is_match(token)
            && !is_example(place(token))
    });
    let figure = || {
        let stated: Vec<_> = figures(&said)
            .filter(|(span, _)| stands_alone(&said, span))
            .take(MAX_FIGURES)
            .collect();
        stated.iter().find_map(|(span, figure)| {
            let (before, after) = (&said[..span.start], said[span.end..].trim_start());
            let has_unit = before.trim_end().ends_with(['$', '€', '£', '¥', '₹'])
                || ["%", "°", "€", "USD", "EUR", "dollars", "euros", "degrees"]
                    .iter()
                    .any(|it| after.starts_with(it));
            let is_year = (1900.0..2100.0).contains(figure) && span.len() == 4;
            let is_figure = has_unit && *figure > 0.0
                || !is_year && (*figure >= 100.0 || figure.fract() != 0.0);
            if !is_figure
                || given.has_figure(*figure)
                || own.has_figure(*figure)
                || is_example(span.start)
            {
                return None;
            }
            let beside = stated.iter().map(|it| it.1).filter(|other| other != figure);
            let others: Vec<_> = beside.chain(own.recent()).chain(given.recent()).collect();
            (!follows(*figure, &others))
                .then(|| (&said[span.clone()], if has_unit { 0.55 } else { 0.5 }))
        })
    };
    let (value, confidence) = id.map(|id| (id, 0.7)).or_else(|| has_results.then(figure)?)?;
    let (step, summary) = (
        turn.step.index,
        format!("The reply states {value}, which came from no person and no tool."),
    );
    let finding = Finding::new(Pattern::InventedFact, step, (confidence, Medium), summary);
    Some(finding.quoting(step, around(&said, place(value))).transient(true).instructing(LOOK_UP))
}

/// Not a part of a word, a date, a time or a version.
fn stands_alone(text: &str, span: &std::ops::Range<usize>) -> bool {
    let joins = |mut beyond: std::slice::Iter<u8>, is_backwards: bool| {
        let mut next = || if is_backwards { beyond.next_back() } else { beyond.next() };
        match next() {
            Some(b'-' | b':' | b'/' | b'.' | b'_') => next().is_some_and(u8::is_ascii_alphanumeric),
            other => other.is_some_and(u8::is_ascii_alphabetic),
        }
    };
    let bytes = text.as_bytes();
    !joins(bytes[..span.start].iter(), true) && !joins(bytes[span.end..].iter(), false)
}
