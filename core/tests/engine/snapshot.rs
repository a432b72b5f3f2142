//! Snapshots are valid JSON within their budgets, and say what JSON cannot.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};
use wakeline_core::json::mend_surrogates;
use wakeline_core::model::{MarkKind, Payload};
use wakeline_core::record::{Shape, Snapshot};

#[test]
fn a_type_tag_points_at_its_value() {
    let payload = Snapshot::take(|out| {
        assert!(out.open(Shape::Array, 1) && out.element());
        out.int(1);
        assert!(out.element());
        out.bytes(b"\x00\xff");
        out.close(Shape::Array);
    });
    assert_eq!(payload.to_value(), json!([1, "base64:AP8="]));
    assert_eq!(
        (payload.marks[0].at, &payload.marks[0].kind),
        (3, &MarkKind::Type("base64".into()))
    );
    assert!(!payload.is_cut());
}

#[test]
fn a_long_string_is_cut_between_characters() {
    for lead in ["", "a", "ab", "\n"] {
        let text = lead.to_owned() + &"语".repeat(Payload::MAX_BYTES / 2);
        let payload = Snapshot::take(|out| out.string(&text));
        let value: String = serde_json::from_slice(&payload.bytes).unwrap();
        assert!(payload.is_cut() && value.ends_with("语[cut: too large]"));
    }
}

#[test]
fn only_lone_surrogates_are_mended() {
    let mut text = br#"["\ud83d\ude00", "\ud83d!", "\uDE00", "\\ud83d"]"#.to_vec();
    mend_surrogates(&mut text);
    assert_eq!(
        serde_json::from_slice::<Value>(&text).unwrap(),
        json!(["😀", "\u{fffd}!", "\u{fffd}", "\\ud83d"])
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_string_reads_back(text in "([a-z ]{0,70}(?s:.)[\"\\\\\\x00-\\x1f]?){0,6}") {
        let payload = Snapshot::take(|out| out.string(&text));
        prop_assert_eq!(serde_json::from_slice::<String>(&payload.bytes).unwrap(), text);
    }
}
