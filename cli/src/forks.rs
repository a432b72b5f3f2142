//! Forks a run again and again with the live model, under a budget, and says which forks succeed.

use std::ffi::OsString;
use std::io::Seek;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;

use clap::Args;
use serde::Serialize;
use wakeline_core::Error;
use wakeline_core::gate::Options;
use wakeline_core::model::{Kind, Run, Source, Status};
use wakeline_core::record::{self, Setup, Trial};

use crate::commands::Failure;
use crate::commands::replay::recorded_command;
use crate::hooks::Home;
use crate::launch::{self, Launch};
use crate::{child, rules};

/// With this status a check says that it cannot tell, as under `git bisect run`.
const SKIP: i32 = 125;

#[derive(Args)]
#[command(next_help_heading = "Forks")]
pub struct ForkFlags {
    /// A shell command that exits with 0 if a fork succeeded. It gets the fork's output on standard
    /// input and its id in WAKELINE_RUN [default: the program's own exit status]
    #[arg(long, value_name = "CMD")]
    pub check: Option<String>,
    /// The most live model calls, over all forks
    #[arg(long, value_name = "CALLS", default_value_t = 300, value_parser = clap::value_parser!(u32).range(1..))]
    budget: u32,
    /// Let tools really run after the fork; otherwise they are answered from the run
    #[arg(long)]
    pub live_tools: bool,
    /// Answer from the mocks in this JSON file
    #[arg(long, value_name = "FILE")]
    mock: Option<PathBuf>,
    /// Leave a path, or a /pattern/, out of matching; may be repeated
    #[arg(long, value_name = "RULE")]
    ignore: Vec<String>,
    /// Let live steps be given values that were recorded masked or cut
    #[arg(long)]
    allow_masked: bool,
    /// The program, after -- [default: the recorded one]
    #[arg(last = true, value_name = "COMMAND")]
    command: Vec<OsString>,
}

pub struct Forks<'a> {
    pub run: Arc<Run>,
    pub spent: Spent,
    /// The budget is used up, or the user has stopped a fork.
    pub is_over: bool,
    setup: Setup,
    words: Vec<OsString>,
    folder: Option<PathBuf>,
    flags: &'a ForkFlags,
    home: &'a Home,
}

#[derive(Clone, Copy, Serialize)]
pub struct Spent {
    pub forks: usize,
    pub calls: usize,
    pub budget: usize,
}

pub enum Outcome {
    /// Whether it succeeded, and its run.
    Decided(bool, Box<Run>),
    /// With the reason.
    Undecided(String),
}

impl<'a> Forks<'a> {
    pub fn new(name: &str, flags: &'a ForkFlags, home: &'a Home) -> Result<Self, Failure> {
        let advice = "Let tools run with --live-tools, answer them with --mock, or use --ignore";
        let original = Setup::original(name, advice.into())?;
        let (run, label) = (original.run.clone(), &original.label);
        let inferred = run.steps.iter().find(|step| step.source == Source::Inferred);
        if let Some(tool) = inferred.filter(|_| !flags.live_tools) {
            return Err(Error::Usage(format!(
                "{} is an inferred tool of {label}, so every fork would really execute it. Consent \
                 with --live-tools, or mark it with `tool` and record again",
                tool.name
            ))
            .into());
        }
        let (words, folder) = match flags.command.is_empty() {
            true => recorded_command(&original).map(|(words, folder)| (words, Some(folder)))?,
            false => (flags.command.clone(), None),
        };
        record::set_command(launch::text(&words), folder.clone());
        let rules = Options {
            ignore: flags.ignore.clone(),
            allow_masked: flags.allow_masked,
            holds_tools: !flags.live_tools,
            mock: flags.mock.clone().map(rules::read_mock).transpose()?,
            ..Options::default()
        };
        let setup = Setup { original: Some(original), rules, ..Setup::default() };
        let spent = Spent { forks: 0, calls: 0, budget: flags.budget as usize };
        Ok(Self { run, spent, is_over: false, setup, words, folder, flags, home })
    }

    /// The steps that a fork can make anew.
    pub fn points(&self) -> Vec<usize> {
        let is_point = |&index: &usize| {
            let step = &self.run.steps[index];
            let is_tool = step.kind == Kind::Tool && step.source != Source::Inferred;
            let converses = step.kind == Kind::Llm && step.api.is_none_or(|api| api.converses());
            (converses || is_tool && self.flags.live_tools) && self.outermost(index) == index
        };
        (0..self.run.steps.len()).filter(is_point).collect()
    }

    /// The step itself, or the one around it that a replay answers whole.
    pub fn outermost(&self, index: usize) -> usize {
        let above = std::iter::successors(Some(index), |&index| self.run.steps[index].parent);
        above.filter(|&index| self.run.steps[index].kind.touches_world()).last().unwrap_or(index)
    }

    /// Whether the run succeeds when it is replayed as it is, which costs no call.
    pub fn replayed(&mut self) -> Result<bool, Failure> {
        let mock = self.setup.rules.mock.take();
        let outcome = self.launch(None, None);
        self.setup.rules.mock = mock;
        match outcome? {
            Outcome::Decided(is_success, _) => Ok(is_success),
            Outcome::Undecided(why) => {
                crate::terminal::report_lines(&why);
                Err(Error::Usage(
                    "the run must replay and be judged before it can be forked".into(),
                )
                .into())
            }
        }
    }

    /// `rules` stands in for the project's file of rules.
    pub fn fork(&mut self, from: usize, rules: Option<&Path>) -> Result<Outcome, Failure> {
        self.spent.forks += 1;
        let outcome = self.launch(Some(from), rules);
        // A fork that calls no model must use something up too.
        self.is_over |= self.spent.calls.max(self.spent.forks) >= self.spent.budget;
        outcome
    }

    fn launch(&mut self, from: Option<usize>, rules: Option<&Path>) -> Result<Outcome, Failure> {
        self.setup.rules.from = from.map(|index| index.to_string());
        self.setup.rules.max_calls = Some(self.spent.budget - self.spent.calls);
        let scratch = || tempfile::tempfile().map_err(Failure::doing("make a temporary file"));
        let (mut output, mut launch) = (scratch()?, Launch::new(&self.words, self.home)?);
        let trial = Trial::begin(None, &self.setup)?;
        launch.lend_keys(&trial);
        launch.command.stdin(Stdio::null()).stdout(output.try_clone()?).stderr(Stdio::null());
        launch.command.envs(rules.map(|path| ("WAKELINE_RULES", path)));
        if let Some(folder) = &self.folder {
            launch.command.current_dir(folder);
        }
        let result = launch.wait(Some(trial.scope()));
        let report = trial.end(launch::ending(trial.scope(), &result))?;
        record::close();
        self.spent.calls += report.live_calls;
        let exit = result.map_err(Failure::doing("run the program"))?;
        if child::was_stopped(exit) {
            self.is_over = true;
            return Ok(Outcome::Undecided("the program was stopped".into()));
        }
        if let Some(miss) = report.failure {
            return Ok(Outcome::Undecided(miss));
        }
        let run = trial.run()?;
        if let Some(why) = outage(&run) {
            return Ok(Outcome::Undecided(why));
        }
        if from.is_none() && report.served == 0 && !exit.success() && !report.unused.is_empty() {
            return Ok(Outcome::Undecided(format!(
                "the program ended with {exit} before its first step"
            )));
        }
        let Some(check) = &self.flags.check else {
            return Ok(Outcome::Decided(exit.success(), run.into()));
        };
        output.rewind()?;
        let mut check = shell(check);
        let exit = child::wait(check.stdin(output).env("WAKELINE_RUN", run.summary.id.to_string()));
        let exit = exit.map_err(Failure::doing("run the check"))?;
        self.is_over |= child::was_stopped(exit);
        Ok(match exit.code() {
            Some(126 | 127) => {
                return Err(Error::Usage(
                    "the shell cannot find or execute the check's command".into(),
                )
                .into());
            }
            Some(code) if code != SKIP && !child::was_stopped(exit) => {
                Outcome::Decided(code == 0, run.into())
            }
            _ => Outcome::Undecided(format!("the check gave no verdict: {exit}")),
        })
    }
}

/// A provider that is down or refuses the key says nothing about the agent.
fn outage(run: &Run) -> Option<String> {
    let last = run.steps.iter().rfind(|step| step.request.is_some() && step.kind == Kind::Llm)?;
    let status = last.response.as_ref().map(|response| response.status);
    let is_down = status.is_none_or(|status| matches!(status, 401 | 403 | 429 | 500..));
    let error =
        last.error.as_ref().filter(|_| last.source == Source::Live && last.status == Status::Error);
    error
        .filter(|_| is_down)
        .map(|error| format!("the live model failed: {}: {}", error.kind, error.message))
}

/// The user's command line, whose output is not shown.
pub fn shell(line: &str) -> Command {
    let (program, flag) = if cfg!(windows) { ("cmd", "/C") } else { ("sh", "-c") };
    let mut command = Command::new(program);
    command.args([flag, line]).env("WAKELINE_DIR", record::current_settings().location.folder());
    command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
    command
}

impl Spent {
    pub fn told(self) -> String {
        let forks = wakeline_core::text::counted(self.forks, "fork");
        format!("{forks}, and {} of a budget of {} live model calls.", self.calls, self.budget)
    }
}
