//! Builds the parts of messages and the tool definitions that all formats produce.

use serde_json::{Value, json};

use super::fields::{self, Object, first, list, string, word};
use crate::model::{Part, ToolCall, ToolDefinition};

/// The parts of a `content` that is a string, or blocks that `block` reads.
pub(super) fn content(content: &Value, block: impl Fn(&Value) -> Part) -> Vec<Part> {
    let part = |item: &Value| if item.is_string() { text(item) } else { block(item) };
    list(content).iter().filter(|item| *item != "").map(part).collect()
}

/// The parts of a prompt, or of a batch of them. Each is text or an array of token ids.
pub(super) fn prompts(input: &Value) -> Vec<Part> {
    let tokens = |ids: &Value| Part::Other(json!({"type": "tokens", "tokens": ids}));
    if input[0].is_number() {
        return vec![tokens(input)];
    }
    content(input, |item| if item.is_array() { tokens(item) } else { other(item) })
}

pub(super) fn text(content: &Value) -> Part {
    Part::Text { content: word(content).into() }
}

pub(super) fn reasoning(content: &Value) -> Option<Part> {
    string(content).map(|content| Part::Reasoning { content })
}

/// A call, unless it has no name. `arguments` is a value or the JSON text of one.
pub(super) fn call(id: &Value, name: &Value, arguments: &Value) -> Option<Part> {
    let name = string(name)?;
    Some(Part::ToolCall(ToolCall { id: string(id), name, arguments: self::arguments(arguments) }))
}

pub(super) fn arguments(arguments: &Value) -> Value {
    match arguments {
        Value::Null => Object::new().into(),
        Value::String(text) if text.trim().is_empty() => Object::new().into(),
        Value::String(text) => fields::parse(text.as_bytes()).unwrap_or_else(|| arguments.clone()),
        _ => arguments.clone(),
    }
}

/// A tool's result given as a string or as blocks. A lone text block reads as its string.
pub(super) fn result(id: Option<String>, content: &Value) -> Part {
    let response = match content.as_array().map(Vec::as_slice) {
        Some([only]) if matches!(word(&only["type"]), "text" | "input_text") => &only["text"],
        _ => content,
    };
    Part::ToolCallResponse { id, response: response.clone() }
}

/// Inline media in base64.
pub(super) fn blob(modality: &str, mime_type: Option<String>, data: &Value) -> Option<Part> {
    Some(Part::Blob { modality: modality.into(), mime_type, content: string(data)? })
}

/// Media at a URL, or inside a `data:` one.
pub(super) fn uri(modality: &str, mime_type: Option<String>, url: &Value) -> Option<Part> {
    let (modality, url) = (modality.into(), url.as_str()?);
    Some(match url.strip_prefix("data:").and_then(|rest| rest.split_once(";base64,")) {
        Some((declared, content)) => {
            let mime_type = Some(declared.to_owned()).filter(|m| !m.is_empty()).or(mime_type);
            Part::Blob { modality, mime_type, content: content.into() }
        }
        None => Part::Uri { modality, mime_type, uri: url.into() },
    })
}

/// Media that was uploaded to the provider before.
pub(super) fn file(modality: &str, id: &Value) -> Option<Part> {
    Some(Part::File { modality: modality.into(), mime_type: None, file_id: string(id)? })
}

/// `image`, `audio` or `video`, and `document` for all else.
pub(super) fn modality(mime_type: &str) -> &str {
    match mime_type.split_once('/') {
        Some((kind @ ("image" | "audio" | "video"), _)) => kind,
        _ => "document",
    }
}

/// A part that has no normal form. Gemini and Bedrock tag a part by its key, which becomes `type`.
pub(super) fn other(part: &Value) -> Part {
    Part::Other(match part {
        _ if part["type"].is_string() => part.clone(),
        Value::Object(members) => {
            let tag = members.iter().find(|(_, value)| value.is_object()).map(|(key, _)| key);
            let kind = tag.or(members.keys().next()).map_or("unknown", String::as_str);
            let mut members = members.clone();
            members.insert("type".into(), kind.into());
            members.into()
        }
        _ => json!({"type": "unknown", "value": part}),
    })
}

/// A tool of the given kind. A provider's own tool often has no name but its kind.
pub(super) fn tool(kind: &str, definition: &Value, parameters: &Value) -> ToolDefinition {
    ToolDefinition {
        kind: kind.into(),
        name: string(first(definition, &["name", "server_label"])).unwrap_or_else(|| kind.into()),
        description: string(&definition["description"]),
        parameters: (!parameters.is_null()).then(|| parameters.clone()),
    }
}
