//! Reads only the end of a request's conversation, where the newest tool results are.

use serde_json::{Value, json};

use super::Api;
use crate::json;
use crate::model::{Message, Part};

const CONVERSATIONS: &[&[u8]] = &[b"messages", b"input", b"contents"];
/// One of these is in every API's tool result.
const RESULT_HINTS: &[&[u8]] = &[b"\"tool", b"\"function", b"_call_output\""];
/// A reminder or a user's message may follow the results.
const LAST_FEW: usize = 4;

impl Api {
    /// The request's last messages, if tool results may be among them. They reach back past the
    /// model's last turn, where there is one.
    pub fn tail(self, body: &[u8]) -> Vec<Message> {
        let is_conversation =
            |child: &json::Child| CONVERSATIONS.contains(&&body[child.key.clone()]);
        let Some(conversation) = json::children(body, 0).find(is_conversation) else {
            return Vec::new();
        };
        let elements: Vec<_> = json::children(body, conversation.value.start)
            .map(|child| &body[child.value])
            .collect();
        let last = |count: usize| &elements[elements.len().saturating_sub(count)..];
        let hints = |element: &&[u8]| {
            RESULT_HINTS.iter().any(|hint| memchr::memmem::find(element, hint).is_some())
        };
        if !last(LAST_FEW).iter().any(hints) {
            return Vec::new();
        }
        let key = String::from_utf8_lossy(&body[conversation.key]).into_owned();
        let mut count = LAST_FEW;
        loop {
            let parsed: Vec<Value> = last(count)
                .iter()
                .filter_map(|element| serde_json::from_slice(element).ok())
                .collect();
            let messages = self.request(&json!({ &key: parsed })).messages;
            let before_results =
                messages.iter().rev().skip_while(|message| message.role != "assistant");
            if count >= elements.len()
                || before_results.into_iter().any(|message| message.role != "assistant")
            {
                return messages;
            }
            count *= 2;
        }
    }
}

/// The model's last turn and what follows it. With no such turn, everything follows it.
pub fn last_turn(
    messages: &[Message],
) -> (impl Iterator<Item = &Part>, impl Iterator<Item = &Part>) {
    let is_model = |message: &Message| message.role == "assistant";
    let end = messages.iter().rposition(is_model).map_or(0, |at| at + 1);
    let start =
        messages[..end].iter().rposition(|message| !is_model(message)).map_or(0, |at| at + 1);
    (parts(&messages[start..end]), parts(&messages[end..]))
}

fn parts(messages: &[Message]) -> impl Iterator<Item = &Part> {
    messages.iter().flat_map(|message| &message.parts)
}
