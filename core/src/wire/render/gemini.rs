//! Google's `generateContent`. Gemini sends a call whole, also in a stream.

use serde_json::{Value, json};

use super::Rendered;
use super::turn::{Turn, present, sparse, words};

pub(super) fn render(turn: &Turn) -> Rendered {
    let reason = Some(turn.finish(["STOP", "STOP", "MAX_TOKENS", "SAFETY"]));
    let split = |text| if turn.streams { words(text) } else { Vec::from_iter(present(text)) };
    let thoughts =
        split(turn.reasoning).into_iter().map(|text| json!({"text": text, "thought": true}));
    let texts = split(turn.text).into_iter().map(|text| json!({"text": text}));
    let calls = turn.calls.iter().map(
        |call| json!({"functionCall": {"id": call.id, "name": call.name, "args": call.object}}),
    );
    let parts: Vec<_> = thoughts.chain(texts).chain(calls).collect();
    let blank = vec![json!({"text": ""})];
    if !turn.streams {
        return Rendered::json(&response(
            turn,
            if parts.is_empty() { blank } else { parts },
            reason,
        ));
    }
    let chunks = parts.into_iter().map(|part| response(turn, vec![part], None));
    let chunks = chunks.chain([response(turn, blank, reason)]);
    match turn.url.split(['?', '&']).any(|pair| pair.trim_start_matches('$') == "alt=sse") {
        true => Rendered::sse(chunks),
        false => Rendered::array(chunks.collect()),
    }
}

fn response(turn: &Turn, parts: Vec<Value>, reason: Option<&str>) -> Value {
    let content = json!({"role": "model", "parts": parts});
    sparse(json!({
        "candidates": [sparse(json!({"content": content, "finishReason": reason, "index": 0}))],
        "usageMetadata": reason.map(|_| usage(turn)),
        "modelVersion": turn.model,
        "responseId": turn.id(""),
    }))
}

fn usage(turn: &Turn) -> Value {
    let thought = turn.draft.usage.reasoning_tokens;
    sparse(json!({
        "promptTokenCount": turn.input_tokens,
        "candidatesTokenCount": turn.output_tokens.saturating_sub(thought.unwrap_or(0)),
        "totalTokenCount": turn.total_tokens(),
        "cachedContentTokenCount": turn.draft.usage.cache_read_tokens,
        "thoughtsTokenCount": thought,
    }))
}
