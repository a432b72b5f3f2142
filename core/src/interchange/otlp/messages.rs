//! The part of OTLP's trace messages that wakeline reads or writes, in protobuf and in JSON.

use prost::encoding::{DecodeContext, WireType, decode_key, decode_varint, skip_field};
use prost::{Message, Oneof};
use serde::{Deserialize, Serialize};

macro_rules! messages {
    ($($(#[$doc:meta])* $name:ident { $($(#[$how:meta])+ $field:ident: $type:ty,)+ })+) => {$(
        $(#[$doc])*
        #[derive(Clone, PartialEq, Message, Serialize, Deserialize)]
        #[serde(default, rename_all = "camelCase")]
        pub struct $name { $($(#[$how])+ pub $field: $type,)+ }
    )+};
}

messages! {
    Request {
        #[prost(message, repeated, tag = "1")] resource_spans: Vec<ResourceSpans>,
    }
    ResourceSpans {
        #[prost(message, required, tag = "1")] resource: Resource,
        #[prost(message, repeated, tag = "2")] scope_spans: Vec<ScopeSpans>,
    }
    Resource {
        #[prost(message, repeated, tag = "1")] attributes: Vec<KeyValue>,
    }
    ScopeSpans {
        #[prost(message, required, tag = "1")] scope: Scope,
        #[prost(message, repeated, tag = "2")] spans: Vec<Span>,
    }
    Scope {
        #[prost(string, tag = "1")] name: String,
        #[prost(string, tag = "2")] version: String,
    }
    Span {
        #[prost(bytes = "vec", tag = "1")] #[serde(with = "hex")] trace_id: Vec<u8>,
        #[prost(bytes = "vec", tag = "2")] #[serde(with = "hex")] span_id: Vec<u8>,
        #[prost(bytes = "vec", tag = "4")]
        #[serde(with = "hex", skip_serializing_if = "Vec::is_empty")] parent_span_id: Vec<u8>,
        #[prost(string, tag = "5")] name: String,
        #[prost(int32, tag = "6")] kind: i32,
        #[prost(fixed64, tag = "7")] #[serde(with = "decimal")] start_time_unix_nano: u64,
        #[prost(fixed64, tag = "8")] #[serde(with = "decimal")] end_time_unix_nano: u64,
        #[prost(message, repeated, tag = "9")] attributes: Vec<KeyValue>,
        #[prost(message, repeated, tag = "11")]
        #[serde(skip_serializing_if = "Vec::is_empty")] events: Vec<Event>,
        #[prost(message, required, tag = "15")] status: Status,
    }
    Event {
        #[prost(fixed64, tag = "1")] #[serde(with = "decimal")] time_unix_nano: u64,
        #[prost(string, tag = "2")] name: String,
        #[prost(message, repeated, tag = "3")] attributes: Vec<KeyValue>,
    }
    Status {
        #[prost(string, tag = "2")] #[serde(skip_serializing_if = "String::is_empty")] message: String,
        #[prost(int32, tag = "3")] code: i32,
    }
    KeyValue {
        #[prost(string, tag = "1")] key: String,
        #[prost(message, required, tag = "2")] value: AnyValue,
    }
    AnyValue {
        #[prost(oneof = "Typed", tags = "1, 2, 3, 4, 5, 6, 7")] #[serde(flatten)] typed: Option<Typed>,
    }
    Values {
        #[prost(message, repeated, tag = "1")] values: Vec<AnyValue>,
    }
    KeyValues {
        #[prost(message, repeated, tag = "1")] values: Vec<KeyValue>,
    }
    Response {
        #[prost(message, optional, tag = "1")]
        #[serde(skip_serializing_if = "Option::is_none")] partial_success: Option<PartialSuccess>,
    }
    PartialSuccess {
        #[prost(int64, tag = "1")] #[serde(with = "decimal")] rejected_spans: i64,
        #[prost(string, tag = "2")] error_message: String,
    }
    /// `google.rpc.Status`, the body of a refusal.
    Refusal {
        #[prost(string, tag = "2")] message: String,
    }
}

#[derive(Clone, PartialEq, Oneof, Serialize, Deserialize)]
pub enum Typed {
    #[prost(string, tag = "1")]
    #[serde(rename = "stringValue")]
    String(String),
    #[prost(bool, tag = "2")]
    #[serde(rename = "boolValue")]
    Bool(bool),
    #[prost(int64, tag = "3")]
    #[serde(rename = "intValue", with = "decimal")]
    Int(i64),
    #[prost(double, tag = "4")]
    #[serde(rename = "doubleValue")]
    Double(f64),
    #[prost(message, tag = "5")]
    #[serde(rename = "arrayValue")]
    Array(Values),
    #[prost(message, tag = "6")]
    #[serde(rename = "kvlistValue")]
    Object(KeyValues),
    #[prost(bytes = "vec", tag = "7")]
    #[serde(rename = "bytesValue", serialize_with = "base64", skip_deserializing)]
    Bytes(Vec<u8>),
}

impl Request {
    /// Whether `bytes` hold at most `limit` messages. Two bytes can decode to two hundred, so this
    /// is asked first. What is malformed is left for the decoder to refuse.
    pub fn is_within(bytes: &[u8], limit: usize) -> bool {
        #[derive(Clone, Copy)]
        enum In {
            Request,
            Resources,
            Scopes,
            Span,
            Event,
            Pairs,
            Pair,
            Value,
            Values,
        }
        let (mut waiting, mut count) = (vec![(In::Request, bytes)], 0);
        while let Some((message, mut rest)) = waiting.pop() {
            while let Ok((tag, wire)) = decode_key(&mut rest) {
                let inner = match (message, tag) {
                    _ if wire != WireType::LengthDelimited => None,
                    (In::Request, 1) => Some(In::Resources),
                    (In::Resources, 2) => Some(In::Scopes),
                    (In::Scopes, 2) => Some(In::Span),
                    (In::Span, 11) => Some(In::Event),
                    (In::Resources, 1) | (In::Value, 6) => Some(In::Pairs),
                    (In::Pairs, 1) | (In::Span, 9) | (In::Event, 3) => Some(In::Pair),
                    (In::Pair, 2) | (In::Values, 1) => Some(In::Value),
                    (In::Value, 5) => Some(In::Values),
                    _ => None,
                };
                let Some(inner) = inner else {
                    match skip_field(wire, tag, &mut rest, DecodeContext::default()) {
                        Ok(()) => continue,
                        Err(_) => break,
                    }
                };
                let length = decode_varint(&mut rest).ok().and_then(|it| usize::try_from(it).ok());
                let Some(body) = length.and_then(|length| rest.split_off(..length)) else { break };
                waiting.push((inner, body));
                count += 1;
                if count > limit {
                    return false;
                }
            }
        }
        true
    }
}

/// OTLP's JSON writes ids in hex, unlike protobuf's own.
mod hex {
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(id: &[u8], to: S) -> Result<S::Ok, S::Error> {
        let digits = id.iter().flat_map(|byte| [byte >> 4, byte & 15]);
        to.serialize_str(&String::from_iter(
            digits.filter_map(|it| char::from_digit(it.into(), 16)),
        ))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<u8>, D::Error> {
        super::super::unhex(&String::deserialize(from)?).ok_or(serde::de::Error::custom("not hex"))
    }
}

/// A number of 64 bits is written as a string, and may be read as either.
mod decimal {
    use std::fmt::Display;
    use std::str::FromStr;

    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(number: &impl Display, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(number)
    }

    pub fn deserialize<'de, D: Deserializer<'de>, T: FromStr>(from: D) -> Result<T, D::Error> {
        let text = serde_json::Value::deserialize(from)?.to_string();
        text.trim_matches('"').parse().map_err(|_| serde::de::Error::custom("not a whole number"))
    }
}

fn base64<S: serde::Serializer>(bytes: &[u8], to: S) -> Result<S::Ok, S::Error> {
    to.serialize_str(&base64::Engine::encode(&base64::prelude::BASE64_STANDARD, bytes))
}
