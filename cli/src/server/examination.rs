//! Diff and diagnosis, for the REST API and MCP.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Mutex, PoisonError};

use serde_json::{Value, json};
use wakeline_core::Error;
use wakeline_core::analysis::Examined;
use wakeline_core::analysis::diagnosis::{Diagnosis, Health, Pattern, diagnose};
use wakeline_core::analysis::diff::{Diff, Options, diff};
use wakeline_core::model::{RunId, RunSummary, Status};
use wakeline_core::store::Filter;

use super::Refusal;
use super::parameters::{Arguments, Parameter, Shape, optional, required};
use super::runs::Runs;
use crate::figures;

const MAX_REMEMBERED: usize = 20_000;

pub const PAIR: &[Parameter] = &[
    required("a", Shape::Text, "The first run: an id, a unique prefix of it, or latest"),
    required("b", Shape::Text, "The second run"),
    optional("step_a", Shape::Text, "Compare only this step of the first: 7, llm@2, tool:search"),
    optional("step_b", Shape::Text, "The step of the second, if it is another"),
    optional("ignore", Shape::Text, "Paths and /patterns/ to leave out, one to a line"),
];
pub const PERIOD: Parameter = optional("by", Shape::OneOf(&["day", "hour"]), "day if not given");

/// The health and the patterns of runs that have ended, by their id and number of steps.
#[derive(Default)]
pub struct Remembered(Mutex<HashMap<(RunId, u64), Brief>>);

type Brief = (Health, Vec<Pattern>);

pub fn diagnosis(runs: &Runs, name: &str) -> Result<Diagnosis, Refusal> {
    Ok(diagnose(&Examined::lean(&*runs.get(name)?)))
}

pub fn difference(runs: &Runs, given: &Arguments) -> Result<Diff, Refusal> {
    let read = |name| runs.get(given.text(name)).map(|run| Examined::lean(&run));
    let ignore = given.text("ignore").lines().map(str::trim).filter(|rule| !rule.is_empty());
    let options = Options {
        ignore: ignore.map(Into::into).collect(),
        steps: ["step_a", "step_b"]
            .iter()
            .filter_map(|name| given.get(name))
            .map(Into::into)
            .collect(),
        exact: false,
    };
    Ok(diff([&read("a")?, &read("b")?], &options)?)
}

/// Of the newest runs that have ended.
pub fn health_over_time(runs: &Runs, given: &Arguments) -> Result<Value, Refusal> {
    let (page, more) =
        runs.page(Filter { after: None, ..given.filter()? }, given.number("limit"))?;
    let format = if given.text("by") == "hour" { "%Y-%m-%dT%H:00" } else { "%Y-%m-%d" };
    let (mut periods, mut patterns) = (BTreeMap::<_, [u64; 4]>::new(), BTreeMap::new());
    for run in page.iter().filter(|run| run.root.status != Status::Running) {
        let (health, found) = match brief(runs, run) {
            Err(Error::UnknownRun { .. }) => continue,
            brief => brief?,
        };
        periods.entry(figures::local(run.root.started, format)).or_default()[health as usize] += 1;
        found.into_iter().for_each(|pattern| patterns.entry(pattern).or_insert((0, run.id)).0 += 1);
    }
    let period = |(key, [healthy, degraded, failed, unknown]): (String, [u64; 4])| json!({ "key": key, "healthy": healthy, "degraded": degraded, "failed": failed, "unknown": unknown });
    let mut patterns: Vec<_> = patterns.into_iter().collect();
    patterns.sort_by_key(|(_, (count, _))| std::cmp::Reverse(*count));
    let pattern =
        |(pattern, (count, latest))| json!({ "pattern": pattern, "runs": count, "latest": latest });
    Ok(json!({
        "periods": periods.into_iter().map(period).collect::<Value>(),
        "patterns": patterns.into_iter().map(pattern).collect::<Value>(),
        "limited": more.is_some(),
    }))
}

fn brief(runs: &Runs, run: &RunSummary) -> Result<Brief, Error> {
    let remembered = || runs.remembered.0.lock().unwrap_or_else(PoisonError::into_inner);
    let key = (run.id, run.totals.steps);
    if let Some(brief) = remembered().get(&key) {
        return Ok(brief.clone());
    }
    let diagnosis = diagnose(&Examined::lean(&runs.store().run(&run.id.to_string())?));
    let mut patterns: Vec<_> = diagnosis.significant().map(|finding| finding.pattern).collect();
    patterns.sort();
    patterns.dedup();
    let mut remembered = remembered();
    if remembered.len() >= MAX_REMEMBERED {
        remembered.clear();
    }
    remembered.insert(key, (diagnosis.health, patterns.clone()));
    Ok((diagnosis.health, patterns))
}
