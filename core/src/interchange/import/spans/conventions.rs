//! Reads an OpenTelemetry span by the conventions that instrumentations follow: the GenAI ones, old
//! and new, OpenInference, OpenLLMetry and the Vercel AI SDK's.

use serde_json::Value;

use super::attributes::Attributes;
use super::{Traces, messages};
use crate::interchange::import::call::{SPAN_NAME, Told};
use crate::interchange::import::values::{items, number, payload, text, unwrapped};
use crate::model::{ErrorInfo, Kind, Notes, RunId, Status, Step, Usage};

const INPUTS: &[&str] = &[
    "gen_ai.tool.call.arguments",
    "ai.toolCall.args",
    "ai.toolCall.input",
    "tool_arguments",
    "gcp.vertex.agent.tool_call_args",
    "input.value",
    "traceloop.entity.input",
    "gen_ai.task.input",
    "gen_ai.input.messages",
    "gen_ai.retrieval.query.text",
    "ai.prompt",
    "langfuse.observation.input",
];
const OUTPUTS: &[&str] = &[
    "gen_ai.tool.call.result",
    "ai.toolCall.result",
    "ai.toolCall.output",
    "tool_response",
    "gcp.vertex.agent.tool_response",
    "output.value",
    "traceloop.entity.output",
    "gen_ai.task.output",
    "gen_ai.output.messages",
    "gen_ai.retrieval.documents",
    "ai.response.text",
    "ai.response.object",
    "langfuse.observation.output",
];
const SESSIONS: &[&str] = &[
    "gen_ai.conversation.id",
    "session.id",
    "traceloop.association.properties.session_id",
    "ai.telemetry.metadata.sessionId",
    "langfuse.session.id",
];
const USERS: &[&str] = &[
    "user.id",
    "enduser.id",
    "traceloop.association.properties.user_id",
    "ai.telemetry.metadata.userId",
    "langfuse.user.id",
];
const REQUESTED: &[&str] = &["gen_ai.request.model", "llm.request.model_name", "ai.model.id"];
const ANSWERED: &[&str] = &[
    "gen_ai.response.model",
    "llm.response.model_name",
    "ai.response.model",
    "llm.model_name",
    "embedding.model_name",
    "langfuse.observation.model.name",
];

pub struct Span {
    pub trace: RunId,
    /// With its ids, name and times.
    pub step: Step,
    pub attributes: Attributes,
    pub events: Vec<Event>,
    /// The message of its status, if that is an error.
    pub failure: Option<String>,
}

pub struct Event {
    pub name: String,
    pub attributes: Attributes,
}

impl Span {
    pub fn add_to(self, traces: &mut Traces) {
        let Self { trace, mut step, attributes: mut from, mut events, failure } = self;
        let holds_content = |event: &mut Event| {
            event.name.starts_with("gen_ai.content.") || event.name.ends_with(".operation.details")
        };
        events.extract_if(.., holds_content).for_each(|event| from.0.extend(event.attributes.0));
        let exception = events.extract_if(.., |event| event.name == "exception").last();
        read_ending(&mut step, &mut from, exception, failure);

        let (kind, is_embedding) = kind(&from);
        let tags = items(unwrapped(from.take(&["tag.tags", "wakeline.tags"])));
        step.notes.tags = tags.iter().filter_map(text).collect();
        let (session, user) = (from.text(SESSIONS), from.text(USERS));
        let request_id = from.text(&["wakeline.request_id"]);
        if kind == Kind::Llm {
            let told = messages::read(&mut from, &mut events);
            model_call(Told { is_embedding, ..told }, &mut from).fill(&mut step);
        } else {
            let name = match kind {
                Kind::Tool => from.text(&[
                    "gen_ai.tool.name",
                    "tool.name",
                    "ai.toolCall.name",
                    "traceloop.entity.name",
                ]),
                Kind::Agent => {
                    from.text(&["gen_ai.agent.name", "agent.name", "traceloop.entity.name"])
                }
                _ => None,
            };
            if let Some(name) = name.filter(|name| *name != step.name) {
                let span = std::mem::replace(&mut step.name, name);
                step.notes.metadata.insert(SPAN_NAME.into(), span.into());
            }
            step.kind = kind;
            step.input = payload(&unwrapped(from.take(INPUTS)));
            let output = match unwrapped(from.take(OUTPUTS)) {
                Value::Null => {
                    Some(from.list("retrieval.documents")).filter(|it| !it.is_empty()).into()
                }
                output => output,
            };
            step.output = payload(&output);
        }

        let metadata = &mut step.notes.metadata;
        match unwrapped(from.take(&["metadata"])) {
            Value::Object(own) => metadata.extend(own),
            Value::Null => {}
            other => drop(metadata.insert("metadata".into(), other)),
        }
        // It named a span of the trace that this one is now part of.
        metadata.shift_remove(crate::interchange::otlp::TRACE_PARENT);
        metadata.extend(from.0);
        if !events.is_empty() {
            let event =
                |it: Event| serde_json::json!({ "name": it.name, "attributes": it.attributes.0 });
            metadata.insert("events".into(), events.into_iter().map(event).collect());
        }
        traces.add(trace, step, Notes { session, user, request_id, ..Notes::default() });
    }
}

fn read_ending(
    step: &mut Step,
    from: &mut Attributes,
    exception: Option<Event>,
    failure: Option<String>,
) {
    if failure.is_some() || exception.is_some() {
        let mut told = exception.map(|event| event.attributes).unwrap_or_default();
        let kind = told.text(&["exception.type"]).or(from.text(&["error.type"]));
        step.error = Some(ErrorInfo {
            kind: kind.unwrap_or_else(|| "Error".into()),
            message: told.text(&["exception.message"]).or(failure.clone()).unwrap_or_default(),
            stack: told.text(&["exception.stacktrace"]),
        });
    }
    step.status = match from.text(&["wakeline.status"]).as_deref() {
        _ if failure.is_some() => Status::Error,
        Some("cancelled") => Status::Cancelled,
        _ => Status::Ok,
    };
}

/// With whether it is a call for embeddings.
fn kind(from: &Attributes) -> (Kind, bool) {
    let vercel = from.word("ai.operationId").map(|id| match id.rsplit('.').next() {
        Some("doGenerate" | "doStream") => "llm",
        Some("doEmbed") => "embedding",
        Some("toolCall") => "tool",
        // These surround the calls, and repeat their tokens.
        _ => "step",
    });
    let keys = [
        "openinference.span.kind",
        "gen_ai.operation.name",
        "llm.request.type",
        "traceloop.span.kind",
        "langfuse.observation.type",
        "wakeline.kind",
    ];
    let named = vercel.or_else(|| keys.iter().find_map(|key| from.word(key)));
    let kind = match named.map(str::to_ascii_lowercase).as_deref() {
        Some("embedding" | "embeddings") => return (Kind::Llm, true),
        Some(
            "llm" | "chat" | "generate_content" | "text_completion" | "completion" | "generation",
        ) => Kind::Llm,
        Some("tool" | "execute_tool" | "retriever" | "retrieval") => Kind::Tool,
        Some("agent" | "invoke_agent") => Kind::Agent,
        Some("memory") => Kind::Memory,
        Some("event") => Kind::Event,
        Some(
            "step" | "chain" | "workflow" | "invoke_workflow" | "task" | "execute_task"
            | "create_agent" | "guardrail" | "evaluator" | "reranker" | "prompt" | "span",
        ) => Kind::Step,
        _ if from
            .get(&["gen_ai.request.model", "gen_ai.response.model", "gen_ai.completion.0.content"])
            .is_some() =>
        {
            Kind::Llm
        }
        _ => Kind::Step,
    };
    (kind, false)
}

fn model_call(told: Told, from: &mut Attributes) -> Told {
    let parameters =
        unwrapped(from.0.get("llm.invocation_parameters").cloned().unwrap_or_default());
    let reasons = from.take(&[
        "gen_ai.response.finish_reasons",
        "gen_ai.response.finish_reason",
        "llm.finish_reason",
        "ai.response.finishReason",
    ]);
    let seconds = number(&from.take(&["gen_ai.response.time_to_first_chunk"]));
    let millis = number(&from.take(&["ai.response.msToFirstChunk", "ai.stream.msToFirstChunk"]));
    let streams = from.take(&["gen_ai.request.stream", "gen_ai.is_streaming", "llm.is_streaming"]);
    Told {
        provider: from.text(&[
            "gen_ai.provider.name",
            "gen_ai.system",
            "llm.provider",
            "llm.system",
            "ai.model.provider",
        ]),
        requested: from.text(REQUESTED).or_else(|| text(&parameters["model"])),
        answered: from.text(ANSWERED),
        id: from.text(&["gen_ai.response.id", "ai.response.id"]),
        finish_reason: items(unwrapped(reasons)).first().and_then(text),
        cost: number(&from.take(&["wakeline.cost_usd", "llm.cost.total", "gen_ai.usage.cost"])),
        stream: streams == true || parameters["stream"] == true,
        first_token_micros: seconds
            .map(|it| it * 1e6)
            .or(millis.map(|it| it * 1e3))
            .map(|it| it as u64),
        usage: Usage {
            input_tokens: from.count(&[
                "gen_ai.usage.input_tokens",
                "gen_ai.usage.prompt_tokens",
                "llm.token_count.prompt",
                "llm.usage.prompt_tokens",
                "ai.usage.inputTokens",
                "ai.usage.promptTokens",
                "ai.usage.tokens",
            ]),
            output_tokens: from.count(&[
                "gen_ai.usage.output_tokens",
                "gen_ai.usage.completion_tokens",
                "llm.token_count.completion",
                "llm.usage.completion_tokens",
                "ai.usage.outputTokens",
                "ai.usage.completionTokens",
            ]),
            cache_read_tokens: from.count(&[
                "gen_ai.usage.cache_read.input_tokens",
                "gen_ai.usage.cache_read_input_tokens",
                "llm.token_count.prompt_details.cache_read",
                "ai.usage.inputTokenDetails.cacheReadTokens",
                "ai.usage.cachedInputTokens",
            ]),
            cache_write_tokens: from.count(&[
                "gen_ai.usage.cache_creation.input_tokens",
                "gen_ai.usage.cache_write.input_tokens",
                "gen_ai.usage.cache_creation_input_tokens",
                "llm.token_count.prompt_details.cache_write",
                "ai.usage.inputTokenDetails.cacheWriteTokens",
            ]),
            reasoning_tokens: from.count(&[
                "gen_ai.usage.reasoning.output_tokens",
                "gen_ai.usage.reasoning_tokens",
                "llm.usage.reasoning_tokens",
                "llm.token_count.completion_details.reasoning",
                "ai.usage.outputTokenDetails.reasoningTokens",
                "ai.usage.reasoningTokens",
            ]),
        },
        ..told
    }
}
