//! Finds the schema of the structured output that a request demands.

use serde_json::Value;

use super::Api;
use super::fields::{any_case, list};

impl Api {
    /// The JSON Schema that the reply's text must satisfy. A demand for any JSON at all has none.
    /// Bedrock's is a string that holds the schema.
    pub fn output_schema(self, request: &Value) -> Option<&Value> {
        let paths: &[&str] = match self {
            Api::Manual | Api::OpenaiChat | Api::CohereV1 | Api::CohereV2 => &[
                "response_format.json_schema.schema",
                "response_format.json_schema",
                "response_format.schema",
            ],
            Api::OpenaiResponses => &["text.format.schema"],
            Api::AnthropicMessages => &["output_config.format.schema", "output_format.schema"],
            Api::Gemini => &[
                "generation_config.response_json_schema",
                "generation_config.response_schema",
                "generation_config.response_format.text.schema",
                "generation_config.response_format.text.json_schema",
            ],
            Api::BedrockConverse => &["output_config.text_format.structure.json_schema.schema"],
            Api::OllamaChat | Api::OllamaGenerate => &["format"],
            _ => &[],
        };
        let mut found = paths.iter().filter_map(|path| path.split('.').try_fold(request, member));
        found.find(|schema| schema.is_object() || self == Api::BedrockConverse)
    }
}

/// The member `key` of an object, or of the first object in an array that has it.
fn member<'a>(value: &'a Value, key: &str) -> Option<&'a Value> {
    list(value).iter().map(|object| any_case(object, key)).find(|found| !found.is_null())
}
