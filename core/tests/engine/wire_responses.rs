//! Responses of every API: plain, streamed, cut short, failing and malformed.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};
use wakeline_core::model::{ToolCall, Usage};
use wakeline_core::wire::{Api, Reply, Response};

/// One answer as an API gives it plain and streamed: the reasoning "Hm.", the text "Hei 世界", a
/// call of `tide`, 30 tokens in and 12 out.
struct Answer {
    api: Api,
    plain: Value,
    events: Vec<Value>,
}

const ARGUMENTS: [&str; 2] = ["{\"at\"", ": 6}"];

fn chat() -> Answer {
    let usage = json!({"prompt_tokens": 30, "completion_tokens": 12});
    let call =
        |arguments| json!({"id": "c1", "function": {"name": "tide", "arguments": arguments}});
    let message = json!({"role": "assistant", "content": "Hei 世界", "reasoning_content": "Hm.",
        "tool_calls": [call(ARGUMENTS.concat())]});
    Answer {
        api: Api::OpenaiChat,
        plain: json!({"id": "r", "model": "m", "object": "chat.completion", "usage": usage,
            "choices": [{"index": 0, "message": message, "finish_reason": "tool_calls"}]}),
        events: vec![
            json!({"id": "", "model": "", "choices": []}),
            chunk(json!({"reasoning_content": "Hm."})),
            chunk(json!({"content": "Hei "})),
            json!({"choices": [], "usage": {"prompt_tokens": 30, "completion_tokens": 3}}),
            chunk(json!({"content": "世界"})),
            chunk(json!({"content": null, "tool_calls": [call(ARGUMENTS[0].into())]})),
            chunk(json!({"tool_calls": [{"function": {"arguments": ARGUMENTS[1]}}]})),
            json!({"choices": [{"index": 0, "finish_reason": "tool_calls"}], "usage": usage}),
        ],
    }
}

fn chunk(delta: Value) -> Value {
    json!({"id": "r", "model": "m", "choices": [{"index": 0, "delta": delta}]})
}

fn responses() -> Answer {
    let call = |arguments| {
        json!({"type": "function_call", "call_id": "c1",
        "name": "tide", "arguments": arguments})
    };
    let plain = json!({"id": "r", "status": "completed", "error": null, "output": [
        {"type": "reasoning", "summary": [{"type": "summary_text", "text": "Hm."}]},
        {"type": "message", "content": [{"type": "output_text", "text": "Hei 世界"}]},
        call(ARGUMENTS.concat()),
    ], "usage": {"input_tokens": 30, "output_tokens": 12}});
    let delta = |topic, index, piece| {
        json!({"type": format!("response.{topic}.delta"),
        "output_index": index, "delta": piece})
    };
    let events = vec![
        json!({"type": "response.created", "response": {"id": "r", "output": []}}),
        delta("reasoning_summary_text", 0, "Hm."),
        delta("output_text", 1, "Hei "),
        delta("output_text", 1, "世界"),
        json!({"type": "response.output_item.added", "output_index": 2, "item": call("".into())}),
        delta("function_call_arguments", 2, ARGUMENTS[0]),
        delta("function_call_arguments", 2, ARGUMENTS[1]),
        json!({"type": "response.completed", "response": plain}),
    ];
    Answer { api: Api::OpenaiResponses, plain, events }
}

fn anthropic() -> Answer {
    let usage = |output| {
        json!({"input_tokens": 5, "output_tokens": output,
        "cache_read_input_tokens": 20, "cache_creation_input_tokens": 5})
    };
    let call = |input| json!({"type": "tool_use", "id": "c1", "name": "tide", "input": input});
    let delta =
        |index, delta| json!({"type": "content_block_delta", "index": index, "delta": delta});
    Answer {
        api: Api::AnthropicMessages,
        plain: json!({"id": "r", "stop_reason": "tool_use", "usage": usage(12), "content": [
            {"type": "thinking", "thinking": "Hm.", "signature": "sig"},
            {"type": "text", "text": "Hei 世界"},
            call(json!({"at": 6})),
        ]}),
        events: vec![
            json!({"type": "message_start", "message": {"id": "r", "usage": usage(1)}}),
            delta(0, json!({"type": "thinking_delta", "thinking": "Hm."})),
            delta(0, json!({"type": "signature_delta", "signature": "sig"})),
            delta(1, json!({"type": "text_delta", "text": "Hei "})),
            delta(1, json!({"type": "text_delta", "text": "世界"})),
            json!({"type": "content_block_start", "index": 2, "content_block": call(json!({}))}),
            delta(2, json!({"type": "input_json_delta", "partial_json": ARGUMENTS[0]})),
            delta(2, json!({"type": "input_json_delta", "partial_json": ARGUMENTS[1]})),
            json!({"type": "message_delta", "delta": {"stop_reason": "tool_use"},
                "usage": {"input_tokens": null, "output_tokens": 12}}),
            json!({"type": "message_stop"}),
        ],
    }
}

fn gemini() -> Answer {
    let usage = json!({"promptTokenCount": 30, "candidatesTokenCount": 8, "thoughtsTokenCount": 4});
    let part =
        |part| json!({"candidates": [{"content": {"parts": [part]}}], "usageMetadata": usage});
    let thought = json!({"text": "Hm.", "thought": true});
    let parts = json!([thought, {"text": "Hei 世界"},
        {"functionCall": {"name": "tide", "args": {"at": 6}}}]);
    Answer {
        api: Api::Gemini,
        plain: json!({"candidates": [{"content": {"parts": parts}, "finishReason": "STOP"}],
            "usageMetadata": usage}),
        events: vec![
            json!({"usageMetadata": {"promptTokenCount": 30}}),
            part(thought),
            part(json!({"text": "Hei "})),
            part(json!({"text": "世界"})),
            part(json!({"functionCall": {"name": "tide", "willContinue": true}})),
            part(
                json!({"functionCall": {"partialArgs": [{"jsonPath": "$.at", "numberValue": 6}]}}),
            ),
            json!({"candidates": [{"finishReason": "STOP"}]}),
        ],
    }
}

/// Each event has its name under `type`, which `framed` moves into the frame's header.
fn bedrock() -> Answer {
    let usage = json!({"inputTokens": 10, "cacheReadInputTokens": 20, "outputTokens": 12});
    let delta = |index, delta| {
        json!({"type": "contentBlockDelta",
        "contentBlockIndex": index, "delta": delta})
    };
    let content = json!([
        {"reasoningContent": {"reasoningText": {"text": "Hm."}}},
        {"text": "Hei 世界"},
        {"toolUse": {"toolUseId": "c1", "name": "tide", "input": {"at": 6}}},
    ]);
    Answer {
        api: Api::BedrockConverse,
        plain: json!({"output": {"message": {"role": "assistant", "content": content}},
            "stopReason": "tool_use", "usage": usage}),
        events: vec![
            json!({"type": "messageStart", "role": "assistant"}),
            delta(0, json!({"reasoningContent": {"text": "Hm."}})),
            delta(1, json!({"text": "Hei "})),
            delta(1, json!({"text": "世界"})),
            json!({"type": "contentBlockStart", "contentBlockIndex": 2,
                "start": {"toolUse": {"toolUseId": "c1", "name": "tide"}}}),
            delta(2, json!({"toolUse": {"input": ARGUMENTS[0]}})),
            delta(2, json!({"toolUse": {"input": ARGUMENTS[1]}})),
            json!({"type": "metadata", "usage": usage, "p": "abc"}),
            json!({"type": "messageStop", "stopReason": "tool_use"}),
        ],
    }
}

fn cohere_v2() -> Answer {
    let usage = json!({"tokens": {"input_tokens": 30.0, "output_tokens": 12.0}});
    let call =
        |arguments| json!({"id": "c1", "function": {"name": "tide", "arguments": arguments}});
    let event = |kind, message| json!({"type": kind, "index": 0, "delta": {"message": message}});
    Answer {
        api: Api::CohereV2,
        plain: json!({"id": "r", "finish_reason": "TOOL_CALL", "usage": usage, "message": {
            "role": "assistant", "tool_plan": "Hm.", "tool_calls": [call(ARGUMENTS.concat())],
            "content": [{"type": "text", "text": "Hei 世界"}]}}),
        events: vec![
            json!({"type": "message-start", "id": "r"}),
            event("tool-plan-delta", json!({"tool_plan": "Hm."})),
            event("content-start", json!({"content": {"type": "text", "text": "Hei "}})),
            event("content-delta", json!({"content": {"text": "世界"}})),
            event("tool-call-start", json!({"tool_calls": call(ARGUMENTS[0].into())})),
            event(
                "tool-call-delta",
                json!({"tool_calls": {"function": {"arguments": ARGUMENTS[1]}}}),
            ),
            json!({"type": "message-end", "delta": {"finish_reason": "TOOL_CALL", "usage": usage}}),
        ],
    }
}

fn cohere_v1() -> Answer {
    let plain = json!({"generation_id": "r", "text": "Hei 世界", "finish_reason": "COMPLETE",
        "tool_calls": [{"name": "tide", "parameters": {"at": 6}}],
        "meta": {"tokens": {"input_tokens": 30, "output_tokens": 12}}});
    let call = |piece| json!({"event_type": "tool-calls-chunk", "tool_call_delta": piece});
    let events = vec![
        json!({"event_type": "stream-start", "generation_id": "r"}),
        json!({"event_type": "text-generation", "text": "Hei "}),
        json!({"event_type": "text-generation", "text": "世界"}),
        call(json!({"name": "tide", "parameters": ARGUMENTS[0]})),
        call(json!({"parameters": ARGUMENTS[1]})),
        json!({"event_type": "stream-end", "finish_reason": "COMPLETE", "response": plain}),
    ];
    Answer { api: Api::CohereV1, plain, events }
}

fn ollama() -> Answer {
    let calls = json!([{"function": {"name": "tide", "arguments": {"at": 6}}}]);
    let line = |message| json!({"model": "m", "message": message, "done": false});
    let last = |message| {
        json!({"model": "m", "message": message, "done": true,
        "done_reason": "stop", "prompt_eval_count": 30, "eval_count": 12})
    };
    Answer {
        api: Api::OllamaChat,
        plain: last(json!({"content": "Hei 世界", "thinking": "Hm.", "tool_calls": calls})),
        events: vec![
            line(json!({"content": ""})),
            line(json!({"thinking": "Hm."})),
            line(json!({"content": "Hei "})),
            line(json!({"content": "世界", "tool_calls": calls})),
            last(json!({"content": ""})),
        ],
    }
}

fn answers() -> [Answer; 8] {
    [chat(), responses(), anthropic(), gemini(), bedrock(), cohere_v2(), cohere_v1(), ollama()]
}

fn framed(api: Api, events: &[Value]) -> Vec<u8> {
    let frame = |event: &Value| match api {
        Api::BedrockConverse => aws_frame(event.clone()),
        Api::CohereV1 | Api::OllamaChat | Api::OllamaGenerate => format!("{event}\n").into_bytes(),
        _ => format!(": waiting\r\n\r\ndata: {event}\r\n\r\n").into_bytes(),
    };
    events.iter().flat_map(frame).collect()
}

fn aws_frame(mut event: Value) -> Vec<u8> {
    let name = event.as_object_mut().and_then(|members| members.remove("type"));
    let name = name.as_ref().and_then(Value::as_str).unwrap_or("unnamed");
    let key = if name.ends_with("Exception") { ":exception-type" } else { ":event-type" };
    let header = [&[key.len() as u8], key.as_bytes(), &[7, 0, name.len() as u8], name.as_bytes()];
    let (header, payload) = (header.concat(), event.to_string().into_bytes());
    let lengths = [16 + header.len() + payload.len(), header.len(), 0];
    [lengths.map(|n| (n as u32).to_be_bytes()).concat(), header, payload, vec![0; 4]].concat()
}

fn streamed(api: Api, events: &[Value]) -> Response {
    api.response(200, &framed(api, events))
}

fn plain(api: Api, body: &Value) -> Response {
    api.response(200, body.to_string().as_bytes())
}

fn assert_content(reply: &Reply, api: Api) {
    assert_eq!(reply.text, "Hei 世界", "{api:?}");
    assert_eq!(reply.reasoning.as_deref(), (api != Api::CohereV1).then_some("Hm."), "{api:?}");
    let [ToolCall { name, arguments, .. }] = &reply.tool_calls[..] else { panic!("{reply:?}") };
    assert_eq!((name.as_str(), arguments), ("tide", &json!({"at": 6})), "{api:?}");
}

fn totals(usage: Usage) -> (Option<u64>, Option<u64>) {
    (usage.input_tokens, usage.output_tokens)
}

#[test]
fn a_plain_body_gives_its_content_and_counts_that_include_cache_and_reasoning() {
    for Answer { api, plain: body, .. } in answers() {
        let response = plain(api, &body);
        assert_content(&response.reply, api);
        assert_eq!(totals(response.reply.usage), (Some(30), Some(12)), "{api:?}");
        assert!(response.finished && !response.stream && response.error.is_none(), "{api:?}");
    }
}

#[test]
fn a_stream_is_assembled_into_the_plain_body() {
    for Answer { api, plain, events } in answers() {
        let response = streamed(api, &events);
        assert_eq!(response.body, plain, "{api:?}");
        assert!(response.finished && response.stream && response.error.is_none(), "{api:?}");
    }
}

#[test]
fn the_first_token_is_in_the_first_event_with_content() {
    for Answer { api, events, .. } in answers() {
        let end = streamed(api, &events).first_token_end.unwrap();
        // A JSON line counts as soon as its value is whole, without the newline.
        assert!(framed(api, &events[..2]).len() - end <= 1, "{api:?}");
    }
}

#[test]
fn a_stream_without_its_ending_is_unfinished_and_keeps_what_had_arrived() {
    for Answer { api, events, .. } in answers() {
        let response = streamed(api, &events[..events.len() - 1]);
        assert_content(&response.reply, api);
        assert!(!response.finished && response.error.is_none(), "{api:?}");
    }
}

#[test]
fn a_stream_cut_at_any_byte_gives_the_start_of_its_text() {
    for Answer { api, events, .. } in answers() {
        let body = framed(api, &events);
        for length in 0..body.len() - 4 {
            let response = api.response(200, &body[..length]);
            assert!("Hei 世界".starts_with(&response.reply.text), "{api:?} {length}");
            assert!(response.error.is_none(), "{api:?} {length}");
            assert!(!response.finished, "{api:?} {length}");
        }
    }
}

#[test]
fn an_error_inside_a_stream_comes_with_the_partial_text() {
    let error = json!({"type": "busy", "message": "Later."});
    let failed = json!({"status": "failed", "error": {"code": "busy", "message": "Later."}});
    let ending = json!({"finish_reason": "ERROR", "error": "Later."});
    for (answer, event, kind) in [
        (chat(), json!({"error": error}), "busy"),
        (chat(), json!({"choices": [{"error": error}]}), "busy"),
        (responses(), json!({"type": "error", "code": "busy", "message": "Later."}), "busy"),
        (responses(), json!({"type": "response.failed", "response": failed}), "busy"),
        (anthropic(), json!({"type": "error", "error": error}), "busy"),
        (gemini(), json!({"error": {"code": 503, "status": "BUSY", "message": "Later."}}), "BUSY"),
        (bedrock(), json!({"type": "busyException", "message": "Later."}), "busyException"),
        (cohere_v2(), json!({"type": "message-end", "delta": ending}), "error"),
        (ollama(), json!({"error": "Later."}), "error"),
    ] {
        let Answer { api, mut events, .. } = answer;
        *events.last_mut().unwrap() = event;
        let response = streamed(api, &events);
        let error = response.error.unwrap_or_else(|| panic!("{api:?}"));
        assert_eq!((&*error.kind, &*error.message), (kind, "Later."), "{api:?}");
        assert_content(&response.reply, api);
    }
}

#[test]
fn an_error_status_is_described_by_the_body_or_else_by_itself() {
    for (status, body, kind, message) in [
        (429, r#"{"error": {"type": "rate_limit", "message": "Slow."}}"#, "rate_limit", "Slow."),
        (400, r#"[{"error": {"status": "INVALID", "message": "No."}}]"#, "INVALID", "No."),
        (403, r#"{"Message": "Denied."}"#, "HTTP 403", "Denied."),
        (500, "data: {\"error\": \"Broke.\"}\n\n", "HTTP 500", "Broke."),
        (502, "<h1>Bad Gateway</h1>\n", "HTTP 502", "<h1>Bad Gateway</h1>"),
        (503, "", "HTTP 503", "HTTP 503"),
    ] {
        let response = Api::OpenaiChat.response(status, body.as_bytes());
        let error = response.error.unwrap();
        assert_eq!((&*error.kind, &*error.message, response.stream), (kind, message, false));
    }
}

#[test]
fn a_body_that_is_not_json_is_kept_as_text() {
    let response = Api::OpenaiChat.response(200, b"{\"choices\": [\xff");
    assert_eq!((response.body, response.finished), (json!("{\"choices\": [\u{fffd}"), false));
    assert_eq!(Api::OpenaiChat.response(200, b"").body, Value::Null);
}

#[test]
fn half_a_surrogate_pair_spoils_one_character() {
    let body = br#"{"choices": [{"message": {"content": "\ud83d\ude00 \\ud83d \ud83d"}}]}"#;
    assert_eq!(Api::OpenaiChat.response(200, body).reply.text, "😀 \\ud83d \u{fffd}");
}

#[test]
fn a_chat_stream_ends_at_done_or_when_every_choice_has() {
    let choice =
        |index, reason: Value| json!({"choices": [{"index": index, "finish_reason": reason}]});
    let mut body = framed(Api::OpenaiChat, &[choice(0, json!("stop")), choice(1, Value::Null)]);
    assert!(!Api::OpenaiChat.response(200, &body).finished);
    body.extend(b"data: [DONE]");
    let response = Api::OpenaiChat.response(200, &body);
    assert!(response.finished);
    assert_eq!(response.reply.usage, Usage::default());
}

#[test]
fn parallel_tool_calls_stay_apart_however_they_are_indexed() {
    let piece = |index: u64, id, name, arguments| {
        let function = json!({"name": name, "arguments": arguments});
        chunk(json!({"tool_calls": [{"index": index, "id": id, "function": function}]}))
    };
    let far = 4_000_000_000;
    let interleaved = [
        piece(0, "a", "f", "[1"),
        piece(far, "b", "g", "[2"),
        piece(0, "", "", "]"),
        piece(far, "b", "g", "]"),
    ];
    let same_index = [piece(0, "a", "f", "[1]"), piece(0, "b", "g", "[2]")];
    for events in [&interleaved[..], &same_index] {
        let expected = json!([
            {"id": "a", "name": "f", "arguments": [1]},
            {"id": "b", "name": "g", "arguments": [2]},
        ]);
        assert_eq!(json!(streamed(Api::OpenaiChat, events).reply.tool_calls), expected);
    }
}

#[test]
fn reasoning_that_the_total_shows_to_be_extra_is_added_to_the_output() {
    for (total, output) in [(15, 5), (19, 9)] {
        let body = json!({"usage": {"prompt_tokens": 10, "completion_tokens": 5,
            "total_tokens": total, "completion_tokens_details": {"reasoning_tokens": 4}}});
        assert_eq!(plain(Api::OpenaiChat, &body).reply.usage.output_tokens, Some(output));
    }
}

#[test]
fn prompt_completions_stream_their_text() {
    let legacy =
        |text, reason: Value| json!({"choices": [{"text": text, "finish_reason": reason}]});
    let generated = |text, done| json!({"response": text, "done": done});
    for (api, events) in [
        (Api::OpenaiCompletions, [legacy("a", Value::Null), legacy("b", json!("stop"))]),
        (Api::OllamaGenerate, [generated("a", false), generated("b", true)]),
    ] {
        let response = streamed(api, &events);
        assert_eq!((&*response.reply.text, response.finished), ("ab", true), "{api:?}");
        assert_eq!(plain(api, &response.body).reply, response.reply);
    }
}

#[test]
fn embeddings_have_input_tokens_only() {
    let prediction = |tokens| json!({"embeddings": {"statistics": {"token_count": tokens}}});
    for (api, body) in [
        (Api::OpenaiEmbeddings, json!({"usage": {"prompt_tokens": 7}})),
        (Api::GeminiEmbeddings, json!({"predictions": [prediction(3), prediction(4)]})),
        (Api::CohereEmbeddings, json!({"meta": {"billed_units": {"input_tokens": 7}}})),
        (Api::OllamaEmbeddings, json!({"prompt_eval_count": 7})),
    ] {
        assert_eq!(totals(plain(api, &body).reply.usage), (Some(7), None), "{api:?}");
    }
}

#[test]
fn a_function_may_return_a_providers_response_or_yield_its_events() {
    for Answer { api, plain: body, events } in [chat(), responses(), anthropic()] {
        let expected = plain(api, &body).reply;
        assert_eq!(plain(Api::Manual, &body).reply, expected);
        assert_eq!(plain(Api::Manual, &events.into()).reply, expected);
    }
}

#[test]
fn a_function_may_return_or_yield_strings_and_objects_in_either_case() {
    let call = json!({"name": "tide", "arguments": {"at": 6}});
    for output in [
        json!({"text": "Hei 世界", "reasoning": "Hm.", "tool_calls": [call],
            "finish_reason": "stop", "usage": {"input_tokens": 30, "output_tokens": 12}}),
        json!({"content": "Hei 世界", "reasoning": "Hm.", "toolCalls": [{"function": call}],
            "finishReason": "stop", "usage": {"promptTokens": 30, "completionTokens": 12}}),
        json!([{"reasoning": "Hm.", "usage": {"outputTokens": 1}}, "Hei ",
            {"toolCalls": [call], "finishReason": "stop",
                "usage": {"inputTokens": 30, "outputTokens": 12}}, "世界"]),
    ] {
        let reply = plain(Api::Manual, &output).reply;
        assert_content(&reply, Api::Manual);
        assert_eq!(totals(reply.usage), (Some(30), Some(12)));
        assert_eq!(reply.finish_reason.unwrap(), "stop");
    }
    assert_eq!(plain(Api::Manual, &json!("data: hi")).reply.text, "data: hi");
}

#[test]
fn a_functions_result_is_always_finished_and_never_an_error() {
    for body in ["", r#"{"error": "a field like any other"}"#] {
        let response = Api::Manual.response(200, body.as_bytes());
        assert!(response.finished && response.error.is_none());
    }
}

/// Replaces the value that `path` leads to, taking each step modulo the number of children.
fn spoil(value: &mut Value, path: &[usize], with: Value) {
    let mut children: Vec<_> = match value {
        Value::Array(items) => items.iter_mut().collect(),
        Value::Object(members) => members.values_mut().collect(),
        _ => Vec::new(),
    };
    match path {
        [step, rest @ ..] if !children.is_empty() => {
            spoil(children.swap_remove(step % children.len()), rest, with)
        }
        _ => *value = with,
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn values_of_the_wrong_type_are_never_a_panic(
        faults in prop::collection::vec((prop::collection::vec(0..60usize, 1..8), 0..8usize), 1..6),
    ) {
        let wrong = json!([null, true, -1, u64::MAX, "x", [], [[1], null], {"index": u64::MAX}]);
        for Answer { api, plain: mut body, events } in answers() {
            let mut events = Value::from(events);
            for (path, choice) in &faults {
                spoil(&mut body, path, wrong[choice].clone());
                spoil(&mut events, path, wrong[choice].clone());
            }
            streamed(api, events.as_array().unwrap());
            plain(Api::Manual, &events);
            for api in [api, Api::Manual] {
                plain(api, &body);
                api.request(&body);
            }
        }
    }
}
