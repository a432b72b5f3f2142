//! What each of the user's commands does.

use serde_json::{Value, json};
use wakeline_core::gate::Original;
use wakeline_core::gate::debug::Orders;
use wakeline_core::model::{Kind, Run, Source, Status};
use wakeline_core::record::{Scope, Setup, Trial};

use super::attempt::{Attempt, Program};
use super::breakpoint::Breakpoint;
use super::engine::{Engine, Goal, Pace, Shared, Spot};
use super::panes::Pane;
use crate::commands::Failure;

type Outcome = Result<(), String>;

pub struct Session<'a> {
    pub program: Program<'a>,
    pub engine: Shared,
    pub attempt: Attempt,
    /// As the store last had it.
    pub run: Option<Run>,
    /// What the commands have answered, the latest last.
    pub log: Vec<String>,
    pub pane: Pane,
    /// The fullest run so far, which a live program's reruns replay.
    history: Option<Original>,
    /// The lines for its standard input, each with the length of the trail then.
    typed: Vec<(usize, String)>,
    /// The user has been told that inferred tools will run again.
    is_warned: bool,
}

impl<'a> Session<'a> {
    pub fn start(program: Program<'a>, engine: Shared) -> Result<Self, Failure> {
        let attempt = Attempt::start(&program, &program.setup, |_| {})?;
        let log = attempt.trial.warnings.clone();
        Ok(Self {
            program,
            engine,
            attempt,
            run: None,
            log,
            pane: Pane::Step,
            history: None,
            typed: Vec::new(),
            is_warned: false,
        })
    }

    pub fn execute(&mut self, line: &str) {
        let (word, rest) = line.trim().split_once(' ').unwrap_or((line.trim(), ""));
        if let Err(why) = self.dispatch(word, rest.trim()) {
            self.log.push(why);
        }
        self.engine.lock().version += 1;
    }

    fn dispatch(&mut self, word: &str, rest: &str) -> Outcome {
        let json = || {
            serde_json::from_str::<Value>(rest).map_err(|why| format!("{word} takes JSON: {why}"))
        };
        match word {
            "" => Ok(()),
            "continue" | "over" | "into" | "out" => self.step(word),
            "line" | "call" | "return" => {
                self.pane = Pane::Source;
                self.in_frame(|engine, frame| {
                    engine.release(Pace::Free, json!({ "by": word, "frame": frame }))
                })
            }
            "pause" => {
                self.engine.lock().pace = Pace::Next;
                Ok(())
            }
            "back" => self.back(),
            "break" | "delete" => self.breakpoints(word, rest),
            "input" => json().and_then(|patch| self.order(|orders| orders.edits.push(patch))),
            "result" => self.result(json()?),
            "fault" => self.order(|orders| orders.fault = Some(rest.into())),
            "state" => self.edit_state(json()?),
            "print" => self.request(json!({ "do": "evaluate", "expression": rest })),
            "up" | "down" => self.frame(word == "up"),
            "say" => self.say(rest),
            _ => {
                let state = self.engine.lock().trail.state.clone();
                let request =
                    json!({ "do": "command", "name": word, "argument": rest, "state": state });
                self.request(request)
                    .map_err(|_| format!("there is no command {word:?}. ? lists them"))
            }
        }
    }

    fn spot(&self) -> Result<Spot, String> {
        let why = if self.attempt.end.is_some() {
            "the program has ended"
        } else {
            "the program is running. Space pauses it"
        };
        self.engine.lock().current().map(|(_, stop)| stop.spot).ok_or(why.into())
    }

    fn step(&mut self, how: &str) -> Outcome {
        let (spot, mut engine) = (self.spot()?, self.engine.lock());
        let pace = match (how, spot) {
            (_, Spot::Chat) => {
                engine.pace = if how == "continue" { Pace::Free } else { Pace::Next };
                return Err("the graph waits for a message. Enter writes one".into());
            }
            ("continue", _) => Pace::Free,
            ("over", Spot::Before(at)) => Pace::Until(at),
            ("out", Spot::Before(at) | Spot::After(at)) => {
                engine.trail.steps[at].parent.map_or(Pace::Free, Pace::Until)
            }
            ("out", Spot::Line) => engine.trail.open().map_or(Pace::Free, Pace::Until),
            _ => Pace::Next,
        };
        engine.release(pace, Value::Null);
        Ok(())
    }

    fn in_frame(&mut self, work: impl FnOnce(&mut Engine, usize)) -> Outcome {
        self.spot()?;
        let mut engine = self.engine.lock();
        let frame = engine
            .current()
            .filter(|(_, stop)| !stop.frames.is_empty())
            .map(|(_, stop)| stop.frame);
        work(&mut engine, frame.ok_or("none of the program's own code is on the stack here")?);
        Ok(())
    }

    fn request(&mut self, mut request: Value) -> Outcome {
        self.spot()?;
        if let Some((_, stop)) = self.engine.lock().current() {
            request["frame"] = stop.frame.into();
            stop.request(request);
        }
        Ok(())
    }

    fn frame(&mut self, is_up: bool) -> Outcome {
        self.pane = Pane::Source;
        self.in_frame(|engine, frame| {
            if let Some((_, stop)) = engine.current() {
                stop.frame = if is_up {
                    (frame + 1).min(stop.frames.len() - 1)
                } else {
                    frame.saturating_sub(1)
                };
            }
        })?;
        self.request(json!({ "do": "locals" }))
    }

    fn breakpoints(&mut self, word: &str, rest: &str) -> Outcome {
        let breakpoints = &mut self.engine.lock().breakpoints;
        match (word, rest.parse::<usize>()) {
            ("break", _) if rest.is_empty() => {}
            ("break", _) => breakpoints
                .push(Breakpoint::new(rest, self.run.as_ref().map_or(&[], |run| &run.steps))?),
            _ if rest.is_empty() => breakpoints.clear(),
            (_, Ok(number)) if (1..=breakpoints.len()).contains(&number) => {
                drop(breakpoints.remove(number - 1))
            }
            _ => return Err(format!("there is no breakpoint {rest}")),
        }
        let listed: Vec<_> =
            (1..).zip(&*breakpoints).map(|(number, it)| format!("{number}) {}", it.text)).collect();
        self.log.push(if listed.is_empty() {
            "no breakpoints".into()
        } else {
            format!("breakpoints: {}", listed.join("  "))
        });
        Ok(())
    }

    /// Changes the step that is about to run.
    fn order(&mut self, change: impl FnOnce(&mut Orders)) -> Outcome {
        let Spot::Before(at) = self.spot()? else {
            return Err("that is for a stop before a step. u steps back to one".into());
        };
        self.change(at, change)?;
        self.log.push("changed. It takes effect when the step goes on".into());
        Ok(())
    }

    fn change(&self, at: usize, change: impl FnOnce(&mut Orders)) -> Outcome {
        let mut engine = self.engine.lock();
        if engine.trail.steps[at].sighting.has_happened {
            return Err("an event has happened already".into());
        }
        let mut orders = engine.orders_at(at).clone();
        change(&mut orders);
        orders.validate(engine.trail.steps[at].sighting.kind).map_err(|error| error.to_string())?;
        *engine.orders_at(at) = orders;
        Ok(())
    }

    fn result(&mut self, result: Value) -> Outcome {
        let set = |orders: &mut Orders| (orders.result, orders.fault) = (Some([result]), None);
        let Spot::After(at) = self.spot()? else { return self.order(set) };
        // The caller may have the real result already, so the program is rerun to here.
        self.may_rerun()?;
        self.engine.lock().trail.steps[at]
            .key
            .as_ref()
            .ok_or("a rerun skips this step. Stop before it instead")?;
        self.change(at, set)?;
        self.rerun(at, true)
    }

    fn edit_state(&mut self, patch: Value) -> Outcome {
        patch.as_object().ok_or("an edit of the state is an object, to merge into it")?;
        match self.spot()? {
            Spot::Before(at) if self.engine.lock().trail.holds_state(at) => {
                return self.order(|orders| orders.edits.push(patch));
            }
            Spot::Chat => self.tell(json!({ "update": patch })),
            _ => {
                self.engine.lock().patches.push(patch);
                self.log.push("changed. It takes effect before the next node".into());
            }
        }
        Ok(())
    }

    fn say(&mut self, text: &str) -> Outcome {
        match self.spot() {
            Ok(Spot::Chat) => self.tell(json!({ "say": text })),
            _ => {
                self.typed.push((self.engine.lock().trail.steps.len(), text.into()));
                self.attempt.say(text);
            }
        }
        Ok(())
    }

    fn tell(&mut self, told: Value) {
        let mut engine = self.engine.lock();
        let (length, pace) = (engine.trail.steps.len(), engine.pace);
        engine.told.0.push((length, told.clone()));
        engine.told.1 += 1;
        engine.release(pace, told);
    }

    fn back(&mut self) -> Outcome {
        let spot = if self.attempt.end.is_some() { Spot::Line } else { self.spot()? };
        let engine = self.engine.lock();
        let end = match spot {
            Spot::Before(at) => at,
            Spot::After(at) => at + 1,
            Spot::Line | Spot::Chat => engine.trail.steps.len(),
        };
        let target = engine.trail.before(end).ok_or("there is no earlier step")?;
        drop(engine);
        self.may_rerun()?;
        self.rerun(target, false)
    }

    fn may_rerun(&mut self) -> Outcome {
        let steps = self.run.iter().flat_map(|run| &run.steps);
        let inferred = steps.into_iter().find(|step| step.source == Source::Inferred);
        match inferred.filter(|_| !std::mem::replace(&mut self.is_warned, true)) {
            Some(tool) => Err(format!(
                "{} is not marked as a tool, so a rerun really runs it. Repeat to go ahead",
                tool.name
            )),
            None => Ok(()),
        }
    }

    /// Starts the program again, and stops before or after the step that is `at` in this trail.
    fn rerun(&mut self, at: usize, is_after: bool) -> Outcome {
        let live = self.attempt.finish().map_err(|it| it.message())?;
        let setup = self.setup_for_rerun(live).map_err(|error| error.to_string())?;
        let mut engine = self.engine.lock();
        let key = engine.trail.steps[at].key.clone().ok_or("a rerun skips this step")?;
        // What was changed from there on is undone.
        for seen in std::mem::take(&mut engine.trail.steps).iter().skip(at + usize::from(is_after))
        {
            seen.key.iter().for_each(|key| _ = engine.orders.remove(key));
        }
        engine.told.0.retain(|(length, _)| *length <= at);
        self.typed.retain(|(length, _)| *length <= at);
        engine.restart();
        drop(engine);
        let ready = |trial: &Trial| {
            let rules = Scope::rules_of(Some(trial.scope()))
                .filter(|_| self.program.setup.original.is_none());
            self.engine.lock().goal = Some(Goal { key, is_after, rules });
        };
        self.attempt = Attempt::start(&self.program, &setup, ready).map_err(|it| it.message())?;
        self.typed.iter().for_each(|(_, line)| self.attempt.say(line));
        self.run = None;
        Ok(())
    }

    fn setup_for_rerun(&mut self, live: usize) -> wakeline_core::Result<Setup> {
        let setup = self.program.setup.clone();
        if setup.original.is_some() {
            return Ok(setup);
        }
        if live > 0 || self.history.is_none() {
            let mut run = self.attempt.run()?;
            // What did not really run, or did not finish, has no answer to give.
            let is_real = |source, status| {
                !matches!(source, Source::Mock | Source::Fault)
                    && matches!(
                        status,
                        Status::Ok | Status::Error | Status::Cancelled | Status::Paused
                    )
            };
            for step in run
                .steps
                .iter_mut()
                .filter(|it| it.kind.touches_world() && !is_real(it.source, it.status))
            {
                (step.kind, step.api, step.request) = (Kind::Event, None, None);
            }
            let advice = "A rerun must repeat the steps so far. --ignore leaves out what changes";
            self.history = Some(Original::new(run, "the run so far".into(), advice.into())?);
        }
        Ok(Setup { original: self.history.clone(), ..setup })
    }
}
