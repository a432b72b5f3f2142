//! Writes a starting policy that good runs keep, with room to vary.

use serde_json::{Map, Value, json};

use crate::analysis::expect::{END, Measure, START, Subject};
use crate::analysis::run::Run;
use crate::{Result, document, model};

/// Limits are this many times the most that any of the runs used.
const HEADROOM: f64 = 1.5;

/// As YAML, or else as JSON.
pub fn draft(runs: &[model::Run], as_yaml: bool) -> Result<String> {
    let runs = runs.iter().map(|run| Ok(Subject::of(run)?.0)).collect::<Result<Vec<_>>>()?;
    let (mut calls, mut graph) = (Map::new(), Map::from_iter([(START.into(), json!([]))]));
    for run in &runs {
        let made: Vec<_> = run.tool_calls().iter().map(|step| &step.name[..]).collect();
        let asked = asked(run);
        for names in [&made, &asked] {
            for name in names {
                let most = limit(names.iter().filter(|other| *other == name).count() as f64);
                let known = calls.entry(*name).or_insert(0.into());
                *known = most.max(known.as_u64().unwrap_or(0)).into();
            }
        }
        link(&mut graph, &made);
        if !asked.is_empty() {
            link(&mut graph, &asked);
        }
    }
    let most = |measure: Measure| {
        runs.iter().try_fold(0.0, |most, run| Some(measure.known(run)?.max(most)))
    };
    let mut policy = json!({
        "version": 1,
        "allowed_tools": Vec::from_iter(calls.keys()),
        "max_llm_calls": most(Measure::LlmCalls).map(limit),
        "max_tool_calls": (!calls.is_empty()).then_some(&calls),
        "max_tokens": most(Measure::Tokens).map(limit),
        "max_cost_usd": most(Measure::CostUsd).map(|usd| (usd * HEADROOM * 1e6).ceil() / 1e6),
        "transitions": (!calls.is_empty()).then_some(graph),
    });
    policy.as_object_mut().into_iter().for_each(|it| it.retain(|_, rule| !rule.is_null()));
    if !as_yaml {
        return Ok(format!("{policy:#}\n"));
    }
    let about = format!("# A draft: each limit is {HEADROOM} times what was used.");
    Ok(format!("{about}\n{}", document::to_yaml(&policy)?))
}

/// The guard also sees the calls that the model asks for, such as one that only carries an answer.
fn asked(run: &Run) -> Vec<&str> {
    let replies = run.model_calls().into_iter().filter_map(|step| step.llm.as_ref());
    replies.flat_map(|llm| &llm.tool_calls).map(|call| &call.name[..]).collect()
}

fn link(graph: &mut Map<String, Value>, names: &[&str]) {
    for pair in [&[START], names, &[END]].concat().windows(2) {
        if let Value::Array(next) = graph.entry(pair[0]).or_insert(json!([]))
            && !next.contains(&pair[1].into())
        {
            next.push(pair[1].into());
        }
    }
}

fn limit(used: f64) -> u64 {
    (used * HEADROOM).ceil() as u64
}
