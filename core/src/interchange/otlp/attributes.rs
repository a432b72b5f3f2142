//! Builds a span's attributes.

use serde::Serialize;
use serde_json::Value;

use super::messages::{AnyValue, KeyValue, Typed, Values};

#[derive(Default)]
pub struct Attributes(pub Vec<KeyValue>);

impl Attributes {
    /// Null and an empty list are left out.
    pub fn add(&mut self, key: &str, value: impl Serialize) {
        let typed = typed(serde_json::to_value(value).unwrap_or_default());
        self.0.extend(
            typed.map(|it| KeyValue { key: key.into(), value: AnyValue { typed: Some(it) } }),
        );
    }

    /// As JSON text, since few back ends take a structured attribute. A string stays itself.
    pub fn add_text(&mut self, key: &str, value: impl Serialize) {
        match serde_json::to_value(value).unwrap_or_default() {
            Value::Array(items) if items.is_empty() => {}
            plain @ (Value::Null | Value::String(_)) => self.add(key, plain),
            value => self.add(key, value.to_string()),
        }
    }
}

fn typed(value: Value) -> Option<Typed> {
    Some(match value {
        Value::Null => return None,
        Value::Bool(is) => Typed::Bool(is),
        Value::Number(it) => it.as_i64().map(Typed::Int).or(it.as_f64().map(Typed::Double))?,
        Value::String(text) => Typed::String(text),
        Value::Array(items) if items.is_empty() => return None,
        Value::Array(items) if items.iter().all(Value::is_string) => {
            let values = items.into_iter().map(|item| AnyValue { typed: typed(item) }).collect();
            Typed::Array(Values { values })
        }
        nested => Typed::String(nested.to_string()),
    })
}
