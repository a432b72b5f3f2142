//! A step as a span, after OpenTelemetry's conventions for generative AI.

use serde_json::{Value, json};

use super::attributes::Attributes;
use super::messages::{self, Event, Span};
use super::{TRACE_PARENT, unhex};
use crate::model::{Api, Kind, Part, RunId, Status, Step, StepId, StepIds};

const INTERNAL: i32 = 1;
const CLIENT: i32 = 3;
const FAILED: i32 = 2;

/// Each parameter's attribute, and what requests call it.
const PARAMETERS: &[(&str, &[&str])] = &[
    ("gen_ai.request.max_tokens", &["max_tokens", "max_completion_tokens", "max_output_tokens"]),
    ("gen_ai.request.seed", &["seed"]),
    ("gen_ai.request.choice.count", &["n"]),
];
/// These are doubles, also where a request has a whole number.
const FRACTIONS: &[&str] =
    &["temperature", "top_p", "top_k", "frequency_penalty", "presence_penalty"];

/// What the spans of one run share.
#[derive(Clone)]
pub struct Trace {
    run: RunId,
    id: Vec<u8>,
    /// The application's span, in which the run began.
    parent: Vec<u8>,
    session: Option<String>,
}

impl Trace {
    pub fn of(run: RunId, root: &Step) -> Self {
        let joined = || {
            let mut fields = root.notes.metadata.get(TRACE_PARENT)?.as_str()?.split('-').skip(1);
            let (id, parent) = (unhex(fields.next()?)?, unhex(fields.next()?)?);
            (id.len() == 16 && parent.len() == 8).then_some((id, parent))
        };
        let (id, parent) = joined().unwrap_or_else(|| (run.0.into(), Vec::new()));
        Self { run, id, parent, session: root.notes.session.clone() }
    }

    /// The default `ids` are the run's own.
    pub fn span(&self, ids: StepIds, step: &Step, content: bool) -> Span {
        let mut to = Attributes::default();
        let mut operation = |word: &str, subject: &str| {
            to.add("gen_ai.operation.name", word);
            to.add(subject, &step.name);
            format!("{word} {}", step.name)
        };
        let (name, [input, output]) = match (step.api, step.kind) {
            (Some(api), _) => (operation(self::operation(api), "gen_ai.request.model"), [None; 2]),
            (_, Kind::Tool) => (operation("execute_tool", "gen_ai.tool.name"), TOOL_VALUES),
            (_, Kind::Agent) => (operation("invoke_agent", "gen_ai.agent.name"), VALUES),
            _ => (step.name.clone(), VALUES),
        };
        step.api.into_iter().for_each(|api| model_call(api, step, content, &mut to));
        http(step, &mut to);
        to.add("gen_ai.tool.call.id", step.notes.metadata.get("tool_call_id"));
        to.add("gen_ai.conversation.id", &self.session);
        to.add("user.id", &step.notes.user);
        to.add("wakeline.run_id", self.run);
        to.add("wakeline.request_id", &step.notes.request_id);
        to.add("wakeline.kind", step.kind);
        to.add("wakeline.source", step.source);
        to.add("wakeline.status", step.status);
        to.add("wakeline.tags", &step.notes.tags);
        if content {
            for (key, value) in [(input, &step.input), (output, &step.output)] {
                key.into_iter().for_each(|key| to.add_text(key, value.to_value()));
            }
            to.add_text("metadata", Some(&step.notes.metadata).filter(|it| !it.is_empty()));
        }

        let start = u64::try_from(step.started.0).unwrap_or(0).saturating_mul(1000);
        let end = start.saturating_add(step.micros.unwrap_or(0).saturating_mul(1000));
        let mut status = messages::Status::default();
        if matches!(step.status, Status::Error | Status::Interrupted) {
            let error = step.error.as_ref();
            to.add("error.type", error.map_or(step.status.word(), |error| &error.kind));
            status.code = FAILED;
            status.message = error.map(|error| error.message.clone()).unwrap_or_default();
        }
        let exception = step.error.as_ref().map(|error| {
            let mut of = Attributes::default();
            of.add("exception.type", &error.kind);
            of.add("exception.message", &error.message);
            of.add("exception.stacktrace", error.stack.as_ref().filter(|_| content));
            Event { time_unix_nano: end, name: "exception".into(), attributes: of.0 }
        });
        Span {
            trace_id: self.id.clone(),
            span_id: self.span_id(ids.own),
            parent_span_id: match ids.own {
                StepId::ROOT => self.parent.clone(),
                _ => self.span_id(ids.parent),
            },
            name,
            kind: if step.request.is_some() || step.api.is_some() { CLIENT } else { INTERNAL },
            start_time_unix_nano: start,
            end_time_unix_nano: end,
            attributes: to.0,
            events: Vec::from_iter(exception),
            status,
        }
    }

    fn span_id(&self, step: StepId) -> Vec<u8> {
        if step == StepId::ROOT { root_span(self.run) } else { step }.0.to_be_bytes().into()
    }
}

const VALUES: [Option<&str>; 2] = [Some("input.value"), Some("output.value")];
const TOOL_VALUES: [Option<&str>; 2] =
    [Some("gen_ai.tool.call.arguments"), Some("gen_ai.tool.call.result")];

fn operation(api: Api) -> &'static str {
    match api {
        _ if !api.converses() => "embeddings",
        Api::OpenaiCompletions | Api::OllamaGenerate => "text_completion",
        Api::Gemini => "generate_content",
        _ => "chat",
    }
}

fn model_call(api: Api, step: &Step, content: bool, to: &mut Attributes) {
    let reply = step.read_response().unwrap_or_default().reply;
    if let Some(call) = &step.call {
        to.add("gen_ai.provider.name", provider(&call.provider));
        to.add("gen_ai.request.stream", call.stream.then_some(true));
        to.add("gen_ai.response.model", call.model.as_ref().filter(|_| step.error.is_none()));
        let first_token = call.first_token_micros.map(|micros| micros as f64 / 1e6);
        to.add("gen_ai.response.time_to_first_chunk", first_token);
        to.add("gen_ai.usage.input_tokens", call.usage.input_tokens);
        to.add("gen_ai.usage.output_tokens", call.usage.output_tokens);
        to.add("gen_ai.usage.cache_read.input_tokens", call.usage.cache_read_tokens);
        to.add("gen_ai.usage.cache_creation.input_tokens", call.usage.cache_write_tokens);
        to.add("gen_ai.usage.reasoning.output_tokens", call.usage.reasoning_tokens);
        to.add("wakeline.cost_usd", call.cost.usd());
    }
    to.add("gen_ai.response.id", &reply.id);
    to.add("gen_ai.response.finish_reasons", reply.finish_reason.as_slice());
    let body = &step.input.bytes[..];
    for member in crate::json::children(body, 0) {
        let name = String::from_utf8_lossy(&body[member.key]);
        let number = || serde_json::from_slice::<f64>(&body[member.value]).ok();
        if let Some((key, _)) = PARAMETERS.iter().find(|(_, names)| names.contains(&&*name)) {
            to.add(key, number().map(|number| number as i64));
        } else if FRACTIONS.contains(&&*name) {
            to.add(&format!("gen_ai.request.{name}"), number());
        }
    }
    if !content || !api.converses() || step.input.is_hash() {
        return;
    }
    let request = api.request(&step.input.to_value());
    to.add_text("gen_ai.input.messages", request.messages);
    to.add_text("gen_ai.tool.definitions", request.tools);
    let text = Some(reply.text).filter(|text| !text.is_empty());
    let parts: Vec<_> = (reply.reasoning.map(|content| Part::Reasoning { content }).into_iter())
        .chain(text.map(|content| Part::Text { content }))
        .chain(reply.tool_calls.into_iter().map(Part::ToolCall))
        .collect();
    if !parts.is_empty() {
        let reason = reply.finish_reason.unwrap_or_else(|| "stop".into());
        let message = json!({ "role": "assistant", "parts": parts, "finish_reason": reason });
        to.add_text("gen_ai.output.messages", Value::from([message]));
    }
}

/// The conventions' name, where it is not wakeline's.
fn provider(name: &str) -> &str {
    match name {
        "aws" => "aws.bedrock",
        "azure" => "azure.ai.openai",
        "google" => "gcp.gen_ai",
        "mistral" => "mistral_ai",
        "xai" => "x_ai",
        same => same,
    }
}

fn http(step: &Step, to: &mut Attributes) {
    let Some(head) = &step.request else { return };
    if let Ok(url) = reqwest::Url::parse(&head.url) {
        to.add("server.address", url.host_str());
        to.add("server.port", url.port_or_known_default());
    }
    if step.api.is_none() {
        to.add("http.request.method", &head.method);
        to.add("http.response.status_code", step.response.as_ref().map(|head| head.status));
    }
}

/// The id of the span that stands for a run itself.
pub fn root_span(run: RunId) -> StepId {
    StepId(u64::from_be_bytes(blake3::hash(&run.0).as_bytes().as_chunks().0[3]))
}
