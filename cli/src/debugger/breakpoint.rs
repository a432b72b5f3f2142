//! Where the user wants to stop.

use std::path::PathBuf;

use serde_json::{Value, json};
use wakeline_core::expression;
use wakeline_core::model::{Selector, Step};

use super::trail::Trail;

pub struct Breakpoint {
    /// As it was written.
    pub text: String,
    pub place: Place,
}

pub enum Place {
    Step { selector: Selector, is_after: bool, condition: Option<String> },
    Error,
    State(Watch),
    Line(PathBuf, u32),
}

pub struct Watch {
    pointer: String,
    /// `None` until there is a state to compare with.
    last: Option<Option<Value>>,
}

impl Breakpoint {
    /// An index means that one of `steps`, where there is one.
    pub fn new(text: &str, steps: &[Step]) -> Result<Self, String> {
        let text = text.trim();
        let line = text.rsplit_once(':').and_then(|(file, line)| Some((file, line.parse().ok()?)));
        let place = match (text.strip_prefix("state."), line) {
            _ if text == "error" => Place::Error,
            (_, Some((file, line)))
                if file.contains(['.', '/']) && text.parse::<Selector>().is_err() =>
            {
                let path = std::fs::canonicalize(file)
                    .map_err(|error| format!("cannot stop in {file}: {error}"))?;
                Place::Line(path, line)
            }
            (Some(path), _) => {
                let pointer =
                    path.split(['.', '[']).map(|key| format!("/{}", key.trim_end_matches(']')));
                Place::State(Watch { pointer: pointer.collect(), last: None })
            }
            _ => step(text, steps)?,
        };
        Ok(Self { text: text.into(), place })
    }

    /// Whether it stops at the step that is `at` in the trail.
    pub fn stops_at(&self, trail: &Trail, at: usize, has_ended: bool) -> Result<bool, String> {
        let Place::Step { selector, is_after, condition } = &self.place else { return Ok(false) };
        let (steps, seen) = (trail.steps[..=at].iter(), &trail.steps[at].sighting);
        let is_selected = *is_after == has_ended
            && match selector {
                Selector::Steps { nth: None, .. } => selector.covers(seen.kind, &seen.name),
                _ => selector
                    .select(steps.map(|it| (it.sighting.kind, &it.sighting.name[..])))
                    .contains(&at),
            };
        let Some(condition) = condition.as_ref().filter(|_| is_selected) else {
            return Ok(is_selected);
        };
        let mut data = if seen.input.is_object() { seen.input.clone() } else { json!({}) };
        data["input"] = seen.input.clone();
        expression::holds(condition, &data).map_err(|why| format!("{}: {why}", self.text))
    }
}

fn step(text: &str, steps: &[Step]) -> Result<Place, String> {
    let (place, condition) =
        text.split_once(" if ").map_or((text, None), |(it, condition)| (it, Some(condition)));
    condition.map_or(Ok(()), expression::check)?;
    let after = place.strip_prefix("after ");
    let written = after.or(place.strip_prefix("before ")).unwrap_or(place);
    let written =
        written.strip_prefix("node:").map_or(written.into(), |name| format!("step:{name}"));
    let mut selector = written.parse::<Selector>().map_err(|error| error.to_string())?;
    // The store also numbers inferred tools, which never ask the gate.
    if let Selector::Index(index) = selector
        && let Some(Step { kind, name, .. }) = steps.get(index)
    {
        let nth = steps[..=index].iter().filter(|it| it.kind == *kind && it.name == *name).count();
        selector = Selector::Steps { kind: Some(*kind), name: Some(name.clone()), nth: Some(nth) };
    }
    Ok(Place::Step { selector, is_after: after.is_some(), condition: condition.map(Into::into) })
}

impl Watch {
    /// Whether the part differs in a whole state. One that lacks it may be another graph's.
    pub fn sees_change(&mut self, state: &Value) -> bool {
        let now = state.pointer(&self.pointer).cloned();
        let is_change = now.is_some() && self.last.as_ref().is_some_and(|last| *last != now);
        if now.is_some() || self.last.is_none() {
            self.last = Some(now);
        }
        is_change
    }

    /// Whether a node's update changes it. What a reducer makes of that is no second change.
    pub fn sees_update(&mut self, update: &Value) -> bool {
        let new = update.pointer(&self.pointer);
        let is_change = new.is_some() && self.last.as_ref().is_none_or(|last| last.as_ref() != new);
        self.last.take_if(|_| is_change);
        is_change
    }

    pub fn forget(&mut self) {
        self.last = None;
    }
}
