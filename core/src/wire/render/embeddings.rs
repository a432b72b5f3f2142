//! The embedding endpoints. Each input gets a unit vector that depends on its text alone, so equal
//! texts are alike and all others are unrelated.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use super::Rendered;
use super::turn::Turn;
use crate::wire::fields::{any_case, count, first, list, word};
use crate::wire::url;

const MAX_DIMENSIONS: u64 = 16_384;

pub(super) fn openai(turn: &Turn) -> Rendered {
    let (request, tokens) = (turn.request, turn.input_tokens);
    let usual = match &turn.model {
        model if model.ends_with("3-large") => 3072,
        model if model.starts_with("mistral") => 1024,
        _ => 1536,
    };
    let input = &request["input"];
    // An array of token ids is one input.
    let inputs = if input[0].is_number() { std::slice::from_ref(input) } else { list(input) };
    let data = inputs.iter().enumerate().map(|(index, input)| {
        let vector = vector(input, first(request, &["dimensions", "output_dimension"]), usual);
        let embedding = encode(&vector, word(&request["encoding_format"]));
        json!({"object": "embedding", "index": index, "embedding": embedding})
    });
    Rendered::json(&json!({
        "id": turn.id("embd-"),
        "object": "list",
        "data": Value::from_iter(data),
        "model": turn.model,
        "usage": {"prompt_tokens": tokens, "total_tokens": tokens},
    }))
}

pub(super) fn gemini(turn: &Turn) -> Rendered {
    let request = turn.request;
    let usual = if turn.model.contains("gemini-embedding") { 3072 } else { 768 };
    let values = |input: &Value| {
        let places = [input, &request["parameters"], any_case(input, "embed_content_config")];
        let asked = places.map(|place| any_case(place, "output_dimensionality"));
        let asked = asked.into_iter().find(|asked| !asked.is_null()).unwrap_or_default();
        let content = match list(&input["content"]["parts"]) {
            [only] => only.get("text").unwrap_or(only),
            _ => &input["content"],
        };
        json!({"values": vector(content, asked, usual)})
    };
    let usage = json!({"promptTokenCount": turn.input_tokens});
    Rendered::json(&if let Some(instances) = request["instances"].as_array() {
        let predictions = instances.iter().enumerate().map(|(index, instance)| {
            // Shares that add up to the whole.
            let tokens = turn.input_tokens.saturating_add(index as u64) / instances.len() as u64;
            let mut embeddings = values(instance);
            embeddings["statistics"] = json!({"token_count": tokens, "truncated": false});
            json!({"embeddings": embeddings})
        });
        json!({"predictions": Value::from_iter(predictions)})
    } else if let Some(requests) = request["requests"].as_array() {
        json!({"embeddings": Value::from_iter(requests.iter().map(values)), "usageMetadata": usage})
    } else {
        json!({"embedding": values(request), "usageMetadata": usage})
    })
}

pub(super) fn cohere(turn: &Turn) -> Rendered {
    let request = turn.request;
    let inputs = ["texts", "images", "inputs"].into_iter().flat_map(|key| list(&request[key]));
    let vectors: Vec<_> =
        inputs.map(|input| vector(input, &request["output_dimension"], 1024)).collect();
    let all = |kind: &str| Value::from_iter(vectors.iter().map(|vector| encode(vector, kind)));
    let (response_type, embeddings) = match list(&request["embedding_types"]) {
        [] if url::path(turn.url).ends_with("/v1/embed") => ("embeddings_floats", all("float")),
        [] => ("embeddings_by_type", json!({"float": all("float")})),
        kinds => ("embeddings_by_type", kinds.iter().map(|k| (word(k), all(word(k)))).collect()),
    };
    Rendered::json(&json!({
        "id": turn.id(""),
        "response_type": response_type,
        "embeddings": embeddings,
        "texts": list(&request["texts"]),
        "meta": {"billed_units": {"input_tokens": turn.input_tokens}},
    }))
}

pub(super) fn ollama(turn: &Turn) -> Rendered {
    let vector = |input| vector(input, &turn.request["dimensions"], 768);
    Rendered::json(&if url::path(turn.url).ends_with("/embeddings") {
        json!({"embedding": vector(&turn.request["prompt"])})
    } else {
        let vectors = Value::from_iter(list(&turn.request["input"]).iter().map(vector));
        json!({"model": turn.model, "embeddings": vectors, "prompt_eval_count": turn.input_tokens})
    })
}

fn vector(input: &Value, asked: &Value, usual: u64) -> Vec<f32> {
    let mut bytes = vec![0; count(asked).unwrap_or(usual).clamp(1, MAX_DIMENSIONS) as usize];
    blake3::Hasher::new().update(input.to_string().as_bytes()).finalize_xof().fill(&mut bytes);
    let values = || bytes.iter().map(|&byte| f64::from(byte) - 127.5);
    let length = values().map(|value| value * value).sum::<f64>().sqrt();
    values().map(|value| (value / length) as f32).collect()
}

fn encode(vector: &[f32], kind: &str) -> Value {
    let largest = vector.iter().fold(0.0, |largest, value| value.abs().max(largest));
    let scaled = vector.iter().map(|value| (value / largest * 127.0) as i32);
    let signs = |eight: &[f32]| eight.iter().fold(0, |bits, &v| bits << 1 | i32::from(v > 0.0));
    match kind {
        "base64" => {
            STANDARD.encode(Vec::from_iter(vector.iter().flat_map(|v| v.to_le_bytes()))).into()
        }
        "int8" => scaled.collect(),
        "uint8" => scaled.map(|value| value + 128).collect(),
        "binary" => vector.chunks(8).map(|eight| signs(eight) - 128).collect(),
        "ubinary" => vector.chunks(8).map(signs).collect(),
        _ => vector.into(),
    }
}
