//! `wakeline run`.

use std::ffi::OsString;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::Args;
use serde_json::json;
use wakeline_core::analysis::policy::Policy;
use wakeline_core::model::{Capture, Kind, Payload};
use wakeline_core::record::{self, PARENT_VARIABLE, Scope, Setup, Site, Trial};

use super::Failure;
use crate::hooks::Home;
use crate::launch::{self, Launch};
use crate::{server, terminal};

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
    /// Afterwards, write the run to this file as a report to open in a browser
    #[arg(long, value_name = "FILE", conflicts_with = "split")]
    html: Option<PathBuf>,
    /// Enforce this policy: a step that breaks it does not run, and the exit status is 1
    #[arg(long, value_name = "FILE", conflicts_with = "split")]
    policy: Option<PathBuf>,
    /// The command, after --
    #[arg(required = true, trailing_var_arg = true, value_name = "COMMAND")]
    command: Vec<OsString>,
}

impl Run {
    pub fn execute(self, home: &Home) -> Result<i32, Failure> {
        let mut launch = Launch::new(&self.command, home)?;
        launch.command.envs(self.http.then_some(("WAKELINE_HTTP", "1")));
        if let Some(idle) = self.split {
            launch.command.env_remove(PARENT_VARIABLE).env("WAKELINE_SPLIT", idle.to_string());
        }
        let words = launch::text(&self.command);
        let trial = self.policy.as_deref().map(|path| self.enforce(path, &words)).transpose()?;
        trial.iter().for_each(|trial| launch.lend_keys(trial));
        let run = trial.as_ref().map(Trial::scope);
        let run = run.or_else(|| self.split.is_none().then(|| self.begin(&words)));
        let result = launch.wait(run);

        let mut has_failed = false;
        if let Some(run) = run.filter(|run| run.is_recorded()) {
            let ending = launch::ending(run, &result);
            match trial {
                Some(trial) => {
                    let report = trial.end(ending)?;
                    let failures = report.failure.iter().chain(&report.violation);
                    failures.for_each(|failure| terminal::report_lines(failure));
                    has_failed = report.has_failed();
                }
                None => run.end(ending),
            }
            record::close();
            if std::io::stderr().is_terminal() {
                terminal::report(&format!(
                    "recorded; see it with `wakeline show {}`",
                    &run.run().to_string()[..8]
                ));
            }
        }
        let status = launch::status(run, has_failed, result);
        let report = self.html.zip(run).map(|(path, run)| server::save_report(run, &path));
        if let Some(Err(error)) = report {
            terminal::report(&error.to_string());
            // The command's own failure says more.
            return Ok(if status == 0 { 2 } else { status });
        }
        Ok(status)
    }

    fn enforce(&self, policy: &Path, words: &[String]) -> Result<Trial, Failure> {
        let policy = Some(Policy::read(policy)?);
        record::set_command(words.to_vec(), None);
        let name = Some(self.name.clone().unwrap_or_else(|| launch::name(words)));
        let trial = Trial::begin(None, &Setup { name, policy, ..Setup::default() })?;
        trial.scope().annotate(self.notes(), Payload::default());
        Ok(trial)
    }

    fn notes(&self) -> Payload {
        Payload::of(&json!({ "tags": self.tag, "name": self.name }))
    }

    fn begin(&self, words: &[String]) -> Scope {
        record::set_command(words.to_vec(), None);
        let site = Site {
            is_run: true,
            ..Site::new(Kind::Agent, self.name.clone().unwrap_or_else(|| launch::name(words)))
        };
        record::begin(None, &Arc::new(site), Capture::default, Some(self.notes())).scope
    }
}
