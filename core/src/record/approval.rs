//! An approval: a step that a person answers. Until then its run is paused.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::care::{self, Care};
use super::lifecycle::{current_settings, flush};
use super::message::{Ending, Site};
use super::recorder::{Recorder, lock};
use super::resume::Plan;
use super::scope::{Scope, Standing};
use super::{Begun, begin, stored_program};
use crate::gate::{APPROVAL, Action, Cause};
use crate::model::{Capture, Kind, Payload, RunId, Status, Step, Timestamp};
use crate::store::{self, Ticket};
use crate::text::harmless;
use crate::{Error, Result};

const CATCH_UP: Duration = Duration::from_secs(30);

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Decision {
    pub approved: bool,
    pub by: Option<String>,
    pub reason: Option<String>,
}

/// Returns only if it is approved. The errors `Paused` and `Rejected` tell of the rest.
pub fn approval(parent: Option<Scope>, name: &str, summary: Value) -> Result<Decision> {
    let recorder = Recorder::get();
    let is_in_run = parent.is_some_and(|parent| parent.standing != Standing::Absent);
    if !is_in_run && recorder.enclosing.is_none() {
        return Err(cannot_pause(
            name,
            "it is in no run, so there would be nothing to resume. Call it inside `run`, or start \
             the program with `wakeline run`",
        ));
    }
    let site = Site { replay: true, ..Site::new(Kind::Step, format!("{APPROVAL}{name}")) };
    let input = || Capture::Ready(Payload::of(&json!({ "summary": summary })));
    let Begun { scope, answer } = begin(parent, &Arc::new(site), input, None);
    let outcome = match answer.map(|answer| answer.awaited()).transpose()?.map(|it| it.action) {
        Some(Action::Return(output)) => decision(output.value),
        Some(Action::Raise { cause: Cause::Paused, .. }) if scope.is_recorded() => {
            let paused = paused(scope.run(), name);
            care::stop(scope.run(), paused.clone());
            Err(paused)
        }
        Some(Action::Raise { cause, message, .. }) => match care::of(scope.run()) {
            Some(Care::Stopped(error)) => Err(error),
            _ => Err(cause.error(message)),
        },
        _ => return Err(pause(scope, name)),
    };
    scope.end(Ending::of(&outcome));
    let decision = outcome?;
    if scope.is_recorded() {
        care::make_durable(scope.run());
        care::store_now();
    }
    match decision.approved {
        true => Ok(decision),
        false => {
            Err(Error::Rejected { name: name.into(), by: decision.by, reason: decision.reason })
        }
    }
}

/// Whether a process that records to the same folder has paused this run.
pub fn waits_for_approval(run: RunId) -> bool {
    Ticket::of(&current_settings().location.folder(), run).exists()
}

/// A test may set just true or false.
fn decision(value: Value) -> Result<Decision> {
    match value {
        Value::Bool(approved) => Ok(Decision { approved, ..Decision::default() }),
        other => Decision::deserialize(other).map_err(|why| {
            Error::Usage(format!("an approval's result is true, false or a decision: {why}"))
        }),
    }
}

/// The run is stopped also if it cannot pause, so that nothing unapproved follows.
fn pause(scope: Scope, name: &str) -> Error {
    let run = scope.run();
    let program = lock(&Recorder::get().vault).program.unwrap_or(run);
    let paused = paused(run, name);
    if let Some(earlier) = care::stop(run, paused.clone()) {
        scope.end(Ending::new(Status::Cancelled));
        return earlier;
    }
    match keep_for_later(scope, program) {
        Ok(()) => paused,
        Err(why) => {
            let refusal = cannot_pause(name, &why.to_string());
            care::stop(run, refusal.clone());
            scope.end(Ending::of::<()>(&Err(refusal.clone())));
            refusal
        }
    }
}

fn keep_for_later(scope: Scope, program: RunId) -> Result<()> {
    let (run, settings) = (scope.run(), current_settings());
    let refuse = |why: &str| Err(Error::Usage(why.into()));
    let store_now = || if flush(CATCH_UP) { Ok(()) } else { refuse("the run cannot be stored") };
    if !scope.is_recorded() || settings.disabled || !settings.stores {
        return refuse("the run is not being stored");
    }
    scope.annotate(
        Payload::of(&json!({ "metadata": { "run": run, "program": program } })),
        Payload::default(),
    );
    care::keep(run, false, None);
    store_now()?;

    let stored = stored_program(&*store::open(&settings.location)?, &program.to_string())?;
    let is_stray = |first: &Step| {
        let root = &stored.summary.root;
        (first.started, &first.name) == (root.started, &root.name)
    };
    if settings.split.is_none() && stored.steps.first().is_some_and(is_stray) {
        return refuse(
            "the step around it is in no run, so a resume would not know what came before. Call it \
             inside `run`, or start the program with `wakeline run`",
        );
    }
    let age = Timestamp::now().0.abs_diff(stored.summary.root.started.0);
    let (originals, obstacle) = {
        let vault = lock(&Recorder::get().vault);
        (vault.originals(run), vault.obstacle(run))
    };
    if let Some(name) = obstacle {
        return refuse(&format!(
            "{} is a `with` block, whose body a resume could not skip. Decorate a function instead",
            harmless(&name)
        ));
    }
    let plan = Plan::new(stored, &originals).map_err(Error::Usage)?;
    if let Some(masked) = plan.masked.filter(|_| settings.location.key.is_none()) {
        return refuse(&format!(
            "{masked} is stored masked, and its real value may only be kept sealed. Set WAKELINE_KEY"
        ));
    }
    for run in [run, program] {
        Ticket::of(&settings.location.folder(), run).issue()?;
    }
    scope.end(Ending::new(Status::Paused));
    care::keep(run, true, Some((Status::Paused, age)));
    if program != run {
        care::keep(program, true, Some((Status::Paused, age)));
    }
    store_now()
}

fn paused(run: RunId, name: &str) -> Error {
    Error::Paused { run: run.to_string(), name: harmless(name) }
}

fn cannot_pause(name: &str, why: &str) -> Error {
    Error::Usage(format!("cannot pause for the approval {name:?}: {why}"))
}
