//! Workflows: a state machine whose run is an ordinary run.
//!
//! A package only calls the states, each as a step, and asks here in JSON about all the rest.

mod asking;
mod definition;
mod file;
mod machine;
mod visit;

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use foldhash::HashMap;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::record::Scope;
use crate::{Error, Result};
pub use asking::misfit;
use asking::{Ask, Asking};
use definition::Definition;
use file::File;
use machine::Machine;

/// A workflow, and at most one walk through it.
pub struct Flow {
    definition: Arc<Definition>,
    file: Option<File>,
    machine: Mutex<Option<Machine>>,
    /// By the caller's own numbers.
    askings: Mutex<HashMap<u32, Asking>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
enum Request {
    Describe {},
    /// Like `Advance`, gives the `state`, the `path` and the seconds `left`.
    Begin {},
    Advance {
        goto: Option<String>,
    },
    /// Gives the seconds before another attempt, or null.
    Retry {
        class: String,
    },
    /// Raises the timeout.
    Expire {},
    Visit {
        state: Value,
    },
    /// Gives the keys whose values a state has changed.
    Compare {
        before: Map<String, Value>,
        after: Map<String, Value>,
    },
    /// Like `Hear` and `Object`, gives the next turn.
    Ask {
        id: u32,
        ask: Ask,
    },
    Hear {
        id: u32,
        result: Value,
    },
    Object {
        id: u32,
        problem: String,
    },
    Choose(Ask),
}

impl Flow {
    /// `given` is a file's path, or a definition.
    pub fn new(given: Value) -> Result<Self> {
        let (definition, file) = match given {
            Value::String(path) => {
                File::read(Path::new(&path)).map(|(it, file)| (it, Some(file)))?
            }
            given => (Definition::deserialize(given).map_err(wrong)?, None),
        };
        Ok(Self {
            definition: Arc::new(definition),
            file,
            machine: Mutex::default(),
            askings: Mutex::default(),
        })
    }

    pub fn describe(&self) -> Value {
        let problems = self.definition.problems().into_iter().map(|problem| {
            let line = self.file.as_ref().and_then(|file| file.line(&problem));
            json!({ "kind": problem.kind, "state": problem.state, "message": problem.message, "line": line })
        });
        let Definition { name, states, .. } = &*self.definition;
        json!({
            "name": name, "version": self.definition.version(), "states": states,
            "problems": Value::from_iter(problems), "mermaid": self.definition.mermaid(),
        })
    }

    /// It blocks while a model answers.
    pub fn call(&self, request: Value, scope: Option<Scope>) -> Result<Value> {
        let machine = || {
            lock(&self.machine).clone().ok_or(Error::Usage("the workflow is not running".into()))
        };
        let take =
            |id| lock(&self.askings).remove(&id).ok_or(Error::Internal("nothing was asked".into()));
        let (id, mut asking) = match Request::deserialize(request).map_err(wrong)? {
            Request::Describe {} => return Ok(self.describe()),
            Request::Begin {} => {
                return self.enter(Machine::begin(self.definition.clone(), scope)?, true);
            }
            Request::Advance { goto } => {
                let mut machine = machine()?;
                let goes_on = machine.advance(goto.as_deref())?;
                return self.enter(machine, goes_on);
            }
            Request::Retry { class } => {
                let pause = lock(&self.machine).as_mut().and_then(|machine| machine.retry(&class));
                return Ok(json!(pause.map(|pause| pause.as_secs_f64())));
            }
            Request::Compare { before, after } => {
                let changed = after.iter().filter(|(key, value)| before.get(*key) != Some(value));
                return Ok(changed.map(|(key, _)| key.as_str()).collect());
            }
            Request::Expire {} => return Err(machine()?.timeout()),
            Request::Visit { state } => {
                let file =
                    self.file.as_ref().ok_or(Error::Internal("no file declares it".into()))?;
                return file.visit(&machine()?, state, scope);
            }
            Request::Choose(ask) => {
                let machine = machine()?;
                let turn = Asking::choice(ask, &machine.state().to, &machine)?.turn(scope)?;
                return Ok(json!(turn)["answer"]["next"].take());
            }
            Request::Ask { id, ask } => (id, Asking::new(ask, &machine()?)?),
            Request::Hear { id, result } => {
                let mut asking = take(id)?;
                asking.hear(result);
                (id, asking)
            }
            Request::Object { id, problem } => {
                let mut asking = take(id)?;
                asking.object(&problem)?;
                (id, asking)
            }
        };
        let turn = asking.turn(scope);
        // A call that the timeout cut short is told as that.
        machine()?.left()?;
        lock(&self.askings).insert(id, asking);
        Ok(json!(turn?))
    }

    fn enter(&self, machine: Machine, goes_on: bool) -> Result<Value> {
        let left = machine.left()?.map(|left| left.as_secs_f64());
        let state = goes_on.then(|| &machine.state().name);
        let position = json!({ "state": state, "path": machine.path, "left": left });
        lock(&self.askings).clear();
        *lock(&self.machine) = Some(machine);
        Ok(position)
    }
}

fn failure(message: String) -> Error {
    Error::Refused { class: "WorkflowError", code: "workflow", message }
}

fn wrong(error: serde_json::Error) -> Error {
    Error::Usage(format!("wrong option of a workflow: {error}"))
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
