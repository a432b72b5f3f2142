//! How a run ended, and the findings that its end gives by itself.

use serde::Serialize;

use super::finding::Risk::{High, Medium};
use super::finding::{Finding, Pattern};
use super::language::{PASSING, Phrase, around, head, is_named, phrase};
use super::story::{Event, Story, Turn};
use crate::analysis::run::{Run, Step, describe_error};
use crate::gate::remedy::Remedy;
use crate::model::{Kind, Status};
use crate::text::counted;

/// A run that ends after this many calls in a row for more tools never got to an answer.
const ENDLESS: usize = 15;
/// Tools whose call is a way to finish.
const CLOSING: &[&str] = &[
    "answer",
    "complete",
    "done",
    "end",
    "exit",
    "final",
    "finish",
    "handoff",
    "reply",
    "respond",
    "response",
    "result",
    "stop",
    "submit",
    "terminate",
];
const TO_A_PERSON: &[&str] = &["human", "escalate", "operator", "person", "ask"];
const FINISH: &str = "Do not announce work and then stop. Call the tools that the task needs, and \
                      end with an answer for the user.";
const STOP: &str = "If several tool calls bring you no closer, stop calling tools and tell the user \
                    what you found and what is missing.";

static LIMIT: Phrase = phrase!(
    r"recursion.?(limit|error)|max(imum)?.?(number of )?(turns|iterations|steps|rounds)|",
    r"(iteration|step|turn|usage|request).?limit|budget.{0,12}exce|too many (steps|turns|iterations)",
);
static PROMISE: Phrase = phrase!(
    r"\b(let me|i'll|i will|i'm going to|i am going to)( now| first| next| just| go ahead and)* ",
    r"(check|look|search|fetch|find|retrieve|run|call|try|start|begin|proceed|process|create|update|",
    r"get|query|read|open|write|calculate|verify|do that)\b[^.?!\n]*[.:!…]*",
    r"(\s*(one moment|just a moment|please (wait|hold))[^.?!\n]*[.!…]*)?\s*$",
);
static CONDITION: Phrase = phrase!(r"\b(if|once|when|after|and i|then i)\b");

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Ending {
    Normal,
    /// Without an error, and without an answer.
    Silent,
    Error,
    Partial,
    Limit,
    /// For a person.
    Waiting,
    Running,
}

impl Ending {
    pub fn phrase(self) -> &'static str {
        match self {
            Self::Normal => "ended normally",
            Self::Silent => "ended silently",
            Self::Error => "ended in error",
            Self::Partial => "ended part-way",
            Self::Limit => "ended at a limit",
            Self::Waiting => "is waiting for a person",
            Self::Running => "is still running",
        }
    }
}

pub fn read(story: &Story) -> (Ending, Vec<Finding>) {
    let run = story.run;
    let last = run.steps.iter().rfind(|step| !step.is_aside()).map(|step| step.index);
    let (ending, finding) = match run.status {
        Status::Paused => (Ending::Waiting, None),
        Status::Running => (Ending::Running, unanswered(story).1.filter(|it| it.transient)),
        Status::Error => in_error(run, last),
        Status::Cancelled | Status::Interrupted => {
            let open = run.steps.iter().rfind(|step| step.status == run.status);
            let (weight, how) = match run.status {
                Status::Cancelled => ((0.6, Medium), "The run was cancelled"),
                _ => ((0.9, High), "The run's process died"),
            };
            let step = open.map(|step| step.index).or(last);
            let finding = Finding::new(
                Pattern::StoppedEarly,
                step,
                weight,
                format!("{how} before it finished."),
            );
            (Ending::Partial, Some(finding.quoting(None, format!("status {}", run.status.word()))))
        }
        Status::Ok => unanswered(story),
    };
    (ending, Vec::from_iter(finding))
}

fn in_error(run: &Run, last: Option<usize>) -> (Ending, Option<Finding>) {
    let error = describe_error(run.error.as_ref()).unwrap_or_else(|| "an error".into());
    if LIMIT.is_match(&error) {
        let summary = "The agent was still going when it reached its limit.";
        let finding = Finding::new(Pattern::NeverStopped, last, (0.9, High), summary);
        return (Ending::Limit, Some(finding.quoting(None, error).instructing(STOP).tried_from(0)));
    }
    // An error passes through every step above the one that raised it, which began last.
    let message = |error: Option<&crate::model::ErrorInfo>| error.map(|it| it.message.clone());
    let failed = || run.steps.iter().rev().filter(|step| step.status == Status::Error);
    let raiser = (failed()
        .find(|step| message(step.error.as_ref()) == message(run.error.as_ref())))
    .or_else(|| failed().next().filter(|step| Some(step.index) == last));
    let is_stopped = run.error.as_ref().is_some_and(|error| error.kind == "PolicyViolation");
    let summary = match last {
        _ if is_stopped => "The run broke its policy.",
        Some(_) => "The run failed after this step.",
        None => "The run failed before its first step.",
    };
    let finding = match raiser.filter(|_| !is_stopped) {
        Some(step) => failure(step, 0.95, "and the run with it"),
        None => Finding::new(Pattern::Error, last, (0.95, High), summary)
            .transient(PASSING.is_match(&error))
            .quoting(None, error),
    };
    (Ending::Error, Some(finding))
}

fn failure(step: &Step, confidence: f64, outcome: &str) -> Finding {
    let error = describe_error(step.error.as_ref()).unwrap_or_else(|| "an error".into());
    let summary = format!("The {} {} failed, {outcome}.", step.kind.word(), step.name);
    let finding = Finding::new(Pattern::Error, step.index, (confidence, High), summary)
        .transient(PASSING.is_match(&error))
        .quoting(step.index, error);
    match step.kind == Kind::Tool && finding.transient {
        true => finding.ruled(Remedy::retry(&step.name)),
        false => finding,
    }
}

/// The end of a run that raised nothing. A transient finding also holds while the run goes on.
fn unanswered(story: &Story) -> (Ending, Option<Finding>) {
    let run = story.run;
    if let Some(step) = run.model_calls().last().filter(|step| step.status == Status::Error) {
        let confidence = if run.output.is_null() { 0.85 } else { 0.6 };
        return (
            Ending::Error,
            Some(failure(step, confidence, "and no later call made up for it")),
        );
    }
    let Some(turn @ &Turn { step, llm, .. }) = story.turns.last() else {
        return (Ending::Normal, None);
    };
    let output = run.output.as_str().map(str::trim);
    if let Some(output) =
        output.filter(|it| it.len() < 200 && *it != llm.text.trim() && LIMIT.is_match(it))
    {
        let summary = "The agent was stopped by its limit.";
        let finding = Finding::new(Pattern::NeverStopped, step.index, (0.85, High), summary);
        return (
            Ending::Limit,
            Some(finding.quoting(None, output).instructing(STOP).tried_from(0)),
        );
    }
    // An earlier remark that is left standing as the output is no answer.
    let is_old = |output: &str| story.turns.iter().any(|it| it.llm.text.trim() == output);
    let has_answer = !run.output.is_null() && !output.is_some_and(|it| it.is_empty() || is_old(it));
    let early =
        |weight, summary: &str| Finding::new(Pattern::StoppedEarly, step.index, weight, summary);
    let said = llm.text.trim();
    let tail = &said[said.ceil_char_boundary(said.len().saturating_sub(300))..];
    let promise = PROMISE.find(tail).map(|found| around(tail, found.start()));
    match promise.filter(|promise| !CONDITION.is_match(promise)) {
        _ if llm.was_cut_short() => (Ending::Limit, None),
        _ if llm.was_filtered() || has_answer => (Ending::Normal, None),
        _ if !llm.tool_calls.is_empty() => after_calls(story, turn),
        _ if said.is_empty() && has_other_content(step) => (Ending::Normal, None),
        _ if said.is_empty() => {
            let finding = early((0.8, High), "The model's last reply is empty.").transient(true);
            (
                Ending::Silent,
                Some(finding.quoting(step.index, "(no text and no tool call)").instructing(FINISH)),
            )
        }
        Some(promise) => {
            let finding = early((0.65, High), "The agent announced more work, and then stopped.");
            (
                Ending::Partial,
                Some(finding.transient(true).quoting(step.index, promise).instructing(FINISH)),
            )
        }
        None if said.ends_with('?') => (Ending::Waiting, None),
        None => (Ending::Normal, None),
    }
}

/// A reply that is an image, a sound or a refusal, or a value in a shape that is not understood.
fn has_other_content(step: &Step) -> bool {
    let output = step.output.to_string();
    let envelopes = ["choices", "content", "candidates", "output", "message", "text"];
    let is_unread = step
        .output
        .as_object()
        .is_some_and(|it| !envelopes.iter().any(|key| it.contains_key(*key)));
    is_unread
        || step.output.is_null() && step.llm.as_ref().is_some_and(|it| it.finish_reason.is_none())
        || ["\"refusal\":\"", "\"audio\":{", "inlineData", "image_generation"]
            .iter()
            .any(|it| output.contains(it))
}

/// The last reply asked for tools, and the model was not called again.
fn after_calls(story: &Story, &Turn { step, llm, .. }: &Turn) -> (Ending, Option<Finding>) {
    let named = |words| llm.tool_calls.iter().any(|call| is_named(&call.name, words));
    if named(TO_A_PERSON) {
        return (Ending::Waiting, None);
    }
    let is_forced =
        step.input["tool_choice"].is_object() && step.input["tool_choice"]["type"] != "auto";
    if named(CLOSING) || is_forced {
        return (Ending::Normal, None);
    }
    let call = &llm.tool_calls[0];
    let asked = format!("{}({})", call.name, head(&call.arguments.to_string(), 400));
    let is_more = |event: &&Event| match event {
        Event::User(..) => false,
        Event::Turn(at) => !story.turns[*at].llm.tool_calls.is_empty(),
        _ => true,
    };
    let streak = story.events.iter().rev().take_while(is_more);
    let streak = streak.filter(|event| matches!(event, Event::Turn(_))).count();
    if streak >= ENDLESS {
        let summary = format!(
            "The model asked for tools {} in a row, and never answered.",
            counted(streak, "time")
        );
        let first = story.turns[story.turns.len() - streak].step.index;
        let finding = Finding::new(Pattern::NeverStopped, step.index, (0.8, High), summary);
        return (
            Ending::Limit,
            Some(finding.quoting(step.index, asked).instructing(STOP).tried_from(first)),
        );
    }
    // One call alone may be a router's choice, or one part of a conversation that goes on elsewhere.
    let weight = (if story.turns.len() > 1 { 0.6 } else { 0.4 }, Medium);
    let (ending, summary) = match story.uses.last().is_some_and(|it| it.asker == Some(step.index)) {
        true => (Ending::Silent, "The run ended on a tool's result, without an answer."),
        false => (Ending::Partial, "The run ended while the model was waiting for a tool."),
    };
    let finding = Finding::new(Pattern::StoppedEarly, step.index, weight, summary);
    (ending, Some(finding.quoting(step.index, asked)))
}
