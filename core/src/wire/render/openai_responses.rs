//! OpenAI's Responses API. A stream is derived from the finished response, item by item.

use serde_json::{Value, json};

use super::turn::{CREATED, Turn, json_pieces, present, with, words};
use super::{Finish, Rendered};
use crate::wire::fields::{list, word};

pub(super) fn render(turn: &Turn) -> Rendered {
    let response = response(turn);
    if !turn.streams {
        return Rendered::json(&response);
    }
    let opening =
        json!({"status": "in_progress", "incomplete_details": null, "output": [], "usage": null});
    let opening = json!({"response": with(response.clone(), opening)});
    let mut events = vec![event("created", opening.clone()), event("in_progress", opening)];
    for (index, item) in list(&response["output"]).iter().enumerate() {
        let place = json!({"output_index": index});
        events.extend(item_events(item).into_iter().map(|event| with(event, place.clone())));
    }
    events.push(event(word(&response["status"]), json!({"response": response})));
    let numbered = events.into_iter().enumerate();
    Rendered::sse(numbered.map(|(at, event)| with(event, json!({"sequence_number": at}))))
}

fn response(turn: &Turn) -> Value {
    let (usage, is_cut) = (turn.draft.usage, turn.draft.finish == Finish::Length);
    let status = if is_cut { "incomplete" } else { "completed" };
    let mut response = json!({
        "id": turn.id("resp_"),
        "object": "response",
        "created_at": CREATED,
        "status": status,
        "error": null,
        "incomplete_details": is_cut.then(|| json!({"reason": "max_output_tokens"})),
        "model": turn.model,
        "output": output(turn, status),
        "parallel_tool_calls": true,
        "previous_response_id": null,
        "tool_choice": "auto",
        "tools": [],
        "usage": {
            "input_tokens": turn.input_tokens,
            "input_tokens_details": {
                "cached_tokens": usage.cache_read_tokens.unwrap_or(0),
                "cache_write_tokens": usage.cache_write_tokens.unwrap_or(0),
            },
            "output_tokens": turn.output_tokens,
            "output_tokens_details": {"reasoning_tokens": usage.reasoning_tokens.unwrap_or(0)},
            "total_tokens": turn.total_tokens(),
        },
    });
    // The API repeats these, and LangChain parses the text by the format that it finds here.
    for key in ["parallel_tool_calls", "previous_response_id", "text", "tool_choice", "tools"] {
        if !turn.request[key].is_null() {
            response[key] = turn.request[key].clone();
        }
    }
    response
}

fn output(turn: &Turn, status: &str) -> Vec<Value> {
    let id = |prefix: &str, index: usize| format!("{prefix}_{:016x}{index:02}", turn.draft.serial);
    let mut items = Vec::from_iter(present(turn.reasoning).map(|text| {
        let summary = json!([{"type": "summary_text", "text": text}]);
        json!({"id": id("rs", 0), "type": "reasoning", "summary": summary})
    }));
    let (text, refusal) = turn.text_and_refusal();
    let mut content =
        Vec::from_iter(present(refusal).map(|r| json!({"type": "refusal", "refusal": r})));
    if !text.is_empty() || (content.is_empty() && turn.calls.is_empty()) {
        content
            .push(json!({"type": "output_text", "text": text, "annotations": [], "logprobs": []}));
    }
    if !content.is_empty() {
        items.push(json!({
            "id": id("msg", 0), "type": "message", "status": status,
            "role": "assistant", "content": content,
        }));
    }
    items.extend(turn.calls.iter().enumerate().map(|(index, call)| {
        json!({
            "id": id("fc", index), "type": "function_call", "status": status,
            "call_id": call.id, "name": call.name, "arguments": call.text,
        })
    }));
    items
}

fn event(kind: &str, members: Value) -> Value {
    with(json!({"type": format!("response.{kind}")}), members)
}

fn item_events(item: &Value) -> Vec<Value> {
    let (opening, inner) = match word(&item["type"]) {
        "reasoning" => (json!({"summary": []}), part_events(item, "summary")),
        "message" => {
            (json!({"status": "in_progress", "content": []}), part_events(item, "content"))
        }
        _ => (json!({"status": "in_progress", "arguments": ""}), call_events(item)),
    };
    let mut events = vec![event("output_item.added", json!({"item": with(item.clone(), opening)}))];
    events.extend(inner.into_iter().map(|event| with(event, json!({"item_id": item["id"]}))));
    events.push(event("output_item.done", json!({"item": item})));
    events
}

fn part_events(item: &Value, parts: &str) -> Vec<Value> {
    let mut events = Vec::new();
    for (index, part) in list(&item[parts]).iter().enumerate() {
        let (holder, topic, key, more) = match word(&part["type"]) {
            "summary_text" => {
                ("reasoning_summary_part", "reasoning_summary_text", "text", json!({}))
            }
            "refusal" => ("content_part", "refusal", "refusal", json!({})),
            _ => ("content_part", "output_text", "text", json!({"logprobs": []})),
        };
        let mut push = |subject: &str, stage: &str, members: Value| {
            let members = with(members, json!({format!("{parts}_index"): index}));
            events.push(event(&format!("{subject}.{stage}"), members));
        };
        push(holder, "added", json!({"part": with(part.clone(), json!({key: ""}))}));
        for piece in words(word(&part[key])) {
            push(topic, "delta", with(json!({"delta": piece}), more.clone()));
        }
        push(topic, "done", with(json!({key: part[key]}), more));
        push(holder, "done", json!({"part": part}));
    }
    events
}

fn call_events(item: &Value) -> Vec<Value> {
    let delta = |piece| event("function_call_arguments.delta", json!({"delta": piece}));
    let whole = json!({"name": item["name"], "arguments": item["arguments"]});
    let deltas = json_pieces(word(&item["arguments"])).into_iter().map(delta);
    deltas.chain([event("function_call_arguments.done", whole)]).collect()
}
