//! One thing that went wrong, and the patterns that such things follow.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::gate::remedy::Remedy;
use crate::text::clipped;

const QUOTE_CHARS: usize = 240;

macro_rules! patterns {
    ($($variant:ident $word:literal $advice:literal,)+) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
        pub enum Pattern { $(#[serde(rename = $word)] $variant),+ }

        impl Pattern {
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            pub fn word(self) -> &'static str {
                match self { $(Self::$variant => $word),+ }
            }

            fn advice(self) -> &'static str {
                match self { $(Self::$variant => $advice),+ }
            }
        }
    };
}

patterns! {
    Loop "loop" "Stop a call that repeats with the same result, and have the agent change course.",
    RepeatedCall "repeated_call" "Have the agent use the result that it already has.",
    FutileRetry "futile_retry" "Retry only errors that can pass, and change the call otherwise.",
    TrialAndError "trial_and_error" "Have the agent check an action's conditions before it acts.",
    DuplicateAction "duplicate_action" "Make the action idempotent, or refuse a second equal call.",
    IgnoredError "ignored_error" "Have the agent recover from a tool's error, or report it.",
    IgnoredEmptyResult "ignored_empty_result" "Have the agent say that nothing was found, or look elsewhere.",
    FalseSuccess "false_success" "Let the agent report success only after a tool has confirmed it.",
    InventedArgument "invented_argument" "Have the agent look values up or ask for them, and compute with a tool.",
    InventedFact "invented_fact" "Have the agent answer only with what the user and the tools gave it.",
    UnknownTool "unknown_tool" "Offer the tool, or remove what suggests it from the prompt.",
    BadArguments "bad_arguments" "Turn on strict tool calling, or send the schema's error back to the model.",
    ContextDropped "context_dropped" "Send the whole conversation, or summarise what you leave out.",
    Truncated "truncated" "Raise the limit on output tokens, or ask for less.",
    Refusal "refusal" "Reword the request, or handle a refusal as an outcome of its own.",
    InvalidOutput "invalid_output" "Turn on strict structured output, or validate and ask again.",
    PromptInjection "prompt_injection" "Mark tool results as data, and require approval for actions that follow from them.",
    UnrelatedRetrieval "unrelated_retrieval" "Set a threshold of relevance, and check the index or the cache's key.",
    StoppedEarly "stopped_early" "Keep the agent's loop going until the model has given an answer.",
    NeverStopped "never_stopped" "Tell the agent when it is done, and what to do when it cannot get there.",
    Guess "guess" "Have the agent ask when something that it needs is missing.",
    CorrectionIgnored "correction_ignored" "Have the agent replace a value as soon as the user corrects it.",
    WriteConflict "write_conflict" "Give each agent a resource of its own, or let them write in turn.",
    Error "error" "Handle this error, or remove its cause.",
    NegativeFeedback "negative_feedback" "Read the feedback beside the step, or try `wakeline why --judge`.",
    MisreadIntent "misread_intent" "Have the agent restate the request before it acts.",
    BrokenInstruction "broken_instruction" "State the instruction more plainly, or enforce it in code.",
    WrongAnswer "wrong_answer" "Have the agent check its answer against what the tools returned.",
}

/// The harm that it does if it is real.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Risk {
    Low,
    Medium,
    High,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Basis {
    Rule,
    Feedback,
    /// A model's opinion.
    Judge,
}

#[derive(Clone, Serialize)]
pub struct Finding {
    /// Its place in the list, from 1.
    pub id: usize,
    pub pattern: Pattern,
    /// Null only in a run without steps.
    pub step: Option<usize>,
    pub summary: String,
    pub evidence: Vec<Evidence>,
    pub confidence: f64,
    pub risk: Risk,
    /// Another try may well go right.
    pub transient: bool,
    pub basis: Basis,
    pub fix: Fix,
    pub root: bool,
    pub caused_by: Vec<usize>,
    /// All that follows from it, directly or not.
    pub explains: Vec<usize>,
    /// The last step that it involves.
    #[serde(skip)]
    pub reach: Option<usize>,
    #[serde(skip)]
    pub tool: Option<String>,
}

#[derive(Clone, Serialize)]
pub struct Evidence {
    /// Null for the run itself.
    pub step: Option<usize>,
    pub quote: String,
}

#[derive(Clone, Serialize)]
pub struct Fix {
    pub advice: &'static str,
    /// The fix as a rule for the gate, where it can be said as one.
    pub rule: Option<Remedy>,
    /// The step from which a fork tries that rule.
    #[serde(skip)]
    pub from: Option<usize>,
}

impl Finding {
    pub(super) fn new(
        pattern: Pattern,
        step: impl Into<Option<usize>>,
        (confidence, risk): (f64, Risk),
        summary: impl AsRef<str>,
    ) -> Self {
        let step = step.into();
        Self {
            id: 0,
            pattern,
            step,
            summary: one_line(summary.as_ref(), 2 * QUOTE_CHARS),
            evidence: Vec::new(),
            confidence,
            risk,
            transient: false,
            basis: Basis::Rule,
            fix: Fix { advice: pattern.advice(), rule: None, from: step },
            root: true,
            caused_by: Vec::new(),
            explains: Vec::new(),
            reach: step,
            tool: None,
        }
    }

    pub(super) fn quoting(mut self, step: impl Into<Option<usize>>, text: impl AsRef<str>) -> Self {
        let step = step.into();
        self.reach = self.reach.max(step);
        self.evidence.push(Evidence { step, quote: one_line(text.as_ref(), QUOTE_CHARS) });
        self
    }

    pub(super) fn about(self, tool: &str) -> Self {
        Self { tool: Some(tool.into()), ..self }
    }

    pub(super) fn transient(self, transient: bool) -> Self {
        Self { transient, ..self }
    }

    pub(super) fn ruled(mut self, rule: Remedy) -> Self {
        self.fix.rule = Some(rule);
        self
    }

    /// Instructions are fixed text: nothing of a run may find its way into the project's prompts.
    pub(super) fn instructing(self, instruction: &'static str) -> Self {
        self.ruled(Remedy::Instruction(instruction.into()))
    }

    pub(super) fn tried_from(mut self, step: usize) -> Self {
        self.fix.from = Some(step);
        self
    }
}

fn one_line(text: &str, chars: usize) -> String {
    let start = &text[..text.floor_char_boundary(8 * chars)];
    clipped(&start.split_whitespace().collect::<Vec<_>>().join(" "), chars)
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.word())
    }
}

impl Risk {
    pub fn word(self) -> &'static str {
        match self {
            Self::Low => "low",
            Self::Medium => "medium",
            Self::High => "high",
        }
    }
}
