//! An agent in other processes: a command for each turn, or a function in a file, which one process
//! holds for the whole conversation.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::json;
use tempfile::TempDir;
use wakeline_core::record::{self, PARENT_VARIABLE, Scope, Trial};

use super::{Cue, Outcome};
use crate::hooks::{self, Home};
use crate::scenario::process::{self, Deadline, Dialogue};
use crate::scenario::read::Scenario;
use crate::scenario::read::agent::{Agent, Variant};
use crate::scenario::variables::expand;

/// Names a file that holds the cue as JSON.
const TURN_VARIABLE: &str = "WAKELINE_TURN";

pub struct Program<'a> {
    agent: &'a Agent,
    home: &'a Home,
    folder: PathBuf,
    env: Vec<(OsString, OsString)>,
    worker: Option<Dialogue>,
    scratch: TempDir,
}

impl<'a> Program<'a> {
    pub fn new(
        scenario: &'a Scenario,
        variant: &Variant,
        home: &'a Home,
        trial: &Trial,
    ) -> Result<Self, String> {
        let settings = record::current_settings();
        if settings.disabled || !settings.stores {
            return Err(
                "runs in another process, whose steps cannot be seen without a store".into()
            );
        }
        let failed = |error| format!("cannot be prepared: {error}");
        let scratch = tempfile::Builder::new().prefix("wakeline-").tempdir().map_err(failed)?;
        let hooks = hooks::variables(home, scratch.path()).map_err(failed)?;
        let keys = trial.keys();
        let is_unset =
            |(name, _): &&(&str, _)| std::env::var_os(name).is_none_or(|it| it.is_empty());
        let lent = keys.iter().filter(is_unset).map(|&(name, key)| (name, key.into()));
        let mut env: Vec<_> = (hooks.into_iter().chain(lent))
            .chain(record::child_environment(Some(trial.scope())))
            .map(|(name, value)| (name.into(), value))
            .collect();
        for (name, value) in &variant.tuning.env {
            let value =
                expand(value).or_else(|why| keys.first().map(|it| it.1.into()).ok_or(why))?;
            env.push((name.into(), value.into()));
        }
        let (agent, folder) = (&scenario.agent, scenario.agent_place.folder());
        Ok(Self { agent, home, folder, env, worker: None, scratch })
    }

    pub fn speak(
        &mut self,
        cue: &Cue,
        turn: Scope,
        deadline: &Deadline,
    ) -> Result<Outcome, String> {
        // The agent's steps must not reach the store before their parent.
        record::flush(record::EXIT_WAIT);
        let place = record::child_environment(Some(turn));
        if let Agent::Command { words, takes_json } = self.agent {
            let (file, json) = (self.scratch.path().join("turn.json"), json!(cue).to_string());
            std::fs::write(&file, &json).map_err(|error| format!("cannot be prepared: {error}"))?;
            let mut command = words.command(&self.folder, &cue.message);
            command.envs(self.env.clone()).envs(place).env(TURN_VARIABLE, file);
            let input = format!("{}\n", if *takes_json { &json } else { &cue.message });
            let reply = process::output(command, &input, deadline)?.into();
            return Ok(Outcome { reply, error: None });
        }
        let worker = match (self.worker.take(), self.agent) {
            (Some(worker), _) => worker,
            (None, Agent::Function { file, name }) => Dialogue::start(self.worker(file, name))?,
            (None, _) => return Err("is a function that was not given".into()),
        };
        let scope = place.iter().find(|(name, _)| *name == PARENT_VARIABLE);
        let scope = scope.map(|(_, token)| token.to_string_lossy());
        let question = json!({ "id": scope, "cue": cue });
        let answer = self.worker.insert(worker).ask(&question, deadline)?;
        serde_json::from_value(answer).map_err(|error| format!("answered wrongly: {error}"))
    }

    fn worker(&self, file: &Path, name: &str) -> Command {
        let words = self.home.program("scenario", &format!("{}:{name}", file.display()));
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]).current_dir(&self.folder).envs(self.env.clone());
        command
    }
}
