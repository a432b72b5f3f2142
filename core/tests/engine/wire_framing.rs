//! Streams split into the same events however they are framed.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use serde_json::json;
use wakeline_core::wire::{Api, events};

/// Each event's name and lines of data.
type Listing = Vec<(Option<String>, Vec<String>)>;

fn listing(api: Option<Api>, body: &[u8]) -> Option<Listing> {
    let text = |range| String::from_utf8_lossy(&body[range]).into_owned();
    let events = events(api, body)?.into_iter();
    Some(events.map(|event| (event.name, event.data.into_iter().map(text).collect())).collect())
}

fn unnamed(data: &[impl ToString]) -> Option<Listing> {
    Some(data.iter().map(|data| (None, vec![data.to_string()])).collect())
}

fn aws_frame(headers: &[(&str, &str)], payload: &str) -> Vec<u8> {
    // A timestamp goes first, so that a header which is no string has to be stepped over.
    let mut bytes = b"\x05:date\x08\0\0\0\0\0\0\0\0".to_vec();
    for (key, value) in headers {
        let length = [7, 0, value.len() as u8];
        bytes.extend([&[key.len() as u8], key.as_bytes(), &length, value.as_bytes()].concat());
    }
    let prelude = [16 + bytes.len() + payload.len(), bytes.len(), 0];
    [prelude.map(|n| (n as u32).to_be_bytes()).concat(), bytes, payload.into(), vec![0; 4]].concat()
}

#[test]
fn plain_bodies_are_no_streams() {
    for body in ["", " \n", "{\"done\": true}\n", "\"data: x\"", "id: 7\nname: x", "<html>"] {
        for api in [None, Some(Api::OpenaiChat), Some(Api::OllamaChat), Some(Api::Gemini)] {
            assert_eq!(events(api, body.as_bytes()), None, "{api:?} {body}");
        }
    }
}

#[test]
fn json_framings_count_only_for_the_apis_that_use_them() {
    assert_eq!(events(None, b"[{}, {}]"), None);
    assert_eq!(events(None, b"{}\n{}\n"), None);
    assert_eq!(listing(Some(Api::Gemini), b"[{}, {\"cut"), unnamed(&["{}", "{\"cut"]));
}

#[test]
fn an_object_outside_any_field_is_an_event() {
    let body = b"data: 1\n\n{\n  \"error\": {}\n}\n";
    assert_eq!(listing(Some(Api::Gemini), body), unnamed(&["1", "{\n  \"error\": {}\n}"]));
}

#[test]
fn an_aws_error_frame_has_its_message_as_data() {
    let body = aws_frame(&[(":error-code", "Internal"), (":error-message", "Broke.")], "");
    assert_eq!(listing(None, &body), Some(vec![(Some("error".into()), vec!["Broke.".into()])]));
    assert_eq!(Api::BedrockConverse.response(200, &body).error.unwrap().message, "Broke.");
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn server_sent_events_survive_any_line_ending_comment_or_mark(
        sent in vec((prop::option::of("[a-z._]{1,8}"), vec("[a-z:{ 世]{0,8}", 1..4)), 1..6),
        newline in select(&["\n", "\r\n", "\r"][..]),
        opening in select(&["", "\u{feff}", ": hello\n\n", "retry: 5\n"][..]),
        endings in 0..3usize,
    ) {
        let event = |(name, data): &(Option<String>, Vec<String>)| {
            let name = name.iter().map(|name| format!("event:{name}"));
            let data = data.iter().flat_map(|line| [": ping".into(), format!("data: {line}")]);
            name.chain(data).collect::<Vec<_>>().join(newline)
        };
        let events = sent.iter().map(event).collect::<Vec<_>>().join(&newline.repeat(2));
        let body = [opening, &events, &newline.repeat(endings)].concat();
        prop_assert_eq!(listing(None, body.as_bytes()), Some(sent));
    }

    #[test]
    fn json_values_are_found_on_lines_or_in_arrays(texts in vec("[a\"\\\\{}\\],\n]{0,8}", 2..6)) {
        let values: Vec<_> = texts.iter().map(|text| json!({"a": [text]}).to_string()).collect();
        let (lines, array) = (values.join("\r\n"), format!("[{}\n]", values.join(",\r\n")));
        prop_assert_eq!(listing(Some(Api::OllamaChat), lines.as_bytes()), unnamed(&values));
        prop_assert_eq!(listing(Some(Api::Gemini), array.as_bytes()), unnamed(&values));
    }

    #[test]
    fn aws_frames_are_read_without_their_checksums(sent in vec(("[a-z]{1,8}", ".{0,20}"), 1..6)) {
        let frames = sent.iter().flat_map(|(name, data)| aws_frame(&[(":event-type", name)], data));
        let body: Vec<u8> = frames.collect();
        let expected = sent.into_iter().map(|(name, data)| (Some(name), vec![data])).collect();
        prop_assert_eq!(listing(None, &body), Some(expected));
    }

    #[test]
    fn the_events_of_a_damaged_stream_lie_in_order_inside_it(
        damage in vec((0..200usize, select(&b"\0\x07\xff\n\r:{}\"\\"[..])), 0..6),
        length in 0..200usize,
    ) {
        let aws = aws_frame(&[(":event-type", "a")], "{}");
        for piece in [&b"event: a\ndata: {}\n\n"[..], b"{\"a\": \"b\"}\n", b"[{},", &aws] {
            let mut body = piece.repeat(50);
            damage.iter().for_each(|&(at, byte)| body[at] = byte);
            body.truncate(length);
            for api in [Api::Gemini, Api::OllamaChat, Api::BedrockConverse] {
                let mut at = 0;
                for event in events(Some(api), &body).into_iter().flatten() {
                    for range in event.data {
                        prop_assert!(at <= range.start && range.start <= range.end);
                        at = range.end;
                    }
                    prop_assert!(at <= event.end && event.end <= body.len());
                    at = event.end;
                }
                api.response(200, &body);
            }
        }
    }
}
