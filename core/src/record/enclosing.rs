//! The run that another process began, and that this one's steps join.

use std::ffi::OsString;
use std::path::PathBuf;

use super::lifecycle;
use super::scope::{Scope, Standing};
use crate::gate::remote;
use crate::model::Payload;

/// The token of the scope that steps outside any run go under.
pub const PARENT_VARIABLE: &str = "WAKELINE_PARENT";
/// Under `wakeline run`, a file that the first top-level run of any process creates.
pub const CLAIM_VARIABLE: &str = "WAKELINE_CLAIM";

pub struct Enclosing {
    pub scope: Scope,
    pub claim: Option<PathBuf>,
}

impl Enclosing {
    pub fn inherited() -> Option<Self> {
        let scope = Scope::from_token(std::env::var(PARENT_VARIABLE).ok()?.as_bytes())?;
        let claim =
            std::env::var_os(CLAIM_VARIABLE).filter(|path| !path.is_empty()).map(PathBuf::from);
        Some(Self { scope, claim })
    }

    /// True for the one run that adopts the command's.
    pub fn take_claim(&self) -> bool {
        self.claim.as_ref().is_some_and(|claim| std::fs::File::create_new(claim).is_ok())
    }
}

/// What a child process needs for its steps to go under `current`, in the same store.
pub fn child_environment(current: Option<Scope>) -> Vec<(&'static str, OsString)> {
    let gate =
        Scope::rules_of(current).map(|rules| (remote::VARIABLE, remote::address(rules).into()));
    let current = current.filter(|scope| scope.standing != Standing::Absent);
    let current = current.map(|scope| Enclosing { scope, claim: None });
    let run = current.or_else(Enclosing::inherited).map(|Enclosing { scope, claim }| {
        let standing = if scope.is_recorded() { Standing::Recorded } else { scope.standing };
        let token = Scope { standing, rules: None, ..scope }.to_token();
        [
            (PARENT_VARIABLE, String::from_utf8_lossy(&token).into_owned().into()),
            (CLAIM_VARIABLE, claim.unwrap_or_default().into()),
        ]
        .into_iter()
        .chain(lifecycle::location().variables())
    });
    run.into_iter().flatten().chain(gate).collect()
}

/// Tells the run of `wakeline run` what this process died of.
pub fn note_crash(error: Payload) {
    if let Some(Enclosing { scope, claim: Some(_) }) = Enclosing::inherited() {
        scope.annotate(Payload::default(), error);
        lifecycle::flush(lifecycle::EXIT_WAIT);
    }
}
