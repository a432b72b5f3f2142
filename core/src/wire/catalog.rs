//! The user's own providers and prices, which come before the built-in ones.

use std::collections::BTreeMap;
use std::time::SystemTime;

use serde::Deserialize;

use super::cost::Billed;
use super::{Api, cost, provider};
use crate::model::Usage;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Catalog {
    /// Each name's base URL.
    pub providers: BTreeMap<String, String>,
    /// By model, or by the start of a model's name followed by `*`.
    pub prices: BTreeMap<String, Price>,
}

/// US dollars per million tokens. Cached tokens cost as much as other input unless they are priced.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Price {
    pub input: f64,
    #[serde(default)]
    pub output: f64,
    #[serde(alias = "cacheRead")]
    pub cache_read: Option<f64>,
    #[serde(alias = "cacheWrite")]
    pub cache_write: Option<f64>,
}

impl Catalog {
    pub fn provider(&self, api: Api, url: &str) -> &str {
        let serves = |base: &str| {
            url.strip_prefix(base.trim_end_matches('/')).is_some_and(|rest| rest.starts_with('/'))
        };
        let own = self
            .providers
            .iter()
            .filter(|(_, base)| serves(base))
            .max_by_key(|(_, base)| base.len());
        own.map_or_else(|| provider(api, url), |(name, _)| name)
    }

    /// `models` are the one that answered and the one that was asked for.
    pub fn cost(
        &self,
        provider: &str,
        models: [Option<&str>; 2],
        billed: impl Into<Billed>,
        at: SystemTime,
    ) -> Option<f64> {
        let mut models = models.into_iter().flatten();
        match models.clone().find_map(|model| self.price(model)) {
            Some(price) => price.of(&billed.into().usage),
            None => cost(provider, models.next()?, billed, at),
        }
    }

    fn price(&self, model: &str) -> Option<&Price> {
        let by_start = self.prices.iter().filter(|(name, _)| {
            name.strip_suffix('*').is_some_and(|start| model.starts_with(start))
        });
        self.prices.get(model).or_else(|| Some(by_start.max_by_key(|(name, _)| name.len())?.1))
    }
}

impl Price {
    pub fn is_valid(&self) -> bool {
        [Some(self.input), Some(self.output), self.cache_read, self.cache_write]
            .into_iter()
            .flatten()
            .all(|usd| usd >= 0.0)
    }

    fn of(&self, usage: &Usage) -> Option<f64> {
        usage.input_tokens.or(usage.output_tokens)?;
        let input = usage.input_tokens.unwrap_or(0);
        let read = usage.cache_read_tokens.unwrap_or(0).min(input);
        let written = usage.cache_write_tokens.unwrap_or(0).min(input - read);
        let parts = [
            (input - read - written, self.input),
            (read, self.cache_read.unwrap_or(self.input)),
            (written, self.cache_write.unwrap_or(self.input)),
            (usage.output_tokens.unwrap_or(0), self.output),
        ];
        Some(parts.iter().map(|&(tokens, usd)| tokens as f64 * usd).sum::<f64>() / 1e6)
    }
}
