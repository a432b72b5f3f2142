//! Runs as the JSON that the command and both languages give. Steps are parsed one at a time, as
//! they are written out.

use serde::{Serialize, Serializer};
use serde_json::{Map, Value};

use crate::model::{
    Api, ErrorInfo, Kind, Message, Payload, Run, RunId, RunSummary, Source, Status, Step, ToolCall,
    ToolDefinition, Usage,
};
use crate::wire;

#[derive(Serialize)]
pub struct RunView<'a> {
    id: RunId,
    name: &'a str,
    status: Status,
    started_at: String,
    duration_ms: Option<f64>,
    session: &'a Option<String>,
    user: &'a Option<String>,
    request_id: &'a Option<String>,
    tags: &'a [String],
    metadata: &'a Map<String, Value>,
    complete: bool,
    parent: &'a Option<String>,
    input: Value,
    output: Value,
    error: &'a Option<ErrorInfo>,
    usage: Usage,
    cost_usd: Option<f64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    masked: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    steps: Option<Steps<'a>>,
}

impl<'a> From<&'a RunSummary> for RunView<'a> {
    fn from(summary: &'a RunSummary) -> Self {
        let root = &summary.root;
        Self {
            id: summary.id,
            name: &root.name,
            status: root.status,
            started_at: root.started.to_rfc3339(),
            duration_ms: root.duration_ms(),
            session: &root.notes.session,
            user: &root.notes.user,
            request_id: &root.notes.request_id,
            tags: &root.notes.tags,
            metadata: &root.notes.metadata,
            complete: summary.complete,
            parent: &root.notes.parent,
            input: root.input.to_value(),
            output: root.output.to_value(),
            error: &root.error,
            usage: summary.totals.usage,
            // Sums taken in another order differ in their last bits, and must read the same.
            cost_usd: summary.totals.cost_usd().map(rounded),
            masked: masked(root),
            steps: None,
        }
    }
}

impl<'a> From<&'a Run> for RunView<'a> {
    fn from(run: &'a Run) -> Self {
        Self { steps: Some(Steps(&run.steps)), ..Self::from(&run.summary) }
    }
}

struct Steps<'a>(&'a [Step]);

impl Serialize for Steps<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer
            .collect_seq(self.0.iter().enumerate().map(|(index, step)| StepView::new(index, step)))
    }
}

#[derive(Serialize)]
pub struct StepView<'a> {
    index: usize,
    parent: Option<usize>,
    kind: Kind,
    name: &'a str,
    status: Status,
    source: Source,
    started_at: String,
    duration_ms: Option<f64>,
    tags: &'a [String],
    metadata: Map<String, Value>,
    pub input: Value,
    pub output: Value,
    error: &'a Option<ErrorInfo>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    masked: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub llm: Option<LlmView<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    http: Option<HttpView<'a>>,
}

#[derive(Serialize)]
pub struct LlmView<'a> {
    provider: &'a str,
    model: Option<String>,
    stream: bool,
    first_token_ms: Option<f64>,
    pub messages: Vec<Message>,
    pub tools: Vec<ToolDefinition>,
    pub text: String,
    pub reasoning: Option<String>,
    pub finish_reason: Option<String>,
    pub tool_calls: Vec<ToolCall>,
    usage: Usage,
    cost_usd: Option<f64>,
}

#[derive(Serialize)]
struct HttpView<'a> {
    method: &'a str,
    url: &'a str,
    status: Option<u16>,
    request_headers: &'a Map<String, Value>,
    response_headers: Option<&'a Map<String, Value>>,
}

impl<'a> StepView<'a> {
    pub fn new(index: usize, step: &'a Step) -> Self {
        let input = step.input.to_value();
        let (output, llm) = match step.api.zip(step.read_response()) {
            Some((api, response)) => LlmView::new(api, step, &input, response),
            None => (step.output.to_value(), None),
        };
        let mut metadata = step.notes.metadata.clone();
        // A run inside a run is a step, and this is where its ids go.
        for (name, id) in [
            ("session", &step.notes.session),
            ("user", &step.notes.user),
            ("request_id", &step.notes.request_id),
        ] {
            metadata.extend(id.as_deref().map(|id| (name.to_owned(), id.into())));
        }
        Self {
            index,
            parent: step.parent,
            kind: step.kind,
            name: &step.name,
            status: step.status,
            source: step.source,
            started_at: step.started.to_rfc3339(),
            duration_ms: step.duration_ms(),
            tags: &step.notes.tags,
            metadata,
            input,
            output,
            error: &step.error,
            masked: masked(step),
            llm,
            http: step.request.as_ref().map(|request| HttpView {
                method: &request.method,
                url: &request.url,
                status: step.response.as_ref().map(|response| response.status),
                request_headers: &request.headers,
                response_headers: step.response.as_ref().map(|response| &response.headers),
            }),
        }
    }
}

impl<'a> LlmView<'a> {
    /// The step's output, which for a stream is the assembled body, and its normal form.
    fn new(
        api: Api,
        step: &'a Step,
        input: &Value,
        response: wire::Response,
    ) -> (Value, Option<Self>) {
        let request = api.request(input);
        let url = step.request.as_ref().map_or("", |request| &request.url);
        let call = step.call.as_ref();
        let view = Self {
            provider: call.map_or_else(|| wire::provider(api, url), |call| &call.provider),
            model: call.map_or_else(
                || api.requested_model(url, &step.input.bytes),
                |call| call.model.clone(),
            ),
            stream: call.map_or_else(|| input["stream"] == true, |call| call.stream),
            first_token_ms: call
                .and_then(|call| call.first_token_micros)
                .map(|micros| micros as f64 / 1000.0),
            messages: request.messages,
            tools: request.tools,
            text: response.reply.text,
            reasoning: response.reply.reasoning,
            finish_reason: response.reply.finish_reason,
            tool_calls: response.reply.tool_calls,
            usage: call.map(|call| call.usage).unwrap_or_default(),
            cost_usd: call.and_then(|call| call.cost.usd()).map(rounded),
        };
        let is_assembled = response.stream && api != Api::Manual;
        (if is_assembled { response.body } else { step.output.to_value() }, Some(view))
    }
}

pub(crate) fn rounded(usd: f64) -> f64 {
    (usd * 1e10).round() / 1e10
}

/// JSON Pointers, from the step, to the values that hold a mask.
fn masked(step: &Step) -> Vec<String> {
    let paths = |slot: &'static str, value: &Payload| {
        value.masked_paths().into_iter().map(move |path| format!("/{slot}{path}"))
    };
    // Offsets in a stream say nothing about the body that is assembled from it.
    let streamed = (!step.arrivals.is_empty())
        .then(|| paths("output", &step.output).take(1).map(|_| "/output".to_owned()).collect());
    paths("input", &step.input)
        .chain(streamed.unwrap_or_else(|| paths("output", &step.output).collect::<Vec<_>>()))
        .collect()
}
