//! Which requests are model calls, to which model and provider, and what they cost.

use std::time::{Duration, SystemTime};

use wakeline_core::model::Usage;
use wakeline_core::wire::{Api, cost, provider};

const VERTEX: &str = "/v1/projects/p/locations/l/publishers";

fn recognise(path: &str, body: &str) -> Option<Api> {
    Api::recognise("POST", &format!("http://gateway.test/team{path}"), Some(body.as_bytes()))
}

#[test]
fn a_distinctive_path_is_enough_whatever_the_body() {
    for (path, api) in [
        ("/chat/completions/", Api::OpenaiChat),
        ("/openai/deployments/d/chat/completions?api-version=1", Api::OpenaiChat),
        ("/openai/deployments/d/embeddings", Api::OpenaiEmbeddings),
        ("/v1/responses", Api::OpenaiResponses),
        ("/v1/messages?beta=true", Api::AnthropicMessages),
        (&format!("{VERTEX}/anthropic/models/c@1:streamRawPredict"), Api::AnthropicMessages),
        (&format!("{VERTEX}/google/models/text-embedding-005:predict"), Api::GeminiEmbeddings),
        ("/v1beta/models/g:streamGenerateContent?alt=sse", Api::Gemini),
        ("/v1beta/models/g%3AgenerateContent", Api::Gemini),
        ("/v1beta/models/g:batchEmbedContents", Api::GeminiEmbeddings),
        ("/model/a.b-v1:0/converse-stream", Api::BedrockConverse),
    ] {
        assert_eq!(recognise(path, "{not json"), Some(api), "{path}");
    }
}

#[test]
fn a_generic_path_needs_the_keys_of_its_api() {
    let own = r#"{"message": "model", "input": "a \"model\": 1", "messages": [], "prompt": ""}"#;
    for (path, body, api) in [
        ("/messages", r#"{"model":"m","max_tokens" : 1,"messages":[]}"#, Api::AnthropicMessages),
        ("/v1/responses", r#"{"model":"m","input":"hi"}"#, Api::OpenaiResponses),
        ("/completions", r#"{"model":"m","prompt":"hi"}"#, Api::OpenaiCompletions),
        ("/embeddings", r#"{"model":"m","input":"hi"}"#, Api::OpenaiEmbeddings),
        ("/api/embeddings", r#"{"model":"m","prompt":"hi"}"#, Api::OllamaEmbeddings),
        ("/api/embed", r#"{"model":"m","input":"hi"}"#, Api::OllamaEmbeddings),
        ("/api/chat", r#"{"model":"m","messages":[]}"#, Api::OllamaChat),
        ("/api/generate", r#"{"model":"m","prompt":"hi"}"#, Api::OllamaGenerate),
        ("/v1/chat", r#"{"model":"m","message":"hi"}"#, Api::CohereV1),
        ("/v2/chat", r#"{"model":"m","messages":[]}"#, Api::CohereV2),
        ("/v2/embed", r#"{"model":"m","texts":[]}"#, Api::CohereEmbeddings),
    ] {
        assert_eq!(recognise(path, body), Some(api), "{path}");
        assert_eq!(recognise(path, own), None, "{path}");
        assert_eq!(Api::recognise("post", path, None), Some(api), "{path}");
    }
}

#[test]
fn a_providers_own_host_needs_no_keys() {
    let stored_prompt = br#"{"prompt": {"id": "pmpt_1"}}"#;
    let api = Api::recognise("POST", "https://api.openai.com/v1/responses", Some(stored_prompt));
    assert_eq!(api, Some(Api::OpenaiResponses));
}

#[test]
fn a_providers_other_endpoints_are_no_model_calls() {
    let body = r#"{"model":"m","messages":[],"input":""}"#;
    for path in [
        "/v1/messages/count_tokens",
        "/v1/threads/t/messages",
        "/v1/responses/r/cancel",
        "/v1beta/models/g:countTokens",
        "/search?next=/chat/completions",
        "/converse",
        &format!("{VERTEX}/anthropic/models/count-tokens:rawPredict"),
    ] {
        assert_eq!(recognise(path, body), None, "{path}");
    }
    assert_eq!(Api::recognise("GET", "/v1/chat/completions", None), None);
}

#[test]
fn the_model_is_in_the_top_level_of_the_body_or_in_the_url() {
    let nested = r#"{"metadata": {"model": "no"}, "model": "a\/b"}"#;
    for (api, url, body, model) in [
        (Api::OpenaiChat, "/v1/chat/completions", nested, Some("a/b")),
        (Api::OpenaiChat, "/v1/chat/completions", "{", None),
        (Api::OpenaiChat, "/openai/deployments/prod/chat/completions", "{}", Some("prod")),
        (Api::Gemini, "/v1/models/gemini-x:generateContent?key=k", "{}", Some("gemini-x")),
        (Api::AnthropicMessages, "/models/claude%402:rawPredict", "{}", Some("claude@2")),
        (Api::BedrockConverse, "/model/arn%3Aaws%2Fa%3A0/converse", "{}", Some("arn:aws/a:0")),
        (Api::Manual, "", r#"{"request": {"model": "m"}}"#, Some("m")),
        (Api::Manual, "", r#"["hi", {"model": "m"}]"#, Some("m")),
        (Api::Manual, "", r#""hi""#, None),
    ] {
        assert_eq!(api.requested_model(url, body.as_bytes()).as_deref(), model, "{url} {body}");
    }
}

#[test]
fn the_provider_is_named_by_its_host() {
    for (url, name) in [
        ("https://user:pass@API.Groq.com:443/openai/v1", "groq"),
        ("https://acme.openai.azure.com/openai", "azure"),
        ("https://europe-west1-aiplatform.googleapis.com/v1", "google"),
        ("https://bedrock-runtime.eu-west-1.amazonaws.com/openai/v1", "aws"),
        ("https://api.x.ai/v1", "xai"),
        ("http://[::1]:11434/v1", "ollama"),
        ("http://localhost:1234/v1", "lmstudio"),
        ("http://localhost:8000/v1", "openai"),
        ("https://notx.ai/api.groq.com", "openai"),
    ] {
        assert_eq!(provider(Api::OpenaiChat, url), name, "{url}");
    }
    assert_eq!(provider(Api::AnthropicMessages, "http://gateway.test"), "anthropic");
    assert_eq!(provider(Api::Manual, ""), "local");
}

fn tokens(input: u64, output: u64) -> Usage {
    Usage { input_tokens: Some(input), output_tokens: Some(output), ..Usage::default() }
}

fn micro_dollars(provider: &str, model: &str, usage: Usage) -> Option<f64> {
    let at = SystemTime::UNIX_EPOCH + Duration::from_secs(1_760_000_000);
    cost(provider, model, &usage, at).map(|dollars| (dollars * 1e6).round())
}

#[test]
fn cached_and_reasoning_tokens_are_priced_once() {
    let gpt = |usage| micro_dollars("openai", "gpt-4o-2024-08-06", usage);
    let plain = tokens(1000, 100);
    assert_eq!(gpt(plain), Some(3500.0));
    assert_eq!(gpt(Usage { reasoning_tokens: Some(60), ..plain }), Some(3500.0));
    assert_eq!(gpt(Usage { cache_read_tokens: Some(800), ..plain }), Some(2500.0));
    assert_eq!(gpt(Usage { cache_read_tokens: Some(5000), ..plain }), Some(2250.0));
    let written = Usage { cache_write_tokens: Some(1000), ..plain };
    assert_eq!(micro_dollars("anthropic", "claude-sonnet-4-20250514", written), Some(5250.0));
}

#[test]
fn a_model_behind_a_gateway_is_priced_by_its_name() {
    for provider in ["openai", "acme-gateway"] {
        let price = micro_dollars(provider, "claude-sonnet-4-20250514", tokens(1000, 100));
        assert_eq!(price, Some(4500.0), "{provider}");
    }
}

#[test]
fn each_cloud_is_priced_under_its_own_name() {
    for (provider, model) in [
        ("aws", "us.amazon.nova-lite-v1:0"),
        ("azure", "gpt-4o"),
        ("google", "models/gemini-2.5-flash"),
        ("groq", "llama-3.3-70b-versatile"),
        ("openrouter", "openai/gpt-4o"),
        ("xai", "grok-3"),
    ] {
        assert!(micro_dollars(provider, model, tokens(1000, 100)).is_some(), "{provider}");
    }
}

#[test]
fn an_unknown_cost_is_none_and_never_zero() {
    assert_eq!(micro_dollars("openai", "no-such-model", tokens(10, 10)), None);
    assert_eq!(micro_dollars("openai", "gpt-4o", Usage::default()), None);
    assert_eq!(micro_dollars("openai", "gpt-4o", tokens(0, 0)), None);
    assert_eq!(micro_dollars("ollama", "deepseek-chat", tokens(10, 10)), None);
}
