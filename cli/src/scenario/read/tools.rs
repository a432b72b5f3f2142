//! A scenario's tools: what a model is told of each, and what its mock answers.

use serde_json::{Value, json};
use wakeline_core::Result;
use wakeline_core::analysis::expect::Content;
use wakeline_core::model::ToolDefinition;

use super::Place;
use crate::scenario::mcp::Server;

const ANSWERS: &[&str] = &["returns", "error", "sequence"];

pub struct Tool {
    pub definition: ToolDefinition,
    /// As the gate takes it.
    pub mock: Option<Value>,
    pub place: Place,
}

/// A file of tools has them under `tools`.
pub fn read(mut place: Place) -> Result<Vec<Tool>> {
    if place.pointer.is_empty() {
        place.only(&["tools"])?;
        place = place.at("tools");
    }
    place.members()?.into_iter().map(|(name, place)| tool(name, place)).collect()
}

fn tool(name: String, place: Place) -> Result<Tool> {
    place.only(&[&["description", "parameters"], ANSWERS].concat())?;
    let parameters = place.member("parameters");
    if let Some(schema) = &parameters {
        schema.members()?;
        serde_json::from_value::<Content>(json!({ "schema": schema.value() }))
            .map_err(|why| schema.mistake(why))?;
    }
    let definition = ToolDefinition {
        kind: "function".into(),
        name,
        description: place.at("description").get()?,
        parameters: parameters.map(|schema| schema.value().clone()),
    };
    Ok(Tool { definition, mock: answer(&place)?, place })
}

fn answer(place: &Place) -> Result<Option<Value>> {
    let given: Vec<_> = ANSWERS.iter().filter(|key| place.value().get(key).is_some()).collect();
    let item = |item: Place| {
        item.only(&["returns", "error"])?;
        answer(&item)?.ok_or_else(|| item.mistake("give `returns` or `error`"))
    };
    Ok(Some(match given[..] {
        [] => return Ok(None),
        [&"returns"] => json!({ "value": place.at("returns").value() }),
        [&"error"] => json!({ "error": place.at("error").get::<String>()? }),
        [_] => {
            let items = place.at("sequence").items().into_iter().map(item);
            json!({ "sequence": items.collect::<Result<Value>>()? })
        }
        _ => return Err(place.mistake("give one of `returns`, `error` and `sequence`")),
    }))
}

pub fn server(place: Place) -> Result<(Server, Place)> {
    let server: Server = place.get()?;
    match (&server.command, &server.url) {
        (Some(words), None) if !words.is_empty() => Ok((server, place)),
        (None, Some(_)) => Ok((server, place)),
        _ => Err(place.mistake("give the server's `command` or its `url`")),
    }
}
