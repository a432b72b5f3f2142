//! The one error type. Its codes are stable; its messages say what happened and what to do.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("{dir} is not a wakeline store: {why}. Name the store's own folder, usually .wakeline")]
    NotAStore { dir: PathBuf, why: String },

    #[error(
        "the store {dir} has format {found}, which is newer than this wakeline reads \
         (up to {supported}). Upgrade wakeline"
    )]
    NewerFormat { dir: PathBuf, found: i64, supported: i64 },

    #[error("the store {dir} is damaged or was tampered with: {why}")]
    Damaged { dir: PathBuf, why: String },

    #[error("the store {dir} is locked by another process")]
    Busy { dir: PathBuf },

    #[error("cannot use the store {dir}: {why}")]
    Io { dir: PathBuf, why: String },

    #[error("the store {dir} is sealed. Set WAKELINE_KEY to its key")]
    KeyRequired { dir: PathBuf },

    #[error("wrong key for the store {dir}. Set WAKELINE_KEY to the key that sealed it")]
    WrongKey { dir: PathBuf },

    #[error("no run matches {run:?} in {dir}. `wakeline list` shows the runs")]
    UnknownRun { dir: PathBuf, run: String },

    #[error("there are no runs in {dir} yet. `wakeline run -- COMMAND` records one")]
    NoRuns { dir: PathBuf },

    #[error("the prefix {prefix:?} is ambiguous. Give more of one of these ids: {}", .ids.join(", "))]
    AmbiguousRun { prefix: String, ids: Vec<String> },

    #[error("there is no recording {path}. {advice}")]
    NoRecording { path: PathBuf, advice: String },

    #[error("{path}:{line}: this recording is damaged: {why}. Restore it, or record it again")]
    BadRecording { path: PathBuf, line: usize, why: String },

    #[error(
        "the recording {path} has format {found}, which is newer than this wakeline reads \
         (up to {supported}). Upgrade wakeline"
    )]
    NewerRecording { path: PathBuf, found: u64, supported: u64 },

    #[error("{path}:{line}: {why}")]
    BadDocument { path: PathBuf, line: usize, why: String },

    #[error("cannot {doing} {path}: {why}")]
    File { doing: &'static str, path: PathBuf, why: String },

    /// A model that wakeline itself called gave no usable answer.
    #[error("{0}")]
    Model(String),

    #[error("run {run} {} {name:?}. To go on: wakeline resume {} --approve {}", Self::PAUSED, &run[..8], crate::text::shell_word(name))]
    Paused { run: String, name: String },

    #[error("{name:?} was rejected{}{}", prefixed(" by ", by), prefixed(": ", reason))]
    Rejected { name: String, by: Option<String>, reason: Option<String> },

    /// By the gate, or by a workflow, with the class that the packages raise for it.
    #[error("{message}")]
    Refused { class: &'static str, code: &'static str, message: String },

    #[error("{0}")]
    Usage(String),

    #[error("internal error in wakeline: {0}. Please report it")]
    Internal(String),
}

fn prefixed(prefix: &str, text: &Option<String>) -> String {
    text.as_ref().map(|text| format!("{prefix}{text}")).unwrap_or_default()
}

impl Error {
    /// By these words an error is known to come from a pause, whoever has wrapped it.
    pub(crate) const PAUSED: &str = "is paused for the approval";

    /// What its exception holds beside the message and the code.
    pub fn details(&self) -> serde_json::Value {
        match self {
            Self::Paused { run, .. } => serde_json::json!({ "run_id": run }),
            Self::Rejected { by, reason, .. } => serde_json::json!({ "by": by, "reason": reason }),
            _ => serde_json::json!({}),
        }
    }

    pub fn file(doing: &'static str, path: &std::path::Path) -> impl Fn(std::io::Error) -> Self {
        move |error| Self::File { doing, path: path.into(), why: error.to_string() }
    }

    pub fn code(&self) -> &'static str {
        match self {
            Self::NotAStore { .. } => "not_a_store",
            Self::NewerFormat { .. } => "newer_format",
            Self::Damaged { .. } => "damaged",
            Self::Busy { .. } => "busy",
            Self::Io { .. } => "io",
            Self::KeyRequired { .. } => "key_required",
            Self::WrongKey { .. } => "wrong_key",
            Self::UnknownRun { .. } | Self::NoRuns { .. } => "unknown_run",
            Self::AmbiguousRun { .. } => "ambiguous_run",
            Self::NoRecording { .. } => "no_recording",
            Self::BadRecording { .. } => "bad_recording",
            Self::NewerRecording { .. } => "newer_recording",
            Self::BadDocument { .. } => "bad_document",
            Self::File { .. } => "io",
            Self::Model(_) => "model",
            Self::Paused { .. } => "paused",
            Self::Rejected { .. } => "rejected",
            Self::Refused { code, .. } => code,
            Self::Usage(_) => "usage",
            Self::Internal(_) => "internal",
        }
    }

    /// The name of the exception class that both languages raise for this error.
    pub fn class(&self) -> &'static str {
        match self {
            Self::NotAStore { .. }
            | Self::NewerFormat { .. }
            | Self::Damaged { .. }
            | Self::Busy { .. }
            | Self::Io { .. } => "StoreError",
            Self::KeyRequired { .. } | Self::WrongKey { .. } => "StoreKeyError",
            Self::UnknownRun { .. } | Self::NoRuns { .. } | Self::AmbiguousRun { .. } => {
                "RunLookupError"
            }
            Self::NoRecording { .. }
            | Self::BadRecording { .. }
            | Self::NewerRecording { .. }
            | Self::File { .. } => "RecordingError",
            Self::BadDocument { .. } | Self::Usage(_) => "UsageError",
            Self::Paused { .. } => "Paused",
            Self::Rejected { .. } => "Rejected",
            Self::Refused { class, .. } => class,
            Self::Model(_) | Self::Internal(_) => "WakelineError",
        }
    }
}

/// Runs `work`, and turns a panic into an error so that none crosses a binding.
pub fn contain<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied());
        Err(Error::Internal(text.unwrap_or("a panic").to_owned()))
    })
}
