//! Forks a run again and again with the live model, under a budget, and says which forks succeed.

use std::ffi::OsString;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};

use clap::Args;
use serde::Serialize;
use wakeline_core::Error;
use wakeline_core::gate::Options;
use wakeline_core::model::{Kind, Payload, Run, Source, Status};
use wakeline_core::record::{self, Setup, Trial};

use crate::commands::Failure;
use crate::commands::replay::recorded_command;
use crate::hooks::Home;
use crate::launch::{self, Launch};
use crate::process::{self, Exit};
use crate::rules;
use crate::signals::Stop;

/// With this status a check says that it cannot tell, as under `git bisect run`.
const SKIP: i32 = 125;
const TAG: &str = "fork";
/// How much of a failed command's standard error is quoted.
const QUOTED_LINES: usize = 5;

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
    /// Kill a fork or a check that takes longer, and count the fork as undecided
    #[arg(long, value_name = "SECONDS", default_value_t = 600, value_parser = clap::value_parser!(u32).range(1..))]
    timeout: u32,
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
    stop: Stop,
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
        let mut original = Setup::original(name, advice.into())?;
        if let Some(forked) = stands_for(name, &original.run) {
            original = Setup::original(&forked, advice.into())?;
        }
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
            mocks_after_fork: true,
            mock: flags.mock.clone().map(rules::read_mock).transpose()?,
            ..Options::default()
        };
        let setup = Setup { original: Some(original), rules, ..Setup::default() };
        let spent = Spent { forks: 0, calls: 0, budget: flags.budget as usize };
        let stop = Stop::watch_all().map_err(Failure::doing("watch for signals"))?;
        Ok(Self { run, spent, stop, setup, words, folder, flags, home })
    }

    /// The budget is used up, or the user has asked to stop. A fork that calls no model must use
    /// something up too.
    pub fn is_over(&self) -> bool {
        self.spent.calls.max(self.spent.forks) >= self.spent.budget || self.stop.is_asked()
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
        self.launch(Some(from), rules)
    }

    fn launch(&mut self, from: Option<usize>, rules: Option<&Path>) -> Result<Outcome, Failure> {
        self.setup.rules.from = from.map(|index| index.to_string());
        self.setup.rules.max_calls = Some(self.spent.budget - self.spent.calls);
        let mut launch = Launch::new(&self.words, self.home)?;
        let trial = Trial::begin(None, &self.setup)?;
        trial
            .scope()
            .annotate(Payload::of(&serde_json::json!({ "tags": [TAG] })), Payload::default());
        launch.lend_keys(&trial);

        launch.command.envs(rules.map(|path| ("WAKELINE_RULES", path)));
        if let Some(folder) = &self.folder {
            launch.command.current_dir(folder);
        }
        launch.join(trial.scope());
        let exit = self.execute(&mut launch.command, "");
        let status = exit.as_ref().map(|exit| exit.status);
        let status = status.map_err(|error| std::io::Error::new(error.kind(), error.to_string()));
        let report = trial.end(launch::ending(trial.scope(), &status))?;
        record::close();
        self.spent.calls += report.live_calls;
        let exit = exit.map_err(Failure::doing(format!("run {:?}", self.words[0])))?;
        if let Some(why) = exit.alarm {
            return Ok(Outcome::Undecided(format!("the program {why}")));
        }
        if let Some(miss) = report.failure {
            return Ok(Outcome::Undecided(miss));
        }
        let run = trial.run()?;
        if let Some(why) = outage(&run) {
            return Ok(Outcome::Undecided(why));
        }
        let is_success = exit.status.success();
        if report.served + report.live_calls == 0 && !is_success && !report.unused.is_empty() {
            let ending = ending(&exit);
            return Ok(Outcome::Undecided(format!("before its first step, the program {ending}")));
        }
        let Some(check) = &self.flags.check else {
            return Ok(Outcome::Decided(is_success, run.into()));
        };
        let mut check = shell(check);
        check.env("WAKELINE_RUN", run.summary.id.to_string());
        let exit =
            self.execute(&mut check, &exit.stdout).map_err(Failure::doing("run the check"))?;
        match exit.status.code().filter(|_| exit.alarm.is_none()) {
            Some(126 | 127) => {
                Err(Failure::Lines(format!("the check cannot be run: it {}", ending(&exit))))
            }
            Some(code) if code != SKIP => Ok(Outcome::Decided(code == 0, run.into())),
            _ => Ok(Outcome::Undecided(format!("the check gave no verdict: it {}", ending(&exit)))),
        }
    }

    /// Whether a line for the shell exits with 0.
    pub fn passes(&self, line: &str) -> Result<bool, Failure> {
        let exit = self.execute(&mut shell(line), "").map_err(Failure::doing("run the guard"))?;
        Ok(exit.alarm.is_none() && exit.status.success())
    }

    fn execute(&self, command: &mut Command, input: &str) -> std::io::Result<Exit<String>> {
        let (began, seconds) = (Instant::now(), self.flags.timeout);
        process::run(command, input, || match self.stop.is_asked() {
            true => Some("was stopped".into()),
            false => (began.elapsed() > Duration::from_secs(seconds.into()))
                .then(|| format!("was killed after {seconds} s; see --timeout")),
        })
    }
}

/// After forks, the latest run is one of them, and stands for the run that was forked.
pub fn stands_for(name: &str, run: &Run) -> Option<String> {
    let notes = &run.summary.root.notes;
    notes.parent.clone().filter(|_| name == "latest" && notes.tags.iter().any(|tag| tag == TAG))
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

fn shell(line: &str) -> Command {
    let mut command = process::shell(line);
    command.envs(record::current_settings().location.variables());
    command
}

/// How a command ended, with its last words.
fn ending(exit: &Exit<String>) -> String {
    let lines: Vec<_> = exit.stderr.trim_end().lines().collect();
    let last = lines[lines.len().saturating_sub(QUOTED_LINES)..].iter();
    let how = exit.alarm.clone().unwrap_or_else(|| format!("ended with {}", exit.status));
    last.fold(how, |told, line| format!("{told}\n  {}", wakeline_core::text::clipped(line, 300)))
}

impl Spent {
    pub fn told(self) -> String {
        let forks = wakeline_core::text::counted(self.forks, "fork");
        format!("{forks}, and {} of a budget of {} live model calls.", self.calls, self.budget)
    }
}
