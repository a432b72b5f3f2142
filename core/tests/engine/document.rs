use std::path::Path;

use serde::Deserialize;
use serde_json::{Value, json};
use wakeline_core::document::{Document, to_yaml};

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[expect(dead_code)]
struct Menu {
    title: Option<String>,
    #[serde(default)]
    dishes: Vec<Dish>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[expect(dead_code)]
struct Dish {
    name: String,
    portions: Option<u32>,
}

fn value(text: &str) -> Value {
    Document::parse(Path::new("m.yaml"), text).unwrap().value().clone()
}

fn mistake(text: &str) -> String {
    let read = Document::parse(Path::new("m.yaml"), text).and_then(|document| {
        document.require_version(1)?;
        document.get::<Menu>()
    });
    read.unwrap_err().to_string()
}

#[test]
fn a_mistake_has_its_line_and_the_nearest_key() {
    let cases = [
        ("title: x\r\n\r\ndishes:\r\n- name: a\r\n  portoins: 2", "m.yaml:5: dishes.0.portoins: "),
        ("dishes:\n- name: a\n  portoins: 2", "Did you mean `portions`?"),
        ("{\n\t\"dishes\": [\n\t{\"name\": \"a\"},\n\t{}]}", "m.yaml:4: dishes.1: missing key"),
        ("dishes:\n- name: a\n  portions: -1", "m.yaml:3: dishes.0.portions: expected a whole"),
        ("title: a\ntitle: b", "m.yaml:2: duplicate"),
        ("title: a\ndishes: [\n", "m.yaml:2: "),
        ("# new\nversion: 2\nsides: []", "m.yaml:2: version: format 2 is newer"),
        ("title: !!python/object/apply:os.system [x]", "m.yaml:1: "),
    ];
    for (text, expected) in cases {
        assert!(mistake(text).contains(expected), "{text}: {}", mistake(text));
    }
}

#[test]
fn values_are_what_their_writer_meant() {
    assert_eq!(value("# nothing\n"), json!({}));
    assert_eq!(value("\u{feff}a: [no, 007, 1.5, true]"), json!({"a": ["no", "007", 1.5, true]}));
    assert_eq!(value("a: &x {b: 1}\nc: {<<: *x, 2: d}")["c"], json!({"b": 1, "2": "d"}));
    assert_eq!(value(r#"{"a":"\ud83d\ude00\/","b":1e3}"#), json!({"a": "😀/", "b": 1000.0}));
    let awkward = json!({"a: b": ["*", "no", "1", "x\ny", "#", "\u{1b}"], "c": null});
    assert_eq!(value(&to_yaml(&awkward).unwrap()), awkward);
}

#[test]
fn depth_and_aliases_are_bounded() {
    assert!(mistake(&("[".repeat(100) + &"]".repeat(100))).contains("nested over 64"));
    assert!(mistake(&"[".repeat(100_000)).starts_with("m.yaml:1: "));
    let level = |n: usize| format!("a{n}: &a{n} [{}]\n", format!("*a{}, ", n - 1).repeat(9));
    let many = format!("a0: &a0 x\n{}", (1..12).map(level).collect::<String>());
    assert!(mistake(&many).contains("aliases expanded"), "{}", mistake(&many));
    let long = format!("a: &a {}\nb: [{}]", "x".repeat(1 << 20), "*a, ".repeat(1000));
    assert!(mistake(&long).contains("aliases expanded"));
}
