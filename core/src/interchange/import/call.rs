//! A model call as another tool tells of it.

use crate::model::{Call, Cost, Usage};

/// Its cost is left for the intake to work out.
pub fn settled(provider: Option<String>, model: Option<String>, usage: Usage) -> Call {
    let provider = provider.map(|name| self::provider(&name));
    let provider = provider.unwrap_or_else(|| maker(model.as_deref().unwrap_or_default()).into());
    Call { provider, model, stream: false, first_token_micros: None, usage, cost: Cost::Unknown }
}

/// Wakeline's name for what the conventions call `aws.bedrock`, or an SDK `openai.chat`.
fn provider(name: &str) -> String {
    let name = name.to_ascii_lowercase();
    match name.split(['.', '_', '-']).next().unwrap_or_default() {
        "gcp" | "google" | "gemini" | "vertex" | "vertexai" => "google",
        "aws" | "amazon" | "bedrock" => "aws",
        "az" | "azure" => "azure",
        "mistral" | "mistralai" => "mistral",
        "x" | "xai" => "xai",
        _ => name.split('.').next().unwrap_or_default(),
    }
    .into()
}

fn maker(model: &str) -> &'static str {
    match model.split('-').next().unwrap_or_default() {
        "gpt" | "chatgpt" | "o1" | "o3" | "o4" => "openai",
        "claude" => "anthropic",
        "gemini" => "google",
        _ => "unknown",
    }
}
