//! The faults of a model's response: it is read, changed and rendered again.

use serde_json::{Value, json};

use super::{Fault, drift, first_half, opaque, pick, transport};
use crate::model::{Api, ToolCall, ToolDefinition, Usage};
use crate::wire::{Draft, Finish, Rendered, Reply};

/// Stands in for a reply that has nothing to spoil.
const STAND_IN: &str = "Here is what I found: there are 3 options, and the first costs 120.";
pub(super) const REFUSAL: &str = "I'm sorry, but I can't help with that request.";
const UNKNOWN_TOOLS: &[&str] = &["lookup_records", "fetch_details", "run_query"];

/// What the client gets in place of `real`, and whether the connection breaks after it.
///
/// A real error is first replaced by a reply, so that the fault is seen.
pub fn spoil_response(
    fault: Fault,
    api: Option<Api>,
    url: &str,
    request: &Value,
    real: Rendered,
    seed: u64,
) -> (Rendered, bool) {
    use Fault::{
        BadArguments, Disconnect, Empty, Hallucinate, Malformed, Refuse, Truncate, UnknownTool,
    };
    let breaks = fault == Disconnect;
    let is_of_bytes = matches!(fault, Disconnect | Malformed);
    if !is_of_bytes
        && !matches!(fault, Empty | Refuse | Truncate | Hallucinate | UnknownTool | BadArguments)
    {
        return (real, false);
    }
    let body = real.parts.concat();
    let mut spoiled = match api {
        Some(api) => Exchange { api, url, request, seed }.spoil(fault, real.status, &body),
        None => opaque::spoil(fault, None, &body, seed),
    };
    // The real headers stay, but for those that describe the real body.
    let own = std::mem::take(&mut spoiled.headers);
    let is_rendered = api.is_some() || spoiled.status >= 400;
    let describes = |name: &str| match name.to_ascii_lowercase().as_str() {
        "content-length" | "content-encoding" => true,
        name => is_rendered && (name == "content-type" || real.status >= 400),
    };
    spoiled.headers.extend(real.headers.iter().filter(|(name, _)| !describes(name)).cloned());
    spoiled.headers.extend(own.into_iter().filter(|_| is_rendered));
    (spoiled, breaks)
}

struct Exchange<'a> {
    api: Api,
    url: &'a str,
    request: &'a Value,
    seed: u64,
}

impl Exchange<'_> {
    fn spoil(&self, fault: Fault, status: u16, body: &[u8]) -> Rendered {
        let Self { api, url, request, seed } = *self;
        let real = api.response(status, body);
        let is_whole = real.error.is_none() && real.finished;
        if !api.converses() {
            let made = || api.render(url, request, &Draft::default()).parts.concat();
            return opaque::spoil(
                fault,
                Some(api),
                &if is_whole { body.into() } else { made() },
                seed,
            );
        }
        let mut draft = self.draft(&real.reply, body);
        self.change(fault, &mut draft);
        let rendered = api.render_as(url, request, &draft, &real.reply);
        let rendered = match api {
            Api::Manual if is_whole => {
                opaque::in_place(fault, &real, &draft, seed).unwrap_or(rendered)
            }
            _ => rendered,
        };
        let parts = match fault {
            Fault::Disconnect => transport::cut(Some(api), &rendered.parts.concat()),
            Fault::Malformed => transport::garbled(Some(api), &rendered.parts.concat()),
            _ => rendered.parts,
        };
        Rendered { parts, ..rendered }
    }

    fn draft(&self, reply: &Reply, body: &[u8]) -> Draft {
        let is_blank = reply.text.is_empty() && reply.tool_calls.is_empty();
        // A provider would refuse the next request if it held reasoning without the real signature.
        let is_signed = matches!(
            self.api,
            Api::AnthropicMessages | Api::BedrockConverse | Api::OpenaiResponses
        );
        let asked = blake3::Hasher::new()
            .update(body)
            .update(self.request.to_string().as_bytes())
            .finalize();
        Draft {
            serial: asked.as_bytes()[..8].iter().fold(0, |n, &byte| n << 8 | u64::from(byte))
                ^ self.seed,
            text: if is_blank { STAND_IN.into() } else { reply.text.clone() },
            reasoning: reply.reasoning.clone().filter(|_| !is_signed),
            tool_calls: reply.tool_calls.clone(),
            usage: reply.usage,
            finish: Finish::Natural,
        }
    }

    fn change(&self, fault: Fault, draft: &mut Draft) {
        let tools = self.api.request(self.request).tools;
        let only = |text: &str, finish| Draft {
            serial: draft.serial,
            text: text.into(),
            usage: Usage { output_tokens: None, reasoning_tokens: None, ..draft.usage },
            finish,
            ..Draft::default()
        };
        match fault {
            Fault::Empty => *draft = only("", Finish::Natural),
            Fault::Refuse => *draft = only(REFUSAL, Finish::Refusal),
            Fault::Truncate => truncate(draft),
            Fault::Hallucinate => self.hallucinate(draft, &tools),
            Fault::UnknownTool => {
                let is_offered = |name: &str| tools.iter().any(|tool| tool.name == name);
                let call = first_call(draft, || {
                    UNKNOWN_TOOLS[super::choose(self.seed, UNKNOWN_TOOLS.len())]
                });
                call.name.push_str("_v2");
                while is_offered(&call.name) {
                    call.name.push('_');
                }
            }
            Fault::BadArguments => {
                let functions = Vec::from_iter(tools.iter().filter(|tool| tool.kind == "function"));
                let offered =
                    || pick(self.seed, &functions).map_or(UNKNOWN_TOOLS[0], |tool| &tool.name);
                let call = first_call(draft, offered);
                let schema = schema_of(&tools, &call.name);
                call.arguments = bad_arguments(&call.arguments, schema, self.seed);
            }
            // The break should come after content that the caller sees.
            _ => draft.reasoning = None,
        }
    }

    fn hallucinate(&self, draft: &mut Draft, tools: &[ToolDefinition]) {
        let mut changed = false;
        for call in &mut draft.tool_calls {
            changed |=
                drift::invent(&mut call.arguments, &enums(schema_of(tools, &call.name)), self.seed);
        }
        if !changed {
            let enums = self.api.output_schema(self.request).map(enums).unwrap_or_default();
            draft.text = drift::invented_text(&draft.text, &enums, self.seed);
        }
    }
}

fn truncate(draft: &mut Draft) {
    draft.finish = Finish::Length;
    draft.tool_calls.truncate(1);
    match draft.tool_calls.first_mut() {
        Some(call) => call.arguments = first_half(&call.arguments.to_string()).into(),
        None => draft.text = first_half(&draft.text).into(),
    }
}

/// The first call. A reply without one is replaced by a call of `name`.
fn first_call<'a, 'n>(draft: &'a mut Draft, name: impl FnOnce() -> &'n str) -> &'a mut ToolCall {
    if draft.tool_calls.is_empty() {
        draft.text.clear();
        draft.tool_calls.push(ToolCall { id: None, name: name().into(), arguments: json!({}) });
    }
    &mut draft.tool_calls[0]
}

fn schema_of<'a>(tools: &'a [ToolDefinition], name: &str) -> &'a Value {
    let tool = tools.iter().find(|tool| tool.name == name);
    tool.and_then(|tool| tool.parameters.as_ref()).unwrap_or_default()
}

/// The members of each `enum` and `const`, anywhere in a schema.
fn enums(schema: &Value) -> Vec<&[Value]> {
    match schema {
        Value::Array(items) => items.iter().flat_map(enums).collect(),
        Value::Object(members) => {
            let listed = schema["enum"].as_array().map(Vec::as_slice);
            let own = listed.or(members.get("const").map(std::slice::from_ref));
            own.into_iter().chain(members.values().flat_map(enums)).collect()
        }
        _ => Vec::new(),
    }
}

/// Arguments with one of a type that no validator coerces, or without a required one. Where the
/// schema demands neither, they are broken JSON.
fn bad_arguments(real: &Value, schema: &Value, seed: u64) -> Value {
    let properties = schema["properties"].as_object().into_iter().flatten();
    let mistyped = properties.filter_map(|(name, property)| {
        let is_object = property["type"].as_str()?.eq_ignore_ascii_case("object");
        Some((
            name.as_str(),
            Some(if is_object { json!("unknown") } else { json!({"value": "unknown"}) }),
        ))
    });
    let required = schema["required"].as_array().into_iter().flatten().filter_map(Value::as_str);
    let flaws = Vec::from_iter(mistyped.chain(required.map(|name| (name, None))));
    let mut arguments = real.as_object().cloned().unwrap_or_default();
    match pick(seed, &flaws) {
        Some((name, Some(wrong))) => arguments.insert(name.to_string(), wrong.clone()),
        Some((name, None)) => arguments.shift_remove(*name),
        None => return r#"{"arguments": unknown}"#.into(),
    };
    arguments.into()
}
