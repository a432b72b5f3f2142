//! Cohere's `/v2/chat`.

use serde_json::{Value, json};

use super::turn::{Turn, json_pieces, sparse, with, words};
use super::{Rendered, openai_chat};

pub(super) fn render(turn: &Turn) -> Rendered {
    let reason = turn.finish(["COMPLETE", "TOOL_CALL", "MAX_TOKENS", "COMPLETE"]);
    let end = json!({"finish_reason": reason, "usage": usage(turn)});
    let mut texts = vec![("thinking", turn.reasoning), ("text", turn.text)];
    texts.retain(|&(kind, text)| !text.is_empty() || (kind == "text" && turn.calls.is_empty()));
    if !turn.streams {
        let content: Value =
            texts.iter().map(|&(kind, text)| json!({"type": kind, kind: text})).collect();
        let calls: Value =
            turn.calls.iter().map(|call| openai_chat::call(call, &call.text)).collect();
        let message = sparse(json!({"role": "assistant", "content": content, "tool_calls": calls}));
        return Rendered::json(&with(json!({"id": turn.id(""), "message": message}), end));
    }
    let start = json!({"message": {"role": "assistant"}});
    let mut events = vec![json!({"type": "message-start", "id": turn.id(""), "delta": start})];
    let mut block = |topic: &str, key: &str, index: usize, start: Value, deltas: Vec<Value>| {
        let event = |stage: &str| json!({"type": format!("{topic}-{stage}"), "index": index});
        let change =
            |stage, piece: Value| with(event(stage), json!({"delta": {"message": {key: piece}}}));
        events.push(change("start", start));
        events.extend(deltas.into_iter().map(|piece| change("delta", piece)));
        events.push(event("end"));
    };
    for (index, (kind, text)) in texts.into_iter().enumerate() {
        let deltas = words(text).iter().map(|word| json!({kind: word})).collect();
        block("content", "content", index, json!({"type": kind, kind: ""}), deltas);
    }
    for (index, call) in turn.calls.iter().enumerate() {
        let delta = |piece| json!({"function": {"arguments": piece}});
        let deltas = json_pieces(&call.text).into_iter().map(delta).collect();
        block("tool-call", "tool_calls", index, openai_chat::call(call, ""), deltas);
    }
    events.push(json!({"type": "message-end", "delta": end}));
    Rendered::sse(events).done()
}

pub(super) fn usage(turn: &Turn) -> Value {
    let billed = json!({"input_tokens": turn.input_tokens, "output_tokens": turn.output_tokens});
    let reasoning = sparse(json!({"reasoning_tokens": turn.draft.usage.reasoning_tokens}));
    sparse(json!({
        "billed_units": billed,
        "tokens": with(billed.clone(), reasoning),
        "cached_tokens": turn.draft.usage.cache_read_tokens,
    }))
}
