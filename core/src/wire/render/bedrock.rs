//! Amazon Bedrock's Converse and ConverseStream.

use serde_json::{Value, json};

use super::Rendered;
use super::turn::{SIGNATURE, Turn, json_pieces, present, sparse, with, words};

pub(super) fn render(turn: &Turn) -> Rendered {
    let reason = turn.finish(["end_turn", "tool_use", "max_tokens", "content_filtered"]);
    let stop = json!({"stopReason": reason});
    let metadata = json!({"usage": usage(turn), "metrics": {"latencyMs": 0}});
    if !turn.streams {
        let body = json!({"output": {"message": {"role": "assistant", "content": content(turn)}}});
        return Rendered::json(&with(with(body, stop), metadata));
    }
    let mut events = vec![("messageStart", json!({"role": "assistant"}))];
    for (index, (start, deltas)) in blocks(turn).into_iter().enumerate() {
        let at = |members| with(json!({"contentBlockIndex": index}), members);
        events.extend(start.map(|start| ("contentBlockStart", at(json!({"start": start})))));
        events
            .extend(deltas.iter().map(|delta| ("contentBlockDelta", at(json!({"delta": delta})))));
        events.push(("contentBlockStop", at(json!({}))));
    }
    events.extend([("messageStop", stop), ("metadata", metadata)]);
    Rendered::aws(events)
}

fn content(turn: &Turn) -> Value {
    let reasoning = present(turn.reasoning).map(|text| {
        json!({"reasoningContent": {"reasoningText": {"text": text, "signature": SIGNATURE}}})
    });
    let text = present(turn.text).map(|text| json!({"text": text}));
    let calls = turn.calls.iter().map(
        |call| json!({"toolUse": {"toolUseId": call.id, "name": call.name, "input": call.object}}),
    );
    reasoning.into_iter().chain(text).chain(calls).collect()
}

/// Each block's deltas, and its start, which only a call has.
fn blocks(turn: &Turn) -> Vec<(Option<Value>, Vec<Value>)> {
    let mut blocks = Vec::new();
    if !turn.reasoning.is_empty() {
        let pieces = words(turn.reasoning).into_iter().map(|word| json!({"text": word}));
        let pieces = pieces.chain([json!({"signature": SIGNATURE})]);
        blocks.push((None, pieces.map(|piece| json!({"reasoningContent": piece})).collect()));
    }
    if !turn.text.is_empty() {
        blocks.push((None, words(turn.text).iter().map(|word| json!({"text": word})).collect()));
    }
    for call in &turn.calls {
        let start = json!({"toolUse": {"toolUseId": call.id, "name": call.name}});
        let delta = |piece| json!({"toolUse": {"input": piece}});
        blocks.push((Some(start), json_pieces(&call.text).into_iter().map(delta).collect()));
    }
    blocks
}

fn usage(turn: &Turn) -> Value {
    sparse(json!({
        "inputTokens": turn.uncached_tokens(),
        "outputTokens": turn.output_tokens,
        "totalTokens": turn.total_tokens(),
        "cacheReadInputTokens": turn.draft.usage.cache_read_tokens,
        "cacheWriteInputTokens": turn.draft.usage.cache_write_tokens,
    }))
}
