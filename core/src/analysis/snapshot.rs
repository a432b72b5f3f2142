//! What a run did, as JSON that is the same when it is replayed or made in the other language.

use std::borrow::Cow;
use std::sync::LazyLock;

use regex::Regex;
use serde_json::{Value, json};

use super::run::{Llm, Run, Step};
use super::value::{plain_number, structured};
use crate::model::{Kind, wildcard_matches};

/// Masks are keyed per store, so none is kept.
const MASKED: &str = "<masked>";

/// `exclude` holds paths such as `steps.*.output.id`, in which `**` stands for any number of keys.
pub fn take(run: &Run, exclude: &[String]) -> Value {
    // A replay answers these steps, and so has none of their children.
    let steps = run.tree(|step| !matches!(step.kind, Kind::Llm | Kind::Tool | Kind::Http));
    let masks = run.masks();
    let mut snapshot = without_blanks(json!({
        "status": run.status,
        "incomplete": (!run.complete).then_some(true),
        "input": steady(&run.input, &masks),
        "output": steady(&run.output, &masks),
        // The languages name their errors' types differently.
        "error": run.error.as_ref().map(|error| steady_text(&error.message)),
        "steps": steps.iter().map(|&(depth, step)| take_step(depth, step)).collect::<Value>(),
    }));
    for path in exclude {
        remove(&mut snapshot, &path.split('.').collect::<Vec<_>>());
    }
    snapshot
}

fn take_step(depth: usize, step: &Step) -> Value {
    let masks = step.masks();
    let (input, output) = match &step.llm {
        Some(llm) => take_call(step, llm),
        None => (steady(&step.input, &masks), steady(&step.output, &masks)),
    };
    without_blanks(json!({
        "kind": step.kind,
        "name": steady_text(&step.name),
        "depth": (depth > 0).then_some(depth),
        "status": step.status,
        "tags": (!step.tags.is_empty()).then_some(&step.tags),
        // A call without arguments is `{}` in Python, and nothing in JavaScript.
        "input": (input != json!({})).then_some(input),
        "output": output,
        "error": step.error.as_ref().map(|error| steady_text(&error.message)),
    }))
}

/// The normal form stands for the bodies, which are full of the provider's ids and times.
fn take_call(step: &Step, llm: &Llm) -> (Value, Value) {
    let read: Vec<_> = step.masks().into_iter().map(structured).collect();
    let masks: Vec<_> = step.masks().into_iter().chain(read.iter().map(Cow::as_ref)).collect();
    let part = |part: &Value| match part["type"].as_str() {
        Some("text") => steady(&part["content"], &masks),
        Some("tool_call") => {
            json!({ "tool": part["name"], "args": steady(&part["arguments"], &masks) })
        }
        // The languages space their JSON differently.
        Some("tool_call_response") => {
            json!({ "result": steady(&structured(&part["response"]), &masks) })
        }
        _ => json!({ "type": part["type"] }),
    };
    let messages = llm.messages.iter().map(|message| {
        json!({ "role": message.role, "parts": message.parts.iter().map(part).collect::<Value>() })
    });
    let tools: Vec<_> = llm.tools.iter().map(|tool| &tool.name).collect();
    let input = json!({ "messages": messages.collect::<Value>(), "tools": (!tools.is_empty()).then_some(tools) });
    let calls: Vec<_> = (llm.tool_calls.iter())
        .map(|call| json!({ "tool": call.name, "args": steady(&call.arguments, &masks) }))
        .collect();
    let output = json!({
        "text": (!llm.text.is_empty()).then(|| steady(&llm.text.as_str().into(), &masks)),
        "tool_calls": (!calls.is_empty()).then_some(calls),
    });
    // A stream does not say where its masks are.
    let output = if step.masked.iter().any(|path| path == "/output") {
        MASKED.into()
    } else {
        without_blanks(output)
    };
    (without_blanks(input), output)
}

/// With its keys sorted, and without masks and ports.
fn steady(value: &Value, masks: &[&Value]) -> Value {
    match value {
        _ if masks.contains(&value) => MASKED.into(),
        Value::String(text) => steady_text(text).into(),
        Value::Array(items) => items.iter().map(|item| steady(item, masks)).collect(),
        Value::Object(members) => {
            let mut members: serde_json::Map<_, _> =
                members.iter().map(|(key, member)| (key.clone(), steady(member, masks))).collect();
            members.sort_keys();
            members.into()
        }
        _ => plain_number(value).unwrap_or_else(|| value.clone()),
    }
}

fn steady_text(text: &str) -> String {
    static RULES: LazyLock<[(Regex, &str); 2]> = LazyLock::new(|| {
        [(r"(localhost|127\.0\.0\.1|\[::1\]):[0-9]+", "$1"), (r"MASKED[A-Za-z0-9_.-]{8,}", MASKED)]
            .map(|(pattern, with)| (Regex::new(pattern).expect("a valid pattern"), with))
    });
    RULES.iter().fold(text.into(), |text, (pattern, with)| pattern.replace_all(&text, *with).into())
}

fn without_blanks(mut object: Value) -> Value {
    object
        .as_object_mut()
        .into_iter()
        .for_each(|members| members.retain(|_, member| !member.is_null()));
    object
}

fn remove(value: &mut Value, path: &[&str]) {
    let Some((&first, rest)) = path.split_first() else { return };
    if first == "**" {
        remove(value, rest);
    }
    let keep = |key: &str, member: &mut Value| {
        let matches = wildcard_matches(first, key);
        if matches {
            remove(member, if first == "**" { path } else { rest });
        }
        !(matches && rest.is_empty())
    };
    match value {
        Value::Object(members) => members.retain(|key, member| keep(key, member)),
        Value::Array(items) => {
            let mut indexes = (0..).map(|index: usize| index.to_string());
            items.retain_mut(|item| keep(&indexes.next().unwrap_or_default(), item));
        }
        _ => {}
    }
}
