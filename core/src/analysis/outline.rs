//! Draws a run in plain text of bounded size, for a failure's message. It holds no times, so that
//! the same failure reads the same.

use serde_json::Value;

use super::run::{Run, Step, describe_error};
use super::value::{brief, line};
use crate::model::Status;
use crate::text::{clipped, counted};

const FIRST_STEPS: usize = 30;
const LAST_STEPS: usize = 10;
const MAX_INDENT: usize = 10;
const VALUE_CHARS: usize = 70;

pub fn draw(run: &Run) -> String {
    let mut head = vec![format!("run {}", line(&run.name)), run.status.word().into()];
    head.extend((!run.complete).then(|| "incomplete".into()));
    head.extend(shown("→ ", &run.output).into_iter().chain(describe_error(run.error.as_ref())));
    let steps = run.tree(|_| true);
    let hidden = FIRST_STEPS..steps.len().saturating_sub(LAST_STEPS);
    let mut lines = vec![head.join("  ")];
    for (at, &(depth, step)) in steps.iter().enumerate() {
        if !hidden.contains(&at) {
            lines.push("  ".repeat(1 + depth.min(MAX_INDENT)) + &draw_step(step));
        } else if at == hidden.start {
            lines.push(format!("  … {}", counted(hidden.len(), "more step")));
        }
    }
    let prefix: String = run.id.chars().take(8).collect();
    format!("{}\n\nSee all of it: wakeline show {}", lines.join("\n"), line(&prefix))
}

fn draw_step(step: &Step) -> String {
    let mut fields = vec![format!("{} {} {}", step.index, step.kind.word(), line(&step.name))];
    fields.extend((step.status != Status::Ok).then(|| step.status.word().into()));
    match &step.llm {
        Some(llm) => {
            let names: Vec<_> = llm.tool_calls.iter().map(|call| call.name.as_str()).collect();
            fields.extend(shown("→ ", &llm.text.as_str().into()));
            fields.extend(
                (!names.is_empty()).then(|| format!("→ asks for {}", line(&names.join(", ")))),
            );
        }
        None => fields.extend(shown("", &step.input).into_iter().chain(shown("→ ", &step.output))),
    }
    fields.extend(describe_error(step.error.as_ref()));
    fields.join("  ")
}

fn shown(label: &str, value: &Value) -> Option<String> {
    let text = brief(value);
    (!matches!(text.as_str(), "null" | "{}" | "\"\""))
        .then(|| format!("{label}{}", clipped(&text, VALUE_CHARS)))
}
