//! What `wire` renders, it reads back.

use crate::providers::{self, call, cases, embeddings, schema, vector};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use proptest::prelude::*;
use serde_json::{Value, json};
use wakeline_core::model::{ToolCall, Usage};
use wakeline_core::wire::{Api, Draft, Finish, Rendered, events, mend_checksums};

fn saying(text: &str) -> Draft {
    Draft { text: text.into(), ..Draft::default() }
}

fn text(rendered: &Rendered) -> String {
    String::from_utf8_lossy(&rendered.parts.concat()).into()
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(48))]

    #[test]
    fn every_api_reads_back_its_draft(
        text in "(?s).{0,30}",
        reasoning in proptest::option::of("(?s).{1,20}"),
        values in proptest::collection::vec("(?s).{0,10}", 0..3),
        (input, output, serial) in (0..9999u64, 0..9999u64, any::<u64>()),
    ) {
        let with = |value| ToolCall { arguments: json!({"a": value, "b": [1, 2]}), ..call() };
        let calls = Vec::from_iter(values.iter().map(with));
        let (input, output) = (Some(input), Some(output));
        let usage = Usage { input_tokens: input, output_tokens: output, ..Usage::default() };
        for case in cases() {
            let tool_calls = if case.has_tools() { calls.clone() } else { Vec::new() };
            let draft = Draft { serial, tool_calls, usage, ..saying(&text) };
            let draft = Draft { reasoning: reasoning.clone(), ..draft };
            let rendered = case.api.render(&case.url, &case.request, &draft);
            let response = case.read(&rendered);
            let reply = response.reply;
            prop_assert!(response.finished && response.error.is_none(), "{case:?}");
            // An empty stream of Ollama's is one line, which is also its plain reply.
            let is_one_line = rendered.parts.len() == 1 && text.is_empty();
            prop_assert!(response.stream == case.streams || is_one_line, "{case:?}");
            prop_assert_eq!(&reply.text, &text, "{:?}", case);
            prop_assert_eq!((reply.usage.input_tokens, reply.usage.output_tokens), (input, output));
            prop_assert!(reply.model.is_none_or(|model| model == "m"));
            if !matches!(case.api, Api::OpenaiCompletions | Api::CohereV1) {
                prop_assert_eq!(&reply.reasoning, &reasoning, "{:?}", case);
            }
            let unnamed = reply.tool_calls.into_iter().map(|call| ToolCall { id: None, ..call });
            prop_assert_eq!(Vec::from_iter(unnamed), draft.tool_calls, "{:?}", case);
            let count = events(Some(case.api), &rendered.parts.concat()).map_or(1, |all| all.len());
            prop_assert_eq!(rendered.parts.len(), count);
        }
    }

    #[test]
    fn mending_leaves_other_bodies_alone(body in any::<Vec<u8>>()) {
        let mut mended = body.clone();
        mend_checksums(&mut mended);
        prop_assert_eq!(mended, body);
    }
}

#[test]
fn each_finish_has_the_providers_word() {
    for case in cases() {
        let expected = match case.api {
            Api::Manual => ["tool_calls", "length", "refusal"],
            Api::OpenaiChat => ["tool_calls", "length", "stop"],
            Api::OpenaiResponses => ["completed", "incomplete", "completed"],
            Api::OpenaiCompletions => ["stop", "length", "content_filter"],
            Api::AnthropicMessages => ["tool_use", "max_tokens", "refusal"],
            Api::Gemini => ["STOP", "MAX_TOKENS", "SAFETY"],
            Api::BedrockConverse => ["tool_use", "max_tokens", "content_filtered"],
            Api::CohereV1 => ["COMPLETE", "MAX_TOKENS", "ERROR_TOXIC"],
            Api::CohereV2 => ["TOOL_CALL", "MAX_TOKENS", "COMPLETE"],
            _ => ["stop", "length", "stop"],
        };
        let words = [Finish::Natural, Finish::Length, Finish::Refusal].map(|finish| {
            let draft = Draft { finish, tool_calls: vec![call()], ..saying("No.") };
            let reply = case.read(&case.api.render(&case.url, &case.request, &draft)).reply;
            assert!(reply.text.starts_with("No."), "{case:?}");
            reply.finish_reason.unwrap()
        });
        assert_eq!(words, expected, "{case:?}");
    }
}

#[test]
fn cached_and_reasoning_tokens_are_not_counted_twice() {
    let usage = Usage {
        input_tokens: Some(100),
        output_tokens: Some(50),
        cache_read_tokens: Some(30),
        cache_write_tokens: Some(20),
        reasoning_tokens: Some(10),
    };
    for case in cases() {
        let rendered = case.api.render(&case.url, &case.request, &Draft { usage, ..saying("Hi") });
        let read = case.read(&rendered).reply.usage;
        assert_eq!((read.input_tokens, read.output_tokens), (Some(100), Some(50)), "{case:?}");
        assert!(read.cache_read_tokens.is_none_or(|count| count == 30));
        assert!(read.reasoning_tokens.is_none_or(|count| count == 10));
    }
}

#[test]
fn missing_usage_is_estimated() {
    let request = json!({"prompt": "x".repeat(387)});
    let rendered = Api::OpenaiCompletions.render("", &request, &saying("twelve bytes"));
    let usage = Api::OpenaiCompletions.response(200, &rendered.parts[0]).reply.usage;
    assert_eq!((usage.input_tokens, usage.output_tokens), (Some(100), Some(3)));
}

#[test]
fn ids_differ_by_serial_and_given_ones_are_kept() {
    for case in cases().iter().filter(|case| case.has_tools() && case.api != Api::CohereV1) {
        let ids = |serial| {
            let tool_calls = vec![call(), call(), ToolCall { id: Some("mine".into()), ..call() }];
            let draft = Draft { serial, tool_calls, ..Draft::default() };
            let reply = case.read(&case.api.render(&case.url, &case.request, &draft)).reply;
            Vec::from_iter(reply.tool_calls.into_iter().map(|call| call.id.unwrap()))
        };
        assert_eq!((ids(1), &*ids(1)[2]), (ids(1), "mine"));
        assert!(ids(1)[0] != ids(1)[1] && ids(1)[0] != ids(2)[0], "{case:?}");
    }
}

#[test]
fn a_chat_stream_comes_in_words_and_has_usage_only_if_asked() {
    let draft = Draft {
        tool_calls: vec![ToolCall { arguments: "{oops".into(), ..call() }],
        ..saying("one two")
    };
    let stream = text(&Api::OpenaiChat.render("", &json!({"stream": true}), &draft));
    for piece in [r#""content":"one ""#, r#""content":"two""#, r#""arguments":"oops""#] {
        assert!(stream.contains(piece), "{stream}");
    }
    assert!(!stream.contains("usage") && stream.ends_with("data: [DONE]\n\n"));
}

#[test]
fn openai_sets_a_refusal_of_a_structured_output_apart() {
    let format = json!({"schema": schema()});
    let draft = Draft { finish: Finish::Refusal, ..saying("I will not.") };
    for mut case in cases() {
        let place = match case.api {
            Api::OpenaiChat => "/choices/0/message/refusal",
            Api::OpenaiResponses => "/output/0/content/0/refusal",
            _ => continue,
        };
        case.request["response_format"] = json!({"json_schema": format});
        case.request["text"] = json!({"format": format});
        let response = case.read(&case.api.render(&case.url, &case.request, &draft));
        assert_eq!(response.body.pointer(place).unwrap(), "I will not.");
        assert_eq!(response.reply.text, "");
    }
}

#[test]
fn only_ollama_streams_unasked() {
    for case in cases().iter().filter(|case| !case.streams) {
        let is_ollama = matches!(case.api, Api::OllamaChat | Api::OllamaGenerate);
        assert_eq!(case.api.streams(&case.url, &json!({})), is_ollama, "{case:?}");
    }
}

#[test]
fn a_manual_reply_of_only_text_is_a_string() {
    assert_eq!(text(&Api::Manual.render("", &Value::Null, &saying("Hi"))), r#""Hi""#);
}

#[test]
fn any_request_can_be_answered() {
    for case in cases().iter().chain(&embeddings("")) {
        for request in
            [Value::Null, json!([1]), json!("x"), json!({"input": 1, "dimensions": 1e30})]
        {
            let response = case.read(&case.api.render(&case.url, &request, &saying("Hi")));
            assert!(response.finished, "{case:?}");
        }
    }
}

#[test]
fn an_embedding_is_a_unit_vector_of_its_text_alone() {
    let vectors = |text| {
        let read = |case: &providers::Case| {
            case.read(&case.api.render(&case.url, &case.request, &saying("x")))
        };
        Vec::from_iter(embeddings(text).iter().map(|case| vector(&read(case).body).unwrap()))
    };
    let cat = vectors("cat");
    assert!(cat.iter().all(|vector| *vector == cat[0] && vector.len() == 8));
    assert!((cat[0].iter().map(|x| x * x).sum::<f64>() - 1.0).abs() < 1e-6);
    assert_ne!(cat[0], vectors("dog")[0]);

    let request = json!({"input": ["", "cat"], "dimensions": 8, "encoding_format": "base64"});
    let body: Value =
        text(&Api::OpenaiEmbeddings.render("", &request, &saying(""))).parse().unwrap();
    let bytes = STANDARD.decode(body["data"][1]["embedding"].as_str().unwrap()).unwrap();
    assert_eq!(
        Vec::from_iter(bytes.as_chunks().0.iter().map(|&b| f64::from(f32::from_le_bytes(b)))),
        cat[0]
    );
}

#[test]
fn errors_show_their_message_and_say_whether_to_retry() {
    for case in cases().iter().chain(&embeddings("")) {
        for status in [400, 401, 409, 429, 500, 503] {
            let rendered = case.api.render_error(status, "out of \"luck\"");
            assert_eq!(case.read(&rendered).error.unwrap().message, "out of \"luck\"");
            let has = |part| rendered.headers.iter().any(|(name, _)| name.contains(part));
            assert_eq!((has("retry-after"), has("x-should-retry")), (status >= 429, status < 429));
            assert_eq!(has("x-amzn-errortype"), case.api == Api::BedrockConverse);
        }
    }
}

#[test]
fn mended_frames_equal_those_rendered_with_the_mask() {
    let stream = |text| {
        Api::BedrockConverse
            .render("/model/m/converse-stream", &Value::Null, &saying(text))
            .parts
            .concat()
    };
    let mut masked = stream("a secret here");
    let at = masked.windows(6).position(|bytes| bytes == b"secret").unwrap();
    masked[at..at + 6].fill(b'*');
    assert_ne!(masked, stream("a ****** here"));
    mend_checksums(&mut masked[..at + 8]);
    mend_checksums(&mut masked);
    assert_eq!(masked, stream("a ****** here"));
}

#[test]
fn the_schema_of_a_structured_output_is_found() {
    let s = schema();
    for (api, request) in [
        (Api::OpenaiChat, json!({"response_format": {"json_schema": {"name": "n", "schema": s}}})),
        (Api::OpenaiResponses, json!({"text": {"format": {"schema": s}}})),
        (Api::AnthropicMessages, json!({"output_config": {"format": {"schema": s}}})),
        (Api::Gemini, json!({"generationConfig": {"responseSchema": s}})),
        (Api::Gemini, json!({"generation_config": {"response_json_schema": s}})),
        (Api::CohereV1, json!({"response_format": {"schema": s}})),
        (Api::CohereV2, json!({"response_format": {"json_schema": s}})),
        (Api::OllamaChat, json!({"format": s})),
    ] {
        assert_eq!(api.output_schema(&request), Some(&s), "{api:?}");
        assert_eq!(api.output_schema(&json!({"format": "json"})), None);
    }
    let format = json!({"textFormat": {"structure": {"jsonSchema": {"schema": "{}"}}}});
    assert_eq!(
        Api::BedrockConverse.output_schema(&json!({"outputConfig": format})),
        Some(&json!("{}"))
    );
}
