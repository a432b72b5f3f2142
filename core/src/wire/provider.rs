//! Names the provider of a model call by the host that it went to.

use super::{Api, url};

/// Each domain stands for its subdomains too.
const DOMAINS: &[(&str, &[&str])] = &[
    ("openai", &["openai.com"]),
    ("anthropic", &["anthropic.com"]),
    (
        "azure",
        &[
            "openai.azure.com",
            "openai.azure.us",
            "ai.azure.com",
            "cognitiveservices.azure.com",
            "api.cognitive.microsoft.com",
        ],
    ),
    ("google", &["generativelanguage.googleapis.com"]),
    ("cohere", &["cohere.com", "cohere.ai"]),
    ("ollama", &["ollama.com"]),
    ("mistral", &["mistral.ai"]),
    ("groq", &["groq.com"]),
    ("together", &["together.xyz", "together.ai"]),
    ("fireworks", &["fireworks.ai"]),
    ("deepseek", &["deepseek.com"]),
    ("perplexity", &["perplexity.ai"]),
    ("openrouter", &["openrouter.ai"]),
    ("xai", &["x.ai"]),
    ("cerebras", &["cerebras.ai"]),
    ("huggingface", &["huggingface.co", "huggingface.cloud"]),
    ("moonshot", &["moonshot.ai", "moonshot.cn"]),
    ("zai", &["z.ai"]),
    ("minimax", &["minimax.io", "minimaxi.com"]),
    ("novita", &["novita.ai"]),
    ("deepinfra", &["deepinfra.com"]),
    ("sambanova", &["sambanova.ai"]),
    ("nvidia", &["api.nvidia.com"]),
    ("voyage", &["voyageai.com"]),
];

/// The provider's name. An unknown host gives the vendor whose API it speaks.
pub fn provider(api: Api, url: &str) -> &'static str {
    let vendor = match api {
        Api::Manual => return "local",
        Api::OpenaiChat | Api::OpenaiResponses | Api::OpenaiCompletions | Api::OpenaiEmbeddings => {
            "openai"
        }
        Api::AnthropicMessages => "anthropic",
        Api::Gemini | Api::GeminiEmbeddings => "google",
        Api::BedrockConverse => "aws",
        Api::CohereV1 | Api::CohereV2 | Api::CohereEmbeddings => "cohere",
        Api::OllamaChat | Api::OllamaGenerate | Api::OllamaEmbeddings => "ollama",
    };
    by_host(url).unwrap_or(vendor)
}

pub(super) fn by_host(url: &str) -> Option<&'static str> {
    let (host, port) = url::host_and_port(url);
    let host = host.trim_end_matches('.');
    let under = |domain: &str| is_under(host, domain);
    if under("localhost") || matches!(host, "127.0.0.1" | "[::1]" | "0.0.0.0") {
        return match port? {
            11434 => Some("ollama"),
            1234 => Some("lmstudio"),
            _ => None,
        };
    }
    // These two clouds put the region into the host, beside the service's name.
    if under("googleapis.com") && host.contains("aiplatform.") {
        return Some("google");
    }
    if (under("amazonaws.com") || under("api.aws")) && host.contains("bedrock") {
        return Some("aws");
    }
    DOMAINS.iter().find(|(_, domains)| domains.iter().any(|d| under(d))).map(|(name, _)| *name)
}

fn is_under(host: &str, domain: &str) -> bool {
    let split = host.len().checked_sub(domain.len()).and_then(|at| host.split_at_checked(at));
    split.is_some_and(|(sub, rest)| {
        rest.eq_ignore_ascii_case(domain) && (sub.is_empty() || sub.ends_with('.'))
    })
}
