//! Reads values out of JSON that may have any shape. A wrong type reads as absent.

use serde_json::{Map, Value};

use crate::json;

pub(super) type Object = Map<String, Value>;

/// Parses JSON as the SDKs do: broken UTF-8 or half a surrogate pair spoils a character, not the
/// whole value.
pub(super) fn parse(bytes: &[u8]) -> Option<Value> {
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    match serde_json::from_slice(bytes) {
        Ok(value) => Some(value),
        Err(error) if error.is_eof() => None,
        Err(_) => {
            let mut text = String::from_utf8_lossy(bytes).into_owned().into_bytes();
            replace_lone_surrogates(&mut text);
            serde_json::from_slice(&text).ok()
        }
    }
}

fn replace_lone_surrogates(text: &mut [u8]) {
    let unit = |text: &[u8], at: usize| {
        let digits = text.get(at..at + 6)?.strip_prefix(b"\\u")?;
        u16::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
    };
    let mut at = 0;
    while let Some(found) = text.get(at..).and_then(|rest| memchr::memchr(b'\\', rest)) {
        at += found;
        at += match (unit(text, at), unit(text, at + 6)) {
            (Some(0xd800..=0xdbff), Some(0xdc00..=0xdfff)) => 12,
            (Some(0xd800..=0xdfff), _) => {
                text[at..at + 6].copy_from_slice(b"\\ufffd");
                6
            }
            _ => 2,
        };
    }
}

/// A string at the top level of unparsed JSON.
pub(super) fn raw_string(text: &[u8], key: &str) -> Option<String> {
    serde_json::from_slice(json::member(text, key)?).ok().filter(|found: &String| !found.is_empty())
}

/// A string that says something: some services fill unused fields with `""`.
pub(super) fn string(value: &Value) -> Option<String> {
    value.as_str().filter(|text| !text.is_empty()).map(str::to_owned)
}

pub(super) fn word(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

pub(super) fn is_blank(value: &Value) -> bool {
    match value {
        Value::Null | Value::Bool(false) => true,
        Value::String(text) => text.is_empty(),
        Value::Array(items) => items.is_empty(),
        Value::Object(members) => members.is_empty(),
        _ => false,
    }
}

/// The elements of an array, or a lone value as the only one.
pub(super) fn list(value: &Value) -> &[Value] {
    match value {
        Value::Array(items) => items,
        Value::Null => &[],
        one => std::slice::from_ref(one),
    }
}

/// The first of `keys` that is there and not null.
pub(super) fn first<'a>(value: &'a Value, keys: &[&str]) -> &'a Value {
    keys.iter().map(|key| &value[key]).find(|found| !found.is_null()).unwrap_or(&Value::Null)
}

/// The member `key`, whether it is spelled in snake_case or in camelCase.
pub(super) fn any_case<'a>(value: &'a Value, key: &str) -> &'a Value {
    fn letters(key: &str) -> impl Iterator<Item = u8> {
        key.bytes().filter(|&byte| byte != b'_').map(|byte| byte.to_ascii_lowercase())
    }
    let mut members = value.as_object().into_iter().flatten();
    let found = members.find(|(name, value)| !value.is_null() && letters(name).eq(letters(key)));
    found.map_or(&Value::Null, |(_, value)| value)
}

/// A token count. Cohere writes them as floats.
pub(super) fn count(value: &Value) -> Option<u64> {
    value.as_u64().or_else(|| value.as_f64().filter(|&n| n >= 0.0).map(|n| n as u64))
}

/// The sum of the counts that are there, if any is.
pub(super) fn sum<'a>(counts: impl IntoIterator<Item = &'a Value>) -> Option<u64> {
    counts.into_iter().filter_map(count).reduce(u64::saturating_add)
}
