//! Draws a run as a tree, with a line or two for each step.

use std::io;

use anstyle::Style;
use wakeline_core::model::{ErrorInfo, Payload, Run, RunSummary, Source, Status, Step};
use wakeline_core::query::timeline::{self, Overlap};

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
    let (children, overlaps) = (timeline::children(&run.steps), timeline::overlaps(&run.steps));
    // For each level, the siblings that are still to be drawn.
    let mut levels = vec![children[0].iter()];
    while let Some(siblings) = levels.last_mut() {
        let Some(&index) = siblings.next() else {
            levels.pop();
            continue;
        };
        let rails: Vec<bool> =
            levels.iter().rev().take(MAX_INDENT).rev().map(|rest| rest.len() > 0).collect();
        let has_children = !children[index + 1].is_empty();
        step(terminal, index, &run.steps[index], &overlaps[index], &rails, has_children)?;
        levels.push(children[index + 1].iter());
    }
    stack(terminal, &run.summary)
}

/// A step by itself, indented by its depth.
pub fn entry(
    terminal: &mut Terminal,
    run: &Run,
    index: usize,
    overlap: &Overlap,
) -> io::Result<()> {
    let step = &run.steps[index];
    let depth =
        std::iter::successors(step.parent, |&at| run.steps[at].parent).take(MAX_INDENT).count();
    let indent = "  ".repeat(depth);
    terminal.print(title(Line::new().add(PLAIN, &indent), index, step, overlap))?;
    values(terminal, step, &format!("{indent}  "))
}

/// How a run ended, for one whose start was printed earlier.
pub fn ending(terminal: &mut Terminal, run: &RunSummary) -> io::Result<()> {
    terminal.print(headline(run))?;
    rows(terminal, outcome(run))?;
    stack(terminal, run)
}

fn stack(terminal: &mut Terminal, run: &RunSummary) -> io::Result<()> {
    if let Some(stack) = run.root.error.as_ref().and_then(|error| error.stack.as_deref()) {
        terminal.print(Line::new())?;
        terminal.paragraph(DIM, "", stack)?;
    }
    Ok(())
}

fn headline(run: &RunSummary) -> Line {
    let root = &run.root;
    let steps = run.totals.steps;
    Line::new()
        .yielding(BOLD, &root.name)
        .field(terminal::status_style(root.status), Some(root.status.word()))
        .field(PLAIN, root.micros.map(figures::duration))
        .field(PLAIN, Some(format!("{steps} step{}", if steps == 1 { "" } else { "s" })))
        .field(PLAIN, figures::tokens(&run.totals.usage))
        .field(PLAIN, run.totals.cost_usd().map(figures::cost))
}

pub fn head(terminal: &mut Terminal, run: &RunSummary) -> io::Result<()> {
    terminal.print(headline(run))?;
    let (root, notes) = (&run.root, &run.root.notes);
    let start = [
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
    ];
    rows(terminal, start.into_iter().chain(outcome(run)))
}

type Row = (&'static str, Style, Option<String>);

fn outcome(run: &RunSummary) -> [Row; 3] {
    [
        ("output", PLAIN, preview(&run.root.output)),
        ("error", RED, run.root.error.as_ref().map(error)),
        (
            "warning",
            YELLOW,
            (!run.complete).then(|| "incomplete: something was dropped or cut".into()),
        ),
    ]
}

fn rows(terminal: &mut Terminal, rows: impl IntoIterator<Item = Row>) -> io::Result<()> {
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
    overlap: &Overlap,
    rails: &[bool],
    has_children: bool,
) -> io::Result<()> {
    let draw = |rails: &[bool]| {
        rails.iter().map(|&more| if more { "│  " } else { "   " }).collect::<String>()
    };
    let Some((&has_sibling, above)) = rails.split_last() else { return Ok(()) };
    let branch = format!("{}{} ", draw(above), if has_sibling { "├─" } else { "└─" });
    terminal.print(title(Line::new().add(DIM, branch), index, step, overlap))?;
    values(terminal, step, &format!("{}{}", draw(rails), if has_children { "│ " } else { "  " }))
}

/// Adds a step's name and figures to `line`.
pub fn title(line: Line, index: usize, step: &Step, overlap: &Overlap) -> Line {
    let call = step.call.as_ref();
    let others = match overlap.count {
        0 => None,
        count if overlap.steps.is_empty() => Some(format!("{count} steps")),
        _ => Some(overlap.steps.iter().map(usize::to_string).collect::<Vec<_>>().join(",")),
    };
    line.add(DIM, format!("{index} "))
        .add(CYAN, step.kind.word())
        .add(PLAIN, " ")
        .yielding(BOLD, &step.name)
        .field(
            terminal::status_style(step.status),
            (step.status != Status::Ok).then(|| step.status.word()),
        )
        .field(YELLOW, (step.source != Source::Live).then(|| step.source.word()))
        .field(PLAIN, step.micros.map(figures::duration))
        .field(CYAN, others.map(|others| format!("overlaps {others}")))
        .field(PLAIN, call.and_then(|call| figures::tokens(&call.usage)))
        .field(PLAIN, call.and_then(|call| call.cost.usd()).map(figures::cost))
}

fn values(terminal: &mut Terminal, step: &Step, rails: &str) -> io::Result<()> {
    let (input, output) = match step.api {
        Some(_) if !step.input.is_hash() && !step.output.is_hash() => (None, reply(step)),
        _ => (preview(&step.input).filter(|input| input != "{}"), preview(&step.output)),
    };
    for (label, style, text) in
        [("in  ", DIM, input), ("out ", DIM, output), ("", RED, step.error.as_ref().map(error))]
    {
        if let Some(text) = text {
            terminal.print(Line::new().add(DIM, rails).add(DIM, label).add(style, text))?;
        }
    }
    Ok(())
}

/// What a model said, and the tools that it called.
fn reply(step: &Step) -> Option<String> {
    let reply = step.read_response()?.reply;
    let calls = reply.calls().into_iter().map(|call| format!("{}({})", call.name, call.arguments));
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
    shorten(&error_text(error))
}

pub fn error_text(error: &ErrorInfo) -> String {
    let parts = [error.kind.as_str(), &error.message];
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(": ")
}

/// The program without its folder, then its arguments.
fn command(words: &[String]) -> String {
    let program =
        words.first().map(|program| program.rsplit(['/', '\\']).next().unwrap_or(program));
    shorten(&crate::reports::shell(
        program.into_iter().chain(words.iter().skip(1).map(String::as_str)),
    ))
}

/// On one line.
pub fn shorten(text: &str) -> String {
    let mut chars =
        text.split_whitespace().flat_map(|word| " ".chars().chain(word.chars())).skip(1);
    let start: String = chars.by_ref().take(PREVIEW_CHARS).collect();
    if chars.next().is_some() { start + "…" } else { start }
}
