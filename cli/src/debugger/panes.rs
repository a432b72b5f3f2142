//! The text of each pane.

use std::collections::BTreeMap;

use ratatui::style::{Color, Style};
use serde_json::{Value, json};
use wakeline_core::model::{Kind, Message, Run, Source, Status, Step};
use wakeline_core::query::inspect::{self, message_text, plain};

use wakeline_core::text::clipped;

use super::engine::{Engine, Spot, Stop};
use crate::tree::{error_text, shorten};

pub const PLAIN: Style = Style::new();
pub const DIM: Style = Style::new().dim();
pub const HEAD: Style = Style::new().fg(Color::Cyan);
pub const HERE: Style = Style::new().fg(Color::Yellow).bold();
pub const BAD: Style = Style::new().fg(Color::Red);
const MAX_INDENT: usize = 6;
const MAX_CHANGE_CHARS: usize = 60;

pub type Text = Vec<(Style, String)>;

#[derive(Clone, Copy, PartialEq)]
pub enum Pane {
    Step,
    Chat,
    Tools,
    State,
    Memory,
    Source,
    Output,
    Log,
}

impl Pane {
    pub const ALL: [(Self, &str); 8] = [
        (Self::Step, "Step"),
        (Self::Chat, "Chat"),
        (Self::Tools, "Tools"),
        (Self::State, "State"),
        (Self::Memory, "Memory"),
        (Self::Source, "Source"),
        (Self::Output, "Output"),
        (Self::Log, "Log"),
    ];
}

pub struct View<'a> {
    pub engine: &'a Engine,
    pub stop: Option<&'a Stop>,
    pub run: Option<&'a Run>,
}

impl View<'_> {
    fn steps(&self) -> &[Step] {
        self.run.map_or(&[], |run| &run.steps)
    }

    /// The store's steps, and the one that is about to begin.
    pub fn tree(&self) -> Text {
        let (steps, trail) = (self.steps(), &self.engine.trail);
        let here = match self.stop.map(|stop| stop.spot) {
            Some(Spot::After(at)) => Some(trail.steps[at].sighting.step),
            _ => None,
        };
        let mut lines = Text::new();
        for (index, step) in steps.iter().enumerate() {
            let depth =
                std::iter::successors(step.parent, |&at| steps[at].parent).take(MAX_INDENT).count();
            let (style, sign) = match step.status {
                _ if here == Some(step.ids.own) => (HERE, '▶'),
                Status::Ok => (PLAIN, '✓'),
                Status::Error => (BAD, '✗'),
                _ => (DIM, '…'),
            };
            let source = if step.source == Source::Live {
                String::new()
            } else {
                format!(" ({})", step.source.word())
            };
            lines.push((
                style,
                format!("{sign}{:depth$} {index} {} {}{source}", "", step.kind.word(), step.name),
            ));
        }
        if let Some(Spot::Before(at)) = self.stop.map(|stop| stop.spot) {
            let (depth, seen) =
                (trail.around(at).skip(1).take(MAX_INDENT).count(), &trail.steps[at].sighting);
            lines.push((
                HERE,
                format!("▶{:depth$} {} {} {}", "", steps.len(), seen.kind.word(), seen.name),
            ));
        }
        lines
    }

    pub fn step(&self) -> Text {
        let Some(Spot::Before(at) | Spot::After(at)) = self.stop.map(|stop| stop.spot) else {
            return vec![(DIM, "No step is stopped.".into())];
        };
        let (seen, mut lines) = (&self.engine.trail.steps[at], Text::new());
        let orders = seen
            .key
            .as_ref()
            .map_or(self.engine.passing.get(&at), |key| self.engine.orders.get(key));
        if let Some(orders) = orders.filter(|_| seen.outcome.is_none()) {
            lines.extend(orders.edits.iter().map(|edit| (HERE, format!("edit: {edit}"))));
            lines.extend(orders.result.iter().map(|[result]| (HERE, format!("result: {result}"))));
            lines.extend(orders.fault.iter().map(|fault| (HERE, format!("fault: {fault}"))));
        }
        match &seen.outcome {
            Some(Ok(_)) => {
                lines.extend([(HEAD, "Result".into()), (PLAIN, pretty(&self.result(at)))])
            }
            Some(Err(error)) => lines.extend([(HEAD, "Error".into()), (BAD, error_text(error))]),
            None => {}
        }
        lines.extend([(HEAD, "Input".into()), (PLAIN, pretty(&seen.sighting.input))]);
        lines
    }

    /// In the form that sets it. An exchange's is only in the store.
    pub fn result(&self, at: usize) -> Value {
        let seen = &self.engine.trail.steps[at];
        let stored = self.steps().iter().find(|step| step.ids.own == seen.sighting.step);
        match (stored.and_then(Step::read_response), &seen.outcome) {
            (Some(response), _) if response.reply.tool_calls.is_empty() => {
                response.reply.text.into()
            }
            (Some(response), _) => {
                let calls = response
                    .reply
                    .tool_calls
                    .iter()
                    .map(|it| json!({ "tool": it.name, "args": it.arguments }));
                json!({ "text": response.reply.text, "tools": Value::from_iter(calls) })
            }
            (None, Some(Ok(output))) if !output.is_null() => output.clone(),
            _ => stored.map(|step| step.output.to_value()).unwrap_or_default(),
        }
    }

    /// Each role and its text: of the graph's state, or else of the latest model call.
    fn messages(&self) -> Vec<(String, String)> {
        if let Some(told) =
            self.answer("chat", "messages").and_then(|it| serde_json::from_value(it.clone()).ok())
        {
            return told;
        }
        let asked = match self.stop.map(|stop| stop.spot) {
            Some(Spot::Before(at)) => Some(&self.engine.trail.steps[at].sighting),
            _ => None,
        };
        let asked = asked.and_then(|it| Some(it.api?.request(&it.input).messages));
        let latest = || {
            let step = self.steps().iter().rfind(|step| step.kind == Kind::Llm)?;
            Some(inspect::prompt(step)?.messages.into_iter().chain(inspect::reply(step)).collect())
        };
        let messages: Vec<Message> = asked.or_else(latest).unwrap_or_default();
        messages.iter().map(|it| (it.role.clone(), message_text(it))).collect()
    }

    pub fn chat(&self) -> Text {
        let (mut lines, mut replies) = (Text::new(), 0..);
        for (role, text) in self.messages() {
            let own =
                (role == "assistant").then(|| self.rendered("replies", replies.next())).flatten();
            lines.extend([(HEAD, role), (PLAIN, own.unwrap_or(text))]);
        }
        lines
    }

    fn tool_calls(&self) -> Vec<inspect::ToolUse> {
        self.run.map(|run| inspect::tool_uses(run, None)).unwrap_or_default()
    }

    pub fn tools(&self) -> Text {
        let mut lines = Text::new();
        for (nth, used) in self.tool_calls().into_iter().enumerate() {
            if let Some(own) = self.rendered("tools", Some(nth)) {
                lines.push((PLAIN, own));
                continue;
            }
            lines.push((HEAD, shorten(&format!("{}({})", used.call.name, used.call.arguments))));
            lines.extend(
                used.result.map(|result| (PLAIN, format!("  {}", shorten(&plain(&result))))),
            );
            lines.extend(used.error.map(|error| (BAD, format!("  {}", shorten(&error)))));
        }
        lines
    }

    pub fn state(&self) -> Text {
        let (trail, mut lines) = (&self.engine.trail, Text::new());
        let Some(state) = &trail.state else { return lines };
        if let Some((node, update)) = &trail.update {
            lines.extend([
                (HEAD, format!("Update by {node}")),
                (HERE, shorten(&update.to_string())),
            ]);
        } else if !trail.changes.is_empty() {
            let side = |value: &Option<Value>| {
                value
                    .as_ref()
                    .map_or("nothing".into(), |it| clipped(&it.to_string(), MAX_CHANGE_CHARS))
            };
            lines.push((HEAD, "Last change".into()));
            lines.extend(
                trail.changes.iter().map(|it| {
                    (HERE, format!("{}: {} → {}", it.path, side(&it.old), side(&it.new)))
                }),
            );
        }
        lines.extend([
            (HEAD, "State".into()),
            (PLAIN, self.rendered("state", None).unwrap_or_else(|| pretty(state))),
        ]);
        lines
    }

    /// By namespace and key: what the graph's store holds, or else what the steps have shown of it.
    fn items(&self) -> BTreeMap<String, BTreeMap<String, Value>> {
        let mut spaces = BTreeMap::<_, BTreeMap<_, _>>::new();
        let mut note = |item: &Value, value: &Value| {
            let parts = item["namespace"]
                .as_array()
                .map(|parts| parts.iter().map(plain).collect::<Vec<_>>());
            let space = spaces.entry(parts.unwrap_or_default().join("/")).or_default();
            match value {
                Value::Null => space.remove(&plain(&item["key"])),
                value => space.insert(plain(&item["key"]), value.clone()),
            };
        };
        let whole = self.answer("chat", "memory").and_then(Value::as_array);
        whole.into_iter().flatten().for_each(|item| note(item, &item["value"]));
        for step in self
            .steps()
            .iter()
            .filter(|it| whole.is_none() && it.kind == Kind::Memory && it.status == Status::Ok)
        {
            let (input, output) = (step.input.to_value(), step.output.to_value());
            match &step.name[..] {
                "store.put" | "store.delete" => note(&input, &input["value"]),
                "store.get" => note(&input, &output),
                "store.search" => {
                    output.as_array().into_iter().flatten().for_each(|it| note(it, &it["value"]))
                }
                name => {
                    note(&json!({ "key": name }), if output.is_null() { &input } else { &output })
                }
            }
        }
        spaces.retain(|_, items| !items.is_empty());
        spaces
    }

    pub fn memory(&self) -> Text {
        if let Some(own) = self.rendered("store", None) {
            return vec![(PLAIN, own)];
        }
        let mut lines = Text::new();
        for (space, items) in self.items() {
            lines.push((HEAD, format!("{space}/")));
            lines.extend(items.iter().map(|(key, value)| (PLAIN, format!("  {key}: {value}"))));
        }
        lines
    }

    /// The lines around the frame's, its locals, and the stack.
    pub fn source(&self, height: usize) -> Text {
        let Some((stop, frame)) =
            self.stop.and_then(|stop| Some((stop, stop.frames.get(stop.frame)?)))
        else {
            return vec![(DIM, "None of the program's own code is stopped.".into())];
        };
        let (reach, code) = ((height / 5).max(1), std::fs::read(&frame.file).unwrap_or_default());
        let code = String::from_utf8_lossy(&code);
        let near =
            (1..).zip(code.lines()).filter(|(number, _)| frame.line.abs_diff(*number) <= reach);
        let mark = |is_here| if is_here { (HERE, '▶') } else { (PLAIN, ' ') };
        let numbered = |(number, text)| {
            let (style, sign) = mark(number == frame.line);
            (style, format!("{sign}{number:>3} {text}"))
        };
        let mut lines: Text = near.map(numbered).chain([(HEAD, "Locals".into())]).collect();
        let locals = stop.answers.get("locals").and_then(Value::as_object).into_iter().flatten();
        lines.extend(
            locals.map(|(name, value)| (PLAIN, format!(" {name} = {}", shorten(&plain(value))))),
        );
        lines.push((HEAD, "Stack".into()));
        for (at, frame) in stop.frames.iter().enumerate() {
            let (style, sign) = mark(at == stop.frame);
            lines.push((
                style,
                format!("{sign}{} {}:{}", frame.name, file_name(&frame.file), frame.line),
            ));
        }
        lines
    }

    /// Asks a plug-in to render what the panes hold.
    pub fn render_request(&self) -> Value {
        let replies = self
            .messages()
            .into_iter()
            .filter(|(role, _)| role == "assistant")
            .map(|(_, text)| text);
        json!({
            "do": "render", "state": self.engine.trail.state, "store": self.items(),
            "tools": self.tool_calls(), "replies": Value::from_iter(replies),
        })
    }

    fn answer(&self, to: &str, part: &str) -> Option<&Value> {
        self.stop?.answers.get(to)?.get(part).filter(|it| !it.is_null())
    }

    fn rendered(&self, part: &str, nth: Option<usize>) -> Option<String> {
        let answer = self.answer("render", part)?;
        nth.map_or(Some(answer), |nth| answer.get(nth))?.as_str().map(Into::into)
    }
}

pub fn file_name(path: &str) -> &str {
    path.rsplit(['/', '\\']).next().unwrap_or(path)
}

fn pretty(value: &Value) -> String {
    serde_json::to_string_pretty(value).unwrap_or_default()
}
