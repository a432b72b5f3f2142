//! A model call as another tool tells of it.

use serde_json::{Value, json};

use super::dialects;
use super::values::{count, first, items, payload, take, text, unwrapped};
use crate::model::{Api, Call, Cost, Kind, Payload, Step, Usage};

#[derive(Default)]
pub struct Told {
    /// A request's body, a list of messages, or a prompt.
    pub request: Value,
    pub system: Value,
    pub tools: Value,
    /// A response's body, a message, a list of either, or a text.
    pub reply: Value,
    pub provider: Option<String>,
    pub requested: Option<String>,
    pub answered: Option<String>,
    pub id: Option<String>,
    pub finish_reason: Option<String>,
    pub usage: Usage,
    pub cost: Option<f64>,
    pub stream: bool,
    pub first_token_micros: Option<u64>,
    pub is_embedding: bool,
}

impl Told {
    /// Makes `step` this call. The name that it had goes to its metadata.
    pub fn fill(mut self, step: &mut Step) {
        let mut reply = reply(unwrapped(self.reply.take()));
        let said = (self.id.take(), self.finish_reason.take());
        for (key, value) in [("id", said.0), ("finish_reason", said.1)] {
            if let Some(value) = value.filter(|_| reply[key].is_null() && !self.is_embedding) {
                reply[key] = value.into();
            }
        }
        let request = unwrapped(self.request.take());
        let requested = self.requested.take().or_else(|| text(&request["model"]));
        self.stream |= request["stream"] == true || self.first_token_micros.is_some();
        let output = if self.is_embedding { Payload::default() } else { payload(&reply) };
        let read = Api::Manual.response(200, &output.bytes).reply;
        let model = self.answered.take().or(read.model).or(requested.clone());
        let usage = either(either(self.usage, read.usage), langchain_usage(&reply));
        let name = requested.or(model.clone());

        if self.system.is_null() {
            self.system = reply["instructions"].clone();
        }
        let (api, mut body) = match self.is_embedding {
            true if request.get("input").is_some() => (Api::OpenaiEmbeddings, request),
            true => (Api::OpenaiEmbeddings, json!({ "input": request })),
            false => (Api::Manual, self.body(request)),
        };
        body["model"] = json!(name);
        body.as_object_mut().into_iter().for_each(|it| it.retain(|_, member| !member.is_null()));
        if let Some(name) = name.filter(|name| *name != step.name) {
            let span = std::mem::replace(&mut step.name, name);
            step.notes.metadata.insert(SPAN_NAME.into(), span.into());
        }
        (step.kind, step.api, step.input, step.output) =
            (Kind::Llm, Some(api), payload(&body), output);
        step.call = Some(Call {
            stream: self.stream,
            first_token_micros: self.first_token_micros,
            cost: match self.cost.filter(|&usd| usd > 0.0) {
                Some(usd) => Cost::Usd(usd),
                None if step.error.is_some() && usage == Usage::default() => Cost::NotBilled,
                None => Cost::Unknown,
            },
            ..settled(self.provider, model, usage)
        });
    }

    fn body(&mut self, request: Value) -> Value {
        let is_body = request.is_object() && request["role"].is_null();
        let (mut body, mut given) =
            if is_body { (request, Value::Null) } else { (json!({}), request) };
        if is_body {
            given = take(&mut body, &["messages", "contents"]);
        }
        if given.is_null() {
            given = take(&mut body, &["input", "prompt", "prompts"]);
        }
        // LangChain holds a batch of one conversation.
        if given[0][0].is_object() {
            given = given[0].take();
        }
        let turn =
            |it: Value| if it.is_string() { json!({ "role": "user", "content": it }) } else { it };
        let mut messages =
            dialects::messages(items(unwrapped(given)).into_iter().map(turn).collect());
        // Langfuse lists LangChain's tools among the messages.
        let is_tool =
            |it: &mut Value| it["role"] == "tool" && it["content"]["function"].is_object();
        let listed = messages.extract_if(.., is_tool).map(|mut it| it["content"].take());
        let listed = Value::from_iter(listed);
        let tools = [take(&mut body, &["tools"]), unwrapped(self.tools.take()), listed];
        let tools = tools.into_iter().map(items).find(|tools| !tools.is_empty());
        body["tools"] =
            json!(tools.map(|tools| Value::from_iter(tools.into_iter().map(unwrapped))));

        let has_system = messages.iter().any(|message| message["role"] == "system");
        body["system"] = match [take(&mut body, &["system", "instructions"]), self.system.take()] {
            [Value::Null, _] if has_system => Value::Null,
            [Value::Null, Value::Null] => body["config"]["system_instruction"].clone(),
            [Value::Null, system] | [system, _] => system,
        };
        body["messages"] = if messages.is_empty() { Value::Null } else { messages.into() };
        body
    }
}

/// Where a step's metadata keeps its span's name.
pub const SPAN_NAME: &str = "span";

/// A response's body or a message; null for none.
fn reply(mut told: Value) -> Value {
    for _ in 0..4 {
        told = match told {
            Value::Array(list)
                if list
                    .first()
                    .is_some_and(|it| it["role"].is_null() && it["type"].is_string()) =>
            {
                let turn =
                    dialects::messages(list.clone()).pop().filter(|it| it["role"].is_string());
                return turn.unwrap_or_else(|| json!({ "role": "assistant", "content": list }));
            }
            Value::Array(list) => list.into_iter().next().unwrap_or_default(),
            Value::Object(_) if told["choices"].is_array() || told["object"] == "response" => {
                return told;
            }
            Value::Object(_) if told["generations"].is_array() => {
                let generations = &told["generations"][0];
                let generation = generations.get(0).unwrap_or(generations);
                let mut message = reply(first(generation, &["message", "text"]).clone());
                if message.is_object() {
                    message["finish_reason"] =
                        generation["generation_info"]["finish_reason"].clone();
                    message["llm_output"] = first(&told, &["llm_output", "llmOutput"]).clone();
                }
                return with_langchain_facts(message);
            }
            Value::Object(_) if told["content"]["parts"].is_array() => told["content"].take(),
            Value::Object(_) if told["candidates"].is_array() => told["candidates"].take(),
            Value::Object(ref members)
                if members.len() <= 2
                    && !first(&told, WRAPPERS).is_null()
                    && told["role"].is_null() =>
            {
                let usage = take(&mut told, &["usage_metadata", "usage"]);
                let mut inner = reply(take(&mut told, WRAPPERS));
                if inner.is_object() && !usage.is_null() {
                    inner["usage_metadata"] = usage;
                }
                return inner;
            }
            Value::Object(_) => {
                let message = dialects::message(told);
                let keys = ["role", "content", "parts", "text", "tool_calls", "output"];
                if first(&message, &keys).is_null() {
                    // A structured answer, which the tool has parsed.
                    return json!({ "role": "assistant", "content": message.to_string() });
                }
                return with_langchain_facts(message);
            }
            Value::Null => break,
            other => return json!({ "role": "assistant", "content": text(&other) }),
        };
    }
    Value::Null
}

const WRAPPERS: &[&str] = &["output", "outputs", "message", "messages"];

fn with_langchain_facts(mut message: Value) -> Value {
    let places = [&message["response_metadata"], &message["llm_output"]];
    let find = |keys| places.iter().map(|it| first(it, keys)).find(|it| !it.is_null()).cloned();
    let facts = [
        ("model", find(&["model_name", "model"])),
        ("finish_reason", find(&["finish_reason", "stop_reason"])),
        ("usage", find(&["token_usage", "tokenUsage", "usage"])),
    ];
    for (key, fact) in facts {
        if let Some(fact) = fact.filter(|_| message[key].is_null()) {
            message[key] = fact;
        }
    }
    message
}

fn langchain_usage(reply: &Value) -> Usage {
    let counts = &reply["usage_metadata"];
    Usage {
        input_tokens: count(first(counts, &["input_tokens", "prompt_tokens"])),
        output_tokens: count(first(counts, &["output_tokens", "completion_tokens"])),
        cache_read_tokens: count(&counts["input_token_details"]["cache_read"]),
        cache_write_tokens: count(&counts["input_token_details"]["cache_creation"]),
        reasoning_tokens: count(&counts["output_token_details"]["reasoning"]),
    }
}

/// Each count from `first` if it has that.
pub fn either(first: Usage, second: Usage) -> Usage {
    Usage {
        input_tokens: first.input_tokens.or(second.input_tokens),
        output_tokens: first.output_tokens.or(second.output_tokens),
        cache_read_tokens: first.cache_read_tokens.or(second.cache_read_tokens),
        cache_write_tokens: first.cache_write_tokens.or(second.cache_write_tokens),
        reasoning_tokens: first.reasoning_tokens.or(second.reasoning_tokens),
    }
}

/// Its cost is left for the intake to work out.
pub fn settled(provider: Option<String>, model: Option<String>, usage: Usage) -> Call {
    let provider = provider.map(|name| self::provider(&name));
    let provider = provider.unwrap_or_else(|| maker(model.as_deref().unwrap_or_default()).into());
    Call { provider, model, stream: false, first_token_micros: None, usage, cost: Cost::Unknown }
}

/// Wakeline's name for what the conventions call `aws.bedrock`, or an SDK `openai.chat`.
fn provider(name: &str) -> String {
    let name = name.to_ascii_lowercase();
    match name.split(['.', '_', '-']).next().unwrap_or_default() {
        "gcp" | "google" | "gemini" | "vertex" | "vertexai" => "google",
        "aws" | "amazon" | "bedrock" => "aws",
        "az" | "azure" => "azure",
        "mistral" | "mistralai" => "mistral",
        "x" | "xai" => "xai",
        _ => name.split('.').next().unwrap_or_default(),
    }
    .into()
}

fn maker(model: &str) -> &'static str {
    match model.split('-').next().unwrap_or_default() {
        "gpt" | "chatgpt" | "o1" | "o3" | "o4" => "openai",
        "claude" => "anthropic",
        "gemini" => "google",
        _ => "unknown",
    }
}
