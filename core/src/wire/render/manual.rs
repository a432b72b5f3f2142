//! The result of a model call that has no HTTP.

use serde_json::{Value, json};

use super::turn::{Turn, present, sparse, with};
use super::{Draft, Rendered};

pub(super) fn render(turn: &Turn) -> Rendered {
    let draft = turn.draft;
    if *draft == (Draft { serial: draft.serial, text: draft.text.clone(), ..Draft::default() }) {
        return Rendered::json(&turn.text.into());
    }
    let calls = turn.calls.iter().zip(&draft.tool_calls);
    let calls = calls.map(|(call, drafted)| with(json!(drafted), json!({"id": call.id})));
    let counts = json!({"input_tokens": turn.input_tokens, "output_tokens": turn.output_tokens});
    let reply = json!({
        "text": turn.text,
        "tool_calls": Value::from_iter(calls),
        "finish_reason": turn.finish(["stop", "tool_calls", "length", "refusal"]),
        "usage": sparse(with(json!(draft.usage), counts)),
    });
    Rendered::json(&with(reply, sparse(json!({"reasoning": present(turn.reasoning)}))))
}
