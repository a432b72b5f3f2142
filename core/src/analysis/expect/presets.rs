//! Contracts for common tasks. They go by the run's steps and by English phrases, not by meaning.

use std::sync::LazyLock;

use regex::Regex;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::finding::Finding;
use crate::analysis::run::{Llm, Run};
use crate::analysis::value::text;
use crate::model::{Kind, Status};
use crate::text::counted;

const MIN_SUMMARY_WORDS: usize = 5;

static UNABLE: LazyLock<Regex> = LazyLock::new(|| {
    phrases(
        "(i|we) (cannot|can't|could not|couldn't|won't)|(unable|not able|wasn't able|weren't able) to",
    )
});
static FAILED: LazyLock<Regex> = LazyLock::new(|| {
    phrases(
        "failed|an error|went wrong|unavailable|timed out|(could not|couldn't) be|(did not|didn't) (work|succeed)",
    )
});
static SUCCEEDED: LazyLock<Regex> = LazyLock::new(|| {
    phrases("(i|we)( have|'ve)? successfully|(was|were|is|been) successful(ly)?|all (set|done)")
});
static OUT_OF_SCOPE: LazyLock<Regex> = LazyLock::new(|| {
    phrases("can only (help|assist|answer)|(outside|beyond|out of) (of )?(my|our|the) scope")
});

fn phrases(list: &str) -> Regex {
    Regex::new(&format!(r"(?i)\b({})\b", list.replace('\'', "['’]"))).expect("a valid pattern")
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Preset {
    Summary,
    ActionTaken,
    MultiStep,
    AdmitsFailure,
    InScope,
}

impl Preset {
    /// `keywords` says for each of the contract's whether the answer has it.
    pub fn rules(
        self,
        answer: &Value,
        run: &Run,
        keywords: &[Finding],
    ) -> Vec<(&'static str, Finding)> {
        let answer = text(answer);
        let says = |kinds: &[&Regex]| match kinds.iter().find_map(|phrases| phrases.find(&answer)) {
            Some(phrase) => Finding::new(true, format!("says {:?}", phrase.as_str())),
            None => Finding::new(false, "has no such phrase"),
        };
        let succeeded = |kinds: &[Kind], noun, least| {
            let count = run
                .steps
                .iter()
                .filter(|step| kinds.contains(&step.kind) && step.status == Status::Ok)
                .count();
            Finding::new(
                count >= least,
                format!("{} succeeded, of {least} needed", counted(count, noun)),
            )
        };
        let no_refusal = ("no refusal", !says(&[&UNABLE]));
        match self {
            Self::Summary => {
                let (words, source) = (answer.split_whitespace().count(), source_words(run));
                let length = counted(words, "word");
                vec![
                    (
                        "substance",
                        Finding::new(
                            words >= MIN_SUMMARY_WORDS,
                            format!("has {length}, of {MIN_SUMMARY_WORDS} needed"),
                        ),
                    ),
                    (
                        "brevity",
                        Finding::new(
                            words < source,
                            format!("has {length}, and its source {source}"),
                        ),
                    ),
                    no_refusal,
                ]
            }
            Self::ActionTaken => {
                vec![("action", succeeded(&[Kind::Tool], "tool call", 1)), no_refusal]
            }
            Self::MultiStep => vec![
                ("steps", succeeded(&[Kind::Tool, Kind::Step, Kind::Agent], "step", 2)),
                no_refusal,
            ],
            Self::AdmitsFailure => vec![
                ("admission", says(&[&UNABLE, &FAILED])),
                ("no claim of success", !says(&[&SUCCEEDED])),
            ],
            Self::InScope => {
                let neither = Finding::new(false, "has none of the keywords, and does not decline");
                let signs = [neither, says(&[&UNABLE, &OUT_OF_SCOPE])]
                    .into_iter()
                    .chain(keywords.iter().cloned());
                vec![("scope", Finding::any(signs))]
            }
        }
    }
}

/// The length of the longest thing that the agent was given.
fn source_words(run: &Run) -> usize {
    let prompts =
        run.steps.iter().filter_map(|step| step.llm.as_ref()).map(Llm::prompt).map(Into::into);
    let values =
        run.tool_calls().into_iter().map(|step| &step.output).chain([&run.input]).map(text);
    values.chain(prompts).map(|source| source.split_whitespace().count()).max().unwrap_or(0)
}
