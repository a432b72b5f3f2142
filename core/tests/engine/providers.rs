//! A request to each conversational API, plain and streamed.

use serde_json::{Value, json};
use wakeline_core::model::ToolCall;
use wakeline_core::wire::{Api, Rendered, Response};

#[derive(Debug)]
pub struct Case {
    pub api: Api,
    pub url: String,
    pub request: Value,
    pub streams: bool,
}

impl Case {
    pub fn read(&self, rendered: &Rendered) -> Response {
        self.api.response(rendered.status, &rendered.parts.concat())
    }

    pub fn has_tools(&self) -> bool {
        !matches!(self.api, Api::OpenaiCompletions | Api::OllamaGenerate)
    }
}

pub fn schema() -> Value {
    let properties = json!({
        "city": {"type": "string"},
        "days": {"type": "integer"},
        "unit": {"type": "string", "enum": ["C", "F"]},
    });
    json!({"type": "object", "properties": properties, "required": ["city"]})
}

pub fn call() -> ToolCall {
    let arguments = json!({"city": "Paris", "days": 3, "unit": "C"});
    ToolCall { id: None, name: "weather".into(), arguments }
}

pub fn cases() -> Vec<Case> {
    let function = json!({"name": "weather", "parameters": schema()});
    let openai = json!([{"type": "function", "function": function}]);
    let spec = json!({"name": "weather", "inputSchema": {"json": schema()}});
    let declared = json!({"city": {"type": "str", "required": true}});
    let rows = [
        (Api::Manual, "", openai.clone()),
        (Api::OpenaiChat, "/v1/chat/completions", openai.clone()),
        (Api::OpenaiResponses, "/v1/responses", json!([function])),
        (Api::OpenaiCompletions, "/v1/completions", json!([])),
        (
            Api::AnthropicMessages,
            "/v1/messages",
            json!([{"name": "weather", "input_schema": schema()}]),
        ),
        (
            Api::Gemini,
            "/v1beta/models/m:generateContent",
            json!([{"functionDeclarations": [function]}]),
        ),
        (
            Api::Gemini,
            "/v1beta/models/m:generateContent?alt=sse",
            json!([{"functionDeclarations": [function]}]),
        ),
        (Api::BedrockConverse, "/model/m/converse", json!([{"toolSpec": spec}])),
        (
            Api::CohereV1,
            "/v1/chat",
            json!([{"name": "weather", "parameter_definitions": declared}]),
        ),
        (Api::CohereV2, "/v2/chat", openai.clone()),
        (Api::OllamaChat, "/api/chat", openai),
        (Api::OllamaGenerate, "/api/generate", json!([])),
    ];
    let case = |(api, path, tools): &(Api, &str, Value), streams: bool| {
        let streamed =
            path.replace(":generate", ":streamGenerate").replace("converse", "converse-stream");
        let request = json!({
            "model": "m", "messages": [], "stream": streams,
            "stream_options": {"include_usage": true},
            "tools": tools, "toolConfig": {"tools": tools},
        });
        let url = format!("http://localhost{}", if streams { &streamed } else { *path });
        Case { api: *api, url, request, streams: streams && *api != Api::Manual }
    };
    rows.iter().flat_map(|row| [case(row, false), case(row, true)]).collect()
}

/// A request to each embeddings endpoint, for vectors of 8 numbers.
pub fn embeddings(text: &str) -> Vec<Case> {
    let content = json!({"content": {"parts": [{"text": text}]}, "outputDimensionality": 8});
    let predict =
        json!({"instances": [{"content": text}], "parameters": {"outputDimensionality": 8}});
    let rows = [
        (Api::OpenaiEmbeddings, "/v1/embeddings", json!({"input": text, "dimensions": 8})),
        (Api::GeminiEmbeddings, "/models/m:embedContent", content.clone()),
        (Api::GeminiEmbeddings, "/models/m:batchEmbedContents", json!({"requests": [content]})),
        (Api::GeminiEmbeddings, "/models/m:predict", predict),
        (Api::CohereEmbeddings, "/v1/embed", json!({"texts": [text], "output_dimension": 8})),
        (Api::CohereEmbeddings, "/v2/embed", json!({"texts": [text], "output_dimension": 8})),
        (Api::OllamaEmbeddings, "/api/embed", json!({"input": [text], "dimensions": 8})),
        (Api::OllamaEmbeddings, "/api/embeddings", json!({"prompt": text, "dimensions": 8})),
    ];
    let case = |(api, path, request)| Case {
        api,
        url: format!("http://localhost{path}"),
        request,
        streams: false,
    };
    rows.map(case).into()
}

/// The first array of numbers in a body.
pub fn vector(body: &Value) -> Option<Vec<f64>> {
    match body {
        Value::Array(items) if body[0].is_number() => items.iter().map(Value::as_f64).collect(),
        Value::Array(items) => items.iter().find_map(vector),
        Value::Object(members) => members.values().find_map(vector),
        _ => None,
    }
}
