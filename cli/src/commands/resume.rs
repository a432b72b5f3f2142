//! `wakeline resume`.

use std::ffi::OsString;
use std::io::{self, IsTerminal};

use clap::Args;
use serde_json::{Value, json};
use wakeline_core::record::{self, Trial};

use super::{Failure, recorded_command};
use crate::hooks::Home;
use crate::launch::{self, Launch};
use crate::rules::{self, selector_and_json};
use crate::terminal::Terminal;

#[derive(Args)]
pub struct Resume {
    /// A run's id, a unique prefix of it, or "latest"
    #[arg(default_value = "latest")]
    run: String,
    /// Approve what the run waits for
    #[arg(long, value_name = "NAME", conflicts_with = "reject")]
    approve: Option<String>,
    /// Reject it: the approval raises Rejected
    #[arg(long, value_name = "NAME")]
    reject: Option<String>,
    /// Who decided [default: the system's user]
    #[arg(long, value_name = "WHO")]
    by: Option<String>,
    /// Why
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,
    /// Run the steps that were in flight again
    #[arg(long)]
    retry: bool,
    /// Say what a step in flight came to, and skip it; may be repeated
    #[arg(long, value_name = "SEL=JSON", value_parser = selector_and_json)]
    set: Vec<(String, Value)>,
    /// Let tools that nobody marked run again, since they cannot be skipped
    #[arg(long)]
    rerun_inferred: bool,
    /// Leave a path, or a /pattern/, out of matching; may be repeated
    #[arg(long, value_name = "RULE")]
    ignore: Vec<String>,
    /// Print the new run's id and the report as JSON; the command's output goes to standard error
    #[arg(long)]
    json: bool,
    /// The command, after -- [default: the recorded one]
    #[arg(last = true, value_name = "COMMAND")]
    command: Vec<OsString>,
}

impl Resume {
    pub fn execute(self, home: &Home) -> Result<i32, Failure> {
        let Self { run, approve, reject, by, reason, retry, rerun_inferred, ignore, .. } = self;
        let (set, is_command) = (self.set.into_iter().collect(), true);
        let resume = record::Resume {
            run,
            approve,
            reject,
            by,
            reason,
            retry,
            set,
            rerun_inferred,
            ignore,
            is_command,
        };
        let setup = resume.setup(&mut consent)?;
        let recorded = setup.original.as_ref().filter(|_| self.command.is_empty());
        let (words, folder) = recorded.map(recorded_command).transpose()?.unzip();
        let words = words.unwrap_or(self.command);
        record::set_command(launch::text(&words), folder.clone());

        let mut launch = Launch::new(&words, home)?;
        if let Some(folder) = folder {
            launch.command.current_dir(folder);
        }
        if self.json {
            launch.command.stdout(io::stderr());
        }
        let trial = Trial::begin(None, &setup)?;
        let result = launch.wait(Some(trial.scope()));
        let report = trial.end(launch::ending(trial.scope(), &result))?;
        record::close();
        rules::print_report(&report);
        let mut terminal = Terminal::new();
        if self.json {
            let status = trial.run()?.summary.root.status;
            terminal.json(&json!({ "id": trial.id(), "status": status, "report": report }))?;
        }
        terminal.finish()?;
        Ok(launch::status(Some(trial.scope()), report.has_failed(), result))
    }
}

fn consent(step: &str) -> bool {
    if !io::stdin().is_terminal() || !io::stderr().is_terminal() {
        return false;
    }
    eprint!("{step} was in flight, and may have had its effect. Run it again? [y/N] ");
    let line = io::stdin().lines().next().and_then(Result::ok).unwrap_or_default();
    matches!(line.trim().to_lowercase().as_str(), "y" | "yes")
}
