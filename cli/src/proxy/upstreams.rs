//! The only places that the proxy forwards to. A request names one by the first part of its path.

use std::collections::BTreeMap;

use axum::http::StatusCode;
use reqwest::Url;

use super::Refusal;

const KNOWN: &[(&str, &str)] = &[
    ("anthropic", "https://api.anthropic.com"),
    ("cerebras", "https://api.cerebras.ai"),
    ("cohere", "https://api.cohere.com"),
    ("deepseek", "https://api.deepseek.com"),
    ("fireworks", "https://api.fireworks.ai"),
    ("google", "https://generativelanguage.googleapis.com"),
    ("groq", "https://api.groq.com"),
    ("lmstudio", "http://127.0.0.1:1234"),
    ("mistral", "https://api.mistral.ai"),
    ("ollama", "http://127.0.0.1:11434"),
    ("openai", "https://api.openai.com"),
    ("openrouter", "https://openrouter.ai"),
    ("perplexity", "https://api.perplexity.ai"),
    ("together", "https://api.together.xyz"),
    ("xai", "https://api.x.ai"),
];

pub struct Upstreams(BTreeMap<String, String>);

impl Upstreams {
    /// The user's `own` add to the known ones, and replace those of the same name.
    pub fn new(own: BTreeMap<String, String>) -> Self {
        Self(KNOWN.iter().map(|&(name, base)| (name.into(), base.into())).chain(own).collect())
    }

    pub(super) fn url(&self, path: &str, query: Option<&str>) -> Result<Url, Refusal> {
        let (name, rest) = path
            .trim_start_matches('/')
            .split_once('/')
            .unwrap_or((path.trim_start_matches('/'), ""));
        let base = self.0.get(name).ok_or_else(|| {
            let names = self.0.keys().map(String::as_str).collect::<Vec<_>>().join(", ");
            Refusal(StatusCode::NOT_FOUND, format!("the path must start with an upstream: {names}. Add one with --upstream NAME=URL"))
        })?;
        let base = format!("{}/", base.trim_end_matches('/'));
        let parsed = Url::parse(&base).ok().zip(Url::parse(&format!("{base}{rest}")).ok());
        // Parsing resolves `..` in any spelling.
        let (_, mut url) = parsed
            .filter(|(base, url)| url.as_str().starts_with(base.as_str()))
            .ok_or_else(|| {
                Refusal(
                    StatusCode::BAD_REQUEST,
                    format!("the path leads outside the upstream {name}"),
                )
            })?;
        url.set_query(query);
        Ok(url)
    }
}
