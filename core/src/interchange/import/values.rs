//! Reads the values of other tools' files, within limits and whichever way they are spelled.

use serde_json::Value;

use super::records::TOO_DEEP;
use crate::json;
use crate::model::{Payload, RunId, StepId, Timestamp};

/// Parsed, each takes about a hundred bytes.
pub const MAX_VALUES: usize = 1_000_000;

/// The error says what is wrong with the text.
pub fn parse(text: &[u8]) -> Result<Value, String> {
    let (mut at, mut depth, mut values) = (0, 0usize, 0);
    while let Some(&byte) = text.get(at) {
        match byte {
            b'"' => at = json::string_end(text, at).unwrap_or(text.len()) - 1,
            b'{' | b'[' => (depth, values) = (depth + 1, values + 1),
            b'}' | b']' => depth = depth.saturating_sub(1),
            b',' => values += 1,
            _ => {}
        }
        if depth > json::MAX_DEPTH {
            return Err(TOO_DEEP.into());
        } else if values > MAX_VALUES {
            return Err(format!("it holds over {MAX_VALUES} values"));
        }
        at += 1;
    }
    serde_json::from_slice(text).or_else(|_| {
        std::str::from_utf8(text).map_err(|_| "it is not UTF-8. Save the file as UTF-8")?;
        serde_json::from_slice(&mended(text)).map_err(|error| {
            let error = error.to_string();
            format!("it is not valid JSON: {}", error.split(" at line ").next().unwrap_or_default())
        })
    })
}

/// Without what Python writes and strict parsers refuse: lone surrogates, `NaN` and `Infinity`.
fn mended(text: &[u8]) -> Vec<u8> {
    let (mut out, mut at) = (Vec::with_capacity(text.len()), 0);
    while at < text.len() {
        let words: [&[u8]; 3] = [b"NaN", b"Infinity", b"-Infinity"];
        let (part, length) = match words.iter().find(|word| text[at..].starts_with(word)) {
            Some(word) => (&b"null"[..], word.len()),
            None if text[at] == b'"' => {
                let end = json::string_end(text, at).unwrap_or(text.len());
                (&text[at..end], end - at)
            }
            None => (&text[at..=at], 1),
        };
        out.extend_from_slice(part);
        at += length;
    }
    json::mend_surrogates(&mut out);
    out
}

/// The value that a string holds as JSON, also if it was encoded twice. Other text stays text.
pub fn unwrapped(mut value: Value) -> Value {
    for _ in 0..2 {
        let text = value.as_str().filter(|text| text.trim_start().starts_with(['{', '[', '"']));
        match text.map(|text| parse(text.as_bytes())) {
            Some(Ok(inside)) => value = inside,
            _ => break,
        }
    }
    value
}

/// The first of `keys` that is there and not null.
pub fn first<'a>(value: &'a Value, keys: &[&str]) -> &'a Value {
    keys.iter().map(|key| &value[key]).find(|found| !found.is_null()).unwrap_or(&Value::Null)
}

/// Removes the first of `keys` that is there and not null.
pub fn take(value: &mut Value, keys: &[&str]) -> Value {
    let Value::Object(members) = value else { return Value::Null };
    let mut found = keys.iter().filter_map(|key| members.shift_remove(*key));
    found.find(|found| !found.is_null()).unwrap_or_default()
}

/// The items of an array, or a lone value as the only one.
pub fn items(value: Value) -> Vec<Value> {
    match value {
        Value::Array(items) => items,
        Value::Null => Vec::new(),
        one => vec![one],
    }
}

/// A string that is not empty, or a number as text.
pub fn text(value: &Value) -> Option<String> {
    match value {
        Value::String(text) if !text.is_empty() => Some(text.clone()),
        Value::Number(number) => Some(number.to_string()),
        _ => None,
    }
}

pub fn number(value: &Value) -> Option<f64> {
    let number = value.as_f64().or_else(|| value.as_str()?.parse().ok());
    number.filter(|number| number.is_finite() && *number >= 0.0)
}

pub fn count(value: &Value) -> Option<u64> {
    let exact = value.as_u64().or_else(|| value.as_str()?.parse().ok());
    exact.or_else(|| number(value).map(|number| number as u64))
}

/// A date and time, in UTC unless it says otherwise; or seconds, milliseconds, microseconds or
/// nanoseconds since the epoch, told apart by their size.
pub fn time(value: &Value) -> Option<Timestamp> {
    if let Some(number) = number(value) {
        let units = [(1e11, 1e6), (1e14, 1e3), (1e17, 1.0), (1e20, 1e-3)];
        let (_, micros) = units.into_iter().find(|(below, _)| number < *below)?;
        return Some(Timestamp((number * micros).round() as i64));
    }
    let text = value.as_str()?;
    let civil =
        || text.parse::<jiff::civil::DateTime>().ok().and_then(|it| format!("{it}Z").parse().ok());
    let time: jiff::Timestamp = text.parse().ok().or_else(civil)?;
    Some(Timestamp(time.as_microsecond()))
}

/// Null is no value at all.
pub fn payload(value: &Value) -> Payload {
    if value.is_null() { Payload::default() } else { Payload::of(value) }
}

/// An id of up to 32 hex digits, such as a UUID, stays as it is. Any other is hashed.
pub fn run_id(id: &str) -> RunId {
    let digits = id.replace('-', "");
    let own = u128::from_str_radix(&digits, 16).ok().filter(|_| (16..=32).contains(&digits.len()));
    own.map_or_else(|| hashed(blake3::hash(id.as_bytes())), |own| RunId(own.to_be_bytes()))
}

pub fn hashed(hash: blake3::Hash) -> RunId {
    RunId(std::array::from_fn(|at| hash.as_bytes()[at]))
}

/// A span's id stays as it is. Any other is hashed.
pub fn step_id(id: &str) -> StepId {
    let own = u64::from_str_radix(id, 16).ok().filter(|_| id.len() == 16);
    let hash = || u128::from_be_bytes(hashed(blake3::hash(id.as_bytes())).0) as u64;
    StepId(own.unwrap_or_else(hash))
}
