//! A conversation that goes on without something that it had.

use foldhash::{HashMap, HashSet};

use crate::analysis::diagnosis::finding::Risk::Medium;
use crate::analysis::diagnosis::finding::{Finding, Pattern};
use crate::analysis::diagnosis::language::{Phrase, around, phrase, stems};
use crate::analysis::diagnosis::story::{Story, Turn};
use crate::analysis::run::Message;
use crate::analysis::value::text;

/// A message is kept, in other words, if this share of its words is still sent.
const KEPT: f64 = 0.6;

static AT_A_LOSS: Phrase = phrase!(
    r"\b((don't|do not) (have|see|know|recall|remember) (any |access to )?(your|the|what|which|that|previous|earlier|context)|",
    r"you (haven't|have not|didn't|did not) (\w+ )?(told|tell|mention|provide|share|give)|remind me|",
    r"what (are you|you're|you are) referring to|no (previous|prior|earlier) (context|conversation|messages?))",
);

pub fn find(story: &Story, findings: &mut Vec<Finding>) {
    let mut last = HashMap::<Option<usize>, &Turn>::default();
    // A window that slides drops something on every call, and once says it all.
    let mut reported = HashSet::default();
    for turn in &story.turns {
        let Some(before) = last.insert(turn.agent, turn) else { continue };
        let is_kept_elsewhere = ["previous_response_id", "conversation"]
            .iter()
            .any(|key| !turn.step.input[key].is_null());
        if !is_kept_elsewhere && !reported.contains(&turn.agent) {
            let found = dropped(story, before, turn);
            reported.extend(found.is_some().then_some(turn.agent));
            findings.extend(found);
        }
    }
}

fn dropped(story: &Story, before: &Turn, turn: &Turn) -> Option<Finding> {
    let (step, messages) = (turn.step.index, &turn.llm.messages);
    let finding = |confidence, what: &str| {
        let summary = format!("The model was called without {what}.");
        Finding::new(Pattern::ContextDropped, step, (confidence, Medium), summary)
    };
    if turn.sent.starts_with(&before.sent) {
        let added = &messages[before.sent.len()..];
        let result = story.uses.partition_point(|it| it.step <= before.step.index);
        let result = story
            .uses
            .get(result)
            .filter(|it| it.asker == Some(before.step.index) && it.step < step)?;
        let is_lost = added.iter().all(|message| message.role == "assistant");
        return is_lost.then(|| {
            finding(0.8, &format!("the result of {}", result.name))
                .quoting(result.step, result.told())
        });
    }
    let sent: HashSet<_> = turn.sent.iter().collect();
    let is_system = |message: &Message| matches!(&*message.role, "system" | "developer");
    let has_system = messages.iter().any(|message| is_system(message));
    let repeats_reply = |message: &Message| {
        let calls = &before.llm.tool_calls;
        message.parts.iter().any(|part| {
            !before.llm.text.is_empty() && part["content"] == *before.llm.text
                || calls
                    .iter()
                    .any(|it| part["name"] == *it.name && part["arguments"] == it.arguments)
        })
    };
    let continues =
        messages.iter().rfind(|it| it.role == "assistant").is_some_and(|it| repeats_reply(it));
    let at_a_loss = AT_A_LOSS.find(&turn.llm.text);
    // Calls that share nothing are separate jobs, unless the model itself misses something.
    if !continues && at_a_loss.is_none() {
        return None;
    }
    let mut words = None;
    let lost = before.llm.messages.iter().zip(&before.sent).find_map(|(message, digest)| {
        let matters = message.role == "user" || is_system(message) && !has_system;
        (matters && !sent.contains(digest)).then_some(())?;
        let said =
            message.parts.iter().map(|part| text(&part["content"])).collect::<Vec<_>>().join(" ");
        let (own, words) = (stems(&said), words.get_or_insert_with(|| stems(&turn.llm.prompt())));
        let kept = own.intersection(words).count();
        (own.len() >= 2 && (kept as f64) < KEPT * own.len() as f64)
            .then_some((said, is_system(message)))
    });
    let (said, was_system) = lost?;
    let what = if was_system { "its system prompt" } else { "an earlier message of the user's" };
    let found =
        finding(if at_a_loss.is_some() { 0.8 } else { 0.6 }, what).quoting(before.step.index, said);
    Some(match at_a_loss {
        Some(words) => found.quoting(step, around(&turn.llm.text, words.start())),
        None => found,
    })
}
