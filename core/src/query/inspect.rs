//! One step among the others: its prompt, its tool calls, the memory before it, and what became of
//! the values that its enclosing step was given.

use serde::Serialize;
use serde_json::Value;

use crate::model::{Kind, Message, Part, Run, Selector, Step, ToolCall};
use crate::text::counted;
use crate::wire::Request;
use crate::{Error, Result};

/// A shorter value is in most prompts by chance, so it counts only as a word of its own.
const SHORT_CHARS: usize = 8;

/// The indexes that `selector` names. It is an error if there are none.
pub fn select(run: &Run, selector: &Selector) -> Result<Vec<usize>> {
    let found = selector.select(run.steps.iter().map(|step| (step.kind, step.name.as_str())));
    if found.is_empty() {
        let steps = counted(run.steps.len(), "step");
        let near = match selector {
            Selector::Steps { name: Some(name), .. } => {
                crate::text::nearest(name, run.steps.iter().map(|step| &step.name[..]))
                    .filter(|near| near != name)
            }
            _ => None,
        };
        let advice =
            near.map_or("`wakeline show` draws them".into(), |it| format!("Did you mean {it:?}?"));
        return Err(Error::Usage(format!(
            "no step matches {selector} in this run of {steps}. {advice}"
        )));
    }
    Ok(found)
}

/// What a model was asked; `None` for any other step.
pub fn prompt(step: &Step) -> Option<Request> {
    Some(step.api?.request(&step.input.to_value()))
}

/// What a model answered, as the message that the next turn would send.
pub fn reply(step: &Step) -> Option<Message> {
    let reply = step.read_response()?.reply;
    let reasoning = reply.reasoning.map(|content| Part::Reasoning { content });
    let text = (!reply.text.is_empty()).then_some(Part::Text { content: reply.text });
    let calls = reply.tool_calls.into_iter().map(Part::ToolCall);
    let parts: Vec<_> = reasoning.into_iter().chain(text).chain(calls).collect();
    (!parts.is_empty()).then(|| Message { role: "assistant".into(), parts, name: None })
}

pub fn is_system(message: &Message) -> bool {
    matches!(message.role.as_str(), "system" | "developer")
}

/// All of a message as text, with media only named.
pub fn message_text(message: &Message) -> String {
    let part = |part: &Part| match part {
        Part::Text { content } => content.clone(),
        Part::Reasoning { content } => format!("[reasoning] {content}"),
        Part::ToolCall(call) => format!("{}({})", call.name, call.arguments),
        Part::ToolCallResponse { response, .. } => plain(response),
        Part::Blob { modality, mime_type, content } => {
            let bytes = content.trim_end_matches('=').len() * 3 / 4;
            format!("[{}, {}]", mime_type.as_ref().unwrap_or(modality), counted(bytes, "byte"))
        }
        Part::Uri { modality, uri: name, .. } | Part::File { modality, file_id: name, .. } => {
            format!("[{modality} {name}]")
        }
        Part::Other(value) => value.to_string(),
    };
    message.parts.iter().map(part).collect::<Vec<_>>().join("\n")
}

/// A string as it is, and anything else as JSON.
pub fn plain(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

#[derive(Serialize)]
pub struct ToolUse {
    #[serde(flatten)]
    pub call: ToolCall,
    /// Absent if none was recorded.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub result: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// The message that made the call. The reply comes after the last.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<usize>,
    /// The tool step that ran it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub step: Option<usize>,
}

impl ToolUse {
    fn of_step(index: usize, step: &Step) -> Self {
        let call = ToolCall { id: None, name: step.name.clone(), arguments: step.input.to_value() };
        let result = (!step.output.bytes.is_empty()).then(|| step.output.to_value());
        let error = step.error.as_ref().map(|error| format!("{}: {}", error.kind, error.message));
        Self { call, result, error, message: None, step: Some(index) }
    }
}

/// For a model call, the calls in its messages and its reply. For another step, or for the run,
/// the tool steps that it is or holds.
pub fn tool_uses(run: &Run, index: Option<usize>) -> Vec<ToolUse> {
    let Some((index, prompt)) = index.and_then(|index| Some((index, prompt(&run.steps[index])?)))
    else {
        let steps = run.steps.iter().enumerate().zip(within(run, index));
        let tools = steps.filter(|((_, step), is_within)| *is_within && step.kind == Kind::Tool);
        return tools.map(|((index, step), _)| ToolUse::of_step(index, step)).collect();
    };
    let sent = prompt.messages.len();
    let mut uses = paired(prompt.messages.into_iter().chain(reply(&run.steps[index])));
    // Tools that start after the next call of the same caller answer that one.
    let parent = run.steps[index].parent;
    let later = run.steps.iter().enumerate().skip(index + 1);
    let later = later.take_while(|(_, step)| step.api.is_none() || step.parent != parent);
    let tools = later.filter(|(_, step)| step.kind == Kind::Tool);
    let mut ran: Vec<_> = tools.map(|(index, step)| ToolUse::of_step(index, step)).collect();
    // Equal arguments decide first: a tool may record defaults that the model left out.
    for is_exact in [true, false] {
        for asked in uses.iter_mut().filter(|it| it.message == Some(sent) && it.step.is_none()) {
            let is_same = |it: &ToolUse| {
                it.call.name == asked.call.name
                    && (!is_exact || it.call.arguments == asked.call.arguments)
            };
            if let Some(ran) = ran.iter().position(is_same).map(|at| ran.remove(at)) {
                (asked.result, asked.error, asked.step) = (ran.result, ran.error, ran.step);
            }
        }
    }
    uses
}

/// Ids repeat in some conversations, so a result answers the nearest open call that has its id.
fn paired(messages: impl Iterator<Item = Message>) -> Vec<ToolUse> {
    let mut uses: Vec<ToolUse> = Vec::new();
    for (at, message) in messages.enumerate() {
        for part in message.parts {
            match part {
                Part::ToolCall(call) => uses.push(ToolUse {
                    call,
                    result: None,
                    error: None,
                    message: Some(at),
                    step: None,
                }),
                Part::ToolCallResponse { id, response } => {
                    let is_its = |it: &&mut ToolUse| {
                        let called = it.call.id.as_ref().unwrap_or(&it.call.name);
                        it.result.is_none() && id.as_ref().is_none_or(|id| id == called)
                    };
                    let open = uses.iter_mut().filter(is_its);
                    if let Some(asked) = open.min_by_key(|it| std::cmp::Reverse(it.message)) {
                        asked.result = Some(response);
                    }
                }
                _ => {}
            }
        }
    }
    uses
}

/// The memory steps before a step and within it, or all of the run's.
pub fn memory(run: &Run, index: Option<usize>) -> Vec<usize> {
    let within = within(run, index);
    let is_known = |&at: &usize| within[at] || Some(at) < index;
    (0..run.steps.len()).filter(is_known).filter(|&at| run.steps[at].kind == Kind::Memory).collect()
}

/// For each step, whether it is `outer` or lies inside it. `None` is the run.
fn within(run: &Run, outer: Option<usize>) -> Vec<bool> {
    let mut within = Vec::with_capacity(run.steps.len());
    for (index, step) in run.steps.iter().enumerate() {
        let is_inside = step.parent.map_or(outer.is_none(), |parent| within[parent]);
        within.push(is_inside || outer == Some(index));
    }
    within
}

/// What a step's enclosing step was given, beside what the step sent.
#[derive(Serialize)]
pub struct Handover {
    /// The nearest one that has an input; `None` for the run.
    pub enclosing: Option<usize>,
    pub given: Value,
    /// A model call's messages, or another step's input.
    pub sent: Value,
    /// Each string and number in `given`.
    pub values: Vec<Given>,
}

#[derive(Serialize)]
pub struct Given {
    pub path: String,
    pub value: Value,
    /// Where it is found whole, such as `message 2`; `None` if it was dropped, cut or reworded.
    pub sent_in: Option<String>,
}

pub fn handover(run: &Run, index: usize) -> Handover {
    let step = &run.steps[index];
    let mut ancestors = std::iter::successors(step.parent, |&at| run.steps[at].parent);
    let enclosing =
        ancestors.find(|&at| !matches!(&run.steps[at].input.bytes[..], b"" | b"{}" | b"null"));
    let given = enclosing.map_or(&run.summary.root, |at| &run.steps[at]).input.to_value();
    let input = step.input.to_value();
    let messages = prompt(step).map(|prompt| prompt.messages);
    let mut places: Vec<_> = (messages.iter().flatten().enumerate())
        .map(|(at, message)| (format!("message {at}"), message_text(message)))
        .collect();
    places.extend(leaves(&input, "input").into_iter().map(|(path, value)| (path, plain(value))));
    let locate = |(path, value): (String, &Value)| {
        let text = plain(value);
        let place = places.iter().find(|(_, sent)| holds(sent, text.trim()));
        Given { path, value: value.clone(), sent_in: place.map(|(place, _)| place.clone()) }
    };
    let values = leaves(&given, "").into_iter().map(locate).collect();
    let sent = messages.map_or(input, |messages| serde_json::json!(messages));
    Handover { enclosing, given, sent, values }
}

fn holds(text: &str, part: &str) -> bool {
    let is_edge = |c: Option<char>| !c.is_some_and(|c| c.is_ascii_alphanumeric());
    text.match_indices(part).any(|(at, _)| {
        part.chars().nth(SHORT_CHARS).is_some()
            || is_edge(text[..at].chars().next_back())
                && is_edge(text[at + part.len()..].chars().next())
    })
}

fn leaves<'a>(value: &'a Value, path: &str) -> Vec<(String, &'a Value)> {
    match value {
        Value::Object(members) => {
            members.iter().flat_map(|(key, it)| leaves(it, &member(path, key))).collect()
        }
        Value::Array(items) => items
            .iter()
            .enumerate()
            .flat_map(|(at, it)| leaves(it, &format!("{path}[{at}]")))
            .collect(),
        Value::String(text) if text.trim().is_empty() => Vec::new(),
        Value::String(_) | Value::Number(_) => vec![(path.into(), value)],
        Value::Null | Value::Bool(_) => Vec::new(),
    }
}

pub(crate) fn member(path: &str, key: &str) -> String {
    if path.is_empty() { key.into() } else { format!("{path}.{key}") }
}
