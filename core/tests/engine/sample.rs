//! Samples are valid for their schemas, by an independent validator.

use proptest::prelude::*;
use serde_json::{Value, json};
use wakeline_core::gate::sample::sample;

fn assert_valid(schema: &Value) {
    let validator = jsonschema::options().should_validate_formats(true).build(schema).unwrap();
    let value = sample(schema);
    assert!(validator.is_valid(&value), "{value} for {schema}");
}

fn assert_all_valid(schemas: Value) {
    schemas.as_array().unwrap().iter().for_each(assert_valid);
}

fn three_unique(items: &Value) -> Value {
    json!({"type": "array", "items": items, "minItems": 3, "uniqueItems": true})
}

#[test]
fn scalars_keep_their_bounds() {
    assert_all_valid(json!([
        {}, true, {"type": "null"}, {"type": "boolean"}, {"type": ["null", "integer"]},
        {"const": {"a": 1}}, {"type": "string", "enum": [1, null, "a"]},
        {"type": "integer", "exclusiveMinimum": 10, "multipleOf": 7},
        {"type": "integer", "maximum": -3.5}, {"type": "integer", "multipleOf": 0.4},
        {"type": "number", "exclusiveMinimum": 0, "exclusiveMaximum": 1},
        {"type": "number", "minimum": 0.3, "maximum": 0.6, "multipleOf": 0.25},
        {"type": "number", "exclusiveMinimum": 1e30},
        {"type": "integer", "minimum": -9007199254740991i64, "maximum": 9007199254740991i64},
        {"type": "string", "minLength": 30}, {"type": "string", "maxLength": 0},
    ]));
}

#[test]
fn defaults_and_examples_are_used_if_they_fit() {
    assert_eq!(sample(&json!({"type": "integer", "default": 5})), 5);
    assert_eq!(
        sample(&json!({"type": "string", "default": null, "examples": [1, "Oslo"]})),
        "Oslo"
    );
    assert_all_valid(json!([
        {"type": "integer", "minimum": 1, "default": 0},
        {"enum": ["a"], "default": "b"},
        {"type": "array", "minItems": 1, "default": []},
    ]));
}

#[test]
fn formats_and_patterns_are_met() {
    let formats = "date-time date time duration email hostname uri uuid ipv4 ipv6 json-pointer";
    let formats = formats.split(' ').map(|format| json!({"type": "string", "format": format}));
    let patterns = [
        r"^[A-Z]{3}-\d{4}$",
        r"^(cat|dog|eel)s?$",
        r"^\w+@\w+\.com$",
        r"^#[0-9a-f]{6}$",
        r"^\p{Lu}[^\s]*$",
    ];
    for schema in
        formats.chain(patterns.map(|pattern| json!({"type": "string", "pattern": pattern})))
    {
        assert_valid(&schema);
        assert_valid(&three_unique(&schema));
    }
    assert_all_valid(json!([
        {"type": "string", "pattern": "^[a-z]+-\\d*$", "minLength": 9, "maxLength": 9},
        {"type": "string", "pattern": "^id", "minLength": 5},
    ]));
}

#[test]
fn containers_are_filled() {
    assert_all_valid(json!([
        {"type": "object", "required": ["undeclared"], "additionalProperties": {"type": "integer"}},
        {"type": "object", "minProperties": 2, "additionalProperties": {"type": "boolean"}},
        {"properties": {"a": {}, "b": false, "c": {}, "d": {}}, "maxProperties": 2},
        {"prefixItems": [{"type": "integer"}, {"const": "x"}], "items": false, "minItems": 2},
        {"type": "array", "maxItems": 0},
    ]));
    let items = json!([
        {"type": "integer", "maximum": 0}, {"type": "string", "maxLength": 1}, {"enum": [1, 2, 3]},
        {"oneOf": [{"const": 1}, {"const": 2}, {"const": 3}]},
        {"properties": {"a": {"type": "number", "default": 2}}, "required": ["a"]},
    ]);
    items.as_array().unwrap().iter().for_each(|items| assert_valid(&three_unique(items)));
    let optional = json!({"properties": {"a": {"type": "integer"}, "b": {}}, "required": ["a"]});
    assert_eq!(sample(&optional), json!({"a": 1}));
}

#[test]
fn references_and_combinations_are_followed() {
    let node = json!({"$ref": "#/$defs/node"});
    let holding = |next| {
        let object = json!({"type": "object", "properties": {"next": next}, "required": ["next"]});
        json!({"$ref": "#/$defs/node", "$defs": {"node": object}})
    };
    assert_all_valid(json!([
        holding(json!({"anyOf": [node, {"type": "null"}]})),
        holding(json!({"type": "array", "items": node})),
        {"type": "object", "properties": {"again": {"$ref": "#"}}},
        {"allOf": [
            {"properties": {"a": {"type": "number", "minimum": 2.5}}, "required": ["a"]},
            {"properties": {"a": {"type": "integer"}, "b": {"type": "string"}}, "required": ["b"]},
        ]},
        {"type": "string", "anyOf": [{"type": "integer"}, {"minLength": 12}]},
        {"properties": {"a": {}, "b": {}}, "oneOf": [{"required": ["a"]}, {"required": ["b"]}]},
    ]));
}

#[test]
fn the_dialects_of_gemini_and_bedrock_are_read() {
    let list =
        json!({"type": "ARRAY", "min_items": "2", "items": {"any_of": [{"type": "INTEGER"}]}});
    assert_eq!(sample(&json!({"type": "OBJECT", "properties": {"a": list}})), json!({"a": [1, 1]}));
    assert_eq!(sample(&json!(r#"{"type": "boolean"}"#)), true);
}

#[test]
fn hostile_schemas_give_a_small_value() {
    let root = json!({"$ref": "#"});
    let wide = (0..3).fold(json!({}), |items, _| json!({"minItems": 1000, "items": items}));
    for schema in [
        root.clone(),
        json!({"allOf": vec![&root; 100]}),
        json!({"anyOf": vec![&root; 100]}),
        json!({"properties": {"a": root}, "required": ["a"]}),
        json!({"type": "string", "minLength": 1e18}),
        json!({"type": "object", "minProperties": 1e18}),
        json!({"type": "string", "pattern": "((a{1000}){1000}){1000}"}),
        json!({"type": "number", "multipleOf": 0, "minimum": 2, "maximum": 1}),
        three_unique(&json!({"type": "boolean"})),
        three_unique(&json!({"type": "integer", "minimum": 1, "maximum": 1})),
        wide,
    ] {
        assert!(sample(&schema).to_string().len() < 100, "{schema}");
    }
}

fn schemas() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        (-99..99, 0..9, 1..9).prop_map(|(low, more, step)| {
            let high = low + step + more;
            json!({"type": "integer", "exclusiveMinimum": low, "maximum": high, "multipleOf": step})
        }),
        (-9.0..9.0, 0.001..2.0).prop_map(|(low, width): (f64, f64)| {
            json!({"type": "number", "exclusiveMinimum": low, "exclusiveMaximum": low + width})
        }),
        (0..20, 0..5).prop_map(|(least, more)| {
            json!({"type": "string", "minLength": least, "maxLength": least + more})
        }),
    ];
    leaf.prop_recursive(4, 16, 2, |inner| {
        prop_oneof![
            (inner.clone(), 0..4).prop_map(|(items, least)| {
                json!({"type": "array", "items": items, "minItems": least})
            }),
            (inner.clone(), inner.clone()).prop_map(|(a, b)| json!({"anyOf": [a, b]})),
            (inner.clone(), inner).prop_map(|(a, b)| {
                json!({"type": "object", "properties": {"a": a, "b": b}, "required": ["b"]})
            }),
        ]
    })
}

proptest! {
    #[test]
    fn any_nesting_is_valid(schema in schemas()) {
        assert_valid(&schema);
    }
}
