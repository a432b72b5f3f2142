//! Prices a model call from the data bundled in the `genai-prices` crate.

use std::time::SystemTime;

use genai_prices::{PriceRequest, UsageKey};

use crate::model::Usage;

/// What a call is paid by.
#[derive(Clone, Copy)]
pub struct Billed {
    pub usage: Usage,
    pub hour_cache_tokens: u64,
}

impl From<&Usage> for Billed {
    fn from(&usage: &Usage) -> Self {
        Self { usage, hour_cache_tokens: 0 }
    }
}

/// The price in US dollars at the rates of the time `at`, or `None` where it is unknown.
///
/// The first call with usage decodes the price data, which takes tens of milliseconds.
pub fn cost(provider: &str, model: &str, billed: impl Into<Billed>, at: SystemTime) -> Option<f64> {
    let provider = match provider {
        // A model that the user hosts is not sold at the price of its namesake.
        "ollama" | "lmstudio" => return None,
        "xai" => "x-ai",
        "moonshot" => "moonshotai",
        "voyage" => "voyageai",
        same => same,
    };
    let counts = counts(billed.into())?;
    let model = model.strip_prefix("models/").unwrap_or(model);
    let request = || PriceRequest::new(model, &counts).with_timestamp(at);
    let price = genai_prices::calculate(&request().with_provider_id(provider))
        .or_else(|_| genai_prices::calculate(&request()))
        .ok()?;
    // The data lists some models with no prices, and those come out as 0.
    Some(price.total_price).filter(|&total| total > 0.0)
}

fn counts(Billed { usage, hour_cache_tokens }: Billed) -> Option<genai_prices::Usage> {
    let (input, output) = (usage.input_tokens.unwrap_or(0), usage.output_tokens.unwrap_or(0));
    if input == 0 && output == 0 {
        return None;
    }
    // Some services report a part above its whole, which the calculator refuses.
    let read = usage.cache_read_tokens.unwrap_or(0).min(input);
    let written = usage.cache_write_tokens.unwrap_or(0).min(input - read);
    let reasoning = usage.reasoning_tokens.unwrap_or(0).min(output);
    Some(genai_prices::Usage::from([
        (UsageKey::INPUT_TOKENS, input as f64),
        (UsageKey::OUTPUT_TOKENS, output as f64),
        (UsageKey::CACHE_READ_TOKENS, read as f64),
        (UsageKey::CACHE_WRITE_TOKENS, written as f64),
        (UsageKey::CACHE_WRITE_1H_TOKENS, hour_cache_tokens.min(written) as f64),
        (UsageKey::OUTPUT_REASONING_TOKENS, reasoning as f64),
    ]))
}
