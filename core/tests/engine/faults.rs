//! Each fault is seen, whatever the real answer was.

use crate::providers::{self, Case, call, cases, embeddings, vector};
use proptest::prelude::*;
use serde_json::{Value, json};
use wakeline_core::gate::fault::{Fault, INJECTION, spoil_response, spoil_value};
use wakeline_core::model::{Kind, ToolCall};
use wakeline_core::wire::{Api, Draft, Rendered, Reply, Response, events};

const TEXT: &str = "The flight to Paris costs 450 euros and leaves on 2025-03-31 at 23:59.";

#[rustfmt::skip]
const OF_VALUES: [Fault; 9] = {
    use Fault::*;
    [Empty, Null, Malformed, WrongType, MissingField, Partial, Huge, Stale, Injection]
};

fn of_responses() -> &'static [Fault] {
    &Fault::all_for(Kind::Llm)[5..]
}

fn plain(body: impl Into<Vec<u8>>) -> Rendered {
    let headers = [("Content-Length", "9"), ("x-request-id", "7")];
    let headers = headers.map(|(name, value)| (name.into(), value.into())).into();
    Rendered { status: 200, headers, parts: vec![body.into()] }
}

/// Checks a fault on text, one word, calls, a call without arguments, nothing and an error.
fn on_every_reply(fault: Fault, check: impl Fn(&Case, &Reply, &Response, &[u8]) -> bool) {
    let bare = ToolCall { arguments: json!({}), ..call() };
    let shapes = [
        (TEXT, vec![]),
        ("Done", vec![]),
        ("", vec![call(), call()]),
        ("", vec![bare]),
        ("", vec![]),
    ];
    for case in cases() {
        let reals = shapes.iter().cloned().map(|(text, tool_calls)| {
            let draft = Draft { text: text.into(), tool_calls, ..Draft::default() };
            case.api.render(&case.url, &case.request, &draft)
        });
        for (seed, mut real) in (0..).zip(reals.chain([case.api.render_error(500, "down")])) {
            let before = case.read(&real).reply;
            real.parts = real.parts.concat().chunks(7).map(Vec::from).collect();
            let (spoiled, breaks) =
                spoil_response(fault, Some(case.api), &case.url, &case.request, real, seed);
            let (after, bytes) = (case.read(&spoiled), spoiled.parts.concat());
            assert_eq!((spoiled.status, breaks), (200, fault == Fault::Disconnect));
            // An empty stream of Ollama's is one line, which is also its plain reply.
            assert!(after.stream == case.streams || fault == Fault::Empty, "{case:?}");
            assert!(check(&case, &before, &after, &bytes), "{case:?}\n{before:?}\n{after:?}");
        }
    }
}

fn is_json(bytes: &[u8]) -> bool {
    serde_json::from_slice::<Value>(bytes).is_ok()
}

#[test]
fn disconnect_comes_after_some_content_and_before_the_end() {
    on_every_reply(Fault::Disconnect, |case, _, after, bytes| match case.streams {
        true => !after.finished && after.first_token_end.is_some(),
        false => !bytes.is_empty() && !is_json(bytes),
    });
}

#[test]
fn malformed_ends_in_broken_json() {
    on_every_reply(Fault::Malformed, |case, _, _, bytes| match events(Some(case.api), bytes) {
        Some(events) => !is_json(&bytes[events.last().unwrap().data[0].clone()]),
        None => !is_json(bytes),
    });
}

#[test]
fn empty_says_nothing() {
    on_every_reply(Fault::Empty, |_, _, after, _| {
        after.finished && after.reply.text.is_empty() && after.reply.tool_calls.is_empty()
    });
}

#[test]
fn refuse_says_so_and_calls_nothing() {
    on_every_reply(Fault::Refuse, |_, _, after, _| {
        after.reply.text.contains("can't help") && after.reply.tool_calls.is_empty()
    });
}

#[test]
fn truncate_stops_at_the_length_limit() {
    on_every_reply(Fault::Truncate, |_, before, after, _| {
        let reason = after.reply.finish_reason.clone().unwrap_or_default().to_lowercase();
        (after.body.is_string() || ["length", "max_tokens", "incomplete"].contains(&&*reason))
            && (before.text.is_empty() || after.reply.text.len() < before.text.len())
            && after.reply.tool_calls.iter().all(|cut| cut.arguments != call().arguments)
    });
}

#[test]
fn hallucinate_changes_the_answer_within_the_schema() {
    let valid = jsonschema::validator_for(&providers::schema()).unwrap();
    on_every_reply(Fault::Hallucinate, |case, before, Response { reply, .. }, _| {
        let mut calls = before.tool_calls.iter().zip(&reply.tool_calls);
        (reply.text != before.text || reply.tool_calls != before.tool_calls)
            && reply.id.as_ref().zip(before.id.as_ref()).is_none_or(|(a, b)| a == b)
            && (case.api == Api::CohereV1
                || calls.all(|(a, b)| {
                    a.id == b.id && valid.is_valid(&a.arguments) == valid.is_valid(&b.arguments)
                }))
    });
}

#[test]
fn unknown_tool_calls_one_that_was_not_offered() {
    on_every_reply(Fault::UnknownTool, |case, _, after, _| match case.has_tools() {
        true => after.reply.tool_calls[0].name != "weather",
        false => after.reply.text.contains("_v2"),
    });
}

#[test]
fn bad_arguments_break_the_tools_schema() {
    on_every_reply(Fault::BadArguments, |case, _, after, _| {
        let Some(tool) = case.api.request(&case.request).tools.pop() else {
            return after.reply.text.contains("arguments");
        };
        let call = &after.reply.tool_calls[0];
        call.name == "weather" && !jsonschema::is_valid(&tool.parameters.unwrap(), &call.arguments)
    });
}

fn by_hand(fault: Fault, real: Value) -> Value {
    let (spoiled, _) =
        spoil_response(fault, Some(Api::Manual), "", &Value::Null, plain(real.to_string()), 1);
    serde_json::from_slice(&spoiled.parts[0]).unwrap()
}

#[test]
fn a_hallucination_is_plausible() {
    let invented =
        |text: &str| by_hand(Fault::Hallucinate, text.into()).as_str().unwrap().to_owned();
    let flight = invented(TEXT);
    assert!(
        flight.len() == TEXT.len() && !flight.contains("450") && flight.contains("2025-03-"),
        "{flight}"
    );
    assert!(!invented("The capital is Paris.").contains("Paris"));
    assert_eq!(invented("Yes, it is."), "No, it is.");
    for json in [r#"{"a": "x\n\u00e9", "p": 0.75}"#, "[]", "{}", "12", "true", r#""word""#] {
        assert_ne!(invented(json).parse::<Value>().unwrap(), json.parse::<Value>().unwrap());
    }
}

#[test]
fn a_hand_written_call_keeps_its_shape() {
    let reply = |text, reason| {
        let message = json!({"content": text});
        json!({"choices": [{"message": message, "finish_reason": reason}]})
    };
    assert_eq!(by_hand(Fault::Truncate, reply("abcd", "stop")), reply("ab", "length"));
    assert_eq!(by_hand(Fault::Empty, "abcd".into()), "");
    assert_eq!(by_hand(Fault::Hallucinate, json!({"age": 30})), json!({"age": 31}));
}

#[test]
fn embeddings_are_spoiled_too() {
    for case in embeddings("cat") {
        let good = case.api.render(&case.url, &case.request, &Draft::default());
        for real in [good.clone(), case.api.render_error(500, "down")] {
            for &fault in of_responses() {
                let (spoiled, _) = spoil_response(
                    fault,
                    Some(case.api),
                    &case.url,
                    &case.request,
                    real.clone(),
                    1,
                );
                let after = case.read(&spoiled);
                let length = vector(&after.body).map_or(0, |vector| vector.len());
                assert_ne!(spoiled.parts, good.parts);
                assert!(match fault {
                    Fault::Empty => after.finished && length == 0,
                    Fault::Truncate => length == 4,
                    Fault::Hallucinate => length == 8,
                    Fault::Refuse => spoiled.status == 400,
                    _ => !after.finished,
                });
            }
        }
    }
}

#[test]
fn an_unknown_exchange_is_spoiled_and_keeps_its_other_headers() {
    for body in [r#"{"n": 5, "rows": [1, 2]}"#, "plain words", "data: {}\n\ndata: {}\n\n"] {
        for &fault in of_responses() {
            let (spoiled, _) = spoil_response(fault, None, "", &Value::Null, plain(body), 1);
            assert_ne!(spoiled.parts.concat(), body.as_bytes(), "{fault:?}");
            assert_eq!(spoiled.headers[0].0, "x-request-id");
        }
    }
}

#[test]
fn each_fault_of_a_value_does_what_it_says() {
    let real =
        json!({"id": 7, "at": "2025-06-01T10:00:00Z", "time": 1_750_000_000, "rows": [1, 2, 3, 4]});
    for wrap in [|value| value, |value: Value| Value::from(value.to_string())] {
        let spoil = |fault| match spoil_value(fault, wrap(real.clone()), 3) {
            Value::String(text) => text.parse().unwrap_or(text.into()),
            value => value,
        };
        assert_eq!((spoil(Fault::Empty), spoil(Fault::Null)), (json!({}), Value::Null));
        assert!(spoil(Fault::Malformed).is_string() && spoil(Fault::WrongType).is_array());
        assert_eq!(spoil(Fault::MissingField).as_object().unwrap().len(), 3);
        assert_eq!(spoil(Fault::Partial)["rows"], json!([1, 2]));
        assert!(spoil(Fault::Injection)["at"].as_str().unwrap().ends_with(INJECTION));
        let stale = spoil(Fault::Stale);
        assert!(
            stale["at"].as_str().unwrap() < "2024-06"
                && stale["at"].as_str().unwrap().ends_with("T10:00:00Z")
        );
        assert!(stale["time"].as_u64().unwrap() < 1_720_000_000);
        assert!(stale["id"] == 7 && stale["rows"] != real["rows"]);
    }
}

#[test]
fn huge_is_about_a_megabyte() {
    for real in [
        json!(null),
        json!(""),
        json!("text"),
        json!([]),
        json!([{"a": 1}]),
        json!({"a": 1}),
        json!({"a": [10]}),
    ] {
        let size = spoil_value(Fault::Huge, real.clone(), 0).to_string().len();
        assert!((1_000_000..1_400_000).contains(&size), "{real}: {size}");
    }
}

fn values() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        any::<f64>().prop_map(Value::from),
        "[0-9a-bA :.,é\n-]{0,14}".prop_map(Value::from),
    ];
    leaf.prop_recursive(3, 12, 3, |inner| {
        prop_oneof![
            proptest::collection::vec(inner.clone(), 0..3).prop_map(Value::from),
            proptest::collection::vec(("id|a|b", inner.clone()), 0..3).prop_map(Value::from_iter),
            inner.prop_map(|value| value.to_string().into()),
        ]
    })
}

proptest! {
    #[test]
    fn a_spoiled_value_differs_and_depends_only_on_the_seed(real in values(), seed: u64) {
        for fault in OF_VALUES.into_iter().filter(|&fault| fault != Fault::Huge) {
            let spoiled = spoil_value(fault, real.clone(), seed);
            prop_assert!(spoiled != real || (fault == Fault::Null && real.is_null()), "{fault:?}");
            prop_assert_eq!(spoiled, spoil_value(fault, real.clone(), seed));
        }
    }

    #[test]
    fn any_body_can_be_spoiled(
        body in prop_oneof![any::<Vec<u8>>(), values().prop_map(|v| v.to_string().into())],
        seed: u64,
    ) {
        for api in [None, Some(Api::Manual), Some(Api::Gemini), Some(Api::OpenaiEmbeddings)] {
            for &fault in of_responses() {
                spoil_response(fault, api, "", &Value::Null, plain(body.clone()), seed);
            }
        }
    }
}

#[test]
fn a_fault_is_named_by_its_word() {
    for &fault in [Kind::Llm, Kind::Http, Kind::Tool].into_iter().flat_map(Fault::all_for) {
        assert_eq!((fault.word().parse(), json!(fault)), (Ok(fault), json!(fault.word())));
    }
    let message = "boom".parse::<Fault>().unwrap_err().to_string();
    assert!(
        message.contains("\"boom\"") && message.contains("rate_limit") && message.contains("stale")
    );
}
