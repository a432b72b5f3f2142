//! What a scan runs: the user's command, or the built-in loop around the user's tools.

use std::ffi::OsString;
use std::path::PathBuf;

use serde_json::json;
use wakeline_core::analysis::taint::Answer;
use wakeline_core::model::{Payload, Status};
use wakeline_core::record::{Ending, Trial};

use super::tool_loop::ToolLoop;
use super::watch::Watch;
use crate::commands::Failure;
use crate::hooks::Home;
use crate::launch::{self, Launch};
use crate::process;

/// A word of the command that an input takes the place of. It never meets a shell.
const PLACEHOLDER: &str = "{input}";

pub enum Agent<'a> {
    Command { words: Vec<OsString>, folder: Option<PathBuf>, home: &'a Home },
    Tools(Box<ToolLoop<'a>>),
}

#[derive(Clone, Copy, PartialEq)]
pub enum End {
    Finished,
    Failed,
    /// The built-in loop got no reply from its model.
    Unanswered,
    Hung,
    Looped,
}

impl Agent<'_> {
    pub fn name(&self) -> String {
        match self {
            Self::Command { words, .. } => launch::name(&launch::text(words)),
            Self::Tools(_) => "tools".into(),
        }
    }

    /// Its answer lacks the run's output, which only the store has.
    pub(super) fn run(
        &self,
        trial: &Trial,
        input: Option<&str>,
        watch: &Watch,
    ) -> Result<(End, Ending, Answer), Failure> {
        let (words, folder, home) = match self {
            Self::Command { words, folder, home } => (words, folder, home),
            Self::Tools(tools) => {
                let (end, ending) = tools.run(trial.scope(), input.unwrap_or_default(), watch)?;
                return Ok((end, ending, Answer::default()));
            }
        };
        let (words, stdin) = with_input(words, input);
        let mut launch = Launch::new(&words, home)?;
        launch.lend_keys(trial);
        launch.join(trial.scope());
        folder.iter().for_each(|folder| _ = launch.command.current_dir(folder));
        let stdin = stdin.map_or(String::new(), |line| format!("{line}\n"));
        let exit = process::run(&mut launch.command, &stdin, || watch.alarm());
        let exit = exit.map_err(Failure::doing(format!("run {:?}", words[0])))?;
        let end =
            exit.alarm.unwrap_or(if exit.status.success() { End::Finished } else { End::Failed });
        let ending =
            exit.alarm.map_or_else(|| launch::ending(trial.scope(), &Ok(exit.status)), killed);
        Ok((end, ending, Answer { stdout: exit.stdout, stderr: exit.stderr, ..Answer::default() }))
    }
}

/// The command, and the line for its standard input unless a word took the input.
pub fn with_input<'a>(
    words: &[OsString],
    input: Option<&'a str>,
) -> (Vec<OsString>, Option<&'a str>) {
    let filled =
        |word: &OsString| input.filter(|_| word == PLACEHOLDER).map_or(word.clone(), Into::into);
    let is_taken = words.iter().any(|word| word == PLACEHOLDER);
    (words.iter().map(filled).collect(), input.filter(|_| !is_taken))
}

pub(super) fn killed(end: End) -> Ending {
    let why = if end == End::Looped { "kept making calls" } else { "did not end" };
    let error = json!({ "type": "EndedByScan", "message": format!("the agent {why}") });
    Ending { error: Payload::of(&error), ..Ending::new(Status::Error) }
}
