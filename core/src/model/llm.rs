//! The normal form of a model call, the same for every provider.

use serde::{Deserialize, Serialize};
use serde_json::Value;

/// A wire format. Many providers may speak the same one.
///
/// The store keeps it by the position of its variant, so new variants go last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Api {
    /// A model call with no HTTP: the bodies are a function's arguments and result.
    Manual,
    OpenaiChat,
    OpenaiResponses,
    OpenaiCompletions,
    OpenaiEmbeddings,
    AnthropicMessages,
    Gemini,
    BedrockConverse,
    CohereV1,
    CohereV2,
    OllamaChat,
    OllamaGenerate,
    GeminiEmbeddings,
    CohereEmbeddings,
    OllamaEmbeddings,
}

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
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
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
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parameters: Option<Value>,
}

/// Token counts. `None` means that the provider did not say.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Usage {
    /// Includes cache reads and writes.
    pub input_tokens: Option<u64>,
    /// Includes reasoning.
    pub output_tokens: Option<u64>,
    pub cache_read_tokens: Option<u64>,
    pub cache_write_tokens: Option<u64>,
    pub reasoning_tokens: Option<u64>,
}

impl Usage {
    /// Adds the counts that `other` reports.
    pub fn add(&mut self, other: &Usage) {
        let sum =
            |a: Option<u64>, b: Option<u64>| a.zip(b).map(|(a, b)| a.saturating_add(b)).or(a).or(b);
        self.input_tokens = sum(self.input_tokens, other.input_tokens);
        self.output_tokens = sum(self.output_tokens, other.output_tokens);
        self.cache_read_tokens = sum(self.cache_read_tokens, other.cache_read_tokens);
        self.cache_write_tokens = sum(self.cache_write_tokens, other.cache_write_tokens);
        self.reasoning_tokens = sum(self.reasoning_tokens, other.reasoning_tokens);
    }
}

/// What is settled when a model call ends. The rest of the normal form is read from the bodies.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Call {
    pub provider: String,
    pub model: Option<String>,
    pub stream: bool,
    pub first_token_micros: Option<u64>,
    pub usage: Usage,
    pub cost: Cost,
}

/// Stored by position: new variants go last.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Cost {
    /// At the prices of the day of the call.
    Usd(f64),
    Unknown,
    /// The call was refused, or the calls inside it carry its cost.
    NotBilled,
    /// The call is not the agent's, and counts in no total.
    Aside(Option<f64>),
}

impl Cost {
    pub fn usd(self) -> Option<f64> {
        match self {
            Self::Usd(usd) => Some(usd),
            Self::Aside(usd) => usd,
            Self::Unknown | Self::NotBilled => None,
        }
    }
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
