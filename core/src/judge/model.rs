//! Which model to call, as users give it, and the address and key that this comes to.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer};
use serde_json::{Map, Value};

use crate::model::Api;
use crate::record::current_settings;
use crate::{Error, Result};

/// It may be written as its `model` alone.
#[derive(Clone, Default, PartialEq, Deserialize)]
#[serde(
    remote = "Self",
    default,
    deny_unknown_fields,
    expecting = "a model's name, or its settings"
)]
pub struct Model {
    /// `NAME` or `PROVIDER:NAME`, where the provider is `openai`, `anthropic` or `ollama`.
    pub model: Option<String>,
    /// The base URL, as the provider's SDK takes it.
    pub url: Option<String>,
    pub key: Option<String>,
    pub headers: BTreeMap<String, String>,
    /// Members of each request's body, such as `temperature`. A null takes one out.
    pub settings: Map<String, Value>,
    /// Seconds that one attempt may take.
    pub timeout: Option<f64>,
    /// A variable that it needs and that is not set. Only a replay or a mock can then answer.
    #[serde(skip)]
    pub unset: Option<String>,
}

impl<'de> Deserialize<'de> for Model {
    fn deserialize<D: Deserializer<'de>>(given: D) -> std::result::Result<Self, D::Error> {
        match Value::deserialize(given)? {
            Value::String(name) => Ok(Self::named(name)),
            other => Self::deserialize(other).map_err(serde::de::Error::custom),
        }
    }
}

pub(super) struct Address {
    pub api: Api,
    pub name: String,
    pub url: String,
    pub headers: BTreeMap<String, String>,
    /// The variable to set before anything can be sent.
    pub unset: Option<String>,
}

struct Provider {
    api: Api,
    base: &'static str,
    base_variable: &'static str,
    key_variable: Option<&'static str>,
}

const OPENAI: Provider = Provider {
    api: Api::OpenaiChat,
    base: "https://api.openai.com/v1",
    base_variable: "OPENAI_BASE_URL",
    key_variable: Some("OPENAI_API_KEY"),
};
const ANTHROPIC: Provider = Provider {
    api: Api::AnthropicMessages,
    base: "https://api.anthropic.com",
    base_variable: "ANTHROPIC_BASE_URL",
    key_variable: Some("ANTHROPIC_API_KEY"),
};
const OLLAMA: Provider = Provider {
    api: Api::OpenaiChat,
    base: "http://127.0.0.1:11434",
    base_variable: "OLLAMA_HOST",
    key_variable: None,
};

impl Model {
    pub fn named(model: impl Into<String>) -> Self {
        Self { model: Some(model.into()), ..Self::default() }
    }

    /// With what it leaves out taken from `other`. A key never goes to a URL that it was not given
    /// with, nor either of them to another provider.
    pub fn or(mut self, other: &Self) -> Self {
        self.model = self.model.or_else(|| other.model.clone());
        let provider = |model: &Self| model.model.as_deref().map(|model| split(model).0.base);
        let is_same_server = self.url.as_ref().is_none_or(|url| Some(url) == other.url.as_ref())
            && provider(other).is_none_or(|theirs| Some(theirs) == provider(&self));
        if is_same_server {
            self.url = other.url.clone();
            self.unset = self.unset.or_else(|| other.unset.clone());
            self.key = self.key.or_else(|| other.key.clone());
            self.headers = other.headers.clone().into_iter().chain(self.headers).collect();
        }
        self.settings = other.settings.clone().into_iter().chain(self.settings).collect();
        self.timeout = self.timeout.or(other.timeout);
        self
    }

    /// With what it leaves out taken from the settings `judge`, `judge_url` and `judge_key`.
    pub fn or_configured(self) -> Self {
        self.or(&current_settings().judge)
    }

    pub(super) fn address(&self) -> Result<Address> {
        let (provider, name) = split(self.model.as_deref().unwrap_or_default());
        if name.is_empty() {
            return Err(Error::Usage(
                "no model is named. Set WAKELINE_JUDGE to one, such as gpt-4o-mini, \
                 anthropic:claude-haiku-4-5 or ollama:llama3.2"
                    .into(),
            ));
        }
        let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
        let mut base = self.url.clone().or_else(|| variable(provider.base_variable));
        if provider.key_variable.is_none() && self.url.is_none() {
            base = base.map(ollama_url);
        }
        let base = base.unwrap_or(provider.base.into());
        let refusal = || Error::Usage("a model's url must be an http(s) URL".into());
        let mut url = reqwest::Url::parse(&base).map_err(|_| refusal())?;
        if !matches!(url.scheme(), "http" | "https") {
            return Err(refusal());
        }
        let is_providers_own =
            base.starts_with(&format!("{}/", provider.base)) || base == provider.base;
        url.set_path(&path(provider.api, url.path().trim_end_matches('/')));

        let key_variable = provider.key_variable.filter(|_| self.url.is_none() || is_providers_own);
        let key = self.key.clone().or_else(|| variable(key_variable?));
        let mut headers = BTreeMap::from([("content-type".into(), "application/json".into())]);
        if provider.api == Api::AnthropicMessages {
            headers.insert("anthropic-version".into(), "2023-06-01".into());
            headers.extend(key.clone().map(|key| ("x-api-key".into(), key)));
        } else {
            headers.extend(key.iter().map(|key| ("authorization".into(), format!("Bearer {key}"))));
        }
        headers.extend(self.headers.iter().map(|(name, it)| (name.to_lowercase(), it.clone())));
        let has_key = ["authorization", "x-api-key"].iter().any(|name| headers.contains_key(*name));
        let missing_key = key_variable.filter(|_| is_providers_own && !has_key);
        let unset = self.unset.clone().or(missing_key.map(Into::into));
        Ok(Address { api: provider.api, name: name.into(), url: url.into(), headers, unset })
    }
}

/// A model's own name may hold a colon, as `llama3.2:3b` does.
fn split(model: &str) -> (&'static Provider, &str) {
    match model.split_once(':') {
        Some(("openai", name)) => (&OPENAI, name),
        Some(("anthropic", name)) => (&ANTHROPIC, name),
        Some(("ollama", name)) => (&OLLAMA, name),
        _ if model.starts_with("claude") => (&ANTHROPIC, model),
        _ => (&OPENAI, model),
    }
}

/// `OLLAMA_HOST` may leave out the scheme and the port.
fn ollama_url(host: String) -> String {
    match (host.contains("://"), host.contains(':')) {
        (true, _) => host,
        (false, true) => format!("http://{host}"),
        (false, false) => format!("http://{host}:11434"),
    }
}

fn path(api: Api, base: &str) -> String {
    let end = if api == Api::AnthropicMessages { "/messages" } else { "/chat/completions" };
    let lacks_version = base.is_empty() || api == Api::AnthropicMessages && !base.ends_with("/v1");
    match base.ends_with(end) {
        true => base.into(),
        false => format!("{base}{}{end}", if lacks_version { "/v1" } else { "" }),
    }
}
