//! OpenAI's legacy Completions.

use serde_json::json;

use super::turn::{CREATED, Turn, with, words};
use super::{Rendered, openai_chat};

pub(super) fn render(turn: &Turn) -> Rendered {
    let reason = Some(turn.finish(["stop", "stop", "length", "content_filter"]));
    let text = turn.text_with_calls();
    let head = json!({
        "id": turn.id("cmpl-"), "object": "text_completion",
        "created": CREATED, "model": turn.model,
    });
    let choice = |text: &str, reason: Option<&str>| {
        let choice = json!({"index": 0, "text": text, "logprobs": null, "finish_reason": reason});
        json!({"choices": [choice]})
    };
    if !turn.streams {
        let body = with(head, choice(&text, reason));
        return Rendered::json(&with(body, json!({"usage": openai_chat::usage(turn)})));
    }
    let chunks = words(&text).into_iter().map(|word| choice(word, None));
    let chunks = chunks.chain([choice("", reason)]).chain(openai_chat::usage_chunk(turn));
    Rendered::sse(chunks.map(|chunk| with(head.clone(), chunk))).done()
}
