//! What a debugged process tells its debugger, over the socket of its rules.
//!
//! A stop is held by the binding, which alone can read the stack, in a conversation that the core
//! only passes on. What the user decides there becomes rules for that one step.

use std::sync::{Arc, LazyLock, OnceLock};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::options::{FaultOption, Options};
use super::question::Question;
use super::rules::RulesId;
use super::{Form, Ruling, remote};
use crate::Result;
use crate::model::{Api, ErrorInfo, Kind, Status, StepId};

/// Set in a process that is being debugged.
pub const VARIABLE: &str = "WAKELINE_DEBUGGER";

#[derive(Serialize, Deserialize)]
pub enum Signal {
    /// Like `After`, answered with the number of a stop, or null.
    Before(Sighting),
    After {
        step: StepId,
        status: Status,
        output: Value,
        error: Option<ErrorInfo>,
    },
    /// Answered with the step's [`Orders`].
    Orders(StepId),
    /// From the binding. It is answered when the user has a request for it.
    Host(Value),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Sighting {
    pub step: StepId,
    pub parent: StepId,
    pub kind: Kind,
    pub name: String,
    pub api: Option<Api>,
    pub input: Value,
    /// A replay answers it.
    pub touches_world: bool,
    /// It is an event.
    pub has_happened: bool,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Orders {
    pub edits: Vec<Value>,
    /// In a list, since null is a result too.
    pub result: Option<[Value; 1]>,
    pub fault: Option<String>,
}

pub type Debugger = Arc<dyn Fn(Signal) -> Value + Send + Sync>;

static DEBUGGER: OnceLock<Debugger> = OnceLock::new();
/// Holds the stop with this number, and says whether it could on this thread.
static HOLDER: OnceLock<fn(u64) -> bool> = OnceLock::new();
static ADDRESS: LazyLock<Option<String>> =
    LazyLock::new(|| std::env::var_os(VARIABLE).and_then(|_| std::env::var(remote::VARIABLE).ok()));

pub fn serve(debugger: Debugger) {
    DEBUGGER.get_or_init(|| debugger);
}

pub(super) fn hear(signal: Signal) -> Value {
    DEBUGGER.get().map(|debugger| debugger(signal)).unwrap_or_default()
}

pub fn set_holder(holder: fn(u64) -> bool) {
    HOLDER.get_or_init(|| holder);
}

pub fn is_on() -> bool {
    ADDRESS.is_some()
}

/// Null if the debugger is gone.
fn send(signal: Signal) -> Value {
    ADDRESS.as_ref().and_then(|address| remote::debug(address, signal).ok()).unwrap_or_default()
}

/// The debugger's next request. Without a debugger, that is to go on and stop no more.
pub fn converse(said: Value, flush: fn()) -> Value {
    flush();
    match send(Signal::Host(said)) {
        Value::Null => json!({ "do": "go", "lines": {}, "is_gone": true }),
        request => request,
    }
}

/// Tells of a step, and waits if the debugger stops at it.
pub fn tell(signal: Signal, flush: fn()) {
    let Some(stop) = send(signal).as_u64() else { return };
    if !HOLDER.get().is_some_and(|hold| hold(stop)) {
        let mut said = json!({ "hold": { "stop": stop } });
        while converse(said, flush)["do"] != "go" {
            said = json!({ "reply": { "stop": stop } });
        }
    }
}

/// Like [`ask`](super::ask), once the debugger has had its say.
pub fn ask(rules: RulesId, question: Question) -> Ruling {
    if question.is_optional() {
        return super::ask(rules, question);
    }
    let Question { step, parent, kind, .. } = question;
    let (name, api, input) = (question.name.clone(), question.api(), question.value());
    let (touches_world, has_happened) = (question.touches_world(), question.form() == Form::Event);
    let sighting = Sighting { step, parent, kind, name, api, input, touches_world, has_happened };
    tell(Signal::Before(sighting), question.flush.unwrap_or(|| ()));
    let orders = Orders::deserialize(send(Signal::Orders(step))).unwrap_or_default();
    let own = (orders != Orders::default()).then(|| orders.rules(Some(rules), kind).ok()).flatten();
    let ruling = super::ask(own.unwrap_or(rules), question);
    own.map(RulesId::close);
    ruling
}

impl Orders {
    pub fn validate(&self, kind: Kind) -> Result<()> {
        self.rules(None, kind).map(|rules| _ = rules.close())
    }

    fn rules(&self, outer: Option<RulesId>, kind: Kind) -> Result<RulesId> {
        let select = || kind.word().to_owned();
        let fault = |kind: &String| FaultOption {
            select: select(),
            kind: kind.clone(),
            ..FaultOption::default()
        };
        // Each edit needs a selector of its own, and these all mean the same.
        let edits = self.edits.iter().enumerate();
        let options = Options {
            edit: edits
                .map(|(nth, edit)| (format!("{}:{}", select(), "*".repeat(nth + 1)), edit.clone()))
                .collect(),
            set: self.result.iter().map(|[result]| (select(), result.clone())).collect(),
            faults: self.fault.iter().map(fault).collect(),
            ..Options::default()
        };
        RulesId::open(outer, &options, None)
    }
}
