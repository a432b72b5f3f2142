//! Reads scenarios from a file or from code, and finds every mistake that needs no agent to run.

pub mod agent;
mod place;
pub mod standards;
pub mod tools;

use std::time::Duration;

use serde::Deserialize;
use serde_json::Value;
use wakeline_core::Result;
use wakeline_core::analysis::policy::Policy;
use wakeline_core::document::Document;
use wakeline_core::gate::MockOptions;
use wakeline_core::judge::Model;

use super::mcp::Server;
use agent::{Agent, Tuning, Variant};
pub use place::Place;
use standards::{Expectation, Metric};
use tools::Tool;

pub const VERSION: u64 = 1;
const TIMEOUT: Duration = Duration::from_secs(120);
const MAX_SECONDS: f64 = 86_400.0;
const MAX_COUNT: usize = 1000;
const KEYS: &[&str] = &[
    "name",
    "description",
    "agent",
    "turns",
    "user",
    "tools",
    "mcp",
    "mock",
    "policy",
    "expect_violation",
    "expect",
    "metrics",
    "judge",
    "variants",
    "timeout",
    "ignore",
];

pub struct Scenario {
    pub name: String,
    pub place: Place,
    pub agent: Agent,
    pub agent_place: Place,
    /// At least one, which has no name if none is written.
    pub variants: Vec<Variant>,
    pub turns: Vec<Scripted>,
    /// Goes on after the scripted turns.
    pub user: Option<User>,
    pub tools: Vec<Tool>,
    pub servers: Vec<(Server, Place)>,
    pub mock: MockOptions,
    pub policy: Option<Policy>,
    /// The rules that must be broken, where an empty name stands for any.
    pub violations: Vec<(String, Place)>,
    pub expect: Vec<Expectation>,
    pub metrics: Vec<Metric>,
    pub judge: Model,
    /// For each turn.
    pub timeout: Duration,
    pub ignore: Vec<String>,
}

pub struct Scripted {
    pub message: String,
    pub expect: Vec<Expectation>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a simulated user, with a `goal`")]
pub struct User {
    pub profile: Option<String>,
    pub goal: String,
    #[serde(default)]
    pub knowledge: Value,
    pub max_turns: Option<usize>,
    pub conversations: Option<usize>,
    #[serde(default)]
    pub model: Model,
}

/// With `has_function`, the agent is a function of the caller, whatever the document says.
pub fn scenarios(document: Document, has_function: bool) -> Result<Vec<Scenario>> {
    let top = Place::top(document)?;
    top.only(&[KEYS, &["scenarios"]].concat())?;
    let file = top.document.path().file_name().unwrap_or_default().to_string_lossy();
    let name = top.at("name").get::<Option<String>>()?;
    let Some(list) = top.member("scenarios") else {
        let name = name.unwrap_or(file.split(".wakeline.").next().unwrap_or_default().into());
        return Ok(vec![scenario(name, &top, &top, has_function)?]);
    };
    if list.get::<Vec<Value>>()?.is_empty() {
        return Err(list.mistake("the list is empty"));
    }
    let mut read = Vec::<Scenario>::new();
    for place in list.items() {
        place.only(KEYS)?;
        let name = place.member("name").ok_or_else(|| place.mistake("give it a `name`"))?;
        if read.iter().any(|earlier| *name.value() == earlier.name) {
            return Err(name.mistake("an earlier scenario has this name"));
        }
        read.push(scenario(name.get()?, &place, &top, has_function)?);
    }
    Ok(read)
}

/// What a scenario leaves out, it takes from the `top` of its file.
fn scenario(name: String, place: &Place, top: &Place, has_function: bool) -> Result<Scenario> {
    let member = |key| place.member(key).or_else(|| top.member(key));
    let linked = |key| member(key).map(Place::followed).transpose();
    let (agent, tuning, agent_place) = match linked("agent")? {
        _ if has_function => (Agent::Given, Tuning::default(), place.clone()),
        Some(place) => agent::read(&place).map(|(agent, tuning)| (agent, tuning, place))?,
        None => return Err(place.mistake("a scenario needs an `agent`")),
    };
    let named = member("variants").map_or(Ok(Vec::new()), |it| it.members())?.into_iter();
    let named = named.map(|(name, place)| agent::variant(name, place, &agent, &tuning));
    let mut variants = named.collect::<Result<Vec<_>>>()?;
    if variants.is_empty() {
        variants.push(Variant { name: None, tuning, place: agent_place.clone() });
    }
    let turns = member("turns").into_iter().flat_map(|turns| turns.items()).map(scripted);
    let (turns, user) = (turns.collect::<Result<Vec<_>>>()?, member("user").map(user).transpose()?);
    if turns.is_empty() && user.is_none() {
        return Err(place.mistake("a scenario needs `turns`, or a simulated `user`"));
    }
    let tools = linked("tools")?.map_or(Ok(Vec::new()), tools::read)?;
    let servers = member("mcp").into_iter().flat_map(|mcp| mcp.items()).map(tools::server);
    let policy = linked("policy")?.map(|it| Policy::at(&it.document, &it.pointer)).transpose()?;
    let timeout = member("timeout").map(|timeout| match timeout.get()? {
        seconds @ 0.001..=MAX_SECONDS => Ok(Duration::from_secs_f64(seconds)),
        _ => Err(timeout.mistake(format!("it is in seconds, above 0 and up to {MAX_SECONDS}"))),
    });
    Ok(Scenario {
        name,
        place: place.clone(),
        agent,
        agent_place,
        variants,
        turns,
        user,
        mock: mock(member("mock"), &tools)?,
        tools,
        servers: servers.collect::<Result<_>>()?,
        violations: violations(member("expect_violation"), policy.as_ref())?,
        policy,
        expect: standards::expectations(member("expect"))?,
        metrics: standards::metrics(member("metrics"))?,
        judge: member("judge").map_or(Ok(Model::default()), |judge| judge.get())?,
        timeout: timeout.unwrap_or(Ok(TIMEOUT))?,
        ignore: member("ignore").map_or(Ok(Vec::new()), |ignore| ignore.get())?,
    })
}

fn scripted(place: Place) -> Result<Scripted> {
    let mut said = place.clone();
    if place.value().is_object() {
        place.only(&["user", "expect"])?;
        said = place.member("user").ok_or_else(|| place.mistake("give what the `user` says"))?;
    }
    let message = match said.value() {
        Value::Number(number) => number.to_string(),
        _ => said.get()?,
    };
    Ok(Scripted { message, expect: standards::expectations(place.member("expect"))? })
}

fn user(place: Place) -> Result<User> {
    let user: User = place.get()?;
    for (key, count) in [("max_turns", user.max_turns), ("conversations", user.conversations)] {
        if count.is_some_and(|count| !(1..=MAX_COUNT).contains(&count)) {
            return Err(place.at(key).mistake(format!("it is from 1 to {MAX_COUNT}")));
        }
    }
    Ok(user)
}

fn mock(place: Option<Place>, tools: &[Tool]) -> Result<MockOptions> {
    let mut mock = MockOptions::default();
    if let Some(place) = place {
        place.only(&["llm", "judge", "user", "unmocked"])?;
        mock = place.get()?;
        mock.validate().map_err(|why| place.mistake(why))?;
    }
    let answers =
        tools.iter().filter_map(|it| Some((it.definition.name.clone(), it.mock.clone()?)));
    Ok(MockOptions { tools: answers.collect(), ..mock })
}

fn violations(place: Option<Place>, policy: Option<&Policy>) -> Result<Vec<(String, Place)>> {
    let Some(place) = place.filter(|place| *place.value() != false) else { return Ok(Vec::new()) };
    let policy = policy.ok_or_else(|| place.mistake("the scenario has no `policy`"))?;
    let rules: Vec<_> = policy.rules().collect();
    let named = |place: Place| {
        let name = if *place.value() == true { String::new() } else { place.get()? };
        match rules.iter().any(|rule| names_rule(&name, rule)) {
            true => Ok((name, place)),
            false => Err(place.unknown("rule", &name, &rules)),
        }
    };
    place.items().into_iter().map(named).collect()
}

/// `max_tool_calls` also names `max_tool_calls.search`.
pub fn names_rule(name: &str, rule: &str) -> bool {
    name.is_empty()
        || rule.strip_prefix(name).is_some_and(|it| it.is_empty() || it.starts_with('.'))
}
