//! What is masked, what is left alone, and what a mask keeps.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};
use wakeline_core::model::{Api, Payload};
use wakeline_core::pipeline::redact::{Extra, Redactor};
use wakeline_core::settings::Privacy;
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

fn strings(items: &[&str]) -> Vec<String> {
    items.iter().map(|&item| item.into()).collect()
}

fn with_pack() -> Redactor {
    redactor().with(&Privacy { personal: true, ..Privacy::default() })
}

fn with_patterns(patterns: &[&str]) -> Redactor {
    redactor().with(&Privacy { patterns: strings(patterns), ..Privacy::default() })
}

/// Each mask, with its rule.
fn masks_of(redactor: &Redactor, text: &str) -> Vec<(String, String)> {
    let mut payload = Payload::new(text);
    redactor.payload(&mut payload, Extra::default());
    let text = String::from_utf8_lossy(&payload.bytes);
    let mask = |(span, rule): (std::ops::Range<usize>, &str)| (text[span].into(), rule.into());
    payload.masks_with_rules().map(mask).collect()
}

#[test]
fn personal_data_is_masked_however_it_is_written() {
    let cases = [
        ("Write to <", "Ann.O'Lee+x@mail.shop.co.uk", ">.", "email"),
        ("请发到", "bjørn@blåbær.no", "谢谢", "email"),
        ("https://x.test/?to=", "ann%40shop.com", "&a=1", "email"),
        (r#"{"to":"\u00bb"#, r"jos\u00e9\u0040shop.com", r#""}"#, "email"),
        ("line\n", "+47 22 33 44 55", "\n", "phone"),
        ("on ", "+1 (415) 555-2671", " 24 hours", "phone"),
        ("", "(415) 555-2671", ".", "phone"),
        ("or ", "1-800-555-2671", "", "phone"),
        ("?a=", "%2B442079460958", "", "phone"),
        (r#"{"phoneNumber":"#, "4155552671", "}", "phone"),
        ("Tel. ", "020 7946 0958", "", "phone"),
        ("call me on ", "22 33 44 55", "", "phone"),
        ("pay with ", "4111 1111 1111 1111", " 123", "card"),
        ("[", "5555555555554444", "]", "card"),
        ("\t", "3782-822463-10005", ".", "card"),
        ("?q=x%20", "4111%201111%201111%201111", "", "card"),
        ("IBAN:", "DE89 3704 0044 0532 0130 00", " please", "iban"),
        ("\n", "GB82WEST12345698765432", "", "iban"),
        ("it is ", "123-45-6789", ".", "ssn"),
        ("social security number is ", "078051120", "", "ssn"),
        ("from ", "203.0.113.42", ":443.", "ip"),
        ("client_ip=", "1.2.3.4", "", "ip"),
        ("http://[", "2001:db8:85a3::8a2e:370:7334", "]:80/", "ip"),
        ("\n", "fe80::1ff:fe23", "%eth0", "ip"),
    ];
    for (before, value, after, rule) in cases {
        let text = [before, value, after].concat();
        let masks = masks_of(&with_pack(), &text);
        assert_eq!(masks.len(), 1, "{text}: {masks:?}");
        assert_eq!(&masks[0].1, rule, "{text}");
        assert_ne!(masks[0].0, value);
        assert_eq!(redactor().text(&text), text);
        let masked = [before, &masks[0].0, after].concat();
        for (text, masked) in at_every_depth(&text).iter().zip(at_every_depth(&masked)) {
            assert_eq!(with_pack().text(text), masked);
        }
    }
}

#[test]
fn what_only_resembles_personal_data_is_left_alone() {
    let cases = [
        r#"{"order":"4111111111111111","invoice_number":"415-555-2671","id":5555555555554444}"#,
        r#"{"created":1700000000,"at":1700000000000,"ns":1700000000000000006,"total_tokens":4155552671}"#,
        "4111111111111112, 9111111111111110, 411111111111116, ORD-4111111111111111, x4111111111111111",
        "2026-01-05T10:00:00+01:00, 2026-01-05 10:00:00 +0100, +2026-01-05 10, 05.01.2026",
        "version 10.20.30.40, v10.2.3.4, 1.2.3.4, 10.2.3.4.5, Chrome/120.0.0.0, numpy==1.26.4.1",
        "http://127.0.0.1:8080/v1, http://[::1]:80, 0.0.0.0, 255.255.255.0, 300.1.2.3",
        "[0.4111111111111111,-4111111111111111.5,1e+4412345678,$1,299.99,+4412345678.50]",
        "550e8400-e29b-41d4-a716-446655440000, 000-12-3456, 978-0-306-40615-7, 123456789",
        "aa:bb:cc:dd:ee:ff, 10:20:30, items[2000::2], std::fade::face, 2026:01:05",
        "@ann, a@b, react@18.2.0, logo@2x.png, git@github.com:a/b, claude@20240620, ssh://ann@x.test/",
        "DE89370400440532013001, XX89370400440532013000, 100 200 3000, phone: 12999.99",
    ];
    for text in cases.iter().flat_map(|text| at_every_depth(text)) {
        assert_eq!(with_pack().text(&text), text);
    }
}

#[test]
fn one_value_gets_one_mask_whichever_rule_finds_it() {
    let privacy = Privacy {
        personal: true,
        keys: strings(&["payment", "staff"]),
        patterns: strings(&[r"EMP-\d{6}"]),
        ..Privacy::default()
    };
    let text = r#"{"payment":4111111111111111,"staff":"EMP-204817",
        "a":"4111 1111 1111 1111, EMP-204817","b":"+14155552671, (415) 555-2671","c":"Ann@X.no ann@x.no"}"#;
    let plain = |(mask, _): (String, _)| mask.to_lowercase().replace([' ', '-', '(', ')'], "");
    let masks: Vec<_> = masks_of(&redactor().with(&privacy), text).into_iter().map(plain).collect();
    assert_eq!(masks[..2], masks[2..4]);
    assert_eq!((&masks[4], &masks[6]), (&format!("+1{}", masks[5]), &masks[7]));
}

#[test]
fn a_long_mask_is_not_masked_again_under_any_key() {
    let once = with_pack()
        .text("ann.lee@example.com DE89370400440532013000 2001:db8:85a3:1234:5678:8a2e:370:7334");
    let other = Redactor::new([8; 32]).with(&Privacy { personal: true, ..Privacy::default() });
    assert_eq!((other.text(&once), masks_of(&other, &once).len()), (once, 3));
}

#[test]
fn patterns_see_the_text_and_not_its_escapes() {
    let redactor = with_patterns(&[
        r#"said "(\w+)""#,
        r"(?m)^PIN\n(\d+)$",
        r"Zoë \w+",
        r#""age": ?(\d+)"#,
        "null",
    ]);
    let cases = [
        (r#"he said "swordfish" twice"#, "swordfish", "twice"),
        ("a\nPIN\n4471\nb", "4471", "PIN"),
        (r#"["Zo\u00eb Quist",null]"#, "Quist", "null"),
        (r#"{"age": 4471, "year": 2026}"#, "4471", "2026"),
    ];
    for (text, hidden, kept) in cases {
        for text in at_every_depth(text) {
            let masked = redactor.text(&text);
            assert!(!masked.contains(hidden) && masked.contains(kept), "{masked}");
        }
    }
    let numbers = r#"{"total_tokens":4471,"year":20260,"a":"x"}"#;
    assert_eq!(with_patterns(&[r"\d{4}"]).text(numbers), numbers);
}

#[test]
fn a_mask_fits_its_pattern_unless_the_pattern_is_the_secret() {
    for (pattern, value) in [(r"EMP-\d{6}", "EMP-204817"), ("[A-C]{4}-[0-3]{4}", "ABCA-0123")] {
        let mask = with_patterns(&[pattern]).text(value);
        assert!(mask != value && regex::Regex::new(pattern).unwrap().is_match(&mask), "{mask}");
    }
    for pattern in ["Falcon", "(?i)falcon", r"Falco\w*", r"Osprey-\d+|Falcon"] {
        let said = format!("{:?}", masks_of(&with_patterns(&[pattern]), "Falcon")).to_lowercase();
        assert!(
            said.contains("pattern:") && !said.contains("alco") && !said.contains("sprey"),
            "{said}"
        );
    }
}

#[test]
fn keys_leave_schemas_and_the_names_of_tools_alone() {
    let redactor = redactor().with(&Privacy { keys: strings(&["name"]), ..Privacy::default() });
    let kept = [
        r#"{"properties":{"name":{"type":"string","description":"Who"}},"username":"ann"}"#,
        r#"{"function":{"name":"book"}}"#,
        r#"{"type":"tool_use","name":"book","input":{}}"#,
        r#"{"call_id":"c1","name":"book"}"#,
    ];
    for text in kept {
        assert_eq!(redactor.text(text), text);
    }
    let masked = [
        r#"{"Name":{"type":"legal","first":"Quist"}}"#,
        "?name=Quist",
        "x --name Quist",
        r#"["--name=Quist"]"#,
    ];
    for text in masked.iter().flat_map(|text| at_every_depth(text)) {
        assert!(!redactor.text(&text).contains("Quist"), "{text}");
    }
}

#[test]
fn exceptions_name_keys_kinds_values_and_patterns() {
    let exceptions = strings(&["ip", "support", "help@shop.com", r"/@ours\.com$/", "cache_token"]);
    let redactor = redactor().with(&Privacy { personal: true, exceptions, ..Privacy::default() });
    let kept = r#"{"a":"203.0.113.42 help@shop.com bo@ours.com","support":["+4722334455"],"cache_token":"f3a9c2e17b"}"#;
    assert_eq!(redactor.text(kept), kept);
    let masked = r#"{"a":"xhelp@shop.com bo@ours.com.au +4722334455","token":"f3a9c2e17b"}"#;
    assert_eq!(masks_of(&redactor, masked).len(), 4);
}

#[test]
fn long_runs_of_near_misses_do_not_hang() {
    let privacy = Privacy {
        personal: true,
        keys: strings(&["a"]),
        patterns: strings(&[r"x\d"]),
        ..Privacy::default()
    };
    for part in
        ["1", "1 ", "1.", "a@", "@a.", "2001:", "\\", "DE89 ", "\"a\":[", "\"a\":{", "--a ", "%40"]
    {
        let text = part.repeat(20_000 / part.len());
        assert_eq!(redactor().with(&privacy).text(&text).len(), text.len());
    }
}

fn luhn_sum(digits: &str) -> u32 {
    let weigh = |(nth, digit): (usize, char)| {
        let weighed = digit.to_digit(10).unwrap() << (nth % 2);
        weighed / 10 + weighed % 10
    };
    digits.chars().rev().enumerate().map(weigh).sum()
}

fn mod_97(iban: &str) -> u128 {
    let moved = iban[4..].chars().chain(iban[..4].chars());
    moved.map(|c| c.to_digit(36).unwrap().to_string()).collect::<String>().parse::<u128>().unwrap()
        % 97
}

/// A valid value, with its kind.
fn personal_value() -> impl Strategy<Value = (&'static str, String)> {
    let text = |pattern: &'static [&'static str]| {
        let symbol =
            |&class: &&'static str| prop::sample::select(class.chars().collect::<Vec<_>>());
        pattern.iter().map(symbol).collect::<Vec<_>>().prop_map(String::from_iter)
    };
    const LETTER: &str = "abcdefhxyz";
    let card = (prop::sample::select(vec![4000u64, 5100, 2221, 6011]), 0..100_000_000_000u64)
        .prop_map(|(issuer, rest)| format!("{issuer}{rest:011}"))
        .prop_map(|start| format!("{start}{}", (10 - luhn_sum(&format!("{start}0")) % 10) % 10));
    let iban = (0..10u64.pow(14))
        .prop_map(|n| format!("GB{:02}WEST{n:014}", 98 - mod_97(&format!("GB00WEST{n:014}"))));
    prop_oneof![
        text(&[LETTER, "._a1", LETTER, "@", LETTER, ".", "n", "o"]).prop_map(|it| ("email", it)),
        card.prop_map(|it| ("card", it)),
        iban.prop_map(|it| ("iban", it)),
        (1..666, 1..100, 1..10_000).prop_map(|(a, b, c)| ("ssn", format!("{a:03}-{b:02}-{c:04}"))),
        (200..999, 0..10_000).prop_map(|(a, b)| ("phone", format!("+1 {a} 555 {b:04}"))),
        (10..127, any::<[u8; 3]>()).prop_map(|(a, [b, c, d])| ("ip", format!("{a}.{b}.{c}.{d}"))),
        any::<u128>().prop_map(|n| ("ip", std::net::Ipv6Addr::from(1 << 125 | n >> 4).to_string())),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2_000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_mask_of_personal_data_is_another_valid_value((kind, value) in personal_value()) {
        let mask = with_pack().text(&value);
        prop_assert_ne!(&mask, &value);
        prop_assert_eq!(mask.len(), value.len());
        let is_valid = match kind {
            "card" => luhn_sum(&mask).is_multiple_of(10) && mask[..4] == value[..4],
            "iban" => mod_97(&mask) == 1 && mask[..2] == value[..2],
            "ip" => mask.parse::<std::net::IpAddr>().is_ok(),
            "phone" => mask[..7] == value[..7] && mask[7..] >= *"2",
            "ssn" => mask.as_str() < "9" && !mask.starts_with("666") && !mask.contains("-00-"),
            _ => mask.ends_with(".no") && mask.find('@') == value.find('@'),
        };
        prop_assert!(is_valid, "{}", mask);
    }

    #[test]
    fn a_stream_is_masked_as_its_whole_text_is((_, value) in personal_value(), size in 1..20usize) {
        let redactor = redactor().with(&Privacy { personal: true, ..Privacy::default() });
        let text = format!("Note\n{value}, version 10.20.30.40.");
        let items: Vec<_> = text.as_bytes().chunks(size).map(String::from_utf8_lossy).collect();
        let mut list = Payload::of(&items);
        let events: Vec<_> = wakeline_core::json::children(&list.bytes, 0).map(|it| it.value).collect();
        redactor.stream(&mut list, events.into_iter(), Extra::default());
        let items: Vec<String> = serde_json::from_slice(&list.bytes).unwrap();
        prop_assert_eq!(items.concat(), text.replace(&value, &redactor.text(&value)));
    }
}

static EVERY_RULE: std::sync::LazyLock<Redactor> = std::sync::LazyLock::new(|| {
    redactor().with(&Privacy {
        personal: true,
        keys: strings(&["card", "token"]),
        patterns: strings(&[r"\d+", r"true.{0,4}", r#"card": ?"?([^,]+)"#, r"é\\*\w"]),
        exceptions: strings(&["api_key"]),
        ..Privacy::default()
    })
});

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
        "ann@x.no",
        "4111111111111111",
        "+4722334455",
        "10.20.30.40",
        "phone",
        "%",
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
        let masked = EVERY_RULE.text(&value.to_string());
        prop_assert!(serde_json::from_str::<Value>(&masked).is_ok(), "{}", masked);
    }

    #[test]
    fn masking_keeps_the_length_of_any_text(text in tricky_text()) {
        prop_assert_eq!(redactor().text(&text).len(), text.len());
        prop_assert_eq!(EVERY_RULE.text(&text).len(), text.len());
    }
}
