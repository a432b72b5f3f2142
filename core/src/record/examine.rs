//! Diff, diagnosis, feedback and health checks as the packages call them: in JSON.

use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::feedback::Feedback;
use super::lifecycle::{flush, open_store};
use super::message::{Ending, Site};
use super::scope::Scope;
use super::unstored::Unstored;
use super::{begin, find_run};
use crate::analysis::Examined;
use crate::analysis::diagnosis::diagnose;
use crate::analysis::diagnosis::verdict::{RECORD, Verdict};
use crate::analysis::diff::group::Group;
use crate::analysis::diff::{self, diff};
use crate::gate::Form;
use crate::judge::{Judge, Model};
use crate::model::{Capture, Kind, Payload, Status};
use crate::{Error, Result};

const CATCH_UP: Duration = Duration::from_secs(10);

#[derive(Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
enum Request {
    Diff(diff::Options),
    /// The last `failed` of the runs are known to have failed, and any others to have succeeded.
    DiffGroup {
        options: diff::Options,
        failed: Option<usize>,
    },
    Diagnose {
        judge: Option<Model>,
    },
    Feedback(Feedback),
    CheckHealth {
        max_retries: usize,
    },
}

/// Each of `runs` is a run's public JSON, or a name that `Store.get` takes.
pub fn examine(
    request: Map<String, Value>,
    runs: &[String],
    scope: Option<Scope>,
) -> Result<String> {
    let request = Request::deserialize(Value::from(request))
        .map_err(|error| Error::Usage(format!("wrong option: {error}")))?;
    let answer = match (request, runs) {
        (Request::Diff(options), [a, b]) => json!(diff([&read(a)?, &read(b)?], &options)?),
        (Request::DiffGroup { options, failed }, _) => {
            let mut group = Group::new(&options)?;
            let (others, failures) = runs.split_at(runs.len().saturating_sub(failed.unwrap_or(0)));
            for (runs, has_failed) in [(failures, true), (others, false)] {
                for run in runs {
                    group.add(&read(run)?, failed.map(|_| has_failed));
                }
            }
            json!(group.finish()?)
        }
        (Request::Diagnose { judge }, [run]) => {
            let run = read(run)?;
            let mut diagnosis = diagnose(&run);
            if let Some(model) = judge {
                diagnosis.consult(&run, &Judge::new(model)?)?;
            }
            json!(diagnosis)
        }
        (Request::Feedback(feedback), [name]) => {
            flush(CATCH_UP);
            json!(feedback.attach(&open_store(None, None)?.run(name)?)?)
        }
        (Request::CheckHealth { max_retries }, []) => json!(check_health(scope, max_retries)),
        _ => return Err(Error::Internal("a request came with the wrong number of runs".into())),
    };
    Ok(answer.to_string())
}

fn read(run: &str) -> Result<Examined> {
    if run.starts_with('{') {
        return Examined::parse(run);
    }
    let store = || {
        flush(CATCH_UP);
        open_store(None, None)
    };
    find_run(run, store).map(|run| Examined::lean(&run))
}

/// A run that cannot be read goes on, since tracing never breaks the agent.
fn check_health(scope: Option<Scope>, max_retries: usize) -> Verdict {
    let enclosing = || super::enclosing::Enclosing::inherited().map(|it| it.scope);
    let Some(id) = scope.or_else(enclosing).filter(|it| it.is_recorded()).map(Scope::run) else {
        return Verdict::BLIND;
    };
    flush(CATCH_UP);
    let stored = || open_store(None, None).ok()?.run(&id.to_string()).ok();
    let Some(run) = Unstored::find(id).map(|it| it.run()).or_else(stored) else {
        return Verdict::BLIND;
    };
    let verdict = Verdict::of(&Examined::lean(&run), max_retries);
    let site = Arc::new(Site { form: Form::Event, ..Site::new(Kind::Event, RECORD) });
    let output = Capture::Ready(Payload::of(&verdict.record()));
    begin(scope, &site, Capture::default, None)
        .scope
        .end(Ending { output, ..Ending::new(Status::Ok) });
    verdict
}
