//! The embedding endpoints of each provider. The inputs become the parts of one user message, and
//! a reply has a model and usage but no text.

use serde_json::Value;

use super::fields::{count, first, list, string, sum};
use super::format::{Format, Reply, Request};
use super::{gemini, ollama, openai_chat, parts};
use crate::model::{Part, Usage};

pub(super) struct Openai;

impl Format for Openai {
    fn request(&self, body: &Value) -> Request {
        request(parts::prompts(&body["input"]))
    }

    fn reply(&self, body: &Value) -> Reply {
        reply(body, count(first(&body["usage"], &["prompt_tokens", "total_tokens"])))
    }
}

/// `embedContent`, `batchEmbedContents`, and Vertex AI's `predict`.
pub(super) struct Gemini;

impl Format for Gemini {
    fn request(&self, body: &Value) -> Request {
        let inputs = list(first(body, &["requests", "instances"])).iter().chain([body]);
        request(inputs.flat_map(|input| gemini::content(&input["content"])).collect())
    }

    fn reply(&self, body: &Value) -> Reply {
        let predictions = list(&body["predictions"]).iter();
        let predicted = sum(predictions.map(|p| &p["embeddings"]["statistics"]["token_count"]));
        reply(body, count(&body["usageMetadata"]["promptTokenCount"]).or(predicted))
    }
}

pub(super) struct Cohere;

impl Format for Cohere {
    fn request(&self, body: &Value) -> Request {
        let mut inputs = parts::prompts(&body["texts"]);
        inputs.extend(list(&body["images"]).iter().filter_map(|i| parts::uri("image", None, i)));
        inputs.extend(list(&body["inputs"]).iter().flat_map(openai_chat::message_parts));
        request(inputs)
    }

    fn reply(&self, body: &Value) -> Reply {
        reply(body, count(&first(&body["meta"], &["tokens", "billed_units"])["input_tokens"]))
    }
}

pub(super) struct Ollama;

impl Format for Ollama {
    fn request(&self, body: &Value) -> Request {
        request(parts::prompts(first(body, &["input", "prompt"])))
    }

    fn reply(&self, body: &Value) -> Reply {
        ollama::reply(body, Vec::new())
    }
}

fn request(inputs: Vec<Part>) -> Request {
    let mut request = Request::default();
    request.push_any("user", inputs);
    request
}

fn reply(body: &Value, input_tokens: Option<u64>) -> Reply {
    Reply {
        id: string(&body["id"]),
        model: string(&body["model"]),
        usage: Usage { input_tokens, ..Usage::default() },
        ..Reply::default()
    }
}
