//! The form in which steps are compared: without ids, times, masks and what the user ignores.

use std::borrow::Cow;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::{Arc, LazyLock};

use foldhash::HashMap;
use regex::Regex;
use serde_json::{Map, Value, json};

use super::Options;
use crate::Result;
use crate::analysis::run::{Llm, Message, Offered, Step};
use crate::analysis::traits::{digest, hash, is_hash};
use crate::analysis::value::{plain_number, structured};
use crate::gate::ignore::{IGNORED, Ignore};
use crate::model::{ErrorInfo, Kind, Status};
use crate::query::changes::CONTENT;

/// UUIDs, moments, long hexadecimal ids, providers' ids, masks, addresses of objects, local ports.
static VOLATILE: LazyLock<Regex> = LazyLock::new(|| {
    let patterns = [
        r"[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}",
        r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:?\d\d)?",
        r"\b[0-9a-f]{24,}\b",
        r"\b(?:call|toolu|tooluse|msg|resp|req|fc|chatcmpl)[_-][A-Za-z0-9_-]{12,}",
        r"MASKED[A-Za-z0-9_.-]{8,}",
        r" at 0x[0-9a-f]{6,}",
        r"(?:localhost|127\.0\.0\.1|\[::1\]):\d+",
    ];
    Regex::new(&format!("(?-u){}", patterns.join("|"))).expect("these patterns are valid")
});
const VOLATILE_KEYS: &[&str] = &[
    "request_id",
    "requestId",
    "trace_id",
    "traceId",
    "span_id",
    "spanId",
    "run_id",
    "runId",
    "tool_call_id",
    "toolCallId",
    "tool_use_id",
    "call_id",
    "system_fingerprint",
    "timestamp",
    "created_at",
    "createdAt",
    "updated_at",
    "updatedAt",
    "duration_ms",
    "durationMs",
    "elapsed",
    "elapsed_ms",
    "elapsedMs",
    "latency",
    "latency_ms",
    "latencyMs",
];
/// Settings of a model call that say how it travels, and not what it asks.
const TRANSPORT: &[&str] = &["stream", "stream_options", "previous_response_id"];

pub struct Forms {
    rules: Ignore,
    /// The user's paths apply to whole inputs, so a message cannot be reduced once for all calls.
    has_rules: bool,
    is_exact: bool,
    /// One run has only hashes, so no values can be compared.
    is_blind: bool,
    /// By the address of what calls share, which lives as long as the runs.
    shared: RefCell<HashMap<usize, Rc<(Value, u64)>>>,
}

/// Hashes of a step's form.
#[derive(Clone, Copy)]
pub struct Print {
    pub operation: u64,
    pub input: u64,
    /// The input less a conversation's past, which an earlier difference would spoil.
    pub occasion: u64,
    pub output: u64,
    pub error: u64,
}

impl Forms {
    pub fn new(options: &Options, is_blind: bool) -> Result<Self> {
        // A path counts from the step, as diff prints it, or from its input or output.
        let below = options.ignore.iter().filter(|rule| !rule.ends_with('/')).map(|rule| {
            let rule = rule.trim_start_matches('$');
            if rule.starts_with('/') { format!("/*{rule}") } else { format!("*.{rule}") }
        });
        Ignore::new(&options.ignore)?;
        Ok(Self {
            rules: Ignore::new(&options.ignore.iter().cloned().chain(below).collect::<Vec<_>>())?,
            has_rules: options.ignore.iter().any(|rule| !rule.ends_with('/')),
            is_exact: options.exact,
            is_blind,
            shared: RefCell::default(),
        })
    }

    pub fn print(&self, step: &Step) -> Print {
        let name = if step.kind == Kind::Llm { "".into() } else { self.text(&step.name) };
        let (input, occasion) = match conversation(step).filter(|_| !self.is_blind) {
            Some(llm) if !self.has_rules => {
                let messages: Vec<_> = llm.messages.iter().map(|it| self.message(it)).collect();
                let digests = messages.iter().map(|it| (&it.0, it.1));
                conversation_digests(digest(&self.settings(step)) ^ self.tools(llm).1, digests)
            }
            Some(_) => {
                let mut input = self.input(step);
                let messages = input.as_object_mut().and_then(|it| it.shift_remove("messages"));
                let messages = messages.iter().filter_map(Value::as_array).flatten();
                conversation_digests(digest(&input), messages.map(|it| (it, said_digest(it))))
            }
            None => (digest(&self.input(step)), 0),
        };
        Print {
            operation: hash((step.kind, name)),
            input,
            occasion: if occasion == 0 { input } else { occasion },
            output: said_digest(&self.output(step)),
            error: digest(&self.error(step.status, step.error.as_ref())),
        }
    }

    pub fn input(&self, step: &Step) -> Value {
        let Some(llm) = conversation(step).filter(|_| !self.is_blind) else {
            return self.value("input", &step.input);
        };
        let mut input = self.settings(step);
        input["tools"] = self.tools(llm).0.clone();
        input["messages"] = llm.messages.iter().map(|it| self.message(it).0.clone()).collect();
        self.without_ignored("input", input)
    }

    pub fn output(&self, step: &Step) -> Value {
        let Some(llm) = step.llm.as_ref().filter(|_| !is_hash(&step.output)) else {
            return self.value("output", &step.output);
        };
        let calls = llm.tool_calls.iter();
        let calls: Value =
            calls.map(|it| json!({"name": it.name, "arguments": it.arguments})).collect();
        let is_stopped = llm.was_cut_short() || llm.was_filtered();
        let reply = json!({
            "text": (!llm.text.is_empty()).then_some(&llm.text),
            "tool_calls": (!llm.tool_calls.is_empty()).then_some(calls),
            "finish_reason": llm.finish_reason.as_ref().filter(|_| is_stopped),
        });
        self.value("output", &reply)
    }

    /// The languages name their errors' types differently, so a type counts only without a message.
    pub fn error(&self, status: Status, error: Option<&ErrorInfo>) -> Value {
        let told = error.map(|it| if it.message.is_empty() { &it.kind } else { &it.message });
        let told = told.filter(|_| !self.is_blind).map(|text| self.text(text));
        let mut error = json!({ "status": status });
        told.into_iter().for_each(|told| error["message"] = told.into());
        self.without_ignored("error", error)
    }

    /// The form of the `slot` of a step or a run.
    pub fn value(&self, slot: &str, value: &Value) -> Value {
        match value {
            _ if self.is_blind => Value::Null,
            _ if is_hash(value) => value.clone(),
            // A call without arguments is `{}` in Python, and nothing in JavaScript.
            Value::Object(members) if members.is_empty() && slot == "input" => {
                self.without_ignored(slot, Value::Null)
            }
            _ => self.without_ignored(slot, self.steady(value)),
        }
    }

    fn without_ignored(&self, slot: &str, value: Value) -> Value {
        if !self.has_rules {
            return value;
        }
        let mut step = Value::from_iter([(slot, value)]);
        self.rules.paths(&mut step);
        step[slot].take()
    }

    fn settings(&self, step: &Step) -> Value {
        let is_content = |key: &String| CONTENT.contains(&key.as_str());
        let request = step.input.as_object().filter(|members| members.keys().any(is_content));
        let settings = (request.into_iter().flatten())
            .filter(|(key, _)| !is_content(key) && !TRANSPORT.contains(&key.as_str()));
        let mut settings: Map<_, _> = settings.map(|(key, it)| (key.clone(), it.clone())).collect();
        settings.entry("model").or_insert_with(|| step.name.as_str().into());
        self.steady(&settings.into())
    }

    fn tools(&self, llm: &Llm) -> Rc<(Value, u64)> {
        let tool = |Offered { name, description, parameters }: &Offered| {
            (name.clone(), json!({ "description": description, "parameters": parameters }))
        };
        self.once(Arc::as_ptr(&llm.tools).addr(), || llm.tools.iter().map(tool).collect())
    }

    fn message(&self, message: &Arc<Message>) -> Rc<(Value, u64)> {
        self.once(Arc::as_ptr(message).addr(), || {
            let (mut content, mut calls) = (Vec::new(), Vec::new());
            for part in &message.parts {
                match part["type"].as_str().unwrap_or_default() {
                    "text" if part["content"] == "" => {}
                    "text" => content.push(part["content"].clone()),
                    "tool_call_response" => content.push(part["response"].clone()),
                    "tool_call" => {
                        calls.push(json!({ "name": part["name"], "arguments": part["arguments"] }))
                    }
                    "reasoning" => {}
                    "blob" => content.push(format!("[media {:08x}]", digest(part) as u32).into()),
                    _ => content.push(part.clone()),
                }
            }
            json!({
                "role": message.role,
                "name": message.name.as_ref().filter(|_| message.role != "tool"),
                "content": if content.len() > 1 { Some(content.into()) } else { content.pop() },
                "tool_calls": (!calls.is_empty()).then_some(calls),
            })
        })
    }

    fn once(&self, address: usize, make: impl FnOnce() -> Value) -> Rc<(Value, u64)> {
        let reduced = || {
            let form = self.steady(&make());
            let digest = said_digest(&form);
            Rc::new((form, digest))
        };
        self.shared.borrow_mut().entry(address).or_insert_with(reduced).clone()
    }

    fn steady(&self, value: &Value) -> Value {
        match value {
            Value::String(text) => match structured(value) {
                Cow::Owned(inside) => self.steady(&inside),
                Cow::Borrowed(_) => self.text(text).into(),
            },
            Value::Array(items) => items.iter().map(|item| self.steady(item)).collect(),
            Value::Object(members) => (members.iter())
                .filter(|(key, member)| {
                    !member.is_null() && (self.is_exact || !VOLATILE_KEYS.contains(&key.as_str()))
                })
                .map(|(key, member)| (key.clone(), self.steady(member)))
                .collect(),
            scalar => plain_number(scalar).unwrap_or_else(|| scalar.clone()),
        }
    }

    pub fn text(&self, text: &str) -> String {
        let mut text = text.to_owned();
        self.rules.text(&mut text);
        if let (false, Cow::Owned(steady)) = (self.is_exact, VOLATILE.replace_all(&text, IGNORED)) {
            return steady;
        }
        text
    }
}

/// The call, if its request was understood.
fn conversation(step: &Step) -> Option<&Llm> {
    step.llm.as_ref().filter(|llm| !llm.messages.is_empty() && !is_hash(&step.input))
}

/// The calls that one reply asks for have no order.
fn said_digest(said: &Value) -> u64 {
    let Some(Value::Array(calls)) = said.get("tool_calls") else { return digest(said) };
    let others = said.as_object().into_iter().flatten().filter(|(key, _)| *key != "tool_calls");
    let others = others.map(|(key, member)| hash((key, digest(member))));
    others.chain(calls.iter().map(digest)).fold(0, u64::wrapping_add)
}

/// Of the whole, and of its last turn. Results that come together have no order.
fn conversation_digests<'a>(
    head: u64,
    messages: impl Iterator<Item = (&'a Value, u64)>,
) -> (u64, u64) {
    let (mut whole, mut last, mut was_result) = (head, 0u64, false);
    for (message, digest) in messages {
        let is_result = message["role"] == "tool";
        if !(is_result && was_result) {
            (whole, last) = (hash((whole, last)), 0);
        }
        (last, was_result) = (last.wrapping_add(digest), is_result);
    }
    (hash((whole, last)), last)
}
