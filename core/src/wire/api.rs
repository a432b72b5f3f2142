//! The provider APIs that wakeline reads, and the way from each to its format.

use serde_json::Value;

use super::format::{Format, Request};
use super::response::{self, Response};
use super::{
    anthropic, bedrock, cohere_v1, cohere_v2, embeddings, fields, gemini, manual, ollama,
    openai_chat, openai_completions, openai_responses, recognise, url,
};
use crate::model::{Api, Step};

impl Api {
    /// The API that an HTTP request calls, if it is a model call. Allocates and parses nothing.
    ///
    /// A path that any application might have, such as `/messages`, counts only with the API's keys
    /// in the body. Without `body` the path alone decides, so such a path counts: ask again once
    /// the body has been read.
    pub fn recognise(method: &str, url: &str, body: Option<&[u8]>) -> Option<Api> {
        method.eq_ignore_ascii_case("POST").then(|| recognise::api(url, body))?
    }

    /// The model that a request asks for, from the top level of its body or from its URL.
    pub fn requested_model(self, url: &str, body: &[u8]) -> Option<String> {
        let in_body = || fields::raw_string(body, "model");
        match self {
            Api::Manual => manual::requested_model(body),
            Api::Gemini | Api::GeminiEmbeddings | Api::BedrockConverse => {
                url::model(url).or_else(in_body)
            }
            _ => in_body().or_else(|| url::model(url)),
        }
    }

    /// Whether its calls are turns of a conversation, as embeddings are not.
    pub fn converses(self) -> bool {
        !matches!(
            self,
            Api::OpenaiEmbeddings
                | Api::GeminiEmbeddings
                | Api::CohereEmbeddings
                | Api::OllamaEmbeddings
        )
    }

    /// The normal form of a request's body.
    pub fn request(self, body: &Value) -> Request {
        self.format().request(body)
    }

    /// Reads a decompressed response, which may be a stream, partial or garbage.
    pub fn response(self, status: u16, body: &[u8]) -> Response {
        response::read(self, status, body)
    }

    pub(super) fn format(self) -> &'static dyn Format {
        match self {
            Api::Manual => &manual::Manual,
            Api::OpenaiChat => &openai_chat::Chat,
            Api::OpenaiResponses => &openai_responses::Responses,
            Api::OpenaiCompletions => &openai_completions::Completions,
            Api::OpenaiEmbeddings => &embeddings::Openai,
            Api::AnthropicMessages => &anthropic::Messages,
            Api::Gemini => &gemini::Gemini,
            Api::BedrockConverse => &bedrock::Converse,
            Api::CohereV1 => &cohere_v1::Chat,
            Api::CohereV2 => &cohere_v2::Chat,
            Api::OllamaChat => &ollama::Chat,
            Api::OllamaGenerate => &ollama::Generate,
            Api::GeminiEmbeddings => &embeddings::Gemini,
            Api::CohereEmbeddings => &embeddings::Cohere,
            Api::OllamaEmbeddings => &embeddings::Ollama,
        }
    }
}

impl Step {
    /// What a model call was answered; `None` for any other step.
    pub fn read_response(&self) -> Option<Response> {
        let status = self.response.as_ref().map_or(200, |head| head.status);
        Some(self.api?.response(status, &self.output.bytes))
    }
}
