//! What is masked, what is left alone, and what a mask keeps.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};
use wakeline_core::model::{Api, Payload};
use wakeline_core::pipeline::redact::{Extra, Redactor};
use wakeline_core::wire;

/// Built from parts, so that no scanner takes this file for a leak.
fn key() -> String {
    ["sk-", "proj-", "Zq81LmXw04RtYb72VcNp59Hd"].concat()
}

fn redactor() -> Redactor {
    Redactor::new([7; 32])
}

fn redact_with(value: &Value, names: &[&str]) -> Value {
    let names: Vec<String> = names.iter().map(|&name| name.into()).collect();
    let mut payload = Payload::of(value);
    redactor().payload(&mut payload, Extra { names: &names, known: &[] });
    serde_json::from_slice(&payload.bytes).expect("masking keeps JSON valid")
}

fn redact(value: &Value) -> Value {
    redact_with(value, &[])
}

/// The text as it is, and inside one, two and three levels of JSON strings.
fn at_every_depth(text: &str) -> Vec<String> {
    let nest = |text: &String| Some(json!({ "content": text }).to_string());
    std::iter::successors(Some(text.to_owned()), nest).take(4).collect()
}

#[test]
fn a_secret_is_masked_wherever_it_stands() {
    let key = key();
    let token = |prefix: &str| format!("use {prefix}Zq81LmXw04RtYb72VcNp59HdZq81LmXw04Rt now");
    let cases = [
        (format!("Incorrect API key provided: {key}."), "Xw04RtYb72"),
        (format!("line\n{key}"), "Xw04RtYb72"),
        (format!("https://x.test/?q=a%20{key}"), "Xw04RtYb72"),
        (token("ghp_"), "Xw04RtYb72"),
        (token("AIza"), "Xw04RtYb72"),
        (token("hf_"), "Xw04RtYb72"),
        (token("xoxb-"), "Xw04RtYb72"),
        (token("Bearer "), "Xw04RtYb72"),
        (["id AKIA", "J7QW3ER5TY8UI2OP."].concat(), "3ER5TY8UI2"),
        ("eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxMjM0In0.c2lnbmF0dXJlMTIz".into(), "c2lnbmF0dXJl"),
        (
            ["-----BEGIN RSA PRIVATE", " KEY-----\nMIIEowIBAAKCAQEA7x\nq9Zt+/==\n-----END"]
                .concat(),
            "IBAAKCAQ",
        ),
        (r#"{"password": "correct horse"}"#.into(), "horse"),
        (r#"{"password":"a\"quoted\" tail"}"#.into(), "tail"),
        (r#"{"password": 90417733}"#.into(), "90417733"),
        (r#"{"dbPassword":"пароль-тест"}"#.into(), "пароль"),
        (r#"{"X-Api-Key":"plainword"}"#.into(), "plainword"),
        (r#"{"OpenAIAPIKey":"plainword","APIKey":"plainword"}"#.into(), "plainword"),
        (r#"{"token":"f3a9c2e17b"}"#.into(), "f3a9c2e17b"),
        ("{'client_secret': 'plainword'}".into(), "plainword"),
        ("connect(password=\"plainword\")".into(), "plainword"),
        ("password = 'plainword'".into(), "plainword"),
        ("my password: hunter22, thanks".into(), "hunter22"),
        ("AWS_SECRET_ACCESS_KEY=plainword make".into(), "plainword"),
        ("a\nAuthorization: Basic dXNlcjpwYXNz0\nb".into(), "dXNlcjpw"),
        ("https://x.test/v1?alt=sse&key=f3a9c2e17b&b=1".into(), "f3a9c2e17b"),
        ("https://x.test/v1?api_key=plainword".into(), "plainword"),
        (r"https://x.test/?a=1\u0026api_key=plainword".into(), "plainword"),
        ("postgres://app:pl@inword@db.test:5432/x".into(), "inword"),
        ("https://f3a9c2e17b@git.test/x".into(), "f3a9c2e17b"),
        ("agent --api-key f3a9c2e17b --fast".into(), "f3a9c2e17b"),
        ("agent --password=plainword".into(), "plainword"),
        (r#"["agent","--password","plainword"]"#.into(), "plainword"),
        ("['agent', '--token', 'f3a9c2e17b']".into(), "f3a9c2e17b"),
    ];
    for (text, secret) in cases {
        for text in at_every_depth(&text) {
            let masked = redactor().text(&text);
            assert!(!masked.contains(secret), "{masked}");
            assert_eq!(masked.len(), text.len(), "{masked}");
            assert_eq!(
                serde_json::from_str::<Value>(&masked).is_ok(),
                serde_json::from_str::<Value>(&text).is_ok(),
                "{masked}"
            );
        }
    }
}

#[test]
fn what_only_resembles_a_secret_is_left_alone() {
    let signature = format!(
        "{}/{}+{}",
        "Ab1".repeat(30),
        ["AKIA", "J7QW3ER5TY8UI2OP"].concat(),
        "Cd2".repeat(30)
    );
    let encrypted = format!("{}-{}", "Ab1".repeat(30), key());
    let cases = [
        r#"{"max_tokens":1024,"token_count":"12345678a","author":"Ann Lee","tokenizer":"cl100k_base"}"#,
        r#"{"properties":{"password":{"type":"string"}},"required":["password"]}"#,
        r#"{"password_hint":"a pet","has_password":true,"password":null,"secret_santa":"Bo"}"#,
        r#"{"logprobs":[{"token":"Hello"}],"next_page_token":"f3a9c2e17b44","key":"user_12345678"}"#,
        r#"{"order":"4532015112830367","at":"2026-01-05T10:00:00Z","version":"10.20.30.40"}"#,
        r#"{"cookie":"chocolate chip","prior_authorization":"approved","PWD":"/home/app2/work"}"#,
        r#"["Enter password:","next one","api_key=",5]"#,
        "I forgot my password. The password: it should be long. Reset password: click here",
        "client = Client(api_key=api_key, password=os.environ['PASSWORD'])",
        "Authorization: Bearer <token>, or Bearer authentication; use --password flag",
        "api_key: ${API_KEY}",
        "a task-management-and-planning-tool, sk-learn-is-a-python-library, risk-1234567890abcdefgh",
        "https://x.test:8080?email=ann@x.test and ssh://git@git.test/x and https://x.test/@ann",
        "ASIAPACIFIC and EURASIA",
        &json!({ "signature": signature, "encrypted_content": encrypted }).to_string(),
    ];
    for text in cases {
        let depths = if text.contains("signature") { 1 } else { 4 };
        for text in at_every_depth(text).iter().take(depths) {
            assert_eq!(&redactor().text(text), text);
        }
    }
}

#[test]
fn equal_secrets_get_equal_masks_that_keep_their_shape() {
    let key = key();
    let masked =
        redact(&json!({ "api_key": key, "text": format!("Bearer {key}"), "password": "Ab3-x9" }));
    let mask = masked["api_key"].as_str().unwrap();
    assert!(mask.starts_with("sk-proj-MASKED"), "{mask}");
    assert_eq!(masked["text"], format!("Bearer {mask}"));
    let class = |c: char| (c.is_ascii_uppercase(), c.is_ascii_lowercase(), c.is_ascii_digit());
    assert!(
        masked["password"].as_str().unwrap().chars().map(class).eq("Ab3-x9".chars().map(class))
    );
    assert_eq!(redact(&json!(mask)), mask);
    assert_ne!(Redactor::new([8; 32]).text(&key), mask);
}

#[test]
fn a_name_given_by_the_user_masks_whatever_it_holds() {
    let card = json!({ "number": 4111111111111111u64, "holder": ["Ann Lee"], "limit": 1.5e30, "ok": true });
    let masked = redact_with(
        &json!({ "card": card, "discard": "kept", "inner": json!({ "Card": card }).to_string() }),
        &["card"],
    );
    let text = masked.to_string();
    assert!(!text.contains("4111111111111111") && !text.contains("Ann Lee"), "{text}");
    assert!(masked["card"]["number"].is_u64() && masked["card"]["ok"] == true);
    assert_eq!(masked["discard"], "kept");
    assert!(serde_json::from_str::<Value>(masked["inner"].as_str().unwrap()).is_ok());
}

#[test]
fn the_places_of_masks_are_recorded() {
    let mut payload = Payload::of(
        &json!({ "a/b": [1, { "password": "hunter22" }], "text": format!("{0} {0}", key()) }),
    );
    redactor().payload(&mut payload, Extra::default());
    assert_eq!(payload.masked_paths(), ["/a~1b/1/password", "/text"]);
}

#[test]
fn a_secret_split_across_deltas_is_masked_and_the_stream_still_reads() {
    let (text, arguments) = (format!("Use {} now", key()), r#"{"password": "correct horse"}"#);
    for size in [1, 3, 25] {
        let pieces = |text: &str| {
            text.as_bytes()
                .chunks(size)
                .map(|piece| String::from_utf8_lossy(piece).into_owned())
                .collect::<Vec<_>>()
        };
        let call = |index, piece| json!({ "tool_calls": [{ "index": index, "function": { "name": "", "arguments": piece } }] });
        let mut deltas: Vec<_> =
            pieces(&text).iter().map(|piece| json!({ "content": piece })).collect();
        deltas.push(json!({ "tool_calls": [{ "index": 0, "function": { "name": "a" } }, { "index": 1, "function": { "name": "b" } }] }));
        deltas.extend(
            pieces(arguments)
                .into_iter()
                .flat_map(|piece| [call(0, piece.clone()), call(1, piece)]),
        );
        let event =
            |delta| format!("data: {}\n\n", json!({ "choices": [{ "index": 0, "delta": delta }] }));
        let mut stream = Payload::new(deltas.iter().map(event).collect::<String>());

        let events = wire::events(Some(Api::OpenaiChat), &stream.bytes).unwrap();
        redactor().stream(
            &mut stream,
            events.iter().map(|event| event.data[0].clone()),
            Extra::default(),
        );

        let reply = Api::OpenaiChat.response(200, &stream.bytes).reply;
        assert_eq!(reply.text, redactor().text(&text));
        assert_ne!(reply.text, text);
        let expected = redact(&serde_json::from_str(arguments).unwrap());
        assert_eq!(
            reply.tool_calls.iter().map(|call| &call.arguments).collect::<Vec<_>>(),
            [&expected, &expected]
        );
    }
}

fn tricky_text() -> impl Strategy<Value = String> {
    let parts = [
        "password",
        "card",
        "token",
        "api_key",
        "\"",
        "'",
        "\\",
        ":",
        "=",
        " ",
        ",",
        "{",
        "}",
        "[",
        "]",
        "\n",
        "://",
        "@",
        "--",
        "Bearer ",
        "sk-",
        "f3a9c2e17b4411aa",
        "1",
        "0.5e",
        "-",
        "é",
        "\u{1}",
        "u00",
        "true",
        "BEGIN PRIVATE KEY-----",
    ];
    prop::collection::vec(prop::sample::select(parts.to_vec()), 0..12)
        .prop_map(|parts| parts.concat())
}

fn tricky_json() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![4 => tricky_text().prop_map(Value::from), 1 => any::<i32>().prop_map(Value::from), 1 => (-1e300..1e300).prop_map(Value::from), 1 => Just(Value::Null)];
    leaf.prop_recursive(4, 24, 4, |inner| {
        let name = prop_oneof![tricky_text(), Just("card".to_owned()), Just("password".to_owned())];
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
            prop::collection::vec((name, inner.clone()), 0..4)
                .prop_map(|members| Value::Object(members.into_iter().collect())),
            inner.prop_map(|value| Value::from(value.to_string())),
        ]
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 20_000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn masking_keeps_any_json_valid(value in tricky_json()) {
        let masked = redact_with(&value, &["card"]);
        prop_assert_eq!(std::mem::discriminant(&masked), std::mem::discriminant(&value));
    }

    #[test]
    fn masking_keeps_the_length_of_any_text(text in tricky_text()) {
        prop_assert_eq!(redactor().text(&text).len(), text.len());
    }
}
