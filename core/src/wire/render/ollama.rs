//! Ollama's own `/api/chat` and `/api/generate`. Ollama sends calls whole, also in a stream.

use serde_json::{Value, json};

use super::Rendered;
use super::turn::{CREATED_AT, Call, Turn, present, sparse, with, words};

pub(super) fn chat(turn: &Turn) -> Rendered {
    let call = |call: &Call| {
        let function = json!({"name": call.name, "arguments": call.object});
        json!({"id": call.id, "function": function})
    };
    render(turn, turn.text, &turn.calls, |thinking, text, calls| {
        json!({"message": sparse(json!({
            "role": "assistant",
            "content": text,
            "thinking": present(thinking),
            "tool_calls": Value::from_iter(calls.iter().map(call)),
        }))})
    })
}

pub(super) fn generate(turn: &Turn) -> Rendered {
    render(turn, &turn.text_with_calls(), &[], |thinking, text, _| {
        sparse(json!({"response": text, "thinking": present(thinking)}))
    })
}

/// `piece` places reasoning, text and calls in a line.
fn render(
    turn: &Turn,
    text: &str,
    calls: &[Call],
    piece: impl Fn(&str, &str, &[Call]) -> Value,
) -> Rendered {
    let line =
        |piece| with(json!({"model": turn.model, "created_at": CREATED_AT, "done": false}), piece);
    let end = json!({
        "done": true,
        "done_reason": turn.finish(["stop", "stop", "length", "stop"]),
        "total_duration": 0,
        "load_duration": 0,
        "prompt_eval_count": turn.input_tokens,
        "prompt_eval_duration": 1,
        "eval_count": turn.output_tokens,
        // Clients divide by the durations.
        "eval_duration": 1,
    });
    if !turn.streams {
        return Rendered::json(&with(line(piece(turn.reasoning, text, calls)), end));
    }
    let mut pieces: Vec<_> =
        words(turn.reasoning).iter().map(|word| piece(word, "", &[])).collect();
    pieces.extend(words(text).iter().map(|word| piece("", word, &[])));
    pieces.extend(calls.chunks(1).map(|call| piece("", "", call)));
    pieces.push(with(piece("", "", &[]), end));
    Rendered::lines("application/x-ndjson", pieces.into_iter().map(line))
}
