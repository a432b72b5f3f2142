//! Scenarios: conversations with an agent, played and judged. `wakeline test`, the server and both
//! packages run them through here.
//!
//! A conversation is a trial whose turns are steps. Mocks, policies, variants and replay are rules
//! at the gate, and every check is an expectation.

mod agent;
mod conversation;
pub(crate) mod files;
mod inspection;
mod mcp;
mod part;
mod play;
mod process;
mod read;
mod scoring;
mod session;
mod toolbox;
mod user;
mod variables;

use std::sync::Mutex;
use std::time::Duration;

use serde_json::Value;
use wakeline_core::judge::Model;
use wakeline_core::record::Scope;
use wakeline_core::results::{Case, Turn};

use crate::Home;
use agent::Call;
use play::Played;
pub(crate) use process::Halt;
pub(crate) use read::Scenario;
pub use session::{Next, Session};

/// Once they are halted, how long scenarios have to end their programs and their runs.
pub(crate) const GRACE: Duration = Duration::from_secs(3);

/// The JSON Schema of a scenario file, with that of a policy inside it.
pub(crate) fn schema() -> Value {
    let read = |text| serde_json::from_str::<Value>(text).unwrap_or_default();
    let mut schema = read(include_str!("../../../core/schemas/scenario.schema.json"));
    schema["$defs"]["policy"] = read(wakeline_core::analysis::policy::SCHEMA);
    schema["$defs"]["policy"]["$id"] = "policy.schema.json".into();
    schema
}

/// How scenarios are to be run.
pub(crate) struct Stage {
    pub home: Home,
    pub outer: Option<Scope>,
    /// As in the test runners. `None` runs live, and writes no recording.
    pub mode: Option<String>,
    pub live: Vec<String>,
    /// Wins over a scenario's own.
    pub judge: Model,
    pub jobs: usize,
    pub halt: Halt,
    pub function: Option<Box<dyn Fn(Call) + Send + Sync>>,
    pub tell: Box<dyn Fn(Event) + Send + Sync>,
}

pub(crate) enum Event<'a> {
    /// With the title of its case. It has not been judged yet.
    Turn(&'a str, &'a Turn),
    Case(&'a Case),
}

impl Stage {
    pub fn new(home: Home) -> Self {
        Self {
            home,
            outer: None,
            mode: None,
            live: Vec::new(),
            judge: Model::default(),
            jobs: 1,
            halt: Halt::default(),
            function: None,
            tell: Box::new(|_| {}),
        }
    }

    /// The cases in the order in which they are written.
    pub fn run(&self, scenarios: &[Scenario]) -> Vec<Played> {
        let pairs =
            scenarios.iter().flat_map(|it| it.variants.iter().map(move |variant| (it, variant)));
        let (waiting, done) = (Mutex::new(pairs.enumerate()), Mutex::new(Vec::new()));
        let next = || waiting.lock().ok()?.next();
        let work = || {
            while let Some((at, (scenario, variant))) = next() {
                let played = play::play(scenario, variant, self);
                played.iter().for_each(|it| (self.tell)(Event::Case(&it.case)));
                done.lock().map(|mut done| done.push((at, played))).ok();
            }
        };
        std::thread::scope(|threads| {
            (1..self.jobs).for_each(|_| drop(threads.spawn(work)));
            work();
        });
        let mut done = done.into_inner().unwrap_or_default();
        done.sort_by_key(|(at, _)| *at);
        done.into_iter().flat_map(|(_, played)| played).collect()
    }
}

impl Scenario {
    /// How many cases it comes to.
    pub fn cases(&self) -> usize {
        let count = self.user.as_ref().and_then(|user| user.conversations).unwrap_or(1);
        self.variants.len() * (count + usize::from(count > 1))
    }
}
