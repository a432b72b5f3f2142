//! Names a point in a conversation, so that the call that goes on from it can be recognised.
//!
//! The name is a hash of what users, tools and the model said. It leaves out the system prompt,
//! reasoning, ids and white space, which clients change or drop when they send a history back.

use serde_json::Value;

use crate::model::{Api, Message, Part, ToolCall};
use crate::wire::Reply;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Turn(u128);

impl Turn {
    /// The turn that a request goes on from, if it does.
    pub fn before(api: Api, request: &[u8]) -> Option<Self> {
        let request = api.request(&serde_json::from_slice(request).ok()?);
        if let Some(id) = request.previous_response_id {
            return Some(Self::of_response(&id));
        }
        let end = request.messages.iter().rposition(|message| message.role == "assistant")?;
        Some(Transcript::of(&request.messages[..=end]).finish())
    }

    /// The turns that a reply makes.
    pub fn after(api: Api, request: &[u8], reply: &Reply) -> Vec<Self> {
        let request = api.request(&serde_json::from_slice(request).unwrap_or(Value::Null));
        let mut transcript = Transcript::of(&request.messages);
        transcript.say(Speaker::Model, &reply.text);
        reply.calls().iter().for_each(|call| transcript.call(call));
        let by_id =
            reply.id.as_deref().filter(|_| api == Api::OpenaiResponses).map(Self::of_response);
        [transcript.finish()].into_iter().chain(by_id).collect()
    }

    pub fn label(self) -> String {
        format!("{:x}", self.0)
    }

    fn of_response(id: &str) -> Self {
        Self::of_hash(blake3::hash(id.as_bytes()))
    }

    fn of_hash(hash: blake3::Hash) -> Self {
        Self(u128::from_le_bytes(std::array::from_fn(|at| hash.as_bytes()[at])))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Speaker {
    // UTF-8 has no such bytes.
    Model = 0xfe,
    Other = 0xff,
}

#[derive(Default)]
struct Transcript {
    said: Vec<u8>,
    speaker: Option<Speaker>,
    /// These follow the turn's text, wherever the provider puts them.
    calls: Vec<u8>,
}

impl Transcript {
    fn of(messages: &[Message]) -> Self {
        let mut transcript = Self::default();
        for message in messages
            .iter()
            .filter(|message| !matches!(message.role.as_str(), "system" | "developer"))
        {
            let speaker = if message.role == "assistant" { Speaker::Model } else { Speaker::Other };
            for part in &message.parts {
                match part {
                    Part::Text { content } | Part::Blob { content, .. } => {
                        transcript.say(speaker, content)
                    }
                    Part::ToolCall(call) => transcript.call(call),
                    Part::ToolCallResponse { response, .. } => match response {
                        Value::String(text) => transcript.say(speaker, text),
                        other => transcript.say(speaker, &other.to_string()),
                    },
                    _ => {}
                }
            }
        }
        transcript
    }

    fn say(&mut self, speaker: Speaker, text: &str) {
        if self.speaker.replace(speaker) != Some(speaker) {
            self.said.append(&mut self.calls);
            self.said.push(speaker as u8);
        }
        self.said.extend_from_slice(text.trim().as_bytes());
    }

    fn call(&mut self, call: &ToolCall) {
        self.say(Speaker::Model, "");
        let mut arguments = call.arguments.clone();
        arguments.sort_all_objects();
        self.calls.extend(format!("{}{arguments}", call.name).bytes());
    }

    fn finish(mut self) -> Turn {
        self.said.append(&mut self.calls);
        // Without a branch, which the spaces in prose would defeat.
        let mut kept = 0;
        for at in 0..self.said.len() {
            let byte = self.said[at];
            self.said[kept] = byte;
            kept += usize::from(byte > b' ');
        }
        Turn::of_hash(blake3::hash(&self.said[..kept]))
    }
}
