//! `wakeline run`.

use std::ffi::OsString;
use std::io::{ErrorKind, IsTerminal};
use std::path::Path;
use std::process::{Command, ExitStatus};
use std::sync::Arc;

use clap::Args;
use serde_json::json;
use wakeline_core::model::{Capture, ErrorInfo, Kind, Payload, Status};
use wakeline_core::record::{self, CLAIM_VARIABLE, Ending, PARENT_VARIABLE, Scope, Site};
use wakeline_core::store::Filter;

use super::Failure;
use crate::hooks::{self, Home};
use crate::{child, terminal};

const MAX_NAME_WORDS: usize = 3;

#[derive(Args)]
pub struct Run {
    /// The run's name [default: the command's first words]
    #[arg(long, conflicts_with = "split")]
    name: Option<String>,
    /// A tag for the run; may be repeated
    #[arg(long, conflicts_with = "split")]
    tag: Vec<String>,
    /// For a server: a run for each conversation or burst of calls, ended by this many idle seconds
    #[arg(long, value_name = "SECONDS", num_args = 0..=1, require_equals = true, default_missing_value = "60")]
    split: Option<u32>,
    /// Also record HTTP requests that are no model calls
    #[arg(long)]
    http: bool,
    /// The command, after --
    #[arg(required = true, trailing_var_arg = true, value_name = "COMMAND")]
    command: Vec<OsString>,
}

impl Run {
    pub fn execute(self, home: &Home) -> Result<i32, Failure> {
        let words: Vec<String> =
            self.command.iter().map(|word| word.to_string_lossy().into_owned()).collect();
        let scratch = tempfile::Builder::new()
            .prefix("wakeline-")
            .tempdir()
            .map_err(Failure::doing("make a temporary folder"))?;
        let settings = record::current_settings();
        let mut command = Command::new(&self.command[0]);
        command.args(&self.command[1..]).env("WAKELINE_DIR", settings.location.folder());
        command.envs(
            hooks::variables(home, scratch.path())
                .map_err(Failure::doing("install the start-up hooks"))?,
        );
        command.envs(self.http.then_some(("WAKELINE_HTTP", "1")));

        let run = self.split.is_none().then(|| self.begin(&words));
        match run {
            Some(run) => command
                .envs(record::child_environment(Some(run)))
                .env(CLAIM_VARIABLE, scratch.path().join("claim")),
            None => command
                .env_remove(PARENT_VARIABLE)
                .envs(self.split.map(|idle| ("WAKELINE_SPLIT", idle.to_string()))),
        };
        let result = child::wait(&mut command);
        drop(scratch);

        if let Some(run) = run.filter(|run| run.is_recorded()) {
            run.end(ending(run, &result));
            record::close();
            if std::io::stderr().is_terminal() {
                terminal::report(&format!(
                    "recorded; see it with `wakeline show {}`",
                    &run.run().to_string()[..8]
                ));
            }
        }
        Ok(result.map_or_else(
            |error| {
                terminal::report(&format!("cannot run {:?}: {error}", words[0]));
                // As a shell does.
                if error.kind() == ErrorKind::NotFound { 127 } else { 126 }
            },
            child::exit_code,
        ))
    }

    fn begin(&self, words: &[String]) -> Scope {
        record::set_command(words.to_vec());
        let site = Site {
            is_run: true,
            ..Site::new(Kind::Agent, self.name.clone().unwrap_or_else(|| name(words)))
        };
        let notes = Payload::of(&json!({ "tags": self.tag, "name": self.name }));
        let run = record::begin(None, &Arc::new(site), Capture::default, Some(notes)).scope;
        // The command may look for its run, or outrun this process to the store.
        record::flush(record::EXIT_WAIT);
        run
    }
}

/// The program and its script or subcommand, without folders. Options may hold anything.
fn name(words: &[String]) -> String {
    let plain = words
        .iter()
        .take(MAX_NAME_WORDS)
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

/// The program's own account of a failure, if it gave one, says more than its exit status.
fn ending(run: Scope, result: &std::io::Result<ExitStatus>) -> Ending {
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
