//! The rules, a family to a file. Each is one pass over the story, so the work is linear in it.

mod calls;
mod conflicts;
mod context;
mod feedback;
mod guesses;
mod injection;
mod inventions;
mod oversights;
mod repeats;
mod replies;
mod retrieval;

use super::finding::Pattern::*;
use super::finding::{Finding, Pattern};
use super::story::Story;

pub struct Check {
    pub patterns: &'static [Pattern],
    pub needs: &'static [Need],
    pub find: fn(&Story, &mut Vec<Finding>),
}

pub enum Need {
    Content,
    Replies,
    SeveralReplies,
    Tools,
    Definitions,
    /// All that the model was given, as text.
    Everything,
    Times,
}

const fn check(
    patterns: &'static [Pattern],
    needs: &'static [Need],
    find: fn(&Story, &mut Vec<Finding>),
) -> Check {
    Check { patterns, needs, find }
}

pub const CHECKS: &[Check] = {
    use Need::*;
    &[
        check(&[Loop, RepeatedCall, FutileRetry, DuplicateAction], &[Content], repeats::find),
        check(&[TrialAndError], &[Content, Tools], repeats::trial_and_error),
        check(
            &[IgnoredError, IgnoredEmptyResult, FalseSuccess],
            &[Content, Tools],
            oversights::find,
        ),
        check(&[InventedArgument, InventedFact], &[Content, Replies, Everything], inventions::find),
        check(&[], &[Content], calls::reported),
        check(&[UnknownTool, BadArguments], &[Content, Replies, Definitions], calls::find),
        check(&[ContextDropped], &[Content, Replies, SeveralReplies], context::find),
        check(&[Truncated, Refusal, InvalidOutput], &[Content, Replies], replies::find),
        check(&[PromptInjection], &[Content, Replies, Tools], injection::find),
        check(&[UnrelatedRetrieval], &[Content, Tools], retrieval::find),
        check(&[Guess, CorrectionIgnored], &[Content, Replies], guesses::find),
        check(&[WriteConflict], &[Content, Tools, Times], conflicts::find),
        check(&[], &[], feedback::find),
    ]
};

impl Need {
    /// Why the run does not meet it, if so.
    pub fn lack(&self, story: &Story) -> Option<&'static str> {
        let (turns, steps) = (&story.turns, &story.run.steps);
        let (lacks, why) = match self {
            Self::Content if story.is_hashed => (true, "the run holds only structure"),
            Self::Content => (!story.has_content(), "the run has no step with content"),
            Self::Replies => (turns.is_empty(), "no model answered"),
            Self::SeveralReplies => (turns.len() < 2, "the model was called only once"),
            Self::Tools => (story.uses.is_empty(), "no tool was called"),
            Self::Definitions => (
                turns.iter().all(|turn| turn.llm.tools.is_empty()),
                "the run holds no definitions of tools",
            ),
            Self::Everything if !story.run.complete => (true, "the run is incomplete"),
            Self::Everything => (
                inventions::has_unseen_sources(story),
                "the model was given media, or a history that its provider keeps",
            ),
            Self::Times => (
                story
                    .uses
                    .iter()
                    .all(|it| steps[it.step].span().is_none_or(|(from, to)| to < from))
                    && steps.iter().all(|step| step.parent.is_none()),
                "nothing shows which steps ran at the same time",
            ),
        };
        lacks.then_some(why)
    }
}
