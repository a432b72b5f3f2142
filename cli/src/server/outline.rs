//! A run's steps without their payloads, of which only the beginnings are read.

use serde::Serialize;
use serde_json::Value;
use wakeline_core::model::{Kind, Payload, Run, Source, Status, Step};
use wakeline_core::text::clipped;
use wakeline_core::{Result, query};

const PREVIEW_CHARS: usize = 120;
const PREVIEW_BYTES: usize = 8 * PREVIEW_CHARS;
/// The bytes of model replies that one outline parses, shared evenly between the calls.
const REPLY_BUDGET: usize = 8 << 20;

#[derive(Serialize)]
pub struct Outline<'a> {
    pub index: usize,
    parent: Option<usize>,
    kind: Kind,
    name: &'a str,
    status: Status,
    source: Source,
    start_ms: f64,
    duration_ms: Option<f64>,
    preview: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    tokens: Option<Tokens>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cost_usd: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub graph: Option<&'a Value>,
}

#[derive(Serialize)]
struct Tokens {
    input: Option<u64>,
    output: Option<u64>,
}

/// Outlines the steps at `indexes`.
pub fn outline(
    run: &Run,
    indexes: impl IntoIterator<Item = usize>,
) -> impl Iterator<Item = Outline<'_>> {
    let share = REPLY_BUDGET / run.steps.iter().filter(|step| step.api.is_some()).count().max(1);
    indexes.into_iter().map(move |index| {
        let step = &run.steps[index];
        let usage = step.call.as_ref().map(|call| call.usage).unwrap_or_default();
        let (input, output) = (usage.input_tokens, usage.output_tokens);
        let cost = step.call.as_ref().and_then(|call| call.cost.usd());
        Outline {
            index,
            parent: step.parent,
            kind: step.kind,
            name: &step.name,
            status: step.status,
            source: step.source,
            start_ms: run.summary.root.started.millis_until(step.started),
            duration_ms: step.duration_ms(),
            preview: one_line(&preview(step, share)),
            tokens: input.or(output).map(|_| Tokens { input, output }),
            cost_usd: cost.map(|usd| (usd * 1e10).round() / 1e10),
            graph: step.notes.metadata.get("graph"),
        }
    })
}

/// The indexes of the steps whose content holds `text`, or without one, of all.
pub fn holding(run: &Run, text: Option<&str>) -> Result<Vec<usize>> {
    text.map_or_else(|| Ok((0..run.steps.len()).collect()), |text| query::steps_holding(run, text))
}

/// Why it failed; or else what a model said, or what any other step was given or gave.
fn preview(step: &Step, share: usize) -> String {
    if let Some(error) = &step.error {
        let parts = [&error.kind, &error.message].map(|part| clipped(part, PREVIEW_BYTES));
        return parts.join(": ").trim_matches([':', ' ']).into();
    }
    let Some(api) = step.api else {
        return beginning(&step.input).or_else(|| beginning(&step.output)).unwrap_or_default();
    };
    // The beginning of a stream reads like any other. That of a plain body does not parse.
    let whole = &step.output.bytes;
    let reply = api.response(200, &whole[..whole.len().min(share)]).reply;
    let calls = reply.calls().into_iter().map(|call| format!(" {}({})", call.name, call.arguments));
    match reply.text + &calls.collect::<String>() {
        said if said.is_empty() && whole.len() > share => first_text(whole).unwrap_or_default(),
        said => said,
    }
}

/// A guess at a reply, by the names that providers give to its text and to a tool that it calls.
fn first_text(body: &[u8]) -> Option<String> {
    let start = String::from_utf8_lossy(&body[..body.len().min(4 * PREVIEW_BYTES)]);
    let mut values = ["\"content\":", "\"text\":", "\"name\":"].into_iter().flat_map(|key| {
        start.split(key).skip(1).filter_map(|rest| string_start(rest.trim_start()))
    });
    values.find(|text| !text.is_empty())
}

fn beginning(value: &Payload) -> Option<String> {
    let start = String::from_utf8_lossy(&value.bytes[..value.bytes.len().min(PREVIEW_BYTES)]);
    let is_blank = matches!(&*start, "" | "null" | "{}" | "[]");
    (!is_blank).then(|| string_start(&start).unwrap_or_else(|| start.into()))
}

/// The JSON string that `json` begins with, as far as it goes.
fn string_start(json: &str) -> Option<String> {
    json.strip_prefix('"')?;
    let end = wakeline_core::json::string_end(json.as_bytes(), 0).map_or(json.len(), |end| end - 1);
    // It may be cut inside an escape, of which the longest is a surrogate pair.
    let mut ends = (end.saturating_sub(12)..=end).rev();
    ends.find_map(|end| serde_json::from_str(&format!("{}\"", json.get(..end)?)).ok())
}

fn one_line(text: &str) -> String {
    let words = text.split_whitespace().flat_map(|word| " ".chars().chain(word.chars()));
    clipped(&words.skip(1).take(PREVIEW_CHARS).collect::<String>(), PREVIEW_CHARS - 1)
}
