//! HAR, as browsers, proxies and Polly.js write it.

use serde_json::Value;

use super::{Body, Exchange, Exchanges, base64, status};
use crate::interchange::import::values::{number, text, time};
use crate::interchange::otlp::unhex;

/// What a page loads to show itself.
const ASSETS: &[&str] =
    &["image/", "font/", "video/", "audio/", "/css", "/html", "script", "/wasm", "woff"];

pub fn entry(entry: &Value, into: &mut Exchanges) -> Result<(), String> {
    let (request, response) = (&entry["request"], &entry["response"]);
    let url = text(&request["url"]).ok_or("its request has no URL")?;
    let method = text(&request["method"]).ok_or("its request has no method")?.to_ascii_uppercase();
    let media = response["content"]["mimeType"].as_str().unwrap_or_default();
    let is_call = match entry["_resourceType"].as_str() {
        _ if method == "OPTIONS" || !url.starts_with("http") => false,
        _ if method != "GET" => true,
        Some(kind) => matches!(kind, "fetch" | "xhr" | "eventsource"),
        None => !ASSETS.iter().any(|asset| media.contains(asset)),
    };
    if !is_call {
        return Err("it is a part of a web page, and no call of an API".into());
    }
    let error = text(&response["_error"]).unwrap_or_else(|| "the request got no response".into());
    let response = match status(&response["status"]) {
        Some(status) => Ok((status, body(response, &response["content"])?)),
        None => Err(error),
    };
    into.add(Exchange {
        method,
        url,
        request: body(request, &request["postData"])?,
        response,
        started: time(&entry["startedDateTime"]),
        micros: number(&entry["time"]).map_or(0, |millis| (millis * 1000.0) as u64),
    });
    Ok(())
}

fn body(message: &Value, content: &Value) -> Result<Body, String> {
    let written = content["text"].as_str().unwrap_or_default();
    // Polly.js writes a list of chunks: in base64, and once in hex.
    let chunks = |decode: fn(&str) -> Option<Vec<u8>>| {
        let chunks: Vec<String> = serde_json::from_str(written).ok()?;
        Some(chunks.iter().map(|chunk| decode(chunk)).collect::<Option<Vec<_>>>()?.concat())
    };
    let bytes = match content["encoding"].as_str() {
        Some("base64") => {
            chunks(base64).or_else(|| base64(written)).ok_or("a body is not valid base64")?
        }
        _ if content["_isBinary"] == true => {
            chunks(unhex).or_else(|| unhex(written)).ok_or("a body is not valid hex")?
        }
        _ => written.into(),
    };
    let headers = message["headers"].as_array().into_iter().flatten();
    Ok(Body::new(headers.filter_map(|it| Some((text(&it["name"])?, text(&it["value"])?))), bytes))
}
