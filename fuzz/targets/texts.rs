//! Selectors, and the search for what to mask.

use wakeline_core::model::{Kind, Payload, Selector};
use wakeline_core::pipeline::redact::{Extra, Redactor};
use wakeline_core::settings::Privacy;
use wakeline_core::wire;

pub fn selector(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    let Ok(selector) = text.parse::<Selector>() else { return };
    let steps = [(Kind::Tool, "search"), (Kind::Llm, "gpt-4o"), (Kind::Tool, &text)];
    assert!(selector.select(steps).iter().all(|&index| index < steps.len()));
    assert_eq!(selector.to_string().parse::<Selector>().ok(), Some(selector));
}

pub fn selectors() -> Vec<Vec<u8>> {
    ["7", "llm", "llm@2", "tool:search", "tool:s*h@2", "step:a:b@c"].map(Vec::from).into()
}

/// Masking keeps the length, and leaves JSON as JSON.
pub fn masking(data: &[u8]) {
    let redactor = Redactor::new([1; 32]).with(&Privacy { personal: true, ..Privacy::default() });
    let is_json = |bytes| serde_json::from_slice::<serde_json::Value>(bytes).is_ok();
    let mut payload = Payload::new(data);
    match wire::events(None, data) {
        Some(events) => {
            let ranges = events.into_iter().flat_map(|event| event.data);
            redactor.stream(&mut payload, ranges, Extra::default());
        }
        None => redactor.payload(&mut payload, Extra::default()),
    }
    assert_eq!(payload.bytes.len(), data.len());
    assert!(!is_json(data) || is_json(&payload.bytes));
    redactor.text(&String::from_utf8_lossy(data));
}

pub fn secrets() -> Vec<Vec<u8>> {
    let seeds = [
        r#"{"api_key":"sk-proj-4f9aX27bQm81LzPe55Tc","url":"https://ada:hunter22@a.example/?token=abc123def"}"#,
        r#"{"note":"{\"password\": \"p\u00e5ss\\n\"} Bearer abc.def.ghi1234567890 SECRET=xyzzy123"}"#,
        r#"["ada@mail.example","+47 22 12 34 56","4111 1111 1111 1111","NO9386011117947",4111111111111111]"#,
        r#"{"ssn":"078-05-1120","ip":["203.0.113.9","2001:db8::1"],"password":1234}"#,
        "data: {\"text\":\"sk-proj-4f9aX27b\"}\n\ndata: {\"text\":\"Qm81LzPe55TcVr03HnKd6WyU\"}\n\n",
    ];
    seeds.map(Vec::from).into()
}
