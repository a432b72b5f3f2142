//! Draws a run as a tree, with a line or two for each step.

use std::io;

use wakeline_core::model::{ErrorInfo, Payload, Run, RunSummary, Source, Status, Step};

use crate::figures;
use crate::terminal::{self, BOLD, CYAN, DIM, Line, PLAIN, RED, Terminal, YELLOW};

const PREVIEW_CHARS: usize = 200;
/// Deeper steps are drawn at this depth, so that there is room left for them.
const MAX_INDENT: usize = 20;

pub fn draw(terminal: &mut Terminal, run: &Run) -> io::Result<()> {
    head(terminal, &run.summary)?;
    if run.is_structure_only() {
        let text = "structure only: values are keyed hashes";
        terminal.print(Line::new().add(DIM, "capture  ").add(YELLOW, text))?;
    }
    if !run.steps.is_empty() {
        terminal.print(Line::new())?;
    }
    let mut children = vec![Vec::new(); run.steps.len() + 1];
    for (index, step) in run.steps.iter().enumerate() {
        children[step.parent.map_or(0, |parent| parent + 1)].push(index);
    }
    // For each level, the siblings that are still to be drawn.
    let mut levels = vec![children[0].iter()];
    while let Some(siblings) = levels.last_mut() {
        let Some(&index) = siblings.next() else {
            levels.pop();
            continue;
        };
        let rails: Vec<bool> =
            levels.iter().rev().take(MAX_INDENT).rev().map(|rest| rest.len() > 0).collect();
        step(terminal, index, &run.steps[index], &rails, !children[index + 1].is_empty())?;
        levels.push(children[index + 1].iter());
    }
    if let Some(stack) = run.summary.root.error.as_ref().and_then(|error| error.stack.as_deref()) {
        terminal.print(Line::new())?;
        terminal.paragraph(DIM, "", stack)?;
    }
    Ok(())
}

fn head(terminal: &mut Terminal, run: &RunSummary) -> io::Result<()> {
    let root = &run.root;
    let steps = run.totals.steps;
    terminal.print(
        Line::new()
            .add(BOLD, &root.name)
            .field(terminal::status_style(root.status), Some(root.status.word()))
            .field(PLAIN, root.micros.map(figures::duration))
            .field(PLAIN, Some(format!("{steps} step{}", if steps == 1 { "" } else { "s" })))
            .field(PLAIN, figures::tokens(&run.totals.usage))
            .field(PLAIN, run.totals.cost_usd().map(figures::cost)),
    )?;
    let notes = &root.notes;
    let rows = [
        ("id", PLAIN, Some(run.id.to_string())),
        ("started", PLAIN, Some(figures::moment(root.started))),
        (
            "command",
            PLAIN,
            run.process
                .as_ref()
                .map(|process| command(&process.command))
                .filter(|command| !command.is_empty()),
        ),
        ("parent", PLAIN, notes.parent.clone()),
        ("session", PLAIN, notes.session.clone()),
        ("user", PLAIN, notes.user.clone()),
        ("request", PLAIN, notes.request_id.clone()),
        ("tags", PLAIN, (!notes.tags.is_empty()).then(|| notes.tags.join(", "))),
        (
            "metadata",
            PLAIN,
            (!notes.metadata.is_empty()).then(|| preview(&Payload::of(&notes.metadata))).flatten(),
        ),
        ("input", PLAIN, preview(&root.input)),
        ("output", PLAIN, preview(&root.output)),
        ("error", RED, root.error.as_ref().map(error)),
        (
            "warning",
            YELLOW,
            (!run.complete).then(|| "incomplete: something was dropped or cut".into()),
        ),
    ];
    for (label, style, text) in rows {
        if let Some(text) = text {
            terminal.print(Line::new().add(DIM, format!("{label:9}")).add(style, text))?;
        }
    }
    Ok(())
}

/// `rails` says for each level down to this step's whether more siblings follow.
fn step(
    terminal: &mut Terminal,
    index: usize,
    step: &Step,
    rails: &[bool],
    has_children: bool,
) -> io::Result<()> {
    let draw = |rails: &[bool]| {
        rails.iter().map(|&more| if more { "│  " } else { "   " }).collect::<String>()
    };
    let Some((&has_sibling, above)) = rails.split_last() else { return Ok(()) };
    let call = step.call.as_ref();
    terminal.print(
        Line::new()
            .add(DIM, format!("{}{} {index} ", draw(above), if has_sibling { "├─" } else { "└─" }))
            .add(CYAN, step.kind.word())
            .add(BOLD, format!(" {}", step.name))
            .field(
                terminal::status_style(step.status),
                (step.status != Status::Ok).then(|| step.status.word()),
            )
            .field(YELLOW, (step.source != Source::Live).then(|| step.source.word()))
            .field(PLAIN, step.micros.map(figures::duration))
            .field(PLAIN, call.and_then(|call| figures::tokens(&call.usage)))
            .field(PLAIN, call.and_then(|call| call.cost.usd()).map(figures::cost)),
    )?;
    let (input, output) = match step.api {
        Some(_) if !step.input.is_hash() && !step.output.is_hash() => (None, reply(step)),
        _ => (preview(&step.input).filter(|input| input != "{}"), preview(&step.output)),
    };
    let rails = format!("{}{}", draw(rails), if has_children { "│ " } else { "  " });
    for (label, style, text) in
        [("in  ", DIM, input), ("out ", DIM, output), ("", RED, step.error.as_ref().map(error))]
    {
        if let Some(text) = text {
            terminal.print(Line::new().add(DIM, &rails).add(DIM, label).add(style, text))?;
        }
    }
    Ok(())
}

/// What a model said, and the tools that it called.
fn reply(step: &Step) -> Option<String> {
    let reply = step.read_response()?.reply;
    let calls = reply.tool_calls.iter().map(|call| format!("{}({})", call.name, call.arguments));
    let parts: Vec<_> =
        [reply.text].into_iter().filter(|text| !text.is_empty()).chain(calls).collect();
    (!parts.is_empty()).then(|| shorten(&parts.join(" ")))
}

fn preview(value: &Payload) -> Option<String> {
    let start = &value.bytes[..value.bytes.len().min(8 * PREVIEW_CHARS)];
    let text = match Payload::new(start).to_value() {
        serde_json::Value::Null => return None,
        serde_json::Value::String(text) => text,
        value => value.to_string(),
    };
    Some(shorten(&text))
}

fn error(error: &ErrorInfo) -> String {
    shorten(
        &[error.kind.as_str(), &error.message]
            .into_iter()
            .filter(|part| !part.is_empty())
            .collect::<Vec<_>>()
            .join(": "),
    )
}

/// The program without its folder, then its arguments.
fn command(words: &[String]) -> String {
    let program =
        words.first().map(|program| program.rsplit(['/', '\\']).next().unwrap_or(program));
    shorten(
        &program
            .into_iter()
            .chain(words.iter().skip(1).map(String::as_str))
            .collect::<Vec<_>>()
            .join(" "),
    )
}

/// On one line.
fn shorten(text: &str) -> String {
    let mut chars =
        text.split_whitespace().flat_map(|word| " ".chars().chain(word.chars())).skip(1);
    let start: String = chars.by_ref().take(PREVIEW_CHARS).collect();
    if chars.next().is_some() { start + "…" } else { start }
}
