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
/// Each finds the package as the start-up hooks do.
const PYTHON: &str = "from wakeline.testing._worker import main; main()";
const NODE: &str = "let home = process.env.WAKELINE_NODE_HOME; \
    try { home = path.dirname(require.resolve('wakeline', { paths: [path.dirname(process.argv[1]), '.'] })) } \
    catch (error) { if (!home) throw error } \
    require(path.join(home, 'testing/worker.js')).main()";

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

    /// The interpreter is the one that runs this command, if it is of the file's language.
    fn worker(&self, file: &Path, name: &str) -> Command {
        let is_python = file.extension().is_some_and(|extension| extension == "py");
        let own = match self.home {
            // Not the executable's real path, which is outside any virtual environment.
            Home::Python(_) if is_python => std::env::args_os().next().map(PathBuf::from),
            Home::Node(_) if !is_python => std::env::current_exe().ok(),
            _ => None,
        };
        let own = own.and_then(|it| std::path::absolute(it).ok()).filter(|it| it.is_file());
        let python = if cfg!(windows) { "python" } else { "python3" };
        let mut command =
            Command::new(own.unwrap_or(if is_python { python } else { "node" }.into()));
        match is_python {
            true => command.args(["-c", PYTHON]),
            false => command.args(["-e", NODE]),
        };
        command.arg(file).arg(name).current_dir(&self.folder).envs(self.env.clone());
        command
    }
}
