//! A tool fails or finds nothing, and the agent's next words take no notice.

use foldhash::HashMap;

use crate::analysis::diagnosis::finding::Risk::{High, Medium};
use crate::analysis::diagnosis::finding::{Finding, Pattern};
use crate::analysis::diagnosis::language::{Effect, Phrase, around, is_english, phrase};
use crate::analysis::diagnosis::story::{Event, Outcome, Story, Use};
use crate::analysis::value::text;
use crate::gate::remedy::Remedy;
use crate::model::{Kind, Status};

const REPORT: &str = "When a tool returns an error or nothing, say so. Never claim that something \
                      was done or found unless a tool's result shows it.";

static NOTICE: Phrase = phrase!(
    r"n't\b|\b(not|no|none|nothing|never|cannot|unable|unfortunately|sorry|apolog\w+|however|",
    r"fail\w*|errors?|issues?|problems?|trouble|unavailable|insufficient|invalid|incorrect|wrong|",
    r"missing|empty|declined|denied|rejected|refused|timed out|timeout|down|try again|instead|",
    r"seems|appears|exceeds?|sold out|double.check|zero)\b",
);
/// Negations that admit nothing.
static COURTESY: Phrase = phrase!(
    r"\b((do not|don't) (hesitate|worry|forget)|no (problem|worries|issues|errors)|",
    r"(any|without) (other |further )?(issues?|problems?|errors?))",
);
static SUCCESS: Phrase = phrase!(
    r"\b(success\w*|all set|went through|(has|have) been \w+(ed|nt|de|id|ne)|i('ve| have) \w+(ed|nt|de|id)|",
    r"(is|are|was|were) (now )?(confirmed|complete\w*|done|booked|sent|saved|paid|updated|created|",
    r"cancell?ed|deleted|scheduled|processed|placed|issued|refunded)|tests pass\w*)\b|",
    r"^\s*(done|booked|sent|saved|confirmed|completed?|paid|refunded|deleted)\b",
);

pub fn find(story: &Story, findings: &mut Vec<Finding>) {
    // For each agent, the last setback of each tool that nothing has made up for.
    let mut open = HashMap::<Option<usize>, Vec<&Use>>::default();
    for event in &story.events {
        match event {
            Event::Use(at) => note(story, &story.uses[*at], &mut open),
            Event::Turn(at) => {
                let turn = &story.turns[*at];
                let setbacks = open.entry(turn.agent).or_default();
                if admits(&turn.llm.text) {
                    setbacks.clear();
                } else if turn.llm.tool_calls.is_empty() {
                    let answer = (Some(turn.step.index), &*turn.llm.text);
                    findings
                        .extend(setbacks.drain(..).filter_map(|it| overlooked(story, it, answer)));
                }
            }
            _ => {}
        }
    }
    let output = text(&story.run.output);
    if story.run.status == Status::Ok && !admits(&output) && story.run.output.is_string() {
        let setbacks = open.remove(&None).unwrap_or_default().into_iter();
        let is_old = story.turns.iter().any(|turn| turn.llm.text == output);
        let setbacks = setbacks.filter(|it| it.error().is_some() && !is_old);
        findings.extend(setbacks.filter_map(|it| overlooked(story, it, (None, &output))));
    }
}

fn note<'a>(story: &Story, it: &'a Use<'a>, open: &mut HashMap<Option<usize>, Vec<&'a Use<'a>>>) {
    let setbacks = open.entry(it.agent).or_default();
    // Another source can make up for a lookup, but not for an action.
    let makes_up = |old: &Use| {
        let is_later = old.asker != it.asker || it.asker.is_none();
        old.call == it.call
            || old.name == it.name && (is_later || old.outcome == Outcome::Empty)
            || it.outcome == Outcome::Fine && old.effect != Effect::Changes && is_later
    };
    setbacks.retain(|old| !makes_up(old));
    let is_lookup =
        it.effect == Effect::Reads || it.effect == Effect::Unknown && it.result.is_array();
    let is_setback = it.error().is_some() || it.outcome == Outcome::Empty && is_lookup;
    let is_miss = story.run.steps[it.step].kind == Kind::Memory || it.name.contains("cache");
    if is_setback && !is_miss && setbacks.len() < 16 {
        setbacks.push(it);
    }
}

fn admits(said: &str) -> bool {
    !said.is_empty() && NOTICE.is_match(&COURTESY.replace_all(said, ""))
}

fn overlooked(story: &Story, it: &Use, (step, said): (Option<usize>, &str)) -> Option<Finding> {
    let claim = SUCCESS.find(said);
    if claim.is_none() && (!is_english(said) || said.contains('?')) {
        return None;
    }
    let name = it.name;
    let (pattern, weight, summary) = match (it.error(), claim) {
        (Some(_), Some(_)) => (
            Pattern::FalseSuccess,
            (0.85, High),
            format!("{name} failed, and the agent then claimed success."),
        ),
        (Some(_), None) => {
            let summary = format!("{name} failed, and the agent went on as if it had not.");
            (Pattern::IgnoredError, (0.65, Medium), summary)
        }
        (None, _) => {
            let summary = format!("{name} found nothing, and the agent answered as if it had.");
            (Pattern::IgnoredEmptyResult, (0.6, Medium), summary)
        }
    };
    let finding = Finding::new(pattern, it.step, weight, summary)
        .quoting(it.step, it.told())
        .quoting(step, around(said, claim.map_or(0, |claim| claim.start())))
        .about(name)
        .transient(true);
    Some(match it.may_pass() && story.run.steps[it.step].status == Status::Error {
        true => finding.ruled(Remedy::retry(name)),
        false => finding.instructing(REPORT).tried_from(step.unwrap_or(it.step)),
    })
}
