//! OpenAI's legacy Completions: a prompt in, text out.

use serde_json::Value;

use super::format::{Assembler, Format, Reply, Request};
use super::{openai_chat, parts};

pub(super) struct Completions;

impl Format for Completions {
    fn request(&self, body: &Value) -> Request {
        let mut request = Request::default();
        request.push_any("user", parts::prompts(&body["prompt"]));
        request
    }

    fn reply(&self, body: &Value) -> Reply {
        // Mistral's fill-in-the-middle endpoint answers a prompt with a chat message.
        let choice = &body["choices"][0];
        let text = choice.get("text").unwrap_or(&choice["message"]["content"]);
        openai_chat::reply(body, vec![parts::text(text)])
    }

    fn assembler(&self) -> Option<Box<dyn Assembler>> {
        Some(Box::new(openai_chat::Stream::new("text_completion")))
    }
}
