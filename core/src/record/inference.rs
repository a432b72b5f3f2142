//! Finds the tool calls that no decorator or adapter saw: the model asked for one, and the next
//! request holds its result.

use std::collections::VecDeque;
use std::sync::Arc;

use serde_json::Value;

use super::message::Site;
use crate::model::{Api, Part, RunId, Timestamp, ToolCall};
use crate::wire;

const REMEMBERED: usize = 2048;
const MAX_COMPARED_BYTES: usize = 1024;

/// The run that something happened in; `None` for all the steps that had no run but their own.
pub type Place = Option<RunId>;

#[derive(Default)]
pub struct Inference {
    asked: VecDeque<Asked>,
    ran: VecDeque<Ran>,
    has_met_a_model: bool,
}

struct Asked {
    call: ToolCall,
    place: Place,
    /// When the model call began and ended. A tool may start while the reply is still streaming.
    times: (Timestamp, Timestamp),
    is_answered: bool,
}

struct Ran {
    site: Arc<Site>,
    input: Vec<u8>,
    place: Place,
    at: Timestamp,
}

pub struct Inferred {
    pub call: ToolCall,
    pub result: Value,
    /// When the model asked for it, if this process saw that.
    pub since: Option<Timestamp>,
}

impl Inference {
    pub fn note_calls(&mut self, calls: &[ToolCall], place: Place, times: (Timestamp, Timestamp)) {
        for call in calls {
            push(&mut self.asked, Asked { call: call.clone(), place, times, is_answered: false });
        }
    }

    pub fn note_tool(&mut self, site: &Arc<Site>, input: &[u8], place: Place, at: Timestamp) {
        if self.has_met_a_model {
            let input = if input.len() <= MAX_COMPARED_BYTES { input.to_vec() } else { Vec::new() };
            push(&mut self.ran, Ran { site: site.clone(), input, place, at });
        }
    }

    /// The calls whose results `request` brings, less those that are steps already.
    pub fn infer(
        &mut self,
        api: Api,
        request: &[u8],
        place: Place,
        now: Timestamp,
    ) -> Vec<Inferred> {
        self.has_met_a_model = true;
        let messages = api.tail(request);
        let (turn, after) = wire::last_turn(&messages);
        let mut calls: Vec<&ToolCall> = turn
            .filter_map(|part| if let Part::ToolCall(call) = part { Some(call) } else { None })
            .collect();
        let mut inferred = Vec::new();
        for part in after {
            let Part::ToolCallResponse { id, response } = part else { continue };
            let id = id.as_deref().filter(|id| !id.is_empty());
            let answers = |call: &&ToolCall| {
                id.is_none_or(|id| call.id.as_deref() == Some(id) || call.name == id)
            };
            let call = calls.iter().position(answers).map(|at| calls.remove(at));
            let (call, since) = match (self.find_asked(call, id, place), call) {
                (Some(at), _) => {
                    let was_answered = std::mem::replace(&mut self.asked[at].is_answered, true);
                    if was_answered || self.take_ran(at, place) {
                        continue;
                    }
                    (self.asked[at].call.clone(), Some(self.asked[at].times.1))
                }
                (None, Some(call)) => {
                    push(
                        &mut self.asked,
                        Asked { call: call.clone(), place, times: (now, now), is_answered: true },
                    );
                    (call.clone(), None)
                }
                (None, None) => continue,
            };
            inferred.push(Inferred { call, result: response.clone(), since });
        }
        inferred
    }

    /// Ids can repeat, and clients make them up, so a call in the request is known by its content.
    /// With `previous_response_id` the request has only the id.
    fn find_asked(&self, call: Option<&ToolCall>, id: Option<&str>, place: Place) -> Option<usize> {
        let has_id = |asked: &Asked| id.is_some() && asked.call.id.as_deref() == id;
        let is_it = |asked: &Asked| match call {
            Some(call) if asked.place == place && has_id(asked) => asked.call.name == call.name,
            Some(call) => {
                let ids_agree = has_id(asked) || asked.call.id.as_deref().is_none_or(str::is_empty);
                let is_awaited = asked.place == place && !asked.is_answered;
                (ids_agree || is_awaited)
                    && asked.call.name == call.name
                    && asked.call.arguments == call.arguments
            }
            None => has_id(asked),
        };
        let candidates = self.asked.iter().enumerate().filter(|(_, asked)| is_it(asked));
        candidates
            .max_by_key(|(_, asked)| (asked.place == place, asked.times.1, !asked.is_answered))
            .map(|(at, _)| at)
    }

    /// Uses up the tool step that made this call: one of its name, or else one given its arguments.
    fn take_ran(&mut self, asked: usize, place: Place) -> bool {
        let Asked { call, place: asked_in, times: (began, _), .. } = &self.asked[asked];
        let could_be =
            |ran: &Ran| ran.at >= *began && [place, *asked_in, None].contains(&ran.place);
        let was_given = |ran: &Ran| {
            serde_json::from_slice(&ran.input).is_ok_and(|input: Value| input == call.arguments)
        };
        let by_name = self.ran.iter().rposition(|ran| could_be(ran) && ran.site.name == call.name);
        let is_asked_for =
            |ran: &Ran| self.asked.iter().any(|other| other.call.name == ran.site.name);
        let found = by_name.or_else(|| {
            self.ran.iter().rposition(|ran| could_be(ran) && was_given(ran) && !is_asked_for(ran))
        });
        found.and_then(|at| self.ran.remove(at)).is_some()
    }
}

fn push<T>(list: &mut VecDeque<T>, item: T) {
    if list.len() == REMEMBERED {
        list.pop_front();
    }
    list.push_back(item);
}
