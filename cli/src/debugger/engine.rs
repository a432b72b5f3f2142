//! Decides where the program stops, and holds each stop until the user lets it go.
//!
//! Signals arrive on the gate's threads, and the screen's thread gives the orders.

use std::collections::{BTreeMap, HashMap};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde::Deserialize;
use serde_json::{Value, json};
use wakeline_core::gate::RulesId;
use wakeline_core::gate::debug::{Orders, Sighting, Signal};
use wakeline_core::model::{ErrorInfo, Kind, Status, StepId};

use super::breakpoint::{Breakpoint, Place};
use super::trail::{Key, Trail};

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Pace {
    #[default]
    Free,
    /// To whatever begins or ends next.
    Next,
    /// To the end of this step of the trail.
    Until(usize),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Spot {
    Before(usize),
    After(usize),
    Line,
    /// The graph waits for a message.
    Chat,
}

pub struct Stop {
    pub spot: Spot,
    pub why: String,
    /// Empty where the binding has no stack to show.
    pub frames: Vec<Frame>,
    pub frame: usize,
    /// What the binding has sent, by the request that it answers.
    pub answers: HashMap<String, Value>,
    /// The binding waits for requests.
    pub is_held: bool,
    requests: (Sender<Value>, Arc<Mutex<Receiver<Value>>>),
}

#[derive(Deserialize)]
pub struct Frame {
    pub file: String,
    pub line: usize,
    pub name: String,
}

/// Where a rerun is to stop.
pub struct Goal {
    pub key: Key,
    pub is_after: bool,
    /// Those of a live program, which go live again from there.
    pub rules: Option<RulesId>,
}

#[derive(Default)]
pub struct Engine {
    pub breakpoints: Vec<Breakpoint>,
    pub pace: Pace,
    pub trail: Trail,
    /// The first is on the screen. Others are of other threads and processes.
    pub stops: BTreeMap<u64, Stop>,
    /// Those that were let go, until their bindings have heard it.
    left: HashMap<u64, Stop>,
    last_stop: u64,
    pub goal: Option<Goal>,
    /// What the user has changed, which each rerun changes again.
    pub orders: HashMap<Key, Orders>,
    /// Changes to steps that no rerun reaches.
    pub passing: HashMap<usize, Orders>,
    /// Edits of the state that wait for the next node.
    pub patches: Vec<Value>,
    /// What the user has told the chat, each with the length of the trail then; and how much of it
    /// this attempt has had.
    pub told: (Vec<(usize, Value)>, usize),
    /// For the screen to take.
    pub news: Vec<String>,
    /// A plug-in's commands have asked for these edits of the state.
    pub edits: Vec<Value>,
    /// Grows with each change that the screen should show.
    pub version: u64,
    pub has_stopped: bool,
}

#[derive(Clone, Default)]
pub struct Shared(Arc<Mutex<Engine>>);

/// What a binding says.
#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Said {
    Attach {},
    Hold {
        stop: Option<u64>,
        why: Option<String>,
        #[serde(default)]
        frames: Vec<Frame>,
        chat: Option<Value>,
    },
    Reply {
        stop: u64,
        to: Option<String>,
        #[serde(default)]
        answer: Value,
    },
    Warn(String),
}

impl Shared {
    pub fn lock(&self) -> MutexGuard<'_, Engine> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn hear(&self, signal: Signal) -> Value {
        let mut engine = self.lock();
        engine.version += 1;
        let stop = match signal {
            Signal::Before(sighting) => return json!(engine.before(sighting)),
            Signal::After { step, status, output, error } => {
                return json!(engine.after(step, status, output, error));
            }
            Signal::Orders(step) => return json!(engine.orders_for(step)),
            Signal::Host(said) => Said::deserialize(said)
                .map_err(|_| Value::Null)
                .and_then(|said| engine.listen(said)),
        };
        let (number, requests) =
            match stop.map(|it| (it, engine.stops.get(&it).or(engine.left.get(&it)))) {
                Ok((number, Some(stop))) => (number, stop.requests.1.clone()),
                Ok(_) => return engine.go(Value::Null),
                Err(more) => return engine.go(more),
            };
        drop(engine);
        let mut request =
            requests.lock().unwrap_or_else(PoisonError::into_inner).recv().unwrap_or_default();
        if request["do"] == "go" {
            self.lock().left.remove(&number);
        }
        request.as_object_mut().map(|request| request.insert("stop".into(), number.into()));
        request
    }
}

impl Engine {
    fn before(&mut self, sighting: Sighting) -> Option<u64> {
        let at = self.trail.begin(sighting)?;
        let mut why = None;
        // A graph's own input is only an update.
        if self.trail.holds_state(at) && self.trail.steps[at].sighting.kind == Kind::Step {
            let state = self.trail.steps[at].sighting.input.clone();
            why = self.watch(|watch| watch.sees_change(&state));
            self.trail.set_state(&state);
            let patches = std::mem::take(&mut self.patches);
            if !patches.is_empty() {
                self.orders_at(at).edits.extend(patches);
            }
        }
        let has_happened = self.trail.steps[at].sighting.has_happened;
        self.consider(Spot::Before(at), at, why, !has_happened)
    }

    fn after(
        &mut self,
        step: StepId,
        status: Status,
        output: Value,
        error: Option<ErrorInfo>,
    ) -> Option<u64> {
        let at = self.trail.find(step).filter(|&at| self.trail.steps[at].sighting.step == step)?;
        let Sighting { kind, name, .. } = self.trail.steps[at].sighting.clone();
        let mut why = None;
        if self.trail.holds_state(at) && output.is_object() {
            if kind == Kind::Agent {
                why = self.watch(|watch| watch.sees_change(&output));
                self.trail.set_state(&output);
            } else {
                let update = output.get("goto").and(output.get("update")).unwrap_or(&output);
                why = self.watch(|watch| watch.sees_update(update));
                self.trail.update = Some((name, update.clone()));
            }
        }
        // An error stops where it is raised, and not again in each step that it passes.
        let is_passed_on = self.trail.steps[at..].iter().any(|it| {
            it.parent == Some(at)
                && it.outcome.as_ref().and_then(|it| it.as_ref().err()).map(|it| &it.message)
                    == error.as_ref().map(|it| &it.message)
        });
        if status == Status::Error
            && !is_passed_on
            && self.breakpoints.iter().any(|it| matches!(it.place, Place::Error))
        {
            why = Some("error".into());
        }
        self.trail.steps[at].outcome =
            Some(error.filter(|_| status == Status::Error).map_or(Ok(output), Err));
        // A collector may be what cancels a step, and that is no place to wait.
        (status != Status::Cancelled).then(|| self.consider(Spot::After(at), at, why, true))?
    }

    fn watch(
        &mut self,
        mut sees: impl FnMut(&mut super::breakpoint::Watch) -> bool,
    ) -> Option<String> {
        let mut why = None;
        for Breakpoint { text, place } in &mut self.breakpoints {
            if let Place::State(watch) = place
                && sees(watch)
            {
                why = Some(format!("{text} changed"));
            }
        }
        why
    }

    fn consider(
        &mut self,
        spot: Spot,
        at: usize,
        mut why: Option<String>,
        can_step: bool,
    ) -> Option<u64> {
        let has_ended = spot == Spot::After(at);
        if let Some(goal) = &self.goal {
            (self.trail.steps[at].key.as_ref() == Some(&goal.key) && goal.is_after == has_ended)
                .then_some(())?;
            self.goal
                .take()
                .and_then(|goal| goal.rules)
                .into_iter()
                .for_each(RulesId::go_live_on_miss);
            return Some(self.stop(spot, "rerun".into()));
        }
        for breakpoint in &self.breakpoints {
            match breakpoint.stops_at(&self.trail, at, has_ended) {
                Ok(true) => why = Some(format!("break {}", breakpoint.text)),
                Ok(false) => {}
                Err(mistake) => self.news.push(mistake),
            }
        }
        let is_there =
            self.pace == Pace::Next && can_step || has_ended && self.pace == Pace::Until(at);
        why.or(is_there.then(|| "step".into())).map(|why| self.stop(spot, why))
    }

    fn stop(&mut self, spot: Spot, why: String) -> u64 {
        self.has_stopped = true;
        let (sender, receiver) = mpsc::channel();
        let requests = (sender, Arc::new(Mutex::new(receiver)));
        let stop = Stop {
            spot,
            why,
            frames: Vec::new(),
            frame: 0,
            answers: HashMap::new(),
            is_held: false,
            requests,
        };
        if spot != Spot::Chat {
            self.pace = Pace::Free;
        }
        self.last_stop += 1;
        self.stops.insert(self.last_stop, stop);
        self.last_stop
    }

    /// The stop whose next request the binding now waits for, or else what it is to go on with.
    fn listen(&mut self, said: Said) -> Result<u64, Value> {
        match said {
            Said::Attach {} => Err(Value::Null),
            Said::Warn(warning) => {
                self.news.push(format!("warning: {warning}"));
                Err(Value::Null)
            }
            Said::Hold { stop, why, frames, chat } => {
                if let Some((_, told)) = self.told.0.get(self.told.1).filter(|_| chat.is_some()) {
                    let told = told.clone();
                    self.told.1 += 1;
                    return Err(told);
                }
                let number = match (stop, &chat) {
                    (Some(number), _) => number,
                    (None, Some(_)) => self.stop(Spot::Chat, "waiting for a message".into()),
                    (None, None) if self.goal.is_some() => return Err(Value::Null),
                    (None, None) => self.stop(Spot::Line, why.unwrap_or_default()),
                };
                chat.iter()
                    .filter(|it| it["state"].is_object())
                    .for_each(|it| self.trail.set_state(&it["state"]));
                let stop = self.stops.get_mut(&number).ok_or(Value::Null)?;
                (stop.frames, stop.is_held) = (frames, true);
                stop.answers.extend(chat.map(|chat| ("chat".into(), chat)));
                Ok(number)
            }
            Said::Reply { stop: number, to, answer } => {
                match (to.as_deref(), answer) {
                    (_, Value::String(text)) => self.news.push(text),
                    (Some("command"), patch) => self.edits.push(patch),
                    (Some(to), answer) => {
                        _ = self
                            .stops
                            .get_mut(&number)
                            .map(|it| it.answers.insert(to.into(), answer))
                    }
                    (None, _) => {}
                }
                Ok(number)
            }
        }
    }

    fn orders_for(&mut self, step: StepId) -> Option<Orders> {
        let at = self.trail.find(step).filter(|&at| self.trail.steps[at].sighting.step == step)?;
        let seen = &self.trail.steps[at];
        seen.key.as_ref().map_or(self.passing.get(&at), |key| self.orders.get(key)).cloned()
    }

    pub fn orders_at(&mut self, at: usize) -> &mut Orders {
        match self.trail.steps[at].key.clone() {
            Some(key) => self.orders.entry(key).or_default(),
            None => self.passing.entry(at).or_default(),
        }
    }

    pub fn current(&mut self) -> Option<(u64, &mut Stop)> {
        self.stops.iter_mut().find(|(_, stop)| stop.is_held).map(|(number, stop)| (*number, stop))
    }

    /// The request to go on, with `more` members, and with the lines to stop at.
    fn go(&self, more: Value) -> Value {
        let mut go = if more.is_object() { more } else { json!({}) };
        let mut lines = BTreeMap::<_, Vec<_>>::new();
        for breakpoint in &self.breakpoints {
            if let Place::Line(file, line) = &breakpoint.place {
                lines.entry(file.to_string_lossy()).or_default().push(line);
            }
        }
        (go["do"], go["lines"]) = ("go".into(), json!(lines));
        go
    }

    /// Lets the current stop go.
    pub fn release(&mut self, pace: Pace, more: Value) {
        let go = self.go(more);
        if let Some((number, stop)) =
            self.current().map(|(number, _)| number).and_then(|it| self.stops.remove_entry(&it))
        {
            self.pace = pace;
            stop.request(go);
            self.left.insert(number, stop);
        }
    }

    /// For a rerun.
    pub fn restart(&mut self) {
        (self.trail, self.pace, self.told.1) = (Trail::default(), Pace::Free, 0);
        self.stops.clear();
        self.left.clear();
        self.passing.clear();
        self.patches.clear();
        self.watch(|watch| {
            watch.forget();
            false
        });
    }
}

impl Stop {
    pub fn request(&self, request: Value) {
        self.requests.0.send(request).ok();
    }
}
