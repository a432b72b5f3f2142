//! Tells model calls from other HTTP requests. This runs on the agent's thread for every request.

use memchr::memmem;

use super::{Api, provider, url};
use crate::json;

/// Paths that only a model's API has.
const DISTINCTIVE: &[(&str, Api)] = &[
    ("/chat/completions", Api::OpenaiChat),
    ("/v1/messages", Api::AnthropicMessages),
    ("/responses/compact", Api::OpenaiResponses),
];

/// The body must have one key out of each group.
type Keys = &'static [&'static [&'static str]];

/// Paths that any application might have. The first row that fits wins.
const GENERIC: &[(&str, Keys, Api)] = &[
    (
        "/responses",
        &[&["model", "previous_response_id"], &["input", "prompt", "instructions", "conversation"]],
        Api::OpenaiResponses,
    ),
    ("/completions", &[&["model", "max_tokens"], &["prompt"]], Api::OpenaiCompletions),
    ("/completions", &[&["model", "agent_id"], &["messages"]], Api::OpenaiChat),
    ("/api/embeddings", &[&["model"], &["prompt"]], Api::OllamaEmbeddings),
    ("/embeddings", &[&["model", "encoding_format"], &["input"]], Api::OpenaiEmbeddings),
    ("/messages", &[&["model"], &["max_tokens"], &["messages"]], Api::AnthropicMessages),
    ("/api/chat", &[&["model"], &["messages"]], Api::OllamaChat),
    ("/api/generate", &[&["model"], &["prompt"]], Api::OllamaGenerate),
    ("/api/embed", &[&["model"], &["input"]], Api::OllamaEmbeddings),
    ("/v2/chat", &[&["model"], &["messages"]], Api::CohereV2),
    ("/v1/chat", &[&["message"], &["model", "chat_history", "preamble"]], Api::CohereV1),
    ("/v1/embed", COHERE_EMBED, Api::CohereEmbeddings),
    ("/v2/embed", COHERE_EMBED, Api::CohereEmbeddings),
];

const COHERE_EMBED: Keys = &[&["model", "input_type"], &["texts", "images", "inputs"]];

pub(super) fn api(url: &str, body: Option<&[u8]>) -> Option<Api> {
    let path = url::path(url);
    if let Some((_, api)) = DISTINCTIVE.iter().find(|(suffix, _)| path.ends_with(suffix)) {
        return Some(*api);
    }
    if let Some((resource, method)) = url::google_method(path) {
        return google(resource, method);
    }
    if path.ends_with("/converse") || path.ends_with("/converse-stream") {
        return path.contains("/model/").then_some(Api::BedrockConverse);
    }
    let mut rows = GENERIC.iter().filter(|(suffix, ..)| path.ends_with(suffix));
    let fits = |keys: Keys, body| keys.iter().all(|group| group.iter().any(|k| has_key(body, k)));
    let by_body = rows.clone().find(|(_, keys, _)| body.is_none_or(|body| fits(keys, body)));
    let row = by_body.or_else(|| rows.next().filter(|row| is_vouched_for(row.2, url, body)));
    row.map(|(.., api)| *api)
}

fn google(resource: &str, method: &str) -> Option<Api> {
    let model = resource.rsplit('/').next().unwrap_or_default();
    match method {
        "generateContent" | "streamGenerateContent" => Some(Api::Gemini),
        "embedContent" | "batchEmbedContents" => Some(Api::GeminiEmbeddings),
        "predict" if model.contains("embedding") => Some(Api::GeminiEmbeddings),
        "rawPredict" | "streamRawPredict" if model != "count-tokens" => {
            if resource.contains("/publishers/anthropic/") {
                Some(Api::AnthropicMessages)
            } else {
                resource.contains("/publishers/mistralai/").then_some(Api::OpenaiChat)
            }
        }
        _ => None,
    }
}

/// Whether a request is a model call although its body lacks the keys: it goes to the API's own
/// server, or it is malformed and on the API's exact path.
fn is_vouched_for(api: Api, url: &str, body: Option<&[u8]>) -> bool {
    let host = provider::by_host(url);
    match api {
        Api::OpenaiResponses | Api::OpenaiCompletions | Api::OpenaiEmbeddings => {
            let parent = url::path(url).rsplit_once('/').map_or("", |(parent, _)| parent);
            host.is_some()
                || parent.contains("/openai/deployments/")
                || (parent.ends_with("/v1") && !body.is_some_and(is_whole_object))
        }
        Api::CohereV1 | Api::CohereV2 | Api::CohereEmbeddings => host == Some("cohere"),
        Api::OllamaChat | Api::OllamaGenerate | Api::OllamaEmbeddings => host == Some("ollama"),
        _ => false,
    }
}

fn is_whole_object(body: &[u8]) -> bool {
    let start = json::skip_space(body, 0);
    body.get(start) == Some(&b'{') && json::value_end(body, start).is_some()
}

/// Whether `"key":` occurs at any depth. In a string its quotes would be escaped.
fn has_key(body: &[u8], key: &str) -> bool {
    memmem::find_iter(body, key).any(|at| {
        let end = at + key.len();
        body[..at].ends_with(b"\"")
            && body.get(end) == Some(&b'"')
            && body.get(json::skip_space(body, end + 1)) == Some(&b':')
    })
}

/// Whether a POST of no known API is still a model's work, which is then kept whole. Without
/// `body`, whether it may be.
pub fn resembles_model_call(url: &str, body: Option<&[u8]>) -> bool {
    let path = url::path(url);
    let invokes = path.ends_with("/invoke") || path.ends_with("/invoke-with-response-stream");
    let has = |body, key| json::member(body, key).is_some();
    let inputs = ["messages", "prompt", "input", "inputs", "contents", "query"];
    invokes && path.contains("/model/")
        || body.map_or_else(
            || provider::by_host(url).is_some(),
            |body| {
                has_key(body, "model")
                    && has(body, "model")
                    && inputs.iter().any(|key| has(body, key))
            },
        )
}
