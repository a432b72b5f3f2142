//! Reads a stored run for diff and diagnosis without writing out its JSON, whose size grows with
//! the square of a conversation.

use std::sync::Arc;

use serde_json::{Value, json};

use super::run::{Llm, Message, Offered, Run, Step, ToolCall};
use crate::model::{self, Api};
use crate::query::changes::CONTENT;
use crate::wire;

impl Run {
    /// Calls share the messages that they resend. A call's `input` is left with its settings
    /// alone, and nothing says where masks are.
    pub fn lean(run: &model::Run) -> Self {
        let (summary, root, mut last) = (&run.summary, &run.summary.root, LastCall::default());
        Self {
            id: summary.id.to_string(),
            name: root.name.clone(),
            status: root.status,
            complete: summary.complete,
            duration_ms: root.duration_ms(),
            input: root.input.to_value(),
            output: root.output.to_value(),
            error: root.error.clone(),
            masked: Vec::new(),
            usage: summary.totals.usage,
            cost_usd: summary.totals.cost_usd(),
            steps: run.steps.iter().enumerate().map(|(at, it)| step(at, it, &mut last)).collect(),
        }
    }
}

/// What the call before was sent, as it was read and as it is kept.
#[derive(Default)]
struct LastCall {
    request: wire::Request,
    messages: Vec<Arc<Message>>,
    tools: Arc<[Offered]>,
}

fn step(index: usize, step: &model::Step, last: &mut LastCall) -> Step {
    let mut input = step.input.to_value();
    let (output, llm) = match step.api.zip(step.read_response()) {
        Some((api, response)) => {
            last.follow(api.request(&input));
            if let (Value::Object(members), false) = (&mut input, last.messages.is_empty()) {
                let content = members.iter_mut().filter(|(key, _)| CONTENT.contains(&key.as_str()));
                content.for_each(|(_, value)| *value = Value::Null);
            }
            let body = if api == Api::Manual { step.output.to_value() } else { response.body };
            (body, Some(call(step, response.reply, last)))
        }
        None => (step.output.to_value(), None),
    };
    let mut step = Step {
        index,
        parent: step.parent,
        kind: step.kind,
        name: step.name.clone(),
        status: step.status,
        source: Some(step.source),
        started: Some(step.started),
        duration_ms: step.duration_ms(),
        tags: step.notes.tags.clone(),
        metadata: step.notes.metadata.clone().into(),
        input,
        output,
        error: step.error.clone(),
        masked: Vec::new(),
        llm,
    };
    step.supplement();
    step
}

fn call(step: &model::Step, reply: wire::Reply, sent: &LastCall) -> Llm {
    let call = step.call.as_ref();

    Llm {
        provider: call.map(|call| call.provider.clone()).unwrap_or_default(),
        model: call.and_then(|call| call.model.clone()),
        messages: sent.messages.clone(),
        tools: sent.tools.clone(),
        text: reply.text,
        reasoning: reply.reasoning,
        finish_reason: reply.finish_reason,
        tool_calls: reply.tool_calls.into_iter().map(ToolCall::from).collect(),
        usage: call.map(|call| call.usage).unwrap_or_default(),
        cost_usd: call.and_then(|call| call.cost.usd()),
    }
}

impl LastCall {
    fn follow(&mut self, request: wire::Request) {
        let pairs = self.request.messages.iter().zip(&request.messages);
        let shared = pairs.take_while(|(old, new)| old == new).count();
        self.messages.truncate(shared);
        self.messages.extend(request.messages[shared..].iter().map(|message| {
            let parts = message.parts.iter().map(|part| json!(part)).collect();
            Arc::new(Message { role: message.role.clone(), name: message.name.clone(), parts })
        }));
        if request.tools != self.request.tools {
            let offered = |model::ToolDefinition { name, description, parameters, .. }| Offered {
                name,
                description,
                parameters,
            };
            self.tools = request.tools.iter().cloned().map(offered).collect();
        }
        self.request = request;
    }
}
