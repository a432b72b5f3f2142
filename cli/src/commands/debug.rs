//! `wakeline debug`.

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use clap::Args;
use wakeline_core::Error;
use wakeline_core::gate::Options;
use wakeline_core::interchange::text;
use wakeline_core::record::{self, Setup};

use super::{Failure, recorded_command};
use crate::debugger::{self, Breakpoint, Program};
use crate::hooks::Home;

const MAX_ENV_BYTES: u64 = 1 << 20;

#[derive(Args)]
pub struct Debug {
    /// A LangGraph graph to chat with: module:name, or a file that defines one
    #[arg(required_unless_present_any = ["command", "replay"], conflicts_with = "command")]
    graph: Option<String>,
    /// Stop there: [after] SEL [if CONDITION], error, state.PATH or FILE:LINE; may be repeated
    /// [default: before the first step]
    #[arg(long = "break", short, value_name = "WHERE")]
    breakpoints: Vec<String>,
    /// Answer from this run or recording, and not live
    #[arg(long, value_name = "RUN")]
    replay: Option<String>,
    /// Under --replay, let these kinds really run where it has no answer: llm, tool, http
    #[arg(long, value_name = "KINDS", value_delimiter = ',', requires = "replay")]
    live: Vec<String>,
    /// Leave a path, or a /pattern/, out of matching, also when stepping back; may be repeated
    #[arg(long, value_name = "RULE")]
    ignore: Vec<String>,
    /// Let live steps be given values that were recorded masked or cut
    #[arg(long)]
    allow_masked: bool,
    /// The graph's thread [default: a new one]
    #[arg(long, value_name = "ID", requires = "graph")]
    thread_id: Option<String>,
    /// Give the program the variables in this file
    #[arg(long, value_name = "FILE")]
    env_file: Option<PathBuf>,
    /// A Python or JavaScript file that builds the graph's input, renders panes and adds commands
    #[arg(long, value_name = "FILE")]
    plugin: Option<PathBuf>,
    /// The command, after -- [default under --replay: the recorded one]
    #[arg(last = true, value_name = "COMMAND")]
    command: Vec<OsString>,
}

impl Debug {
    pub fn execute(self, home: &Home) -> Result<i32, Failure> {
        let settings = record::current_settings();
        if settings.disabled || !settings.stores {
            return Err(Error::Usage(
                "the debugger reads the run from the store, so recording must be on".into(),
            )
            .into());
        }
        let advice = "After an edit, let the rest run with --live";
        let original = self.replay.map(|run| Setup::original(&run, advice.into())).transpose()?;
        let (words, folder) = match (&self.graph, &original) {
            (Some(graph), _) => (home.program("chat", graph), None),
            (None, Some(run)) if self.command.is_empty() => {
                recorded_command(run).map(|it| (it.0, Some(it.1)))?
            }
            (None, _) => (self.command, None),
        };
        let steps = original.as_ref().map_or(&[][..], |original| &original.run.steps);
        let breakpoints = self.breakpoints.iter().map(|text| Breakpoint::new(text, steps));
        let breakpoints = breakpoints.collect::<Result<_, _>>().map_err(Error::Usage)?;

        let mut variables = self.env_file.as_deref().map_or(Ok(Vec::new()), read_variables)?;
        if let Some(plugin) = &self.plugin {
            let path = plugin.canonicalize().map_err(Error::file("read", plugin))?;
            variables.push(("WAKELINE_DEBUGGER_PLUGIN".into(), path.into()));
        }
        let thread = || wakeline_core::model::RunId(wakeline_core::model::random()).to_string();
        variables.push((
            "WAKELINE_DEBUGGER_THREAD".into(),
            self.thread_id.unwrap_or_else(thread).into(),
        ));
        if !io::stdin().is_terminal() || !io::stdout().is_terminal() {
            return Err(Error::Usage(
                "the debugger needs a terminal. To script a rerun, use `wakeline replay`".into(),
            )
            .into());
        }
        let rules = Options {
            live_on_miss: self.live,
            ignore: self.ignore,
            allow_masked: self.allow_masked,
            ..Options::default()
        };
        let setup = Setup { name: self.graph, original, rules, ..Setup::default() };
        debugger::run(Program { words, folder, variables, setup, home }, breakpoints)
    }
}

fn read_variables(path: &Path) -> Result<Vec<(String, OsString)>, Error> {
    let text = String::from_utf8_lossy(&text::read(path, MAX_ENV_BYTES)?).replace("\r\n", "\n");
    let read = |variable: dotenvy::Result<(String, String)>| {
        // The line may hold a secret, so only its number is told.
        variable.map(|(name, value)| (name, value.into())).map_err(|error| {
            let bad = if let dotenvy::Error::LineParse(bad, _) = &error {
                text.find(bad.trim_end())
            } else {
                None
            };
            let line = 1 + text[..bad.unwrap_or(0)].matches('\n').count();
            Error::BadDocument {
                path: path.into(),
                line,
                why: "write it as NAME=VALUE, with quotes around spaces".into(),
            }
        })
    };
    dotenvy::from_read_iter(text.as_bytes()).map(read).collect()
}
