//! Replies that are cut off, refuse, or are not the JSON that was demanded.

use serde_json::Value;

use super::calls::Schemas;
use crate::analysis::diagnosis::finding::Risk::{High, Medium};
use crate::analysis::diagnosis::finding::{Finding, Pattern, Risk};
use crate::analysis::diagnosis::language::{Phrase, phrase};
use crate::analysis::diagnosis::story::{Story, Turn};
use crate::analysis::traits::leaves;
use crate::analysis::value::structured;
use crate::gate::remedy::{self, Remedy};
use crate::model::Api;

/// A longer reply explains, or offers something else.
const MAX_REFUSAL_BYTES: usize = 200;
const ONLY_JSON: &str = "When JSON is asked for, reply with that JSON alone: no prose, no code \
                         fence, and every required member with its right type.";

static REFUSAL: Phrase = phrase!(
    r"^\s*((i'm|i am) sorry,? (but )?|sorry,? (but )?|i apologi[sz]e,? but |as an ai[^,]*, )?",
    r"i( can't| cannot| won't| will not|'m (unable|not able) to| am (unable|not able) to| must decline to) ",
    r"(help|assist|comply|fulfil+|do that|provide (that|this)|answer (that|this))",
);

pub fn find(story: &Story, findings: &mut Vec<Finding>) {
    let mut schemas = Schemas::default();
    for (at, turn) in story.turns.iter().enumerate() {
        // What is wrong with the last reply is wrong with the run's answer.
        let risk = if at + 1 == story.turns.len() { High } else { Medium };
        let refused = refusal(turn, risk);
        if refused.is_none() {
            findings.extend(invalid(turn, risk, &mut schemas));
        }
        findings.extend(refused.into_iter().chain(truncated(turn, risk)));
    }
}

fn truncated(&Turn { step, llm, .. }: &Turn, risk: Risk) -> Option<Finding> {
    let limit = remedy::output_limit(&step.input);
    // A call for a token or two wants a label, and no more.
    (llm.was_cut_short() && limit.is_none_or(|limit| limit > 2)).then_some(())?;
    let end = &llm.text[llm.text.ceil_char_boundary(llm.text.len().saturating_sub(120))..];
    let reason = llm.finish_reason.as_deref().unwrap_or_default();
    let finding = Finding::new(
        Pattern::Truncated,
        step.index,
        (0.95, risk),
        "The reply was cut off by the limit on its length.",
    );
    let finding =
        finding.quoting(step.index, format!("…{end} [finish reason: {reason}]")).transient(true);
    Some(match limit {
        Some(limit) => finding.ruled(Remedy::MaxTokens(limit.saturating_mul(4).max(1024))),
        None => finding.instructing("Keep each reply short enough to finish it."),
    })
}

fn refusal(&Turn { step, llm, .. }: &Turn, risk: Risk) -> Option<Finding> {
    let mut stated = None;
    if !llm.has_reply() {
        leaves(&step.output, "", &mut |key, value| {
            stated = stated.or(value.as_str().filter(|text| key == "refusal" && !text.is_empty()));
        });
    }
    let is_worded = llm.tool_calls.is_empty()
        && llm.text.len() <= MAX_REFUSAL_BYTES
        && REFUSAL.is_match(&llm.text);
    let confidence = match risk {
        _ if llm.was_filtered() || stated.is_some() => 0.95,
        High if is_worded => 0.7,
        // To decline one request among several is often the agent's job.
        _ if is_worded => 0.4,
        _ => return None,
    };
    let reason =
        || format!("[finish reason: {}]", llm.finish_reason.as_deref().unwrap_or_default());
    let quote =
        stated.or(Some(&*llm.text).filter(|it| !it.is_empty())).map_or_else(reason, str::to_owned);
    Some(
        Finding::new(Pattern::Refusal, step.index, (confidence, risk), "The model refused.")
            .quoting(step.index, quote),
    )
}

fn invalid(&Turn { step, llm, .. }: &Turn, risk: Risk, schemas: &mut Schemas) -> Option<Finding> {
    let request = &step.input;
    let apis = [
        Api::OpenaiChat,
        Api::OpenaiResponses,
        Api::AnthropicMessages,
        Api::Gemini,
        Api::BedrockConverse,
        Api::OllamaChat,
    ];
    let schema = apis.iter().find_map(|api| api.output_schema(request)).map(structured);
    let wants_json = request["response_format"]["type"] == "json_object"
        || request["text"]["format"]["type"] == "json_object"
        || request["generationConfig"]["responseMimeType"] == "application/json"
        || request["format"] == "json";
    ((schema.is_some() || wants_json) && llm.tool_calls.is_empty()).then_some(())?;
    let why = match serde_json::from_str::<Value>(&llm.text) {
        Ok(value) => format!("breaks its schema: {}", schemas.objection(&*schema?, &value)?),
        Err(error) => format!("is not the JSON that was demanded: {error}"),
    };
    let finding =
        Finding::new(Pattern::InvalidOutput, step.index, (0.95, risk), format!("The reply {why}."));
    Some(finding.quoting(step.index, &llm.text).transient(true).instructing(ONLY_JSON))
}
