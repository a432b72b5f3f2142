//! The commands, one to a file, and what they share.

mod backup;
mod bisect;
mod check;
mod config;
mod debug;
mod diff;
mod doctor;
mod export;
mod feedback;
mod filters;
mod flow;
mod import;
mod init;
mod list;
mod mcp;
mod proxy;
mod prune;
mod rekey;
pub mod replay;
mod resume;
mod run;
mod scan;
mod search;
mod serve;
mod show;
mod sql;
mod stats;
mod test;
mod why;

use std::path::PathBuf;

use clap::{Args, Subcommand};
use wakeline_core::store::Store;

use crate::Home;
pub use replay::recorded_command;
pub use scan::Scan as ScanFlags;

#[derive(Subcommand)]
pub enum Command {
    /// Record a Python or Node program, unchanged: wakeline run -- python agent.py
    Run(run::Run),
    /// Record a program in any language, by standing between it and its provider
    Proxy(Box<proxy::Proxy>),
    /// List runs, newest first
    List(Box<list::List>),
    /// Show a run as a tree of steps, or a step in full
    Show(show::Show),
    /// Find the steps that hold a text
    Search(Box<search::Search>),
    /// Count runs, errors, latency, tokens and cost
    Stats(Box<stats::Stats>),
    /// Query runs and steps in SQL
    Sql(Box<sql::Sql>),
    /// Run a program again on a run's recorded answers: exactly, forked, or with faults
    Replay(Box<replay::Replay>),
    /// Stop an agent at its steps or lines, look inside, and change them
    Debug(Box<debug::Debug>),
    /// Go on with a run that waits for an approval, or whose process died
    Resume(Box<resume::Resume>),
    /// Run, check or draw a workflow
    #[command(subcommand)]
    Flow(flow::Flow),
    /// Hold runs against a policy, score them, or draft a policy from them
    Check(Box<check::Check>),
    /// Try each fault at each step of a run, and see which ones the agent survives
    Scan(Box<scan::Scan>),
    /// Play scenarios against an agent, and judge the conversations
    Test(Box<test::Test>),
    /// Show where two runs part, or how stable a group of runs is
    Diff(Box<diff::Diff>),
    /// Say why a run failed, and try the fixes
    Why(Box<why::Why>),
    /// Fork a failed run with the live model, to find the step after which it cannot succeed
    Bisect(Box<bisect::Bisect>),
    /// Attach your verdict to a run, as evidence for `why`
    Feedback(feedback::Feedback),
    /// Write a run as a recording to commit beside tests, or as a report to open in a browser
    Export(export::Export),
    /// Add runs from files: recordings, transcripts, traces of other tools, cassettes and HAR
    Import(import::Import),
    /// Serve the viewer and the REST API
    Serve(serve::Serve),
    /// Let a coding assistant read runs: an MCP server on standard input and output
    Mcp(mcp::Mcp),
    /// Write a wakeline.toml for this project, or a starter workflow
    Init(init::Init),
    /// Show each setting, and where its value comes from
    Config(config::Config),
    /// Check the versions, the settings and the store, and say what will be captured
    Doctor(doctor::Doctor),
    /// Delete runs, and erase their text from the files
    Prune(Box<prune::Prune>),
    /// Copy the store, also while others write to it
    Backup(backup::Backup),
    /// Change the store's key, and seal the runs that were stored without one
    Rekey(rekey::Rekey),
}

impl Command {
    /// Returns the exit status.
    pub fn execute(self, store: &StoreOption, home: &Home) -> Result<i32, Failure> {
        match self {
            Self::Run(run) => store.configure().and_then(|()| run.execute(home)),
            Self::Proxy(proxy) => store.configure().and_then(|()| proxy.execute()),
            Self::List(list) => list.execute(&*store.open()?),
            Self::Show(show) => show.execute(store),
            Self::Search(search) => search.execute(&*store.open()?),
            Self::Stats(stats) => stats.execute(&*store.open()?),
            Self::Sql(sql) => sql.execute(&*store.open()?),
            Self::Replay(replay) => store.configure().and_then(|()| replay.execute(home)),
            Self::Debug(debug) => store.location().and_then(|_| debug.execute(home)),
            Self::Resume(resume) => store.location().and_then(|_| resume.execute(home)),
            Self::Flow(flow) => store.configure().and_then(|()| flow.execute(home)),
            Self::Check(check) => store.location().and_then(|_| check.execute()),
            Self::Scan(flags) => store
                .location()
                .and_then(|_| crate::scan::execute(*flags, store.dir.as_deref(), home)),
            Self::Test(test) => store.location().and_then(|_| test.execute(home)),
            Self::Export(export) => export.execute(store),
            Self::Import(import) => store.location().and_then(|_| import.execute()),
            Self::Diff(diff) => diff.execute(store),
            Self::Why(why) => store.configure().and_then(|()| why.execute(store, home)),
            Self::Bisect(bisect) => store.configure().and_then(|()| bisect.execute(home)),
            Self::Feedback(feedback) => store.location().and_then(|_| feedback.execute(store)),
            Self::Serve(serve) => serve.execute(store, home),
            Self::Mcp(mcp) => mcp.execute(store),
            Self::Init(init) => init.execute(),
            Self::Config(config) => store.configure().and_then(|()| config.execute()),
            Self::Doctor(doctor) => store.configure().and_then(|()| doctor.execute(home)),
            Self::Prune(prune) => prune.execute(&store.location()?),
            Self::Backup(backup) => backup.execute(&store.location()?),
            Self::Rekey(rekey) => rekey.execute(&store.location()?),
        }
    }
}

#[derive(Args)]
pub struct StoreOption {
    /// An embedded store's folder [default: $WAKELINE_STORE, $WAKELINE_DIR, or the nearest .wakeline]
    #[arg(long, global = true, value_name = "FOLDER", help_heading = None::<&str>)]
    dir: Option<PathBuf>,
}

impl StoreOption {
    /// Makes it the store that this process records to.
    fn configure(&self) -> Result<(), Failure> {
        let dir = self.dir.iter().map(|dir| ("dir".to_owned(), dir.to_string_lossy().into()));
        let has_server = || wakeline_core::record::current_settings().location.server.is_some();
        let local = (self.dir.is_some() && has_server()).then(|| ("store".into(), "local".into()));
        Ok(wakeline_core::record::configure(dir.chain(local).collect())?)
    }

    fn location(&self) -> Result<wakeline_core::settings::Location, Failure> {
        self.configure()?;
        Ok(sound_location()?)
    }

    fn open(&self) -> wakeline_core::Result<Box<dyn Store>> {
        sound_location()?;
        wakeline_core::record::open_store(self.dir.clone(), None)
    }
}

/// Settings that cannot be read may have named another store, or its key.
fn sound_location() -> wakeline_core::Result<wakeline_core::settings::Location> {
    let resolved = wakeline_core::record::resolve_settings();
    match resolved.problems.into_iter().next().filter(|_| resolved.is_unsafe) {
        Some(problem) => Err(problem),
        None => Ok(resolved.settings.location),
    }
}

pub enum Failure {
    Core(wakeline_core::Error),
    /// A message of several lines.
    Lines(String),
    Output(std::io::Error),
    /// What was being done, and what the system said.
    System(String, std::io::Error),
}

impl Failure {
    pub fn message(&self) -> String {
        match self {
            Self::Core(error) => error.to_string(),
            Self::Lines(lines) => lines.clone(),
            Self::Output(error) => format!("cannot write the output: {error}"),
            Self::System(doing, error) => format!("cannot {doing}: {error}"),
        }
    }

    pub fn doing(what: impl Into<String>) -> impl FnOnce(std::io::Error) -> Self {
        |error| Self::System(what.into(), error)
    }
}

impl From<wakeline_core::Error> for Failure {
    fn from(error: wakeline_core::Error) -> Self {
        Self::Core(error)
    }
}

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        Self::Output(error)
    }
}
