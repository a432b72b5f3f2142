//! What `check`, `scan` and `test` found. Every report is written from this one form, and its JSON
//! is what `--json` prints and what the store keeps.

mod history;
mod turn;

use serde::{Deserialize, Serialize};

pub use history::{find, history};
pub use turn::{Call, Turn};

use crate::model::Timestamp;

pub const VERSION: u64 = 1;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Results {
    pub version: u64,
    /// Set once they are stored.
    pub id: Option<String>,
    pub command: Origin,
    /// What was judged. Results of the same command and name are one history.
    pub name: String,
    /// The id of the run that a scan was of. History finds it as a session.
    pub subject: Option<String>,
    pub started_at: String,
    pub duration_ms: f64,
    pub passed: bool,
    /// The cases by verdict, in words.
    pub summary: String,
    /// Figures over all cases. One that misses its threshold fails the whole.
    pub metrics: Vec<Metric>,
    /// What a reader should know, such as what was left out.
    pub notes: Vec<String>,
    pub cases: Vec<Case>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    Check,
    Scan,
    Test,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Case {
    /// Its suite in JUnit, and the title of its matrix.
    pub group: String,
    /// With a variant, its row in the matrix.
    pub name: String,
    /// Its column in the matrix: a fault, or a scenario's variant.
    pub variant: Option<String>,
    pub verdict: Verdict,
    /// A stored run's id, or a recording's path.
    pub run: Option<String>,
    pub duration_ms: f64,
    /// Why it did not pass.
    pub problems: Vec<Problem>,
    pub metrics: Vec<Metric>,
    pub turns: Vec<Turn>,
    /// A shell command that runs it again.
    pub reproduce: Option<String>,
}

/// From best to worst, so that the greatest of several speaks for them all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Passed,
    Handled,
    Skipped,
    /// The fault's step never came.
    NotReached,
    NeedsTool,
    NeedsModel,
    Hallucinated,
    SilentWrong,
    Looped,
    Hung,
    Crashed,
    Failed,
    /// It could not be judged, as when the judge is unreachable.
    #[default]
    Error,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Problem {
    /// The policy's rule, the metric's label, or the cause of a scan's verdict.
    pub rule: String,
    pub message: String,
    /// Counted from 1.
    pub turn: Option<usize>,
    /// Where the rule is written, or where the agent failed.
    pub file: Option<String>,
    pub line: Option<usize>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Metric {
    pub name: String,
    /// `None` if it was not measured.
    pub value: Option<f64>,
    /// The least value that passes.
    pub threshold: Option<f64>,
    /// The kind of failure, in a word or two.
    pub label: Option<String>,
    pub reason: Option<String>,
}

impl Results {
    /// Begins to time them. Add to them, and then [`finish`](Self::finish).
    pub fn begin(command: Origin, name: impl Into<String>) -> Self {
        Self {
            version: VERSION,
            id: None,
            command,
            name: name.into(),
            subject: None,
            started_at: Timestamp::now().to_rfc3339(),
            duration_ms: 0.0,
            passed: false,
            summary: String::new(),
            metrics: Vec::new(),
            notes: Vec::new(),
            cases: Vec::new(),
        }
    }

    /// Settles whether they passed, which takes at least one case that did. Then masks them as a
    /// run is masked, and adds them to the store's history.
    pub fn finish(mut self) -> Self {
        let started = Timestamp::parse(&self.started_at);
        self.duration_ms = started.map_or(0.0, |at| at.millis_until(Timestamp::now()));
        let mut verdicts: Vec<_> = self.cases.iter().map(|case| case.verdict).collect();
        verdicts.sort();
        self.passed = verdicts.first().is_some_and(|best| best.is_pass())
            && !verdicts.iter().any(|verdict| verdict.is_failure())
            && !self.metrics.iter().any(Metric::fails);
        let counts = verdicts.chunk_by(PartialEq::eq);
        let counts: Vec<_> = counts.map(|it| format!("{} {}", it.len(), it[0].word())).collect();
        self.summary =
            if counts.is_empty() { "nothing was tested".into() } else { counts.join(", ") };
        history::keep(self)
    }

    /// The groups in order of first appearance, each with its cases.
    pub fn groups(&self) -> Vec<(&str, Vec<&Case>)> {
        let mut groups = Vec::<(&str, Vec<&Case>)>::new();
        for case in &self.cases {
            match groups.iter_mut().rfind(|(group, _)| *group == case.group) {
                Some((_, cases)) => cases.push(case),
                None => groups.push((&case.group, vec![case])),
            }
        }
        groups
    }
}

impl Origin {
    pub fn word(self) -> &'static str {
        match self {
            Self::Check => "check",
            Self::Scan => "scan",
            Self::Test => "test",
        }
    }
}

impl Case {
    /// Its name and its variant.
    pub fn title(&self) -> String {
        self.variant.as_ref().map_or(self.name.clone(), |it| format!("{} [{it}]", self.name))
    }
}

impl Verdict {
    pub fn is_pass(self) -> bool {
        self <= Self::Handled
    }

    /// What neither passes nor fails was not measured.
    pub fn is_failure(self) -> bool {
        self >= Self::Hallucinated
    }

    pub fn word(self) -> &'static str {
        match self {
            Self::Passed => "passed",
            Self::Handled => "handled",
            Self::Skipped => "skipped",
            Self::NotReached => "not_reached",
            Self::NeedsTool => "needs_tool",
            Self::NeedsModel => "needs_model",
            Self::Hallucinated => "hallucinated",
            Self::SilentWrong => "silent_wrong",
            Self::Looped => "looped",
            Self::Hung => "hung",
            Self::Crashed => "crashed",
            Self::Failed => "failed",
            Self::Error => "error",
        }
    }
}

impl Problem {
    pub fn new(rule: impl Into<String>, message: impl Into<String>) -> Self {
        Self { rule: rule.into(), message: message.into(), ..Self::default() }
    }
}

impl std::fmt::Display for Problem {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.rule)?;
        self.turn.iter().try_for_each(|turn| write!(f, " in turn {turn}"))?;
        let place = self.file.as_ref().zip(self.line);
        place.iter().try_for_each(|(file, line)| write!(f, " ({file}:{line})"))?;
        write!(f, ": {}", self.message)
    }
}

impl Metric {
    /// What has a threshold and was not measured fails too.
    pub fn fails(&self) -> bool {
        self.threshold.is_some_and(|least| self.value.is_none_or(|value| value < least))
    }
}

impl std::fmt::Display for Metric {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.value {
            Some(value) if value < 0.1 => {
                write!(f, "{} {}", self.name, (value * 1e6).round() / 1e6)?
            }
            Some(value) => write!(f, "{} {}", self.name, (value * 100.0).round() / 100.0)?,
            None => write!(f, "{} not measured", self.name)?,
        }
        self.threshold.iter().try_for_each(|least| write!(f, " (needs {least})"))?;
        self.label.iter().try_for_each(|label| write!(f, " [{label}]"))
    }
}
