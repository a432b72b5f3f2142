//! The tools of a conversation: those that are written, and those that MCP servers list.

use std::sync::{Arc, OnceLock};

use serde_json::{Value, json};
use wakeline_core::gate::Action;
use wakeline_core::model::{Capture, Kind, Payload, Status, ToolDefinition, wildcard_matches};
use wakeline_core::record::{self, Begun, Ending, Scope, Site};
use wakeline_core::results::Problem;
use wakeline_core::text::nearest;

use super::process::Halt;
use super::read::Scenario;
use super::read::agent::Agent;

/// What the servers listed, once for all conversations.
pub type Listed = OnceLock<Result<Vec<Value>, Problem>>;

pub fn definitions(
    scenario: &Scenario,
    listed: &Listed,
    scope: Scope,
    halt: &Halt,
) -> Result<Vec<ToolDefinition>, Problem> {
    let described = |tool: Value| ToolDefinition {
        kind: "function".into(),
        name: tool["name"].as_str().unwrap_or_default().into(),
        description: tool["description"].as_str().map(Into::into),
        parameters: tool.get("inputSchema").cloned(),
    };
    let mut tools: Vec<_> =
        list(scenario, listed, scope, halt)?.into_iter().map(described).collect();
    let served = tools.len();
    for written in &scenario.tools {
        let own = written.definition.clone();
        let is_served = tools[..served].iter().any(|it| wildcard_matches(&own.name, &it.name));
        if let Some(tool) = tools.iter_mut().find(|tool| tool.name == own.name) {
            tool.description = own.description.or(tool.description.take());
            tool.parameters = own.parameters.or(tool.parameters.take());
            continue;
        }
        // Any other agent may have tools of its own.
        let is_stray = matches!(scenario.agent, Agent::Endpoint)
            && !scenario.servers.is_empty()
            && own.description.is_none()
            && own.parameters.is_none();
        if is_stray && !is_served {
            let nearest = nearest(&own.name, tools.iter().map(|tool| &tool.name[..]));
            let hint = nearest.map(|name| format!(". Did you mean `{name}`?")).unwrap_or_default();
            let why = format!("no MCP server lists a tool `{}`{hint}", own.name);
            return Err(written.place.problem("mcp", why));
        }
        tools.push(own);
    }
    Ok(tools)
}

/// Listing is a step that a replay answers, so that it needs no server.
fn list(
    scenario: &Scenario,
    listed: &Listed,
    scope: Scope,
    halt: &Halt,
) -> Result<Vec<Value>, Problem> {
    let Some((_, place)) = scenario.servers.first() else { return Ok(Vec::new()) };
    let site = Arc::new(Site { replay: true, ..Site::new(Kind::Step, "list MCP tools") });
    let Begun { scope, answer } = record::begin(Some(scope), &site, Capture::default, None);
    let ask = || {
        let lists = scenario.servers.iter().map(|(server, place)| {
            let failed = |why| place.problem("mcp", format!("the MCP server {why}"));
            server.tools(&place.folder(), halt).map_err(failed)
        });
        Ok(lists.collect::<Result<Vec<_>, _>>()?.concat())
    };
    let tools = match answer.map(|answer| answer.action) {
        Some(Action::Return(recorded)) => {
            Ok(recorded.value.as_array().cloned().unwrap_or_default())
        }
        Some(Action::Raise { message, .. }) => Err(place.problem("mcp", message)),
        _ => listed.get_or_init(ask).clone(),
    };
    scope.end(match &tools {
        Ok(tools) => {
            Ending { output: Capture::Ready(Payload::of(tools)), ..Ending::new(Status::Ok) }
        }
        Err(problem) => {
            let error = Payload::of(&json!({ "type": "McpError", "message": problem.message }));
            Ending { error, ..Ending::new(Status::Error) }
        }
    });
    tools
}
