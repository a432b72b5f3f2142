//! Finds the values of the names in the settings. These apply to model calls too, whose schemas
//! and tool names must stay as they are for a replay to work.

use std::ops::Range;

use super::assignments;
use crate::json;

const SCHEMA_KINDS: &[&str] = &["type", "$ref", "anyOf", "oneOf", "allOf"];
const SCHEMA_WORDS: &[&str] = &[
    "title",
    "description",
    "format",
    "pattern",
    "enum",
    "default",
    "items",
    "properties",
    "required",
    "additionalProperties",
    "nullable",
    "minimum",
    "maximum",
    "minLength",
    "maxLength",
];
const SCHEMA_TYPES: &[&str] = &["string", "number", "integer", "boolean", "object", "array"];
/// What stands beside a tool's name in providers' formats.
const CALLS: &[&str] = &["function", "functionCall", "functionResponse"];
const CALL_MEMBERS: &[&str] = &[
    "arguments",
    "args",
    "input",
    "parameters",
    "input_schema",
    "call_id",
    "tool_call_id",
    "toolUseId",
];
const MAX_SCHEMA_BYTES: usize = 4096;
const MAX_NEIGHBOUR_BYTES: usize = 120;

pub fn find(text: &[u8], names: &[String]) -> impl Iterator<Item = Range<usize>> + use<> {
    let mut values = Vec::new();
    if !names.is_empty() {
        let is_wanted = |colon| !is_schema(text, colon + 1) && !is_tool_name(text, colon);
        assignments::named(text, names, is_wanted, &mut |value| values.push(value));
    }
    values.into_iter()
}

fn is_schema(text: &[u8], at: usize) -> bool {
    let text = &text[at..text.len().min(at + MAX_SCHEMA_BYTES)];
    let is_in = |word: &[u8], known: &[&str]| known.iter().any(|it| it.as_bytes() == word);
    let mut has_kind = false;
    let is_keyword = |json::Child { key, value }| match (&text[key], &text[value]) {
        (b"type", [b'"', name @ .., b'"']) if !is_in(&name.to_ascii_lowercase(), SCHEMA_TYPES) => {
            false
        }
        (key, _) => {
            has_kind |= is_in(key, SCHEMA_KINDS);
            is_in(key, SCHEMA_KINDS) || is_in(key, SCHEMA_WORDS)
        }
    };
    json::children(text, 0).all(is_keyword) && has_kind
}

fn is_tool_name(text: &[u8], colon: usize) -> bool {
    let Some(before) = text[..colon].strip_suffix(b"\"name\"") else { return false };
    let before = &before[before.len().saturating_sub(MAX_NEIGHBOUR_BYTES)..];
    let after = &text[colon..text.len().min(colon + MAX_NEIGHBOUR_BYTES)];
    let quote = |&byte: &u8| byte == b'"';
    let is_in =
        |word: Option<&[u8]>, known: &[&str]| known.iter().any(|it| Some(it.as_bytes()) == word);
    let is_first = before.trim_ascii_end().ends_with(b"{");
    let is_identifier = after.split(quote).nth(1).is_some_and(|name| !name.contains(&b' '));
    is_identifier
        && (is_in(after.split(quote).nth(3), CALL_MEMBERS)
            || is_first && is_in(before.rsplit(quote).nth(1), CALLS)
            || !is_first && is_in(before.rsplit(quote).nth(3), CALL_MEMBERS))
}
