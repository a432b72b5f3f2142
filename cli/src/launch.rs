//! Runs a user's command with the hooks in place, as one run.

use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::process::{Command, ExitStatus};

use tempfile::TempDir;
use wakeline_core::model::{ErrorInfo, Payload, Status};
use wakeline_core::record::{self, CLAIM_VARIABLE, Ending, Scope, Trial};
use wakeline_core::store::Filter;

use crate::commands::Failure;
use crate::hooks::{self, Home};
use crate::{child, terminal};

const MAX_NAME_WORDS: usize = 3;

pub struct Launch {
    pub command: Command,
    scratch: TempDir,
}

impl Launch {
    pub fn new(words: &[OsString], home: &Home) -> Result<Self, Failure> {
        let scratch = tempfile::Builder::new().prefix("wakeline-").tempdir();
        let scratch = scratch.map_err(Failure::doing("make a temporary folder"))?;
        let hooks = hooks::variables(home, scratch.path());
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]).envs(record::current_settings().location.variables());
        command.envs(hooks.map_err(Failure::doing("install the start-up hooks"))?);
        Ok(Self { command, scratch })
    }

    /// Gives SDKs the keys that they insist on, where the trial never lets a call out.
    pub fn lend_keys(&mut self, trial: &Trial) {
        let is_unset =
            |(variable, _): &(&str, _)| std::env::var_os(variable).is_none_or(|key| key.is_empty());
        self.command.envs(trial.keys().into_iter().filter(is_unset));
    }

    /// Has the command's steps go into `run`.
    pub fn join(&mut self, run: Scope) {
        self.command.envs(record::child_environment(Some(run)));
        self.command.env(CLAIM_VARIABLE, self.scratch.path().join("claim"));
        // The command may look for its run, or outrun this process to the store.
        record::flush(record::EXIT_WAIT);
    }

    /// Waits for the command, whose steps go into `run`.
    pub fn wait(mut self, run: Option<Scope>) -> io::Result<ExitStatus> {
        run.into_iter().for_each(|run| self.join(run));
        child::wait(&mut self.command).inspect_err(|error| {
            let program = Path::new(self.command.get_program());
            let interpreter = match program.extension().and_then(|it| it.to_str()) {
                Some("py") => Some("python"),
                Some("js" | "mjs" | "cjs") => Some("node"),
                Some("ts" | "mts" | "cts") => Some("npx tsx"),
                _ => None,
            };
            let hint = interpreter.map(|it| format!(". Try -- {it} {}", program.display()));
            terminal::report(&format!(
                "cannot run {program:?}: {error}{}",
                hint.unwrap_or_default()
            ));
        })
    }
}

pub fn text(words: &[OsString]) -> Vec<String> {
    words.iter().map(|word| word.to_string_lossy().into_owned()).collect()
}

/// As a shell gives it.
pub fn exit_code(result: io::Result<ExitStatus>) -> i32 {
    result.map_or_else(
        |error| if error.kind() == ErrorKind::NotFound { 127 } else { 126 },
        child::exit_code,
    )
}

/// The exit status of a command whose run waits for an approval.
pub const PAUSED: i32 = 3;

fn waits(run: Scope) -> bool {
    record::waits_for_approval(run.run())
}

/// Of the command, unless its run has paused or broken its rules.
pub fn status(run: Option<Scope>, has_failed: bool, result: io::Result<ExitStatus>) -> i32 {
    let code = exit_code(result);
    match run.filter(|&run| waits(run)) {
        _ if has_failed => 1,
        Some(run) if code != PAUSED => {
            terminal::report(&format!(
                "paused. `wakeline resume {}` says for what",
                &run.run().to_string()[..8]
            ));
            PAUSED
        }
        _ => code,
    }
}

/// The program's own account of a failure, if it gave one, says more than its exit status.
pub fn ending(run: Scope, result: &io::Result<ExitStatus>) -> Ending {
    let filter = Filter { id: Some(run.run()), ..Filter::default() };
    let told = record::open_store(None, None)
        .and_then(|store| store.runs(&filter))
        .ok()
        .and_then(|mut runs| runs.pop());
    let (status, error) =
        told.map_or((Status::Running, None), |told| (told.root.status, told.root.error));
    let failure = |kind: &str, message: String| Ending {
        error: Payload::of(
            &error.clone().filter(|error| error.stack.is_some()).unwrap_or(ErrorInfo {
                kind: kind.into(),
                message,
                stack: None,
            }),
        ),
        ..Ending::new(Status::Error)
    };
    match result.as_ref().map(|&exit| (exit.code(), child::signal(exit))) {
        Ok((code, _)) if status == Status::Paused && (code == Some(PAUSED) || waits(run)) => {
            Ending::new(status)
        }
        Ok((Some(0), _)) => {
            Ending::new(if status == Status::Running { Status::Ok } else { status })
        }
        Ok((Some(130), _) | (_, Some(signal_hook::consts::SIGINT))) => {
            Ending::new(Status::Cancelled)
        }
        Ok((Some(code), _)) => {
            failure("ExitStatus", format!("the command exited with status {code}"))
        }
        Ok((None, signal)) => {
            let ended = failure(
                "Signal",
                format!("the command was ended by signal {}", signal.unwrap_or(0)),
            );
            Ending { status: Status::Interrupted, ..ended }
        }
        Err(error) => failure("StartFailure", error.to_string()),
    }
}

/// The program and its script or subcommand, without folders. Options may hold anything.
pub fn name(words: &[String]) -> String {
    let plain = words
        .iter()
        .take(if record::current_settings().privacy.structure_only { 1 } else { MAX_NAME_WORDS })
        .filter(|word| *word != "-m")
        .take_while(|word| !word.starts_with('-'));
    let mut name = Vec::new();
    for word in plain {
        name.push(Path::new(word).file_name().map_or(word.into(), |file| file.to_string_lossy()));
        if name.len() > 1 && word.contains('.') {
            break;
        }
    }
    name.join(" ")
}
