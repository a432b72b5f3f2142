//! Holds a turn or a conversation against expectations, and its tool calls against their tools.

use serde_json::json;
use wakeline_core::Result;
use wakeline_core::analysis::expect::{Check, Host, Subject};
use wakeline_core::model::{Kind, Run, Source, ToolDefinition, wildcard_matches};
use wakeline_core::results::Problem;
use wakeline_core::text::is_slip_for;

use super::read::Scenario;
use super::read::standards::Expectation;

pub fn problems(
    scenario: &Scenario,
    run: &Run,
    expect: &[Expectation],
    tools: Option<&[ToolDefinition]>,
    host: &Host,
) -> Result<Vec<Problem>> {
    let (subject, mut problems) = (Subject::of(run)?, Vec::new());
    // After a blank line comes the run's outline, which the report has in its own form.
    let failure = |check: &Check| {
        Ok(subject.judge(check, host)?.map(|it| it.split("\n\n").next().unwrap_or("").to_owned()))
    };
    for Expectation { check, place } in expect {
        problems.extend(failure(check)?.map(|why| place.problem("expect", why)));
    }
    let calls = || run.steps.iter().filter(|step| step.kind == Kind::Tool);
    for ToolDefinition { name, parameters, .. } in tools.unwrap_or_default() {
        let written = scenario.tools.iter().find(|tool| tool.definition.name == *name);
        let place = written.map_or(&scenario.place, |tool| &tool.place);
        let own = || calls().filter(|step| wildcard_matches(name, &step.name));
        if written.is_some_and(|it| it.mock.is_some())
            && own().any(|it| it.source == Source::Inferred)
        {
            let why =
                format!("{name} really ran: a tool can be mocked only if it is marked with `tool`");
            problems.push(place.problem("mock", why));
        }
        let ran = calls().filter(|step| matches!(step.source, Source::Live | Source::Inferred));
        let mut unknown = ran
            .map(|step| &step.name[..])
            .filter(|ran| tools.unwrap_or_default().iter().all(|it| it.name != *ran));
        if written.is_some_and(|it| it.mock.is_some())
            && own().next().is_none()
            && let Some(meant) = unknown.find(|ran| is_slip_for(name, ran))
        {
            let why =
                format!("{meant} really ran, and nothing called {name}. If both exist, list both");
            problems.push(place.problem("mock", why));
        }
        // A mask need not fit where the real value did, and no arguments are null in JavaScript.
        let is_plain =
            own().all(|it| it.input.masks().next().is_none() && it.input.to_value().is_object());
        let all = json!({ "input": { "schema": parameters } });
        let check = json!({ "steps": { "selector": format!("tool:{name}"), "all": all } });
        if parameters.is_some()
            && own().next().is_some()
            && is_plain
            && let Ok(check) = serde_json::from_value(check)
        {
            problems.extend(failure(&check)?.map(|why| place.problem("arguments", why)));
        }
    }
    Ok(problems)
}
