//! `wakeline replay`.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::Args;
use serde_json::json;
use wakeline_core::Error;
use wakeline_core::analysis::policy::Policy;
use wakeline_core::gate::Original;
use wakeline_core::record::{self, Setup, Trial};

use super::Failure;
use crate::child;
use crate::hooks::Home;
use crate::launch::{self, Launch};
use crate::rules::{self, RuleFlags};
use crate::terminal::{self, PLAIN, Terminal};

#[derive(Args)]
pub struct Replay {
    /// A run's id, a unique prefix of it, "latest", or a recording file
    #[arg(default_value = "latest")]
    run: String,
    /// Run it this many times, and count the outcomes
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    repeat: u32,
    /// Enforce this policy
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
    /// Print the report as JSON; the command's output goes to standard error
    #[arg(long)]
    json: bool,
    /// The command, after -- [default: the recorded one]
    #[arg(last = true, value_name = "COMMAND")]
    command: Vec<OsString>,
    #[command(flatten)]
    rules: RuleFlags,
}

impl Replay {
    pub fn execute(self, home: &Home) -> Result<i32, Failure> {
        let (rules, policy) = (self.rules.options()?, self.policy.as_deref().map(Policy::read));
        let advice = match rules.set.is_empty() && rules.edit.is_empty() && rules.faults.is_empty()
        {
            true => "If the change is intended, record again, or go live with --from or --live",
            false => "To see what the model makes of your change, add --live-on-miss llm",
        };
        let original = Setup::original(&self.run, advice.into())?;
        let (words, folder) = match self.command.is_empty() {
            true => recorded_command(&original).map(|(words, folder)| (words, Some(folder)))?,
            false => (self.command, None),
        };
        record::set_command(launch::text(&words), folder.clone());
        let policy = policy.transpose()?;
        let mut setup = Setup { original: Some(original), rules, policy, ..Setup::default() };

        let (mut status, mut reports, mut outcomes) = (0, Vec::new(), Vec::<(String, u32)>::new());
        for round in 0..self.repeat {
            let mut launch = Launch::new(&words, home)?;
            let trial = Trial::begin(None, &setup)?;
            trial
                .warnings
                .iter()
                .filter(|_| round == 0)
                .for_each(|warning| terminal::report(warning));
            launch.lend_keys(&trial);
            if let Some(folder) = &folder {
                launch.command.current_dir(folder);
            }
            if self.json {
                launch.command.stdout(std::io::stderr());
            }
            let result = launch.wait(Some(trial.scope()));
            let report = trial.end(launch::ending(trial.scope(), &result))?;
            rules::print_report(&report);
            let is_stopped = result.as_ref().map_or(true, |&exit| child::was_stopped(exit));
            if self.repeat > 1 {
                let outcome = trial.outcome()?;
                match outcomes.iter_mut().find(|(known, _)| *known == outcome) {
                    Some((_, count)) => *count += 1,
                    None => outcomes.push((outcome, 1)),
                }
            }
            record::close();
            let code = launch::status(Some(trial.scope()), report.has_failed(), result);
            status = if report.has_failed() || status == 0 { code } else { status };
            reports.push((trial.id(), report));
            if is_stopped {
                break;
            }
            setup.rules.faults.iter_mut().for_each(|fault| fault.seed = fault.seed.wrapping_add(1));
        }

        if status == 0 && reports.iter().all(|(_, report)| report.has_idle_rule) {
            status = 1;
        }
        outcomes.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
        let mut terminal = Terminal::new();
        if self.json {
            let runs: Vec<_> =
                reports.iter().map(|(id, report)| json!({ "id": id, "report": report })).collect();
            let outcomes: Vec<_> = outcomes
                .iter()
                .map(|(outcome, count)| json!({ "outcome": outcome, "count": count }))
                .collect();
            terminal.json(&json!({ "runs": runs, "outcomes": outcomes }))?;
        } else {
            for (outcome, count) in &outcomes {
                terminal.paragraph(
                    PLAIN,
                    "",
                    &format!("{count:>4}/{}  {outcome}", reports.len()),
                )?;
            }
        }
        terminal.finish()?;
        Ok(status)
    }
}

/// A recording holds no command, but the store may still hold its run.
pub fn recorded_command(
    Original { run, label, .. }: &Original,
) -> Result<(Vec<OsString>, PathBuf), Error> {
    let stored = || {
        record::open_store(None, None).ok()?.run(&run.summary.id.to_string()).ok()?.summary.process
    };
    let process =
        run.summary.process.clone().or_else(stored).filter(|process| !process.command.is_empty());
    let why = match process {
        Some(process) if record::is_own(&process) => {
            return Ok((process.command.into_iter().map(Into::into).collect(), process.cwd.into()));
        }
        Some(_) => "its command was recorded by another user or machine, or holds a masked value",
        None => "it names no command",
    };
    Err(Error::Usage(format!("cannot rerun {label}: {why}. Give the command after --")))
}
