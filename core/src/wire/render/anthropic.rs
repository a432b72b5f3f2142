//! Anthropic's Messages API.

use serde_json::{Value, json};

use super::Rendered;
use super::turn::{Call, SIGNATURE, Turn, json_pieces, present, sparse, with, words};

pub(super) fn render(turn: &Turn) -> Rendered {
    let reason = turn.finish(["end_turn", "tool_use", "max_tokens", "refusal"]);
    let stop = json!({"stop_reason": reason, "stop_sequence": null});
    let message = json!({
        "id": turn.id("msg_"), "type": "message", "role": "assistant", "model": turn.model,
        "content": [], "stop_reason": null, "stop_sequence": null, "usage": usage(turn),
    });
    if !turn.streams {
        let thinking = present(turn.reasoning).map(|text| thinking(text, SIGNATURE));
        let calls = turn.calls.iter().map(|call| tool_use(call, &call.object));
        let content: Value =
            thinking.into_iter().chain(present(turn.text).map(text)).chain(calls).collect();
        return Rendered::json(&with(with(message, stop), json!({"content": content})));
    }
    let so_far = with(usage(turn), json!({"output_tokens": 0, "output_tokens_details": null}));
    let message = with(message, json!({"usage": sparse(so_far)}));
    let mut events = vec![json!({"type": "message_start", "message": message})];
    for (index, (block, deltas)) in blocks(turn).into_iter().enumerate() {
        events.push(json!({"type": "content_block_start", "index": index, "content_block": block}));
        let event = |delta| json!({"type": "content_block_delta", "index": index, "delta": delta});
        events.extend(deltas.into_iter().map(event));
        events.push(json!({"type": "content_block_stop", "index": index}));
    }
    events.push(json!({"type": "message_delta", "delta": stop, "usage": usage(turn)}));
    events.push(json!({"type": "message_stop"}));
    Rendered::sse(events)
}

fn thinking(text: &str, signature: &str) -> Value {
    json!({"type": "thinking", "thinking": text, "signature": signature})
}

fn text(text: &str) -> Value {
    json!({"type": "text", "text": text})
}

fn tool_use(call: &Call, input: &Value) -> Value {
    json!({"type": "tool_use", "id": call.id, "name": call.name, "input": input})
}

/// Each block as it opens, with its deltas.
fn blocks(turn: &Turn) -> Vec<(Value, Vec<Value>)> {
    let deltas = |kind: &str, key: &str, pieces: Vec<&str>| -> Vec<Value> {
        pieces.iter().map(|piece| json!({"type": kind, key: piece})).collect()
    };
    let mut blocks = Vec::new();
    if !turn.reasoning.is_empty() {
        let mut thought = deltas("thinking_delta", "thinking", words(turn.reasoning));
        thought.push(json!({"type": "signature_delta", "signature": SIGNATURE}));
        blocks.push((thinking("", ""), thought));
    }
    if !turn.text.is_empty() {
        blocks.push((text(""), deltas("text_delta", "text", words(turn.text))));
    }
    for call in &turn.calls {
        let input = deltas("input_json_delta", "partial_json", json_pieces(&call.text));
        blocks.push((tool_use(call, &json!({})), input));
    }
    blocks
}

fn usage(turn: &Turn) -> Value {
    let usage = turn.draft.usage;
    sparse(json!({
        "input_tokens": turn.uncached_tokens(),
        "cache_creation_input_tokens": usage.cache_write_tokens,
        "cache_read_input_tokens": usage.cache_read_tokens,
        "output_tokens": turn.output_tokens,
        "output_tokens_details": sparse(json!({"thinking_tokens": usage.reasoning_tokens})),
    }))
}
