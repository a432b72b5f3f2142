//! Turns the normal form back into each provider's bytes, for mocks and faults. The same draft
//! always gives the same bytes.

mod errors;
mod frames;
mod turn;

mod anthropic;
mod bedrock;
mod cohere_v1;
mod cohere_v2;
mod embeddings;
mod gemini;
mod manual;
mod ollama;
mod openai_chat;
mod openai_completions;
mod openai_responses;

use serde_json::Value;

pub use frames::mend_checksums;
use turn::Turn;

use super::{Api, Reply, url};
use crate::model::{ToolCall, Usage};

/// Why the model stopped.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Finish {
    #[default]
    Natural,
    Length,
    /// The draft's text is the refusal.
    Refusal,
}

/// A reply that no provider's format has been chosen for.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Draft {
    /// Makes the ids of the response and of its tool calls, which differ for each serial.
    pub serial: u64,
    pub text: String,
    pub reasoning: Option<String>,
    /// A call without an id is given one. Arguments that are a string go out verbatim where the
    /// API carries text.
    pub tool_calls: Vec<ToolCall>,
    /// Missing input and output counts are estimated.
    pub usage: Usage,
    pub finish: Finish,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Rendered {
    pub status: u16,
    pub headers: Vec<(String, String)>,
    /// One for each event of a stream, or the one body.
    pub parts: Vec<Vec<u8>>,
}

impl Rendered {
    fn new(content_type: &str, parts: Vec<Vec<u8>>) -> Rendered {
        Rendered { status: 200, headers: vec![("content-type".into(), content_type.into())], parts }
    }

    pub(crate) fn json(body: &Value) -> Rendered {
        Rendered::new("application/json", vec![body.to_string().into()])
    }
}

impl Api {
    /// Whether a request asks for a stream.
    pub fn streams(self, url: &str, request: &Value) -> bool {
        let path = url::path(url);
        match self {
            _ if self == Api::Manual || !self.converses() => false,
            Api::Gemini => path.ends_with("streamGenerateContent"),
            Api::BedrockConverse => path.ends_with("/converse-stream"),
            Api::OllamaChat | Api::OllamaGenerate => request["stream"] != false,
            _ => request["stream"] == true,
        }
    }

    /// The response that answers a request with `draft`, streamed if the request asks for that.
    /// Embeddings take only the draft's usage.
    pub fn render(self, url: &str, request: &Value, draft: &Draft) -> Rendered {
        self.render_as(url, request, draft, &Reply::default())
    }

    /// Renders under the id and model of `real`, so that a later request can still refer to it.
    pub(crate) fn render_as(
        self,
        url: &str,
        request: &Value,
        draft: &Draft,
        real: &Reply,
    ) -> Rendered {
        let render = match self {
            Api::Manual => manual::render,
            Api::OpenaiChat => openai_chat::render,
            Api::OpenaiResponses => openai_responses::render,
            Api::OpenaiCompletions => openai_completions::render,
            Api::OpenaiEmbeddings => embeddings::openai,
            Api::AnthropicMessages => anthropic::render,
            Api::Gemini => gemini::render,
            Api::BedrockConverse => bedrock::render,
            Api::CohereV1 => cohere_v1::render,
            Api::CohereV2 => cohere_v2::render,
            Api::OllamaChat => ollama::chat,
            Api::OllamaGenerate => ollama::generate,
            Api::GeminiEmbeddings => embeddings::gemini,
            Api::CohereEmbeddings => embeddings::cohere,
            Api::OllamaEmbeddings => embeddings::ollama,
        };
        render(&Turn::new(self, url, request, draft, real))
    }
}
