//! Draws one step, from one of several sides.

use std::io;

use anstyle::Style;
use serde_json::{Value, json};
use wakeline_core::model::{Message, Payload, Run, Step, ToolDefinition};
use wakeline_core::query::changes::{self, Change};
use wakeline_core::query::inspect::{self, Handover, ToolUse};
use wakeline_core::query::timeline::Overlap;
use wakeline_core::text::counted;
use wakeline_core::view::StepView;
use wakeline_core::{Error, Result};

use crate::table::{Fit, Table};
use crate::terminal::{BOLD, CYAN, DIM, GREEN, Line, PLAIN, RED, Terminal, YELLOW};
use crate::{figures, tree};

const INDENT: &str = "  ";
/// The characters kept on each side of a change within a line.
const CONTEXT_CHARS: usize = 30;

/// What to show of a step.
#[derive(Clone, Copy)]
pub enum Side {
    Overview,
    Messages,
    /// Negative numbers count from the end.
    Message(isize),
    System,
    Tools,
    Calls,
    Memory,
    Raw,
    Given,
    /// From the step with this index.
    Diff(usize),
}

/// A side, read from the run.
pub enum Detail {
    Overview(usize),
    Messages(usize, Vec<Message>),
    Message(usize, Message),
    System(Vec<Message>),
    Tools(Vec<ToolDefinition>),
    Calls(Vec<ToolUse>),
    Memory(Vec<usize>),
    Raw(usize),
    Given(usize, Handover),
    Diff(usize, Vec<Change>),
}

impl Detail {
    pub fn read(run: &Run, index: usize, side: Side) -> Result<Self> {
        let step = &run.steps[index];
        let prompt = || {
            inspect::prompt(step).ok_or_else(|| {
                let (kind, name) = (step.kind.word(), &step.name);
                Error::Usage(format!(
                    "step {index} ({kind} {name}) is no model call, so it has no prompt. Try --step llm@1"
                ))
            })
        };
        Ok(match side {
            Side::Overview => Self::Overview(index),
            Side::Messages => Self::Messages(index, prompt()?.messages),
            Side::Message(number) => {
                let mut messages = prompt()?.messages;
                let count = messages.len();
                let at = usize::try_from(number).ok().or(count.checked_add_signed(number));
                messages.extend(inspect::reply(step));
                let at = at.filter(|&at| at < messages.len()).ok_or_else(|| {
                    let sent = counted(count, "message");
                    Error::Usage(format!(
                        "step {index} has no message {number}: it sent {sent}, numbered from 0"
                    ))
                })?;
                Self::Message(at, messages.swap_remove(at))
            }
            Side::System => {
                Self::System(prompt()?.messages.into_iter().filter(inspect::is_system).collect())
            }
            Side::Tools => Self::Tools(prompt()?.tools),
            Side::Calls => Self::Calls(inspect::tool_uses(run, Some(index))),
            Side::Memory => Self::Memory(inspect::memory(run, Some(index))),
            Side::Raw => Self::Raw(index),
            Side::Given => Self::Given(index, inspect::handover(run, index)),
            Side::Diff(from) => Self::Diff(from, changes::changes(&run.steps[from], step)),
        })
    }

    pub fn json(&self, run: &Run) -> Value {
        let view = |&index: &usize| StepView::new(index, &run.steps[index]);
        match self {
            Self::Overview(index) => json!(view(index)),
            Self::Messages(_, messages) | Self::System(messages) => json!(messages),
            Self::Message(_, message) => json!(message),
            Self::Tools(tools) => json!(tools),
            Self::Calls(uses) => json!(uses),
            Self::Memory(steps) => json!(steps.iter().map(view).collect::<Vec<_>>()),
            Self::Raw(index) => {
                let step = &run.steps[*index];
                let side = |head: Value, body: &Payload| {
                    let mut side = if head.is_null() { json!({}) } else { head };
                    side["body"] = body_text(body).into();
                    side
                };
                json!({
                    "request": side(json!(step.request), &step.input),
                    "response": side(json!(step.response), &step.output),
                })
            }
            Self::Given(_, handover) => json!(handover),
            Self::Diff(from, changes) => {
                json!({"from": from, "same": changes.is_empty(), "changes": changes})
            }
        }
    }

    pub fn draw(&self, terminal: &mut Terminal, run: &Run) -> io::Result<()> {
        let nothing = |terminal: &mut Terminal, text| terminal.paragraph(DIM, "", text);
        match self {
            Self::Overview(index) => overview(terminal, run, *index),
            Self::Messages(index, sent) => {
                messages(terminal, sent, inspect::reply(&run.steps[*index]))
            }
            Self::Message(at, sent) => message(terminal, &format!("message {at}"), sent),
            Self::System(prompts) if prompts.is_empty() => {
                nothing(terminal, "No system prompt was sent.")
            }
            Self::System(prompts) => {
                let texts: Vec<_> = prompts.iter().map(inspect::message_text).collect();
                terminal.paragraph(PLAIN, "", &texts.join("\n\n"))
            }
            Self::Tools(tools) if tools.is_empty() => nothing(terminal, "No tools were offered."),
            Self::Tools(tools) => tools.iter().try_for_each(|it| tool(terminal, it)),
            Self::Calls(uses) if uses.is_empty() => nothing(terminal, "No tools were called."),
            Self::Calls(uses) => uses.iter().try_for_each(|it| tool_use(terminal, it)),
            Self::Memory(steps) if steps.is_empty() => {
                nothing(terminal, "No memory was read or written.")
            }
            Self::Memory(steps) => steps.iter().try_for_each(|&index| {
                let step = &run.steps[index];
                terminal.print(tree::title(Line::new(), index, step, &Overlap::default()))?;
                labelled(terminal, "in ", PLAIN, &inspect::plain(&step.input.to_value()))?;
                labelled(terminal, "out", PLAIN, &inspect::plain(&step.output.to_value()))
            }),
            Self::Raw(index) => raw(terminal, &run.steps[*index]),
            Self::Given(index, handover) => given(terminal, run, *index, handover),
            Self::Diff(from, changes) => {
                let count = if changes.is_empty() {
                    "No change".into()
                } else {
                    counted(changes.len(), "change")
                };
                terminal.paragraph(DIM, "", &format!("{count} from {}", name(run, Some(*from))))?;
                changes.iter().try_for_each(|it| change(terminal, it))
            }
        }
    }
}

fn name(run: &Run, index: Option<usize>) -> String {
    index.map_or_else(
        || format!("the run {}", run.summary.root.name),
        |index| {
            format!("step {index} ({} {})", run.steps[index].kind.word(), run.steps[index].name)
        },
    )
}

fn overview(terminal: &mut Terminal, run: &Run, index: usize) -> io::Result<()> {
    let step = &run.steps[index];
    let (prompt, call) = (inspect::prompt(step), step.call.as_ref());
    let listed = |words: Vec<&str>| (!words.is_empty()).then(|| words.join(", "));
    let http = step.request.as_ref().map(|request| {
        let status =
            step.response.as_ref().map(|it| format!("{} from ", it.status)).unwrap_or_default();
        format!("{status}{} {}", request.method, request.url)
    });
    let usage = call.map(|call| call.usage).unwrap_or_default();
    let counts = [
        (usage.cache_read_tokens, "read from cache"),
        (usage.cache_write_tokens, "written to cache"),
        (usage.reasoning_tokens, "of reasoning"),
    ];
    let counts =
        counts.map(|(count, what)| count.filter(|&it| it > 0).map(|it| format!("{it} {what}")));
    let rows = [
        ("started", Some(figures::moment(step.started))),
        ("inside", step.parent.map(|parent| name(run, Some(parent)))),
        ("http", http),
        ("model", call.and_then(|call| call.model.clone())),
        (
            "stream",
            call.and_then(|it| it.first_token_micros)
                .map(|it| format!("first token after {}", figures::duration(it))),
        ),
        ("tokens", listed(counts.iter().flatten().map(String::as_str).collect())),
        ("finish", step.read_response().and_then(|response| response.reply.finish_reason)),
        (
            "tools",
            listed(prompt.iter().flat_map(|it| &it.tools).map(|it| it.name.as_str()).collect()),
        ),
        ("tags", listed(step.notes.tags.iter().map(String::as_str).collect())),
        (
            "metadata",
            (!step.notes.metadata.is_empty()).then(|| json!(step.notes.metadata).to_string()),
        ),
    ];
    for (label, text) in rows {
        if let Some(text) = text {
            terminal.print(Line::new().add(DIM, format!("{label:9}")).add(PLAIN, text))?;
        }
    }
    let reply = inspect::reply(step);
    match prompt.map(|prompt| prompt.messages).filter(|sent| !sent.is_empty()) {
        Some(sent) => {
            // What came after the model's last turn is what it is answering.
            let is_old = |it: &Message| it.role == "assistant" || inspect::is_system(it);
            let new = sent.iter().rposition(is_old).map_or(0, |at| at + 1).min(sent.len() - 1);
            if new > 0 {
                let earlier = counted(new, "earlier message");
                terminal.print(Line::new())?;
                terminal.print(Line::new().add(DIM, format!("{earlier}; --messages lists all")))?;
            }
            for (at, sent) in sent.iter().enumerate().skip(new) {
                terminal.print(Line::new())?;
                message(terminal, &format!("message {at}"), sent)?;
            }
        }
        None => value(terminal, "input", &step.input, step.input.to_value())?,
    }
    match reply {
        Some(reply) => {
            terminal.print(Line::new())?;
            message(terminal, "reply", &reply)?;
        }
        None => value(terminal, "output", &step.output, StepView::new(index, step).output)?,
    }
    let Some(error) = &step.error else { return Ok(()) };
    heading(terminal, "error")?;
    terminal.paragraph(RED, INDENT, &tree::error_text(error))?;
    terminal.paragraph(DIM, INDENT, error.stack.as_deref().unwrap_or_default())
}

fn heading(terminal: &mut Terminal, text: &str) -> io::Result<()> {
    terminal.print(Line::new())?;
    terminal.print(Line::new().add(BOLD, text))
}

fn value(terminal: &mut Terminal, label: &str, payload: &Payload, value: Value) -> io::Result<()> {
    let (style, text) = match value {
        _ if payload.is_withheld() => (DIM, "(not captured)".into()),
        Value::Null => return Ok(()),
        Value::String(text) => (PLAIN, text),
        value => (PLAIN, format!("{value:#}")),
    };
    heading(terminal, &format!("{label}{}", if payload.is_cut() { " (cut)" } else { "" }))?;
    terminal.paragraph(style, INDENT, &text)
}

fn speaker(message: &Message) -> String {
    message
        .name
        .as_ref()
        .map_or_else(|| message.role.clone(), |name| format!("{} {name}", message.role))
}

fn message(terminal: &mut Terminal, label: &str, message: &Message) -> io::Result<()> {
    terminal.print(Line::new().add(BOLD, label).field(CYAN, Some(speaker(message))))?;
    terminal.paragraph(PLAIN, INDENT, &inspect::message_text(message))
}

fn messages(terminal: &mut Terminal, sent: &[Message], reply: Option<Message>) -> io::Result<()> {
    let mut table = Table::new([
        ("#", Fit::Number),
        ("ROLE", Fit::Text),
        ("CHARS", Fit::Number),
        ("TEXT", Fit::Text),
    ]);
    let roles = sent.iter().map(|it| (it.role.as_str(), it));
    for (at, (role, message)) in roles.chain(reply.iter().map(|it| ("(reply)", it))).enumerate() {
        let text = inspect::message_text(message);
        let name = message.name.as_ref().map(|name| format!("{name}: ")).unwrap_or_default();
        table.row([
            (DIM, at.to_string()),
            (CYAN, role.into()),
            (DIM, text.chars().count().to_string()),
            (PLAIN, name + &tree::shorten(&text)),
        ]);
    }
    table.print(terminal)
}

fn tool(terminal: &mut Terminal, tool: &ToolDefinition) -> io::Result<()> {
    let kind = Some(&tool.kind).filter(|kind| *kind != "function");
    terminal.print(Line::new().add(BOLD, &tool.name).field(DIM, kind))?;
    terminal.paragraph(PLAIN, INDENT, tool.description.as_deref().unwrap_or_default())?;
    tool.parameters
        .iter()
        .try_for_each(|schema| terminal.paragraph(DIM, INDENT, &schema.to_string()))
}

fn tool_use(terminal: &mut Terminal, it: &ToolUse) -> io::Result<()> {
    terminal.print(
        Line::new()
            .add(BOLD, &it.call.name)
            .field(DIM, it.message.map(|at| format!("message {at}")))
            .field(DIM, it.step.map(|at| format!("step {at}")))
            .field(YELLOW, (it.result.is_none() && it.error.is_none()).then_some("no result")),
    )?;
    labelled(terminal, "in ", PLAIN, &inspect::plain(&it.call.arguments))?;
    it.result
        .iter()
        .try_for_each(|result| labelled(terminal, "out", PLAIN, &inspect::plain(result)))?;
    it.error.iter().try_for_each(|error| labelled(terminal, "err", RED, error))
}

fn labelled(terminal: &mut Terminal, label: &str, style: Style, text: &str) -> io::Result<()> {
    let first = format!("{INDENT}{label} ");
    terminal.hanging(
        style,
        [&first, &" ".repeat(first.len())],
        if text.is_empty() { "\"\"" } else { text },
    )
}

/// As it was sent, unless it is no text.
fn body_text(body: &Payload) -> String {
    String::from_utf8(body.bytes.clone()).unwrap_or_else(|_| inspect::plain(&body.to_value()))
}

fn raw(terminal: &mut Terminal, step: &Step) -> io::Result<()> {
    let request =
        step.request.as_ref().map(|it| (format!("{} {}", it.method, it.url), &it.headers));
    let response = step.response.as_ref().map(|it| (format!("HTTP {}", it.status), &it.headers));
    for (label, head, body) in [("input", request, &step.input), ("output", response, &step.output)]
    {
        if label == "output" {
            terminal.print(Line::new())?;
        }
        terminal.paragraph(BOLD, "", head.as_ref().map_or(label, |(line, _)| line))?;
        if let Some((_, headers)) = head {
            for (name, value) in headers {
                terminal.paragraph(DIM, "", &format!("{name}: {}", inspect::plain(value)))?;
            }
            terminal.print(Line::new())?;
        }
        terminal.paragraph(PLAIN, "", &body_text(body))?;
    }
    Ok(())
}

fn given(terminal: &mut Terminal, run: &Run, index: usize, handover: &Handover) -> io::Result<()> {
    terminal.print(Line::new().add(BOLD, format!("given to {}", name(run, handover.enclosing))))?;
    let mut table = Table::new([("PATH", Fit::Text), ("SENT IN", Fit::Text), ("VALUE", Fit::Text)]);
    for it in &handover.values {
        table.row([
            (PLAIN, if it.path.is_empty() { "input".into() } else { it.path.clone() }),
            it.sent_in.clone().map_or((YELLOW, "not sent".into()), |place| (PLAIN, place)),
            (PLAIN, tree::shorten(&inspect::plain(&it.value))),
        ]);
    }
    match handover.values.is_empty() {
        true => terminal.paragraph(DIM, "", "No text or number.")?,
        false => table.print(terminal)?,
    }
    heading(terminal, "sent")?;
    match inspect::prompt(&run.steps[index]) {
        Some(prompt) => messages(terminal, &prompt.messages, None),
        None => terminal.paragraph(PLAIN, INDENT, &format!("{:#}", handover.sent)),
    }
}

fn change(terminal: &mut Terminal, change: &Change) -> io::Result<()> {
    heading(terminal, &change.path)?;
    // Quotes tell "1" from 1.
    let is_text = [&change.old, &change.new].into_iter().flatten().all(Value::is_string);
    let text = |value: &Value| if is_text { inspect::plain(value) } else { value.to_string() };
    let texts = [&change.old, &change.new].map(|side| side.as_ref().map(text));
    let [old, new] =
        [0, 1].map(|side| texts[side].iter().flat_map(|it| it.split('\n')).collect::<Vec<_>>());
    for [gone, come] in changes::stretches(&old, &new) {
        if old.len().min(new.len()) > 1 {
            terminal.print(Line::new().add(DIM, format!("{INDENT}line {}", come.start + 1)))?;
        }
        let lines = match (&old[gone], &new[come]) {
            ([old], [new]) => around_change([old, new]).map(|line| vec![line]),
            (old, new) => [old, new].map(|lines| lines.iter().map(|it| it.to_string()).collect()),
        };
        for ((style, sign), lines) in [(RED, "- "), (GREEN, "+ ")].into_iter().zip(lines) {
            for line in lines {
                terminal.hanging(style, [sign, INDENT], &(line + "\n"))?;
            }
        }
    }
    Ok(())
}

/// Two lines without most of what they share at each end.
fn around_change(lines: [&str; 2]) -> [String; 2] {
    let [old, new] = lines.map(|line| line.chars().collect::<Vec<_>>());
    let start = old.iter().zip(&new).take_while(|(a, b)| a == b).count();
    let ends = old[start..].iter().rev().zip(new[start..].iter().rev());
    let [start, end] = [start, ends.take_while(|(a, b)| a == b).count()]
        .map(|it| it.saturating_sub(CONTEXT_CHARS));
    let dots = |cut| if cut > 0 { "…" } else { "" };
    [old, new].map(|line| {
        format!("{}{}{}", dots(start), String::from_iter(&line[start..line.len() - end]), dots(end))
    })
}
