//! Reads and shows the JSON values of a run.

use std::borrow::Cow;

use serde_json::Value;

use crate::text::{clipped, harmless};

const BRIEF_CHARS: usize = 200;
/// What is shown of two long texts before the place where they part.
const LEAD_CHARS: usize = 40;

/// A string itself. Of anything else the keys and scalars, one to a line, free of JSON's escapes.
pub fn text(value: &Value) -> Cow<'_, str> {
    match value {
        Value::Null => "".into(),
        Value::String(text) => text.into(),
        Value::Array(items) => items.iter().map(text).collect::<Vec<_>>().join("\n").into(),
        Value::Object(members) => {
            let lines = members.iter().flat_map(|(key, member)| [key.into(), text(member)]);
            lines.collect::<Vec<_>>().join("\n").into()
        }
        scalar => scalar.to_string().into(),
    }
}

/// Models and their tools say objects and arrays as text, which this reads.
pub fn structured(value: &Value) -> Cow<'_, Value> {
    let json = value.as_str().filter(|text| text.trim_start().starts_with(['{', '[']));
    json.and_then(|json| serde_json::from_str(json).ok()).map_or(Cow::Borrowed(value), Cow::Owned)
}

/// The member at a path such as `seats.0.row`, unless it is missing or null.
pub fn at<'a>(value: &'a Value, path: &str) -> Option<&'a Value> {
    let member = |value: &'a Value, key: &str| {
        value.get(key).or_else(|| value.get(key.parse::<usize>().ok()?))
    };
    value
        .get(path)
        .or_else(|| path.split('.').try_fold(value, member))
        .filter(|found| !found.is_null())
}

/// `1.0` as `1`, since JavaScript cannot tell them apart.
pub fn plain_number(value: &Value) -> Option<Value> {
    let float = value.as_f64().filter(|_| value.is_f64())?;
    (float.fract() == 0.0 && float.abs() < 2f64.powi(63)).then(|| (float as i64).into())
}

/// JSON on one short, harmless line.
pub fn brief(value: &Value) -> String {
    line(&value.to_string())
}

pub fn line(text: &str) -> String {
    harmless(&clipped(text, BRIEF_CHARS))
}

/// Both in brief, from shortly before their first difference.
pub fn contrast(a: &Value, b: &Value) -> [String; 2] {
    let texts = [a.to_string(), b.to_string()];
    let same = texts[0].chars().zip(texts[1].chars()).take_while(|(a, b)| a == b).count();
    texts.map(|text| match same < BRIEF_CHARS - LEAD_CHARS {
        true => line(&text),
        false => line(&"…".chars().chain(text.chars().skip(same - LEAD_CHARS)).collect::<String>()),
    })
}
