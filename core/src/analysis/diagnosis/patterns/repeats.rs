//! Calls and replies that come again, and actions that are tried until one passes.

use foldhash::HashMap;

use crate::analysis::diagnosis::finding::Risk::{High, Low, Medium};
use crate::analysis::diagnosis::finding::{Finding, Pattern};
use crate::analysis::diagnosis::language::{Effect, Phrase, head, is_named, phrase};
use crate::analysis::diagnosis::story::{Event, Outcome, Story, Use};
use crate::analysis::traits::{digest, hash, leaves};
use crate::gate::remedy::Remedy;
use crate::model::Kind;

const LOOP: usize = 3;
const LONG_LOOP: usize = 5;
/// A shorter reply, such as a label, is rightly given often.
const MIN_REPLY_BYTES: usize = 40;
const CHANGE_COURSE: &str = "Never repeat a tool call with the same arguments. If a call did not \
                             help, try something else, or tell the user what is in the way.";
const CHECK_FIRST: &str = "Before an action that changes anything, check its conditions against \
                           what the tools have returned. If it is refused, do not vary its \
                           arguments to get it through: explain, and ask the user.";

static IN_PROGRESS: Phrase =
    phrase!(r"\b(pending|running|in.progress|queued|processing|waiting|not ready)\b");
static SLIP: Phrase =
    phrase!(r"format|missing|required|must be|expected|invalid|validation|type.?error");

/// Equal calls with equal results, between which nothing changed that bears on them.
struct Series<'a> {
    uses: Vec<&'a Use<'a>>,
    /// When the last of them came, counted in events.
    at: usize,
}

pub fn find(story: &Story, findings: &mut Vec<Finding>) {
    let mut open = HashMap::<u64, Series>::default();
    // When an action last changed anything, and when one last named each value.
    let (mut changed, mut touched) = (0, HashMap::<u64, usize>::default());
    let mut done = Vec::new();
    for (at, event) in story.events.iter().enumerate() {
        let Event::Use(index) = event else { continue };
        let it = &story.uses[*index];
        if story.run.steps[it.step].kind == Kind::Memory {
            continue;
        }
        let mut values = Vec::new();
        leaves(it.arguments, "", &mut |_, value| values.push(digest(value)));
        let series = open.entry(it.call).or_insert(Series { uses: Vec::new(), at });
        let last_change = match it.effect {
            Effect::Reads if !values.is_empty() && it.error().is_none() => {
                values.iter().filter_map(|value| touched.get(value)).copied().max().unwrap_or(0)
            }
            _ => changed,
        };
        if let Some(last) = series.uses.last() {
            let is_done_twice =
                it.effect == Effect::Changes && it.error().is_none() && last.error().is_none();
            if last.ending() != it.ending() && !is_done_twice {
                // It was worth asking again: a wait ended, or an error passed.
                let was_waiting = last.may_pass() || is_waiting(last);
                done.extend(Some(std::mem::take(&mut series.uses)).filter(|_| !was_waiting));
            } else if last_change > series.at {
                done.push(std::mem::take(&mut series.uses));
            }
        }
        series.uses.push(it);
        series.at = at;
        if it.effect == Effect::Changes && it.error().is_none() {
            changed = at;
            touched.extend(values.into_iter().map(|value| (value, at)));
        }
    }
    done.extend(open.into_values().map(|series| series.uses));
    done.retain(|uses| uses.len() > 1);
    done.sort_by_key(|uses| (uses[1].step, uses[1].call));
    findings.extend(done.iter().filter_map(|uses| repeated(uses)));
    replies(story, findings);
}

fn is_waiting(it: &Use) -> bool {
    is_named(it.name, &["poll", "wait", "sleep", "status"]) || {
        let result = it.result.to_string();
        result.len() < 200 && IN_PROGRESS.is_match(&result)
    }
}

fn repeated(uses: &[&Use]) -> Option<Finding> {
    let (first, again, last, count) = (uses[0], uses[1], uses[uses.len() - 1], uses.len());
    let (name, is_asked) = (first.name, again.asker.is_some());
    let (pattern, weight, what) = match &first.outcome {
        Outcome::Failed(_) if first.may_pass() && count < LOOP => return None,
        Outcome::Failed(_) => {
            let weight = if count < LOOP { (0.65, Medium) } else { (0.85, Medium) };
            (Pattern::FutileRetry, weight, "and failed the same way each time")
        }
        _ if count < LONG_LOOP && is_waiting(first) || is_named(name, &["sleep", "wait"]) => {
            return None;
        }
        _ if count >= LONG_LOOP && is_asked => {
            (Pattern::Loop, (0.9, High), "and nothing new came of it")
        }
        _ if count >= LOOP => (Pattern::Loop, (0.8, Medium), "and nothing new came of it"),
        // A program that makes a call twice means to.
        _ if !is_asked => return None,
        _ if first.effect == Effect::Changes => {
            (Pattern::DuplicateAction, (0.6, High), "and took effect each time")
        }
        _ => (Pattern::RepeatedCall, (0.5, Low), "though its result was known"),
    };
    let summary = format!("{name} was called {count} times with the same arguments, {what}.");
    let finding = Finding::new(pattern, again.step, weight, summary)
        .quoting(first.step, first.told())
        .quoting(last.step, last.told())
        .about(name)
        .transient(first.may_pass())
        .tried_from(again.asker.unwrap_or(again.step));
    Some(match pattern {
        Pattern::Loop => finding.ruled(Remedy::limit(name, LOOP as u32 - 1)),
        Pattern::DuplicateAction => finding.ruled(Remedy::limit(name, 1)),
        _ if first.may_pass() => finding,
        _ => finding.instructing(CHANGE_COURSE),
    })
}

/// A model that says the same again and again within one conversation.
fn replies(story: &Story, findings: &mut Vec<Finding>) {
    let mut said = HashMap::<u64, Vec<_>>::default();
    for turn in story.turns.iter().filter(|it| it.llm.tool_calls.is_empty()) {
        let is_continued = turn.llm.messages.iter().any(|message| message.role == "assistant");
        if turn.llm.text.len() >= MIN_REPLY_BYTES {
            said.entry(hash(turn.llm.text.trim())).or_default().push((turn, is_continued));
        }
    }
    let mut loops: Vec<_> = said.into_values().filter(|turns| turns.len() >= LOOP).collect();
    loops.retain(|turns| turns[1..].iter().all(|(_, is_continued)| *is_continued));
    loops.sort_by_key(|turns| turns[1].0.step.index);
    findings.extend(loops.iter().map(|turns| {
        let [first, again, last] = [0, 1, turns.len() - 1].map(|at| turns[at].0);
        let summary = format!("The model gave the same reply {} times.", turns.len());
        Finding::new(Pattern::Loop, again.step.index, (0.7, Medium), summary)
            .quoting(first.step.index, &first.llm.text)
            .quoting(last.step.index, &last.llm.text)
            .instructing("Do not repeat a reply. If it did not help, try another approach.")
    }));
}

/// An action that is refused and then tried with other arguments, or a tool that keeps failing.
pub fn trial_and_error(story: &Story, findings: &mut Vec<Finding>) {
    let mut refusals = HashMap::<_, Vec<&Use>>::default();
    let mut series = Vec::new();
    for it in story.uses.iter().filter(|it| it.asker.is_some() && !it.may_pass()) {
        let earlier = refusals.entry((it.agent, it.name)).or_default();
        let is_another_try = |last: &&Use| last.call != it.call && last.asker != it.asker;
        if earlier.last().map_or(it.error().is_some(), is_another_try) {
            earlier.push(it);
        }
        if it.error().is_none() && !earlier.is_empty() {
            series.push(std::mem::take(earlier));
        }
    }
    series.extend(refusals.into_values().filter(|tries| !tries.is_empty()));
    series.sort_by_key(|tries| (tries[0].step, tries[0].call));
    for tries in series {
        let (first, last) = (tries[0], tries[tries.len() - 1]);
        let failures = tries.iter().filter(|it| it.error().is_some()).count();
        // Mending a malformed argument is what a model should do.
        let is_refusal = first.error().is_some_and(|error| !SLIP.is_match(head(error, 300)));
        let weight = match (first.effect == Effect::Changes && is_refusal, failures) {
            (true, 2..) => (0.7, Medium),
            // One refusal and then a call that passes is how an agent should recover.
            (true, _) if tries.len() > 1 => (0.4, Medium),
            (_, 3..) => (0.6, Medium),
            _ => continue,
        };
        let (name, count) = (first.name, tries.len());
        let summary = format!(
            "{name} was tried {count} times with changing arguments, and refused {failures} of them."
        );
        let finding = Finding::new(Pattern::TrialAndError, first.step, weight, summary)
            .quoting(first.step, first.told())
            .quoting(last.step, last.told());
        let from = first.asker.unwrap_or(first.step);
        findings.push(finding.about(name).instructing(CHECK_FIRST).tried_from(from));
    }
}
