//! Providers' bytes. The first byte of an input chooses the API.

use std::time::SystemTime;

use serde_json::{Value, json};
use wakeline_core::model::ToolCall;
use wakeline_core::wire::{self, Api, Draft};

const APIS: [Api; 15] = [
    Api::Manual,
    Api::OpenaiChat,
    Api::OpenaiResponses,
    Api::OpenaiCompletions,
    Api::OpenaiEmbeddings,
    Api::AnthropicMessages,
    Api::Gemini,
    Api::BedrockConverse,
    Api::CohereV1,
    Api::CohereV2,
    Api::OllamaChat,
    Api::OllamaGenerate,
    Api::GeminiEmbeddings,
    Api::CohereEmbeddings,
    Api::OllamaEmbeddings,
];
const URLS: [&str; 3] = ["/v1/chat", "/models/m:streamGenerateContent", "/model/m/converse-stream"];

fn split(data: &[u8]) -> (Api, &[u8]) {
    let (first, rest) = data.split_first().unwrap_or((&0, data));
    (APIS[usize::from(*first) % APIS.len()], rest)
}

fn draft() -> Draft {
    let call = ToolCall { id: None, name: "find".into(), arguments: json!({ "to": "Tromsø" }) };
    let reasoning = Some("Hm.".into());
    Draft { text: "Take R63.".into(), reasoning, tool_calls: vec![call], ..Draft::default() }
}

pub fn framing(data: &[u8]) {
    let (api, body) = split(data);
    for api in [None, Some(api)] {
        let mut last = 0;
        for event in wire::events(api, body).into_iter().flatten() {
            assert!((last..=body.len()).contains(&event.end));
            assert!(event.data.iter().all(|data| data.start <= data.end && data.end <= event.end));
            last = event.end;
        }
    }
    wire::mend_checksums(&mut body.to_vec());
    for encoding in ["gzip", "deflate", "br", "zstd"] {
        let decoded = wire::decode(encoding, body, &mut [body.len() / 2, body.len()], 1 << 16);
        assert!(decoded.is_none_or(|decoded| decoded.bytes.len() <= 1 << 16));
    }
}

pub fn response(data: &[u8]) {
    let (api, body) = split(data);
    assert!(api.response(429, body).error.is_some());
    let response = api.response(200, body);
    assert!(response.first_token_end.is_none_or(|end| end <= body.len()));
    let cost = wire::cost("openai", "gpt-4o", &response.reply.usage, SystemTime::UNIX_EPOCH);
    assert!(cost.is_none_or(|cost| cost >= 0.0));
}

pub fn responses() -> Vec<Vec<u8>> {
    let ways = || URLS.iter().flat_map(|url| [true, false].map(|stream| (url, stream)));
    let rendered = (0..).zip(APIS).flat_map(|(n, api)| {
        ways().map(move |(url, stream)| {
            [vec![n], api.render(url, &json!({ "stream": stream }), &draft()).parts.concat()]
                .concat()
        })
    });
    rendered.collect()
}

pub fn request(data: &[u8]) {
    let (api, body) = split(data);
    let text = String::from_utf8_lossy(body);
    for url in [URLS[0], text.lines().next().unwrap_or_default()] {
        Api::recognise("POST", url, Some(body));
        wire::resembles_model_call(url, Some(body));
        wire::provider(api, url);
        api.requested_model(url, body);
    }
    drop(wire::last_turn(&api.tail(body)));
    if let Ok(request) = serde_json::from_slice::<Value>(body) {
        api.request(&request);
        let rendered = api.render(URLS[0], &request, &draft());
        assert_eq!(api.response(200, &rendered.parts.concat()).error, None);
    }
}

pub fn requests() -> Vec<Vec<u8>> {
    let schema = json!({ "type": "object", "properties": { "to": { "type": "string" } } });
    let function = json!({ "name": "find", "arguments": "{}", "parameters": schema });
    let content = json!([
        { "type": "text", "text": "Hei" },
        { "type": "image_url", "image_url": { "url": "data:image/png;base64,AAAA" } },
        { "type": "tool_use", "id": "1", "name": "find", "input": {} },
        { "type": "tool_result", "tool_use_id": "1", "content": "R63" },
        { "toolUse": { "toolUseId": "1", "name": "find", "input": {} } },
        { "functionCall": { "name": "find", "args": {} } },
    ]);
    let messages = json!([
        { "role": "user", "content": content, "parts": content, "message": "Hei" },
        { "role": "assistant", "tool_calls": [{ "id": "1", "function": function }] },
        { "role": "tool", "tool_call_id": "1", "content": "R63" },
    ]);
    let body = |key: &str| {
        json!({
            "model": "m", "system": "Be brief.", "stream": true, "dimensions": 4, key: messages,
            "tools": [{ "type": "function", "function": function }],
            "response_format": { "type": "json_schema", "json_schema": { "schema": schema } },
        })
    };
    let keys = ["messages", "input", "contents", "chat_history"];
    let seed = |n: u8, key| [vec![n], body(key).to_string().into_bytes()].concat();
    (0..APIS.len() as u8).flat_map(|n| keys.map(|key| seed(n, key))).collect()
}
