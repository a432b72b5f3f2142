//! OpenAI's Chat Completions, with what the SDKs of Groq and Mistral expect beyond it.

use serde_json::{Value, json};

use super::Rendered;
use super::turn::{CREATED, Call, Turn, json_pieces, present, sparse, with, words};
use crate::wire::provider;

pub(super) fn render(turn: &Turn) -> Rendered {
    let calls = if is_legacy(turn) { "function_call" } else { "tool_calls" };
    let reason = turn.finish(["stop", calls, "length", "stop"]);
    let head = |object| {
        let id = turn.id("chatcmpl-");
        json!({"id": id, "object": object, "created": CREATED, "model": turn.model})
    };
    let choice = |key: &str, content: Value, reason: Option<&str>| {
        let choice = json!({"index": 0, key: content, "logprobs": null, "finish_reason": reason});
        json!({"choices": [choice]})
    };
    if !turn.streams {
        let body = with(head("chat.completion"), choice("message", message(turn), Some(reason)));
        return Rendered::json(&with(body, json!({"usage": usage(turn)})));
    }
    let unasked = match provider::by_host(turn.url) {
        Some("groq") => json!({"x_groq": {"usage": usage(turn)}}),
        _ if is_mistral(turn) => json!({"usage": usage(turn)}),
        _ => Value::Null,
    };
    let chunks = deltas(turn).into_iter().map(|delta| choice("delta", delta, None));
    let last = with(choice("delta", json!({}), Some(reason)), unasked);
    let chunks = chunks.chain([last]).chain(usage_chunk(turn));
    Rendered::sse(chunks.map(|chunk| with(head("chat.completion.chunk"), chunk))).done()
}

/// A request that offers `functions` is answered with one `function_call`.
fn is_legacy(turn: &Turn) -> bool {
    turn.request["functions"].is_array() && turn.request["tools"].is_null()
}

fn is_mistral(turn: &Turn) -> bool {
    provider::by_host(turn.url) == Some("mistral")
}

fn reasoning(turn: &Turn, text: &str) -> Value {
    let is_groq = provider::by_host(turn.url) == Some("groq");
    sparse(json!({if is_groq { "reasoning" } else { "reasoning_content" }: present(text)}))
}

pub(super) fn call(call: &Call, arguments: &str) -> Value {
    let function = json!({"name": call.name, "arguments": arguments});
    json!({"id": call.id, "type": "function", "function": function})
}

fn message(turn: &Turn) -> Value {
    let (text, refusal) = turn.text_and_refusal();
    let content = present(text).or((turn.calls.is_empty() && refusal.is_empty()).then_some(""));
    let message = json!({"role": "assistant", "content": content, "refusal": present(refusal)});
    let calls: Value = turn.calls.iter().map(|each| call(each, &each.text)).collect();
    let calls = match is_legacy(turn) {
        true => json!({"function_call": calls[0]["function"]}),
        false => json!({"tool_calls": calls}),
    };
    with(with(message, reasoning(turn, turn.reasoning)), sparse(calls))
}

fn deltas(turn: &Turn) -> Vec<Value> {
    let (text, refusal) = turn.text_and_refusal();
    let content = message(turn)["content"].as_str().map(|_| "");
    let mut deltas = vec![json!({"role": "assistant", "content": content})];
    deltas.extend(words(turn.reasoning).into_iter().map(|word| reasoning(turn, word)));
    deltas.extend(words(text).iter().map(|word| json!({"content": word})));
    deltas.extend(words(refusal).iter().map(|word| json!({"refusal": word})));
    let count = if is_legacy(turn) { 1 } else { usize::MAX };
    for (index, each) in turn.calls.iter().enumerate().take(count) {
        // Mistral sends a call whole, and its clients count on that. At another address its SDK
        // still demands a name in every piece.
        let (first, rest) =
            if is_mistral(turn) { (&*each.text, vec![]) } else { ("", json_pieces(&each.text)) };
        let rest = rest.iter().map(|piece| json!({"function": {"name": "", "arguments": piece}}));
        deltas.extend([call(each, first)].into_iter().chain(rest).map(|piece| {
            match is_legacy(turn) {
                true => json!({"function_call": piece["function"]}),
                false => json!({"tool_calls": [with(json!({"index": index}), piece)]}),
            }
        }));
    }
    deltas
}

pub(super) fn usage_chunk(turn: &Turn) -> Option<Value> {
    let asked = turn.request["stream_options"]["include_usage"] == true;
    asked.then(|| json!({"choices": [], "usage": usage(turn)}))
}

pub(super) fn usage(turn: &Turn) -> Value {
    let usage = turn.draft.usage;
    sparse(json!({
        "prompt_tokens": turn.input_tokens,
        "completion_tokens": turn.output_tokens,
        "total_tokens": turn.total_tokens(),
        "prompt_tokens_details": sparse(json!({
            "cached_tokens": usage.cache_read_tokens,
            "cache_write_tokens": usage.cache_write_tokens,
        })),
        "completion_tokens_details": sparse(json!({"reasoning_tokens": usage.reasoning_tokens})),
    }))
}
