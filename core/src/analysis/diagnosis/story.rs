//! A run as what was told, said and done, in order. It reads the same whether a tool call was
//! recorded, inferred, imported, or is only a result in a later request.

use std::borrow::Cow;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use serde_json::Value;

use super::language::{Effect, PASSING, Phrase, effect, head, phrase};
use super::verdict;
use crate::analysis::run::{Llm, Message, Run, Step, ToolCall, describe_error};
use crate::analysis::traits::{digest, hash};
use crate::analysis::value::{structured, text};
use crate::model::{Kind, Source, Status};
use crate::query::inspect::plain;

/// A result is looked for among this many of the calls that wait for one.
const MAX_WAITING: usize = 256;

static FAILURE: Phrase = phrase!(
    r"^[\s\[(<*]*(observation:\s*)?((tool|api|http|fatal|internal|server|an?)[ _])?",
    r"(\w*(error|exception)\s*([:\]>(!-]|\d{3}|$|occurred|executing|while|calling|in )|",
    r"failed( to\b|:|\.?$)|failure:|traceback \(|exit ?code:? *[1-9]|permission denied|",
    r"(http )?[45]\d\d (bad|unauth|forbid|not found|too many|internal|service|gateway))",
);
static NOTHING: Phrase = phrase!(
    r"^\s*(none|null|not found|no (\w+ ){0,3}(results?|match\w*|found|data|records?)\b.{0,60})?\.?\s*$"
);

pub struct Story<'a> {
    pub run: &'a Run,
    pub events: Vec<Event<'a>>,
    pub turns: Vec<Turn<'a>>,
    pub uses: Vec<Use<'a>>,
    pub is_hashed: bool,
}

pub enum Event<'a> {
    /// A person's message, with the step that was first sent it.
    User(Option<usize>, Cow<'a, str>),
    /// Anything else that the model may have been given, other than its own words.
    Context(Cow<'a, str>),
    Turn(usize),
    Use(usize),
}

/// A model call that was answered.
pub struct Turn<'a> {
    pub step: &'a Step,
    pub llm: &'a Llm,
    /// The `agent` step that it belongs to.
    pub agent: Option<usize>,
    /// The digests of its messages.
    pub sent: Vec<u64>,
}

/// A call of a tool or of memory, with its result.
pub struct Use<'a> {
    pub step: usize,
    pub name: &'a str,
    pub arguments: &'a Value,
    pub result: Cow<'a, Value>,
    pub outcome: Outcome,
    pub effect: Effect,
    /// The step of the model call that asked for it.
    pub asker: Option<usize>,
    pub agent: Option<usize>,
    /// The same for the same call by the same agent.
    pub call: u64,
}

#[derive(PartialEq)]
pub enum Outcome {
    Fine,
    Empty,
    Failed(String),
}

#[derive(Default)]
struct Reader<'a> {
    digests: HashMap<*const Message, u64>,
    /// Messages, and whole beginnings of conversations, that were read.
    seen: HashSet<u64>,
    waiting: Vec<(usize, &'a ToolCall)>,
    effects: HashMap<&'a str, Effect>,
}

impl<'a> Story<'a> {
    pub fn of(run: &'a Run) -> Self {
        let is_hashed = run.is_structure_only();
        let mut story =
            Self { run, events: Vec::new(), turns: Vec::new(), uses: Vec::new(), is_hashed };
        if is_hashed {
            return story;
        }
        let (mut reader, mut agents) = (Reader::default(), Vec::<Option<usize>>::new());
        let mut holds_call = vec![false; run.steps.len()];
        for step in run.steps.iter().rev() {
            if let Some(parent) = step.parent {
                holds_call[parent] |= holds_call[step.index] || step.kind == Kind::Llm;
            }
        }
        story.events.push(Event::Context(text(&run.input)));
        for step in &run.steps {
            // A tool that calls a model holds a conversation of its own.
            let owns = |at: usize| matches!(run.steps[at].kind, Kind::Agent | Kind::Tool);
            let agent = step.parent.and_then(|at| if owns(at) { Some(at) } else { agents[at] });
            agents.push(agent);
            match (&step.llm, step.kind) {
                _ if step.is_aside() || verdict::is_record(step) => {}
                (Some(_), _) if holds_call[step.index] => {}
                (Some(llm), _) => story.add_turn(step, llm, agent, &mut reader),
                (_, Kind::Tool | Kind::Memory) => story.add_step(step, agent, &mut reader),
                _ => {
                    let output = (!holds_call[step.index]).then_some(&step.output);
                    let values = [&step.input].into_iter().chain(output);
                    story.events.extend(values.map(|value| Event::Context(text(value))));
                }
            }
        }
        story
    }

    pub fn has_content(&self) -> bool {
        let holds = |step: &Step| match &step.llm {
            // A span without its messages is still given bodies, for its model and its usage.
            Some(llm) if step.source == Some(Source::Imported) => {
                llm.has_reply() || !llm.messages.is_empty()
            }
            _ => !step.input.is_null() || !step.output.is_null(),
        };
        let is_own = |step: &&Step| !step.is_aside() && !verdict::is_record(step);
        !self.is_hashed && self.run.steps.iter().filter(is_own).any(holds)
    }

    fn add_turn(
        &mut self,
        step: &'a Step,
        llm: &'a Llm,
        agent: Option<usize>,
        reader: &mut Reader<'a>,
    ) {
        let sent: Vec<_> = llm.messages.iter().map(|message| reader.digest(message)).collect();
        let news =
            llm.messages.iter().rposition(|it| it.role == "assistant").map_or(0, |at| at + 1);
        let mut beginning = 0;
        for (at, (message, &digest)) in llm.messages.iter().zip(&sent).enumerate() {
            beginning = hash((beginning, digest));
            // A person may say "yes" twice, but a retry tells nothing new.
            let is_repeated = at >= news && reader.seen.insert(beginning);
            if reader.seen.insert(digest) || is_repeated {
                self.add_message(message, step.index, agent, reader);
            }
        }
        if reader.seen.insert(Arc::as_ptr(&llm.tools).addr() as u64) {
            let offered = llm.tools.iter().flat_map(|tool| {
                tool.description.iter().map(Cow::from).chain(tool.parameters.iter().map(text))
            });
            self.events.extend(offered.map(Event::Context));
        }
        // An embedding has no messages, and no reply.
        if step.status == Status::Ok
            && (llm.has_reply() || !llm.messages.is_empty() && !is_embedding(step))
        {
            reader.waiting.extend(llm.tool_calls.iter().map(|call| (step.index, call)));
            reader.waiting.drain(..reader.waiting.len().saturating_sub(MAX_WAITING));
            self.events.push(Event::Turn(self.turns.len()));
            self.turns.push(Turn { step, llm, agent, sent });
        }
    }

    fn add_message(
        &mut self,
        message: &'a Message,
        step: usize,
        agent: Option<usize>,
        reader: &mut Reader<'a>,
    ) {
        for part in &message.parts {
            let said = text(&part["content"]);
            match (part["type"].as_str().unwrap_or_default(), message.role.as_str()) {
                ("tool_call_response", _) => {
                    let (id, response) = (part["id"].as_str(), &part["response"]);
                    let is_it =
                        |call: &ToolCall| call.id.as_deref() == id || Some(&*call.name) == id;
                    match reader.take(is_it) {
                        Some((asker, call)) => {
                            let what = (&*call.name, &call.arguments, response);
                            self.add_use(asker, what, None, (Some(asker), agent), reader);
                        }
                        None => self.events.push(Event::Context(text(response))),
                    }
                }
                // What it said before this run began was not its invention here.
                ("text" | "tool_call", "assistant") if self.turns.is_empty() => {
                    self.events.extend([said, text(&part["arguments"])].map(Event::Context));
                }
                ("text", "assistant") => {}
                ("text", _) if verdict::is_feedback(&said) => {}
                // An agent without tool calling is told of a failed action in a user's message.
                ("text", "user")
                    if !self.turns.is_empty() && FAILURE.is_match(head(&said, 200)) =>
                {
                    let asker = self.turns.last().map_or(step, |turn| turn.step.index);
                    let action = &self.run.steps[asker].output;
                    let what =
                        (message.name.as_deref().unwrap_or("the action"), action, &part["content"]);
                    self.add_use(asker, what, None, (Some(asker), agent), reader);
                }
                ("text", "user") => self.events.push(Event::User(Some(step), said)),
                ("text", _) => self.events.push(Event::Context(said)),
                ("blob" | "reasoning" | "tool_call", _) => {}
                _ => self.events.push(Event::Context(text(part))),
            }
        }
    }

    fn add_step(&mut self, step: &'a Step, agent: Option<usize>, reader: &mut Reader<'a>) {
        let is_same = |call: &ToolCall| digest(&call.arguments) == digest(&step.input);
        let asked = (reader.take(|call| call.name == step.name && is_same(call)))
            .or_else(|| reader.take(|call| call.name == step.name))
            .or_else(|| reader.take(|call| step.kind == Kind::Tool && is_same(call)));
        if matches!(step.status, Status::Ok | Status::Error) {
            let error = (step.status == Status::Error).then(|| {
                describe_error(step.error.as_ref()).unwrap_or_else(|| plain(&step.output))
            });
            let what = (&*step.name, &step.input, &step.output);
            self.add_use(step.index, what, error, (asked.map(|it| it.0), agent), reader);
        }
    }

    fn add_use(
        &mut self,
        step: usize,
        (name, arguments, result): (&'a str, &'a Value, &'a Value),
        error: Option<String>,
        (asker, agent): (Option<usize>, Option<usize>),
        reader: &mut Reader<'a>,
    ) {
        let result = structured(result);
        let outcome = match error.or_else(|| failure(&result)) {
            Some(error) => Outcome::Failed(error),
            None if is_empty(&result) => Outcome::Empty,
            None => Outcome::Fine,
        };
        let effect = match self.run.steps[step].kind {
            Kind::Memory if arguments.get("write").is_some() => Effect::Changes,
            Kind::Memory if name.starts_with("store.") && name.ends_with("get") => Effect::Reads,
            _ => *reader.effects.entry(name).or_insert_with(|| effect(name)),
        };
        let call = hash((agent, name, digest(arguments)));
        self.events.push(Event::Use(self.uses.len()));
        self.uses.push(Use { step, name, arguments, result, outcome, effect, asker, agent, call });
    }
}

impl<'a> Reader<'a> {
    fn digest(&mut self, message: &Arc<Message>) -> u64 {
        let parts =
            || message.parts.iter().fold(hash(&message.role), |sum, it| hash((sum, digest(it))));
        *self.digests.entry(Arc::as_ptr(message)).or_insert_with(parts)
    }

    /// The first fitting call of the latest reply that has one.
    fn take(&mut self, fits: impl Fn(&ToolCall) -> bool) -> Option<(usize, &'a ToolCall)> {
        let latest = self.waiting.iter().rfind(|(_, call)| fits(call))?.0;
        let at = self.waiting.iter().position(|(asker, call)| *asker == latest && fits(call))?;
        Some(self.waiting.remove(at))
    }
}

impl Use<'_> {
    pub fn error(&self) -> Option<&str> {
        if let Outcome::Failed(error) = &self.outcome { Some(error) } else { None }
    }

    pub fn may_pass(&self) -> bool {
        self.error().is_some_and(|error| PASSING.is_match(head(error, 300)))
    }

    /// The same for the same result.
    pub fn ending(&self) -> u64 {
        self.error().map_or_else(|| digest(&self.result), hash)
    }

    /// The call and what came of it, for a quote.
    pub fn told(&self) -> String {
        let result = self.error().map_or_else(|| plain(&self.result), str::to_owned);
        let arguments = crate::text::clipped(&self.arguments.to_string(), 100);
        format!("{}({arguments}) → {result}", self.name)
    }
}

fn is_embedding(step: &Step) -> bool {
    let output = &step.output;
    ["embeddings", "embedding"].iter().any(|key| output.get(key).is_some())
        || output["data"][0].get("embedding").is_some()
        || output[0].is_number()
        || output[0][0].is_number()
}

/// What a result says went wrong, for tools that report errors instead of raising them.
fn failure(result: &Value) -> Option<String> {
    let is_set = |value: &Value| !is_empty(value) && *value != false && *value != 0;
    let has_failed = match result {
        Value::String(text) => FAILURE.is_match(head(text, 200)),
        Value::Object(members) => members.iter().any(|(key, value)| match key.as_str() {
            "error" | "is_error" | "isError" | "exception" => is_set(value),
            "errors" => value.is_array() && is_set(value),
            "success" | "ok" => *value == false,
            // A record that was looked up may have a status of its own, and has more members.
            "status" => members.len() <= 3 && ["error", "failure"].iter().any(|it| value == it),
            "status_code" | "statusCode" => value.as_u64().is_some_and(|code| code >= 400),
            "exit_code" | "exitCode" | "returncode" => value.is_number() && *value != 0,
            _ => false,
        }),
        _ => false,
    };
    has_failed.then(|| head(&plain(result), 2000).into())
}

fn is_empty(result: &Value) -> bool {
    match result {
        Value::Null => true,
        Value::String(text) => text.len() < 120 && NOTHING.is_match(text),
        Value::Array(items) => items.is_empty(),
        Value::Object(members) => {
            let is_list = |(key, value): (&String, &Value)| {
                ["results", "hits", "items", "matches", "data", "documents", "rows"]
                    .contains(&&**key)
                    && value.as_array().is_some_and(Vec::is_empty)
            };
            members.values().all(|it| it.is_null() || it.as_array().is_some_and(Vec::is_empty))
                || members.len() <= 4 && members.iter().any(is_list)
        }
        _ => false,
    }
}
