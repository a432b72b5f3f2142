//! Resuming a run that paused or died: a replay of what it finished, which then goes live.

mod claim;
mod plan;

use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::approval::Decision;
use super::lifecycle::{current_settings, flush};
use super::setup::Setup;
use super::stored_program;
use crate::fork::Fence;
use crate::gate::{Options, Original, Resumption, is_approval, remedy};
use crate::model::{Payload, ProcessId, Run, RunId, Selector, Source, Status, random};
use crate::settings::Location;
use crate::store::{self, Sink, Store, Ticket};
use crate::text::harmless;
use crate::{Error, Result};
pub use claim::Claim;
use claim::RESUMED_AS;
pub(super) use plan::Plan;
use plan::RESUMES;

const CATCH_UP: Duration = Duration::from_secs(30);

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Resume {
    pub run: String,
    pub approve: Option<String>,
    pub reject: Option<String>,
    pub by: Option<String>,
    pub reason: Option<String>,
    /// The steps that were in flight run again.
    pub retry: bool,
    /// By selector, what such steps came to.
    pub set: Map<String, Value>,
    /// Inferred tools, which no replay can skip, run again.
    pub rerun_inferred: bool,
    pub ignore: Vec<String>,
    /// The whole command runs again, with the other runs of its program.
    #[serde(skip)]
    pub is_command: bool,
}

/// Asked about a step that was in flight, and says whether it is to run again.
pub type Consent<'a> = &'a mut dyn FnMut(&str) -> bool;

impl Resume {
    pub fn setup(&self, consent: Consent) -> Result<Setup> {
        let settings = current_settings();
        let (location, dir) = (&settings.location, settings.location.folder());
        flush(CATCH_UP);
        let store = store::open(location)?;
        let named = store.run(&self.run)?;
        let label = format!("run {}", &named.summary.id.to_string()[..8]);
        let refusal = |why: String| Error::Usage(format!("cannot resume {label}: {why}"));
        if settings.disabled || !settings.stores {
            return Err(refusal("nothing is being stored, so it could be resumed twice".into()));
        }
        resumable(&named).map_err(refusal)?;

        let program = noted(&named, "program").next().unwrap_or(named.summary.id);
        let ticket = Ticket::of(&dir, program);
        let lock = ticket.lock()?.ok_or_else(|| refusal("it is being resumed already".into()))?;
        // Again, since another resume may have come and gone before the lock was had.
        let id = if self.is_command { program } else { named.summary.id };
        let run = stored_program(&*store, &id.to_string())?;
        let runs = family(&*store, &run)?;
        runs.iter().try_for_each(resumable).map_err(refusal)?;

        let originals = ticket.originals(|| mask_key(location))?;
        let mut plan = Plan::new(run, &originals).map_err(refusal)?;
        let decision = self.decision(&plan).map_err(refusal)?;
        self.settle(&mut plan, consent).map_err(refusal)?;

        let claim = Arc::new(Claim {
            lock: Some(lock).into(),
            dir,
            runs: runs.into_iter().map(|run| run.summary).collect(),
            answers: plan.answers.len(),
            successor: Default::default(),
        });
        let taken = claim.clone();
        let resumption = Resumption {
            first_overlap: plan.first_overlap(),
            answers: plan.answers,
            decision,
            claim: Arc::new(move || taken.take()),
        };
        let advice = "A run resumes only on code that repeats its steps. It stays as it was".into();
        let original = Original {
            remedies: remedy::read(&settings.rules_file())?,
            resumption: Some(resumption),
            ..Original::new(plan.run, label, advice)?
        };
        Ok(Setup {
            original: Some(original),
            rules: Options { ignore: self.ignore.clone(), ..Options::default() },
            claim: Some(claim),
            is_fresh: true,
            ..Setup::default()
        })
    }

    /// The approval that is answered, and its result.
    fn decision(&self, plan: &Plan) -> std::result::Result<Option<(usize, Value)>, String> {
        let waits = plan.pending.first().map(|&index| (index, plan.approval_name(index)));
        let (given, approved) = match (&self.approve, &self.reject) {
            (Some(_), Some(_)) => return Err("either approve it or reject it".into()),
            (approved, rejected) => (approved.as_ref().or(rejected.as_ref()), approved.is_some()),
        };
        match (waits, given) {
            (None, None) => Ok(None),
            (None, Some(_)) => Err("it waits for no approval".into()),
            (Some((index, name)), Some(given)) if name == given => {
                let user = || whoami::username().ok();
                let (by, reason) = (self.by.clone().or_else(user), self.reason.clone());
                Ok(Some((index, json!(Decision { approved, by, reason }))))
            }
            (Some((_, name)), _) => Err(format!(
                "it waits for the approval {name:?}. Give that name to --approve or --reject"
            )),
        }
    }

    /// Sees to the steps that may run a second time.
    fn settle(&self, plan: &mut Plan, consent: Consent) -> std::result::Result<(), String> {
        let inferred = plan.run.steps.iter().find(|step| step.source == Source::Inferred);
        if let Some(tool) = inferred.filter(|_| !self.rerun_inferred) {
            return Err(format!(
                "{} is an inferred tool, which a resume cannot skip, so it would run again. \
                 Consent with rerun_inferred (--rerun-inferred)",
                harmless(&tool.name)
            ));
        }
        for (selector, value) in &self.set {
            let steps = plan.run.steps.iter().map(|step| (step.kind, &step.name[..]));
            let selected = selector.parse::<Selector>().map_err(|it| it.to_string())?.select(steps);
            let index = selected.into_iter().find(|index| plan.in_flight.contains(index));
            let index = index.ok_or_else(|| format!("no step in flight is {selector:?}"))?;
            plan.finish(index, Payload::of(value));
        }
        for &index in plan.in_flight.iter().filter(|_| !self.retry) {
            let step = plan.describe(index);
            if !consent(&step) {
                return Err(format!(
                    "{step} was in flight, and may or may not have had its effect. Run it again \
                     with retry (--retry), or give its result with set (--set {index}=JSON)"
                ));
            }
        }
        Ok(())
    }
}

fn resumable(run: &Run) -> std::result::Result<(), String> {
    let root = &run.summary.root;
    if let Some(successor) = root.notes.metadata.get(RESUMED_AS).and_then(Value::as_str) {
        return Err(format!("it was resumed already, as run {}", harmless(successor)));
    }
    let has_paused_live = noted(run, "run").next().is_some();
    match (root.status, &root.notes.parent) {
        (Status::Paused, _) if has_paused_live => Ok(()),
        (_, Some(parent)) if !root.notes.metadata.contains_key(RESUMES) => {
            Err(format!("it only repeats run {}", harmless(parent)))
        }
        (Status::Interrupted, _) if root.source == Source::Live => Ok(()),
        // Its program's later run is the one that waits.
        (Status::Paused, _) if !run.steps.iter().any(|step| step.status == Status::Paused) => {
            Ok(())
        }
        (Status::Paused, _) => Err("it waits for its framework, and for no approval".into()),
        (status, _) => {
            Err(format!("it has neither paused nor died: its status is {}", status.word()))
        }
    }
}

/// The ids that the waiting approvals hold under `key`.
fn noted<'a>(run: &'a Run, key: &'a str) -> impl Iterator<Item = RunId> + 'a {
    let waiting =
        run.steps.iter().filter(|step| is_approval(step) && step.status == Status::Paused);
    waiting.filter_map(move |step| Some(RunId::range(step.notes.metadata.get(key)?.as_str()?)?.0))
}

/// The run, and the others that its approvals paused.
fn family(store: &dyn Store, run: &Run) -> Result<Vec<Run>> {
    let mut ids = vec![run.summary.id];
    for id in noted(run, "run").chain(noted(run, "program")) {
        if !ids.contains(&id) {
            ids.push(id);
        }
    }
    ids.iter().map(|id| store.run(&id.to_string())).collect()
}

fn mask_key(location: &Location) -> Result<[u8; 32]> {
    let _fence = Fence::enter();
    let mut sink = Sink::open(location, ProcessId(i64::from_le_bytes(random()) & i64::MAX));
    let key = sink.connect();
    sink.close();
    key
}
