//! Cohere's `/v1/chat`, which has no place for reasoning or for the id of a call.

use serde_json::{Value, json};

use super::turn::{Turn, json_pieces, sparse, with, words};
use super::{Rendered, cohere_v2};

pub(super) fn render(turn: &Turn) -> Rendered {
    let reason = turn.finish(["COMPLETE", "COMPLETE", "MAX_TOKENS", "ERROR_TOXIC"]);
    let calls: Value = turn
        .calls
        .iter()
        .map(|call| json!({"name": call.name, "parameters": call.object}))
        .collect();
    let response = sparse(json!({
        "response_id": turn.id(""),
        "generation_id": turn.id(""),
        "text": turn.text,
        "tool_calls": calls,
        "finish_reason": reason,
        "meta": with(json!({"api_version": {"version": "1"}}), cohere_v2::usage(turn)),
    }));
    if !turn.streams {
        return Rendered::json(&response);
    }
    let event = |kind: &str, members| {
        with(json!({"is_finished": kind == "stream-end", "event_type": kind}), members)
    };
    let mut events = vec![event("stream-start", json!({"generation_id": turn.id("")}))];
    events.extend(
        words(turn.text).iter().map(|word| event("text-generation", json!({"text": word}))),
    );
    for (index, call) in turn.calls.iter().enumerate() {
        let pieces = json_pieces(&call.text).into_iter();
        let pieces = pieces.map(|piece| json!({"index": index, "parameters": piece}));
        let pieces = [json!({"index": index, "name": call.name})].into_iter().chain(pieces);
        events.extend(
            pieces.map(|piece| event("tool-calls-chunk", json!({"tool_call_delta": piece}))),
        );
    }
    if !turn.calls.is_empty() {
        events.push(event("tool-calls-generation", json!({"tool_calls": calls})));
    }
    events.push(event("stream-end", json!({"response": response, "finish_reason": reason})));
    Rendered::lines("application/stream+json", events)
}
