//! Injects a fault into a step: in place of its result, or into that result once it is known.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::answer::{Action, Answer, Cause, Output};
use super::fault::{self, Fault};
use super::options::FaultOption;
use super::question::Question;
use super::reply::{Asked, Reply};
use super::rules::RulesId;
use super::target::Target;
use crate::model::{Kind, Payload, Selector, Source};
use crate::wire::Rendered;
use crate::{Error, Result};

const SLOW_SECONDS: f64 = 2.0;
const MAX_SECONDS: f64 = 86_400.0;

pub struct FaultRule {
    pub target: Target,
    pub fault: Fault,
    probability: Option<f64>,
    seed: u64,
    seconds: Option<f64>,
    draws: u64,
    lasts: bool,
    /// The kind and name that a lasting fault has hit.
    struck: Option<(Kind, String)>,
}

/// A fault that has fired.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Injection {
    fault: Fault,
    /// Small enough for JavaScript's numbers.
    seed: u32,
    seconds: Option<f64>,
}

/// What is left to do with the result of an action.
#[derive(Clone, Serialize, Deserialize)]
pub struct Then {
    pub asked: Asked,
    /// The result is a scripted reply, which has yet to be put in the provider's format.
    pub is_reply: bool,
    pub fault: Option<Injection>,
    /// The rules, in the process that acts, whose guards must see the reply.
    pub guarded: Option<RulesId>,
}

impl FaultRule {
    pub fn new(option: &FaultOption) -> Result<Self> {
        let &FaultOption { ref select, ref kind, probability, seed, seconds, lasts } = option;
        let (target, fault) = (Target::new(select)?, kind.parse()?);
        if let Selector::Steps { kind: Some(kind), .. } = target.selector
            && !Fault::all_for(kind).contains(&fault)
        {
            let known: Vec<_> = Fault::all_for(kind).iter().map(|fault| fault.word()).collect();
            let (fault, kind, known) = (fault.word(), kind.word(), known.join(", "));
            return Err(Error::Usage(format!(
                "{fault} is no fault of {kind} steps. Use one of: {known}"
            )));
        }
        if probability.is_some_and(|chance| !(0.0..=1.0).contains(&chance)) {
            return Err(Error::Usage("a fault's probability is from 0 to 1".into()));
        }
        if seconds.is_some_and(|seconds| !(0.0..=MAX_SECONDS).contains(&seconds)) {
            return Err(Error::Usage(format!("a fault's seconds are from 0 to {MAX_SECONDS}")));
        }
        Ok(Self { target, fault, probability, seed, seconds, draws: 0, lasts, struck: None })
    }

    /// Must see each step once.
    pub fn fires(&mut self, question: &Question, index: Option<usize>) -> Option<Injection> {
        let applies = Fault::all_for(question.kind).contains(&self.fault);
        let is_struck =
            |(kind, name): &(Kind, String)| *kind == question.kind && *name == question.name;
        // A draw of its own would spoil each attempt in another way.
        if !self.struck.as_ref().is_some_and(is_struck) {
            (applies && self.target.takes(question, index)).then_some(())?;
            self.draws += 1;
        }
        let noise = blake3::hash([self.seed, self.draws].map(u64::to_le_bytes).as_flattened());
        let [draw, seed] = [0, 1].map(|at| u32::from_le_bytes(noise.as_bytes().as_chunks().0[at]));
        let is_drawn =
            self.probability.is_none_or(|chance| f64::from(draw) < chance * 2f64.powi(32));
        if is_drawn && self.lasts {
            self.struck = Some((question.kind, question.name.clone()));
        }
        is_drawn.then_some(Injection { fault: self.fault, seed, seconds: self.seconds })
    }
}

impl Injection {
    /// The answer of a fault that needs no real result.
    pub fn failure(self, question: &Question) -> Option<Answer> {
        let refuse = |status, message| Asked::new(question, 0).refusal(status, message);
        let action = match self.fault {
            Fault::Timeout => Action::raise(Cause::Timeout, "timed out"),
            Fault::RateLimit => refuse(429, "rate limit exceeded"),
            Fault::Error => refuse(500, "internal error"),
            Fault::Auth => refuse(401, "invalid credentials"),
            Fault::Null if question.kind != Kind::Llm => Action::plain(Value::Null),
            _ => return None,
        };
        Some(Answer { wait: self.seconds, ..action.from(Source::Fault) })
    }

    pub fn spoils(self) -> bool {
        self.fault != Fault::Slow
    }

    /// Changes what the step would have been answered.
    pub fn alter(self, mut answer: Answer, asked: Asked) -> Answer {
        answer.source = Source::Fault;
        answer.wait = self.seconds.or((!self.spoils()).then_some(SLOW_SECONDS)).or(answer.wait);
        match answer.action {
            _ if !self.spoils() => {}
            Action::Proceed { .. } | Action::Host { .. } => {
                let then = Then { asked, is_reply: false, fault: None, guarded: None };
                answer.then.get_or_insert(then).fault = Some(self);
            }
            action => answer.action = self.spoil(action, &asked),
        }
        answer
    }

    fn spoil(self, action: Action, asked: &Asked) -> Action {
        let real = match action {
            Action::Return(Output { value, mut types, returned }) if asked.api.is_none() => {
                let value = fault::spoil_value(self.fault, value, self.seed.into());
                // Only the way in which the result is handed over still holds.
                types.retain(|(path, tag)| {
                    path.is_empty() && (tag == "promise" || tag == "generator" && value.is_array())
                });
                return Action::Return(Output { value, types, returned });
            }
            Action::Return(Output { value, .. }) => {
                Rendered { status: 200, headers: Vec::new(), parts: vec![value.to_string().into()] }
            }
            Action::Respond { status, mut headers, chunks, .. } => {
                drop_framing(&mut headers);
                let parts = chunks.into_iter().map(|(_, chunk)| chunk.0).collect();
                Rendered { status, headers, parts }
            }
            failure => return failure,
        };
        let (url, seed) = (asked.url.as_deref().unwrap_or_default(), self.seed.into());
        let (spoilt, cut) =
            fault::spoil_response(self.fault, asked.api, url, &asked.request, real, seed);
        asked.rendered(spoilt, cut)
    }
}

/// The answer that follows one with a `then`, given the value that its action produced.
pub fn resume(answer: &Answer, result: &Payload) -> Result<Answer> {
    if let Action::Wait { again: Some(again), .. } = &answer.action {
        let answer = super::ask(again.0, again.1.clone()).answer;
        return Ok(answer.map_or(Action::PROCEED.from(Source::Live), |answer| *answer));
    }
    follow(answer, |then| match then.is_reply {
        true => Ok(Reply::parse(&result.to_value())?.action(&then.asked)),
        false => Ok(Action::Return(result.into())),
    })
}

/// Like [`resume`], for an exchange that went ahead. The response's body is decoded.
pub fn resume_exchange(answer: &Answer, mut response: Rendered) -> Result<Answer> {
    drop_framing(&mut response.headers);
    follow(answer, |_| Ok(Action::respond(response, false)))
}

fn follow(answer: &Answer, result: impl FnOnce(&Then) -> Result<Action>) -> Result<Answer> {
    let then = answer.then.as_ref().ok_or(Error::Internal("nothing is left to answer".into()))?;
    let mut action = result(then)?;
    if let Some(fault) = then.fault {
        action = fault.spoil(action, &then.asked);
    }
    if let Some(rules) = then.guarded {
        action = super::guard::vetted(rules, action, &then.asked);
    }
    Ok(action.from(answer.source))
}

fn drop_framing(headers: &mut Vec<(String, String)>) {
    let framing = ["content-length", "content-encoding", "transfer-encoding"];
    headers.retain(|(name, _)| !framing.contains(&name.to_lowercase().as_str()));
}
