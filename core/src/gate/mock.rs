//! Answers model calls and tools from what the user scripted.

use regex::Regex;
use serde::Deserialize;
use serde_json::{Value, json};

use super::answer::{Action, Answer, Cause};
use super::injection::Then;
use super::options::{MockOptions, Unmocked};
use super::question::Question;
use super::reply::{Asked, Reply};
use super::sample;
use crate::model::{Api, Kind, Part, Source, wildcard_matches};
use crate::wire::Request;
use crate::{Error, Result};

/// `None` if the mock has no say. The error is a miss.
type Decision = std::result::Result<Option<Answer>, String>;

pub struct Mock {
    model: Option<Model>,
    judge: Option<Model>,
    user: Option<Model>,
    tools: Vec<(String, Script<Tool>)>,
    unmocked: Unmocked,
    pub served: usize,
}

enum Model {
    Scripted {
        standing: Vec<(Regex, Reply)>,
        script: Script<Turn>,
    },
    /// Holds the tools that it has called, for a conversation whose history the provider keeps.
    Automatic(Vec<String>),
}

enum Turn {
    Reply(Box<Reply>),
    Function(u64),
}

/// `host` names an object in the user's process; `value` is that object, if it is plain data.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Tool {
    host: Option<u64>,
    #[serde(default, deserialize_with = "present")]
    value: Option<Value>,
    error: Option<String>,
}

struct Script<T> {
    items: Vec<T>,
    /// `None` if its one item serves for ever.
    next: Option<usize>,
}

impl<T> Script<T> {
    fn new(
        given: &Value,
        list: Option<&Vec<Value>>,
        parse: fn(&Value) -> Result<T>,
    ) -> Result<Self> {
        let items = list.map_or(std::slice::from_ref(given), |list| list).iter().map(parse);
        Ok(Self { items: items.collect::<Result<_>>()?, next: list.map(|_| 0) })
    }

    fn take(&mut self, question: &Question) -> std::result::Result<&T, String> {
        let at = self.next.unwrap_or(0);
        self.next = self.next.map(|next| next + 1);
        self.items.get(at).ok_or_else(|| {
            format!(
                "mock miss: the script for {} is used up: it has {}, and this is call {}\n  \
                 Add to it, or give one answer for every call",
                question.label(),
                self.items.len(),
                at + 1
            )
        })
    }
}

impl Mock {
    pub fn new(options: &MockOptions) -> Result<Self> {
        let tool: fn(&Value) -> Result<Tool> = |given| {
            Tool::deserialize(given)
                .map_err(|error| Error::Usage(format!("a tool's mock: {error}")))
        };
        let mut tools = Vec::new();
        for (name, given) in &options.tools {
            tools.push((name.clone(), Script::new(given, given["sequence"].as_array(), tool)?));
        }
        tools.sort_by_key(|(name, _)| name.contains('*'));
        let [model, judge, user] = [&options.llm, &options.judge, &options.user]
            .map(|given| given.as_ref().map(Model::new).transpose());
        let (model, judge, user) = (model?, judge?, user?);
        Ok(Self { model, judge, user, tools, unmocked: options.unmocked, served: 0 })
    }

    pub fn has_model(&self) -> bool {
        self.model.is_some()
    }

    pub fn answer(&mut self, question: &Question, serial: u64) -> Decision {
        let model = match question.kind {
            Kind::Judge => &mut self.judge,
            Kind::User => &mut self.user,
            _ => &mut self.model,
        };
        let answer = match (question.api(), model) {
            (Some(api), Some(model)) => Some(model.answer(api, question, serial)?),
            _ if question.kind == Kind::Tool => self.tool(question)?,
            _ => None,
        };
        self.served += usize::from(answer.is_some());
        Ok(answer)
    }

    fn tool(&mut self, question: &Question) -> Decision {
        let found = self.tools.iter_mut().find(|(name, _)| wildcard_matches(name, &question.name));
        let Some((_, script)) = found else {
            let refusal =
                || format!("mock miss: {} has no mock, and unmocked tools fail", question.label());
            return if self.unmocked == Unmocked::Fail { Err(refusal()) } else { Ok(None) };
        };
        let action = match script.take(question)? {
            Tool { error: Some(message), .. } => Action::raise(Cause::Fault, message),
            Tool { host: Some(_), value: None, .. } if question.is_remote => {
                return Err(out_of_reach(question));
            }
            &Tool { host: Some(host), .. } if !question.is_remote => {
                Action::Host { host, arguments: None }
            }
            Tool { value, .. } => Action::plain(value.clone().unwrap_or_default()),
        };
        Ok(Some(action.from(Source::Mock)))
    }

    /// What is left of the model's script.
    pub fn unused(&self) -> Vec<String> {
        let Some(Model::Scripted { script: Script { items, next: Some(next) }, .. }) = &self.model
        else {
            return Vec::new();
        };
        (*next..items.len()).map(|at| format!("scripted reply {}", at + 1)).collect()
    }
}

impl Model {
    fn new(given: &Value) -> Result<Self> {
        if *given == json!({ "auto": true }) {
            return Ok(Self::Automatic(Vec::new()));
        }
        let mut script =
            Script::new(given, given.as_array(), |given| match given["host"].as_u64() {
                Some(function) => Ok(Turn::Function(function)),
                None => Ok(Turn::Reply(Box::new(Reply::parse(given)?))),
            })?;
        let mut standing = Vec::new();
        for turn in std::mem::take(&mut script.items) {
            match &turn {
                Turn::Reply(reply) if let Some(when) = &reply.when => {
                    let literal = || Regex::new(&regex::escape(when));
                    let pattern = crate::text::pattern(when)?.map_or_else(literal, Ok);
                    let pattern = pattern.map_err(|error| Error::Usage(error.to_string()))?;
                    standing.push((pattern, Reply::clone(reply)));
                }
                _ => script.items.push(turn),
            }
        }
        Ok(Self::Scripted { standing, script })
    }

    fn answer(
        &mut self,
        api: Api,
        question: &Question,
        serial: u64,
    ) -> std::result::Result<Answer, String> {
        let asked = Asked::new(question, serial);
        let say = |reply: &Reply| Ok(reply.action(&asked).from(Source::Mock));
        if !api.converses() {
            return say(&Reply::default());
        }
        let request = api.request(&asked.request);
        let (standing, script) = match self {
            Self::Automatic(called) => {
                return say(&automatic(&request, api.output_schema(&asked.request), called));
            }
            Self::Scripted { standing, script } => (standing, script),
        };
        let last = last_text(&request);
        if let Some((_, reply)) = standing.iter().find(|(when, _)| when.is_match(&last)) {
            return say(reply);
        }
        if script.items.is_empty() && !standing.is_empty() {
            let start: String =
                crate::pipeline::redact::for_message(&last).chars().take(200).collect();
            return Err(format!("mock miss: no reply's `when` is in the last message: {start:?}"));
        }
        match *script.take(question)? {
            Turn::Reply(ref reply) => say(reply),
            Turn::Function(_) if question.is_remote => Err(out_of_reach(question)),
            Turn::Function(host) => {
                let arguments = json!({ "messages": request.messages, "tools": request.tools });
                let then = Then { asked, is_reply: true, fault: None, guarded: None };
                let action = Action::Host { host, arguments: Some(arguments) };
                Ok(Answer { then: Some(then), ..action.from(Source::Mock) })
            }
        }
    }
}

/// Calls the first offered tool that the conversation has not, and then answers.
fn automatic(request: &Request, schema: Option<&Value>, called: &mut Vec<String>) -> Reply {
    if request.previous_response_id.is_none() {
        let parts = request.messages.iter().flat_map(|message| &message.parts);
        let name = |part: &Part| {
            if let Part::ToolCall(call) = part { Some(call.name.clone()) } else { None }
        };
        *called = parts.filter_map(name).collect();
    }
    let mut reply = Reply::default();
    match request.tools.iter().find(|tool| tool.kind == "function" && !called.contains(&tool.name))
    {
        Some(tool) => {
            called.push(tool.name.clone());
            reply.tool = Some(tool.name.clone());
            reply.args = tool.parameters.as_ref().map(sample::sample).filter(Value::is_object);
        }
        None => {
            reply.text = schema.map_or("Done.".into(), |schema| sample::sample(schema).to_string())
        }
    }
    reply
}

fn last_text(request: &Request) -> String {
    let parts = request.messages.last().into_iter().flat_map(|message| &message.parts);
    let texts = parts.filter_map(|part| match part {
        Part::Text { content }
        | Part::ToolCallResponse { response: Value::String(content), .. } => Some(content.clone()),
        Part::ToolCallResponse { response, .. } => Some(response.to_string()),
        _ => None,
    });
    texts.collect::<Vec<_>>().join("\n")
}

fn out_of_reach(question: &Question) -> String {
    format!(
        "mock miss: {} is in a child process, which only mocks of plain data can answer",
        question.label()
    )
}

/// Null is a value too.
fn present<'de, D: serde::Deserializer<'de>>(
    given: D,
) -> std::result::Result<Option<Value>, D::Error> {
    Value::deserialize(given).map(Some)
}
