//! The normal form of a model call, the same for every provider.

use serde::{Deserialize, Serialize};
use serde_json::Value;

/// One message of a conversation, after OpenTelemetry's GenAI conventions.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Message {
    /// `system`, `user`, `assistant`, `tool`, or the provider's word for any other.
    pub role: String,
    pub parts: Vec<Part>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Part {
    Text {
        content: String,
    },
    Reasoning {
        content: String,
    },
    ToolCall(ToolCall),
    ToolCallResponse {
        id: Option<String>,
        response: Value,
    },
    /// Media sent inline; `content` is base64.
    Blob {
        modality: String,
        mime_type: Option<String>,
        content: String,
    },
    Uri {
        modality: String,
        mime_type: Option<String>,
        uri: String,
    },
    File {
        modality: String,
        mime_type: Option<String>,
        file_id: String,
    },
    /// Anything else, as the provider wrote it. It always has a `type`.
    #[serde(untagged)]
    Other(Value),
}

/// A call that the model asks the client to make.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct ToolCall {
    pub id: Option<String>,
    pub name: String,
    /// Parsed, or the model's text as a string where that is not JSON.
    pub arguments: Value,
}

/// A tool offered to the model.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct ToolDefinition {
    /// `function` for a tool that the client runs, otherwise the provider's word.
    #[serde(rename = "type")]
    pub kind: String,
    pub name: String,
    pub description: Option<String>,
    pub parameters: Option<Value>,
}

/// Token counts. `None` means that the provider did not say.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Usage {
    /// Includes cache reads and writes.
    pub input_tokens: Option<u64>,
    /// Includes reasoning.
    pub output_tokens: Option<u64>,
    pub cache_read_tokens: Option<u64>,
    pub cache_write_tokens: Option<u64>,
    pub reasoning_tokens: Option<u64>,
}

/// Why a step or run failed.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct ErrorInfo {
    #[serde(rename = "type")]
    pub kind: String,
    pub message: String,
    pub stack: Option<String>,
}
