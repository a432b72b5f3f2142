//! The agent under test as it is written, and its variants.

use std::collections::BTreeMap;

use serde_json::{Map, Value};
use wakeline_core::Result;
use wakeline_core::judge::Model;

use super::Place;
use crate::scenario::process::Words;

pub const COMMAND_KEYS: &[&str] = &["command", "input", "env"];
pub const FUNCTION_KEYS: &[&str] = &["function", "env"];
pub const MODEL_KEYS: &[&str] = &["endpoint", "model", "prompt", "key", "headers", "settings"];
const EDIT_KEYS: &[&str] = &["model", "prompt", "settings"];

#[derive(Clone)]
pub enum Agent {
    /// Started once for each turn.
    Command { words: Words, takes_json: bool },
    /// In a process of its own for each conversation.
    Function { file: std::path::PathBuf, name: String },
    /// A function of the test that runs the scenario.
    Given,
    /// A model, whose tool calls are answered here.
    Endpoint,
}

/// What an agent is run with. A variant's lies over its agent's.
#[derive(Clone, Default)]
pub struct Tuning {
    pub model: Model,
    pub prompt: Option<String>,
    pub env: BTreeMap<String, String>,
}

pub struct Variant {
    pub name: Option<String>,
    pub tuning: Tuning,
    pub place: Place,
}

pub fn read(place: &Place) -> Result<(Agent, Tuning)> {
    place.only(&[COMMAND_KEYS, &["function"], MODEL_KEYS].concat())?;
    let (agent, keys) = if let Some(command) = place.member("command") {
        let words: Words = command.get()?;
        if words.is_empty() {
            return Err(command.mistake("it is empty"));
        }
        let takes_json = match place.at("input").get::<Option<String>>()?.as_deref() {
            None | Some("text") => false,
            Some("json") => true,
            Some(other) => return Err(place.at("input").unknown("word", other, &["text", "json"])),
        };
        (Agent::Command { words, takes_json }, COMMAND_KEYS)
    } else if let Some(function) = place.member("function") {
        (self::function(&function)?, FUNCTION_KEYS)
    } else if place.member("endpoint").or(place.member("model")).is_some() {
        (Agent::Endpoint, MODEL_KEYS)
    } else {
        return Err(
            place.mistake("an agent is a `command`, a `function`, an `endpoint` or a `model`")
        );
    };
    fitting(place, keys, "")?;
    let mut tuning = tuning(place, false)?;
    if tuning.model.url.is_some() {
        tuning.model.model.get_or_insert("default".into());
    }
    Ok((agent, tuning))
}

fn function(place: &Place) -> Result<Agent> {
    let written: String = place.get()?;
    let is_source = |file: &str| {
        let extension = file.rsplit('.').next().unwrap_or_default();
        ["py", "js", "mjs", "cjs", "ts", "mts", "cts"].contains(&extension)
    };
    let parts = written.rsplit_once(':').filter(|(file, name)| is_source(file) && !name.is_empty());
    let (file, name) =
        parts.ok_or_else(|| place.mistake("write it as agent.py:reply or agent.mjs:reply"))?;
    match place.folder().join(file) {
        file if file.is_file() => Ok(Agent::Function { file, name: name.into() }),
        _ => Err(place.mistake(format!("there is no file {}", place.beside(file).display()))),
    }
}

pub fn variant(name: String, place: Place, agent: &Agent, base: &Tuning) -> Result<Variant> {
    if place.value().is_null() {
        return Ok(Variant { name: Some(name), tuning: base.clone(), place });
    }
    place.only(&[MODEL_KEYS, &["env"]].concat())?;
    match agent {
        Agent::Endpoint => fitting(&place, MODEL_KEYS, "")?,
        Agent::Given => fitting(&place, EDIT_KEYS, ". Take the rest from its `variant` argument")?,
        _ => fitting(&place, &[EDIT_KEYS, &["env"]].concat(), ". Give it the rest in `env`")?,
    }
    let own = tuning(&place, base.model.url.is_some())?;
    let tuning = Tuning {
        model: own.model.or(&base.model),
        prompt: own.prompt.or(base.prompt.clone()),
        env: base.env.clone().into_iter().chain(own.env).collect(),
    };
    Ok(Variant { name: Some(name), tuning, place })
}

fn fitting(place: &Place, keys: &[&str], advice: &str) -> Result<()> {
    let is_unfit = |(key, _): &(String, Place)| {
        !keys.contains(&key.as_str()) && !matches!(key.as_str(), "version" | "$schema")
    };
    place.members()?.into_iter().find(is_unfit).map_or(Ok(()), |(_, place)| {
        Err(place.mistake(format!("this kind of agent takes only {}{advice}", keys.join(", "))))
    })
}

fn tuning(place: &Place, has_endpoint: bool) -> Result<Tuning> {
    let text = |key| place.at(key).get::<Option<String>>();
    let texts = |key| -> Result<BTreeMap<_, _>> {
        let plain = |value: Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let given = place.at(key).get::<Option<Map<_, _>>>()?.unwrap_or_default();
        Ok(given.into_iter().map(|(name, value)| (name, plain(value))).collect())
    };
    let url = text("endpoint")?;
    if url
        .as_ref()
        .is_some_and(|url| !["http://", "https://", "${"].iter().any(|it| url.starts_with(it)))
    {
        return Err(place.at("endpoint").mistake("it must be an http(s) URL"));
    }
    // An endpoint speaks OpenAI's API, whatever its model is called.
    let named = |name: String| match (has_endpoint || url.is_some()) && name.starts_with("claude") {
        true => format!("openai:{name}"),
        false => name,
    };
    let model = Model {
        model: text("model")?.map(named),
        url,
        key: text("key")?,
        headers: texts("headers")?,
        settings: place.at("settings").get::<Option<_>>()?.unwrap_or_default(),
        ..Model::default()
    };
    Ok(Tuning { model, prompt: text("prompt")?, env: texts("env")? })
}
