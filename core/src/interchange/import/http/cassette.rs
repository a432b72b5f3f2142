//! vcrpy's cassettes, in YAML or JSON.

use std::io::{self, Read};

use serde::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value, json};
use serde_saphyr::{Spanned, Tagged};

use super::{Body, Exchange, Exchanges, base64, status};
use crate::interchange::import::values::{MAX_VALUES, first, items, text};
use crate::model::Timestamp;

/// YAML is not read as a stream.
const MAX_BYTES: usize = 64 << 20;
/// Holds the base64 of a `!!binary` value.
const BINARY: &str = "!!binary";

/// Whether a file that begins so is a cassette in YAML.
pub fn is_yaml(start: &[u8]) -> bool {
    start.split(|byte| b"\r\n".contains(byte)).any(|line| line.starts_with(b"interactions:"))
}

/// The interactions of a cassette in YAML, each with its line.
pub fn from_yaml(input: impl Read) -> io::Result<Vec<(usize, Value)>> {
    #[derive(serde::Deserialize)]
    struct Cassette {
        interactions: Option<Vec<Spanned<Node>>>,
    }
    let mut bytes = Vec::new();
    if input.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes)? > MAX_BYTES {
        return Err(io::Error::other(format!(
            "a cassette in YAML may have {} MiB at most",
            MAX_BYTES >> 20
        )));
    }
    let text = String::from_utf8(bytes)
        .map_err(|_| io::Error::other("it is not UTF-8. Save the file as UTF-8"))?;
    let options = serde_saphyr::options! {
        budget: serde_saphyr::budget! {
            max_depth: crate::json::MAX_DEPTH,
            max_nodes: MAX_VALUES,
            max_events: 3 * MAX_VALUES,
            max_total_scalar_bytes: MAX_BYTES,
            enforce_alias_anchor_ratio: false,
        },
        strict_booleans: true,
        ignore_binary_tag_for_string: true,
        with_snippet: false,
    };
    let cassette: Cassette = serde_saphyr::from_str_with_options(&text, options)
        .map_err(|error| io::Error::other(format!("it is not a valid cassette: {error}")))?;
    let interactions = cassette.interactions.into_iter().flatten();
    Ok(interactions.map(|it| (it.defined.line() as usize, it.value.0)).collect())
}

pub fn interaction(interaction: &Value, into: &mut Exchanges) -> Result<(), String> {
    let (request, response) = (&interaction["request"], &interaction["response"]);
    let code = first(response, &["status_code", "code", "status"]);
    let code = status(code.get("code").unwrap_or(code)).ok_or("its response has no status")?;
    let response = body(response)?;
    // A cassette has no times but the server's, to the second.
    let date = response.headers.get("date").and_then(Value::as_str);
    let date =
        date.and_then(|it| jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(it).ok());
    let started =
        date.map(|at| Timestamp(at.as_microsecond())).filter(|&at| Some(at) >= into.clock());
    into.add(Exchange {
        method: text(&request["method"]).ok_or("its request has no method")?.to_ascii_uppercase(),
        url: text(first(request, &["uri", "url"])).ok_or("its request has no URI")?,
        request: body(request)?,
        response: Ok((code, response)),
        started,
        micros: 0,
    });
    Ok(())
}

fn body(message: &Value) -> Result<Body, String> {
    let body = first(message, &["parsed_body", "body", "content"]);
    let bytes =
        match body.get("string").filter(|_| message["parsed_body"].is_null()).unwrap_or(body) {
            Value::Null => Vec::new(),
            Value::String(text) => text.clone().into(),
            other => match other[BINARY].as_str() {
                Some(binary) => base64(binary).ok_or("a body is not valid base64")?,
                None => other.to_string().into(),
            },
        };
    let word = |value: &Value| {
        text(value).or_else(|| String::from_utf8(base64(value[BINARY].as_str()?)?).ok())
    };
    let headers =
        message["headers"].as_object().into_iter().flatten().flat_map(|(name, values)| {
            items(values.clone())
                .into_iter()
                .filter_map(move |value| Some((name.clone(), word(&value)?)))
        });
    Ok(Body::new(headers, bytes))
}

/// Any value, with those that are `!!binary` told from text.
struct Node(Value);

fn untagged(Tagged(Node(value), tag): Tagged<Node>) -> Value {
    if tag.is_some_and(|tag| tag.contains("binary")) { json!({ BINARY: value }) } else { value }
}

impl<'de> Deserialize<'de> for Node {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self(Value::Null))
    }
}

macro_rules! scalars {
    ($($visit:ident($scalar:ty)),*) => {
        $(fn $visit<E>(self, value: $scalar) -> Result<Self, E> { Ok(Self(value.into())) })*
    };
}

impl<'de> Visitor<'de> for Node {
    type Value = Self;

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("any value")
    }

    scalars! { visit_bool(bool), visit_i64(i64), visit_u64(u64), visit_f64(f64), visit_str(&str) }

    fn visit_unit<E>(self) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_none<E>(self) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self, A::Error> {
        let items = std::iter::from_fn(|| items.next_element::<Tagged<Self>>().transpose());
        Ok(Self(items.map(|item| item.map(untagged)).collect::<Result<_, _>>()?))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Self, A::Error> {
        let mut object = Map::new();
        while let Some((key, value)) = members.next_entry::<String, Tagged<Self>>()? {
            object.insert(key, untagged(value));
        }
        Ok(Self(object.into()))
    }
}
