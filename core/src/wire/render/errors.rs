//! Error responses, in the shape from which each provider's SDK picks its exception.

use serde_json::{Value, json};

use super::Rendered;
use crate::wire::Api;

impl Api {
    /// An error as the provider sends it. SDKs that heed such headers retry a 429 or a 5xx at once,
    /// and no other status.
    pub fn render_error(self, status: u16, message: &str) -> Rendered {
        let mut rendered = Rendered { status, ..Rendered::json(&body(self, status, message)) };
        let mut header =
            |name: &str, value: &str| rendered.headers.push((name.into(), value.into()));
        let passes = status == 429 || status >= 500;
        // Not 0, which SDKs take for no advice.
        match (self, passes) {
            (Api::BedrockConverse, true) => header("x-amz-retry-after", "1"),
            (_, true) => header("retry-after-ms", "1"),
            (_, false) => header("x-should-retry", "false"),
        }
        if self == Api::BedrockConverse {
            header("x-amzn-errortype", bedrock(status));
        }
        rendered
    }
}

fn body(api: Api, status: u16, message: &str) -> Value {
    match api {
        Api::Manual
        | Api::OpenaiChat
        | Api::OpenaiResponses
        | Api::OpenaiCompletions
        | Api::OpenaiEmbeddings => {
            let (kind, code) = openai(status);
            json!({"error": {"message": message, "type": kind, "param": null, "code": code}})
        }
        Api::AnthropicMessages => {
            json!({"type": "error", "error": {"type": anthropic(status), "message": message}})
        }
        Api::Gemini | Api::GeminiEmbeddings => {
            json!({"error": {"code": status, "message": message, "status": google(status)}})
        }
        Api::BedrockConverse | Api::CohereV1 | Api::CohereV2 | Api::CohereEmbeddings => {
            json!({"message": message})
        }
        Api::OllamaChat | Api::OllamaGenerate | Api::OllamaEmbeddings => json!({"error": message}),
    }
}

fn openai(status: u16) -> (&'static str, Option<&'static str>) {
    match status {
        401 => ("invalid_request_error", Some("invalid_api_key")),
        429 => ("rate_limit_error", Some("rate_limit_exceeded")),
        500.. => ("server_error", None),
        _ => ("invalid_request_error", None),
    }
}

fn anthropic(status: u16) -> &'static str {
    match status {
        401 => "authentication_error",
        402 => "billing_error",
        403 => "permission_error",
        404 => "not_found_error",
        413 => "request_too_large",
        429 => "rate_limit_error",
        504 => "timeout_error",
        529 => "overloaded_error",
        500.. => "api_error",
        _ => "invalid_request_error",
    }
}

fn google(status: u16) -> &'static str {
    match status {
        401 => "UNAUTHENTICATED",
        403 => "PERMISSION_DENIED",
        404 => "NOT_FOUND",
        409 => "ABORTED",
        429 => "RESOURCE_EXHAUSTED",
        503 => "UNAVAILABLE",
        408 | 504 => "DEADLINE_EXCEEDED",
        500.. => "INTERNAL",
        _ => "INVALID_ARGUMENT",
    }
}

fn bedrock(status: u16) -> &'static str {
    match status {
        401 | 403 => "AccessDeniedException",
        404 => "ResourceNotFoundException",
        408 => "ModelTimeoutException",
        424 => "ModelErrorException",
        429 => "ThrottlingException",
        503 => "ServiceUnavailableException",
        500.. => "InternalServerException",
        _ => "ValidationException",
    }
}
