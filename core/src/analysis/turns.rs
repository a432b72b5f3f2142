//! Tells where a run's turns begin: at a model call that brings a user's new message. An attempt
//! at the same call again, and a model call inside a tool, begin none.

use std::sync::Arc;

use super::run::{Message, Run};
use crate::model::{self, Kind};

#[derive(Default)]
pub struct Turns {
    has_begun: bool,
    /// The messages of the last call, if they began a turn.
    opening: Option<blake3::Hash>,
}

impl Turns {
    /// Must see each model call that is outside any tool. True if it begins a turn after the first.
    pub fn advance(&mut self, messages: &[Arc<Message>]) -> bool {
        let is_spoken = |message: &&Arc<Message>| matches!(message.role.as_str(), "user" | "tool");
        let Some(last) = messages.iter().rfind(is_spoken) else { return false };
        let is_new = last.parts.iter().all(|part| part["type"] != "tool_call_response");
        let opening = is_new.then(|| {
            let said = serde_json::json!([messages.len(), last.parts]);
            blake3::hash(said.to_string().as_bytes())
        });
        let is_repeated = std::mem::replace(&mut self.opening, opening) == opening;
        std::mem::replace(&mut self.has_begun, true) && is_new && !is_repeated
    }

    pub fn read(messages: &[model::Message]) -> Vec<Arc<Message>> {
        serde_json::from_value(serde_json::json!(messages)).unwrap_or_default()
    }
}

/// Each turn as a run of its own. Its steps keep their indexes.
pub fn split(run: &Run) -> Vec<Run> {
    let (mut turns, mut is_inside) = (Turns::default(), vec![false; run.steps.len()]);
    let mut parts = vec![run.with_steps(Vec::new())];
    for step in &run.steps {
        is_inside[step.index] =
            step.parent.is_some_and(|up| is_inside[up] || run.steps[up].kind == Kind::Tool);
        let call = step.llm.as_ref().filter(|_| !is_inside[step.index]);
        if call.is_some_and(|llm| turns.advance(&llm.messages)) {
            parts.push(run.with_steps(Vec::new()));
        }
        parts.last_mut().into_iter().for_each(|part| part.steps.push(step.clone()));
    }
    parts
}
