//! A policy at the gate. Once it has stopped a step, it stops every model call and tool after it.
//!
//! A tool that nobody marked never asks the gate. It is stopped by holding back the model's reply
//! that asks for it.

use super::answer::{Action, Answer, Cause};
use super::injection::Then;
use super::question::Question;
use super::remote;
use super::reply::Asked;
use super::rules::{Rules, RulesId, State};
use crate::model::{Kind, Source, ToolCall};
use crate::results::Problem;

pub trait Guard: Send {
    /// Whether the steps before a call must be stored before the call is judged.
    fn reads_store(&self) -> bool;

    /// Whether it has a rule on tools.
    fn reads_replies(&self) -> bool;

    /// Must see each step once. The problem is the rule that the step would break.
    fn admit(&mut self, question: &Question) -> Option<Problem>;

    /// Like [`admit`](Self::admit), for the tool calls in a model's reply.
    fn admit_calls(&mut self, calls: &[ToolCall]) -> Option<Problem>;
}

impl Rules {
    /// The message with which a step is stopped, if it is.
    pub(super) fn stop(
        &mut self,
        judge: impl FnOnce(&mut dyn Guard) -> Option<Problem>,
    ) -> Option<String> {
        if self.violation.is_none() {
            self.violation = judge(self.guard.as_deref_mut()?);
        }
        self.violation.as_ref().map(|problem| format!("stopped by the policy: {problem}"))
    }
}

/// An exchange gets status 400, as for a miss.
pub(super) fn refusal(question: &Question, message: &str) -> Answer {
    let action = match question.url() {
        Some(_) => Action::refuse(question.api(), 400, message),
        None => Action::raise(Cause::Policy, message),
    };
    action.from(Source::Fault)
}

/// Has the reply to a model call shown to the guards: now if it is known, or else once it is.
pub(super) fn watch(rules: RulesId, question: &Question, answer: Option<Answer>) -> Option<Answer> {
    if question.kind != Kind::Llm || question.url().is_none() {
        return answer;
    }
    let asked = Asked::new(question, 0);
    let request = asked.api.map(|api| api.request(&asked.request));
    if request.is_none_or(|it| it.tools.is_empty() && it.previous_response_id.is_none()) {
        return answer;
    }
    let mut answer = answer.unwrap_or(Action::PROCEED.from(Source::Live));
    match answer.action {
        Action::Proceed { .. } | Action::Host { .. } => {
            let then = Then { asked, is_reply: false, fault: None, guarded: None };
            answer.then.get_or_insert(then).guarded = Some(rules);
        }
        Action::Wait { .. } => {}
        action => answer.action = vetted(rules, action, &asked),
    }
    Some(answer)
}

/// The model's reply, or a refusal in its place.
pub(super) fn vetted(rules: RulesId, action: Action, asked: &Asked) -> Action {
    let (Action::Respond { status, chunks, .. }, Some(api)) = (&action, asked.api) else {
        return action;
    };
    let body: Vec<_> = chunks.iter().flat_map(|(_, chunk)| &chunk.0).copied().collect();
    let calls = api.response(*status, &body).reply.calls();
    let stop = if calls.is_empty() { None } else { vet(rules, &calls) };
    stop.map_or(action, |message| Action::refuse(asked.api, 400, &message))
}

pub(super) fn vet(rules: RulesId, calls: &[ToolCall]) -> Option<String> {
    rules.chain().iter().find_map(|entry| match &mut *entry.lock() {
        State::Open(rules) => rules.stop(|guard| guard.admit_calls(calls)),
        State::Remote(address) => remote::vet(address, calls),
        State::Ended { .. } => None,
    })
}
