//! Checks `wire` against recorded provider exchanges: the JSON Lines files in
//! `$WAKELINE_CORPUS/wire`. A relative folder is taken from the workspace's root.

use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};
use wakeline_core::wire::{Api, Response, events};

struct Exchange {
    row: Value,
    api: Api,
    status: u16,
    body: Vec<u8>,
}

fn corpus() -> Vec<Exchange> {
    let Some(folder) = std::env::var_os("WAKELINE_CORPUS") else {
        eprintln!("skipped: set WAKELINE_CORPUS to a folder that holds wire/*.jsonl");
        return Vec::new();
    };
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(folder).join("wire");
    let entries = folder.read_dir().unwrap_or_else(|e| panic!("{}: {e}", folder.display()));
    let mut files: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    files.retain(|file| file.extension().is_some_and(|extension| extension == "jsonl"));
    files.sort();
    let texts: Vec<_> = files.iter().map(|file| std::fs::read_to_string(file).unwrap()).collect();
    let exchanges: Vec<_> = texts.iter().flat_map(|text| text.lines()).map(exchange).collect();
    assert!(!exchanges.is_empty(), "no exchanges in {}", folder.display());
    exchanges
}

fn exchange(line: &str) -> Exchange {
    let row: Value = serde_json::from_str(line).unwrap();
    let text = |key: &str| row[key].as_str().unwrap();
    let request = row["request_body"].to_string();
    let api = Api::recognise(text("method"), text("url"), Some(request.as_bytes()))
        .unwrap_or_else(|| panic!("{} is not recognised", row["id"]));
    let body = match row["response_body"].as_str() {
        Some(body) => body.into(),
        None => STANDARD.decode(text("response_body_base64")).unwrap(),
    };
    Exchange { api, status: row["status"].as_u64().unwrap() as u16, body, row }
}

/// A response in the shape of the corpus's `expect`.
fn observed(response: &Response) -> Value {
    let reply = &response.reply;
    let calls = reply.tool_calls.iter().map(|c| json!({"name": c.name, "arguments": c.arguments}));
    let mut observed = json!(reply.usage);
    observed["model"] = json!(reply.model);
    observed["text"] = json!(reply.text);
    observed["tool_calls"] = calls.collect();
    observed["finish_reason"] = json!(reply.finish_reason);
    observed["error"] = json!(response.error.is_some());
    observed
}

/// Equality under which `1.0` is `1`, since some SDKs turn one into the other.
fn same(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Number(a), Value::Number(b)) => a.as_f64() == b.as_f64(),
        (Value::Array(a), Value::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| same(a, b))
        }
        (Value::Object(a), Value::Object(b)) => {
            a.len() == b.len() && a.iter().all(|(k, a)| b.get(k).is_some_and(|b| same(a, b)))
        }
        _ => a == b,
    }
}

#[test]
fn every_request_is_read_as_its_api() {
    for Exchange { row, api, .. } in corpus() {
        let family = match api {
            Api::OpenaiChat if row["api"] == "openai-compatible" => "openai-compatible",
            Api::OpenaiChat => "openai-chat",
            Api::OpenaiResponses => "openai-responses",
            Api::OpenaiEmbeddings => "openai-embeddings",
            Api::AnthropicMessages => "anthropic-messages",
            Api::Gemini => "gemini",
            Api::BedrockConverse => "bedrock-converse",
            Api::CohereV1 | Api::CohereV2 => "cohere",
            Api::OllamaChat | Api::OllamaGenerate => "ollama-native",
            other => panic!("{} is taken for {other:?}", row["id"]),
        };
        let (id, url, body) = (&row["id"], row["url"].as_str().unwrap(), &row["request_body"]);
        assert_eq!(row["api"], family, "{id}");
        let model = api.requested_model(url, body.to_string().as_bytes());
        assert!(model.is_some() || body["model"].is_null(), "{id} has no model");
        let messages = api.request(body).messages;
        assert!(!messages.is_empty() || row["status"] != 200, "{id} has no messages");
        if row["features"].as_array().unwrap().contains(&json!("tool_result")) {
            assert!(messages.iter().any(|message| message.role == "tool"), "{id} has no result");
        }
    }
}

#[test]
fn every_response_gives_its_expected_values() {
    let mut wrong = Vec::new();
    for Exchange { row, api, status, body } in corpus() {
        let (id, response) = (&row["id"], api.response(status, &body));
        let observed = observed(&response);
        for (key, expected) in row["expect"].as_object().unwrap() {
            if !same(&observed[key], expected) {
                wrong.push(format!("{id} {key}: {} is not {expected}", observed[key]));
            }
        }
        if row["stream"] != response.stream {
            wrong.push(format!("{id} stream: {}", response.stream));
        }
        if !response.finished && response.error.is_none() {
            wrong.push(format!("{id} is unfinished"));
        }
        let spoke = !response.reply.text.is_empty() || !response.reply.tool_calls.is_empty();
        if response.stream && spoke && response.first_token_end.is_none() {
            wrong.push(format!("{id} has no first token"));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn an_assembled_stream_reads_the_same_as_a_plain_body() {
    for Exchange { row, api, status, body } in corpus().iter().filter(|e| e.row["stream"] == true) {
        let streamed = api.response(*status, body);
        let plain = api.response(*status, streamed.body.to_string().as_bytes());
        assert_eq!((plain.reply, plain.error), (streamed.reply, streamed.error), "{}", row["id"]);
    }
}

#[test]
fn a_body_cut_at_any_byte_gives_the_start_of_its_text() {
    let mut seed = 1u64;
    for Exchange { row, api, status, body } in corpus() {
        let whole = api.response(status, &body).reply.text;
        for _ in 0..12 {
            seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            let cut = &body[..(seed >> 33) as usize % (body.len() + 1)];
            let text = api.response(status, cut).reply.text;
            assert!(whole.starts_with(&text), "{} cut at {}", row["id"], cut.len());
            for event in events(Some(api), cut).into_iter().flatten() {
                assert!(event.end <= cut.len() && event.data.iter().all(|d| d.end <= event.end));
            }
        }
    }
}
