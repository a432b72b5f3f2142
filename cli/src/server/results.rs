//! The results of `check`, `scan` and `test`, as the API gives them.

use serde_json::{Value, json};
use wakeline_core::results::{self, Results};
use wakeline_core::store::Filter;

use super::Response;
use super::routes::{Answer, Call};

/// How many of the newest results a filter looks through.
const MAX_SEARCHED: u64 = 1000;

pub fn list(Call { app, given, .. }: &Call) -> Answer {
    let (limit, run) = (given.number("limit"), given.get("run"));
    let is_filtered = ["command", "name", "run"].iter().any(|name| given.get(name).is_some());
    let filter = Filter {
        limit: Some(if is_filtered { MAX_SEARCHED } else { limit as u64 }),
        // Results are kept after the runs that they judge.
        since: run.map(|id| app.runs.get(id)).transpose()?.map(|run| run.summary.root.started),
        ..Filter::default()
    };
    let is_wanted = |results: &&Results| {
        given.get("command").is_none_or(|command| command == results.command.word())
            && given.get("name").is_none_or(|name| name == results.name)
            && (run.is_none() || results.cases.iter().any(|case| case.run.as_deref() == run))
    };
    let history = results::history(app.store(), filter)?;
    let outlines: Vec<_> = history.iter().filter(is_wanted).take(limit).map(outline).collect();
    Ok(Response::json(&json!({ "results": outlines })))
}

pub fn get(Call { app, given, .. }: &Call) -> Answer {
    Ok(Response::json(&results::find(app.store(), given.text("id"))?))
}

/// Without the turns and problems of its cases.
fn outline(results: &Results) -> Value {
    let mut outline = json!(results);
    for case in outline["cases"].as_array_mut().into_iter().flatten() {
        (case["turns"], case["problems"]) = (json!([]), json!([]));
    }
    outline
}
