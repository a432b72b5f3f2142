//! Where a step that is about to begin belongs: in which run, under what, and under which rules.

use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::message::{Begin, Message, News, Role, Subject};
use super::recorder::{Recorder, lock};
use super::scope::{Scope, Standing};
use super::unstored::Unstored;
use super::{lifecycle, sampling};
use crate::gate::RulesId;
use crate::model::{Capture, Payload, RunId, Source, StepId, Timestamp, random};

/// The runs of open trials, each with whether its program has adopted it.
pub static HOSTS: Mutex<Vec<(RunId, bool)>> = Mutex::new(Vec::new());

pub struct Seat {
    pub run: RunId,
    pub step: StepId,
    pub role: Role,
    pub is_off: bool,
    pub rules: Option<RulesId>,
}

impl Seat {
    pub fn find(recorder: &Recorder, parent: Option<Scope>, is_run: bool) -> Self {
        let rules = Scope::rules_of(parent);
        let parent = parent.filter(|parent| parent.standing != Standing::Absent);
        let enclosing = recorder.enclosing.as_ref().filter(|_| parent.is_none());
        let above = parent.or(enclosing.map(|enclosing| enclosing.scope));
        let above = above.filter(|above| above.standing != Standing::Absent);
        // For a top-level run under a command or a trial, whether it is the first.
        let is_first = match (above, enclosing) {
            _ if !is_run => None,
            (Some(above), _) if above.standing == Standing::Host => Some(adopt(above.run)),
            (_, Some(command)) if command.claim.is_some() => Some(command.take_claim()),
            _ => None,
        };
        let (run, role) = match (above, is_first) {
            (Some(above), Some(true)) => (above.run, Role::Adoption),
            (Some(above), Some(false)) => (RunId(random()), Role::Run { follows: Some(above.run) }),
            (Some(above), None) => (above.run, Role::Child(above.step)),
            (None, _) if is_run => (RunId(random()), Role::Run { follows: None }),
            (None, _) => (RunId(random()), Role::Stray),
        };
        let step = match role {
            Role::Run { .. } | Role::Adoption => StepId::ROOT,
            Role::Stray | Role::Child(_) => recorder.next_step(),
        };
        let is_off = recorder.disabled.load(Relaxed) && !(rules.is_some() && Unstored::holds(run))
            || above.is_some_and(|above| above.standing == Standing::Off);
        Self { run, step, role, is_off, rules }
    }

    pub fn is_run(&self) -> bool {
        self.step == StepId::ROOT
    }

    pub fn take(
        self,
        recorder: &Recorder,
        what: Subject,
        input: Capture,
        notes: Option<Payload>,
        source: Source,
    ) -> Scope {
        let Self { run, step, role, is_off, rules } = self;
        if is_off {
            recorder.counts.dropped.fetch_add(u64::from(!recorder.disabled.load(Relaxed)), Relaxed);
            return Scope { run, step, standing: Standing::Off, rules };
        }
        let keep = match role {
            // A test needs its run, whatever the application samples.
            _ if rules.is_some() => (!matches!(role, Role::Child(_))).then_some(true),
            Role::Run { follows: Some(_) } => Some(true),
            Role::Run { .. } if lifecycle::is_command() => Some(true),
            Role::Run { .. } | Role::Stray => {
                sampling::ask_user(run, || what.name(&input), notes.as_ref())
            }
            Role::Adoption | Role::Child(_) => None,
        };
        let is_step = u64::from(matches!(role, Role::Child(_) | Role::Stray));
        let (started, notes) = (Timestamp::now(), notes.map(Box::new));
        let news = News::Begin(Begin { role, what, source, keep, started, input, notes });
        if recorder.offer(Message { run, step, clock: Instant::now(), news }, rules).is_err() {
            let is_stored = matches!(role, Role::Child(_) | Role::Adoption);
            recorder.lose(is_stored.then_some(run));
            recorder.counts.dropped.fetch_add(is_step, Relaxed);
            let standing = if is_stored { Standing::Dropped } else { Standing::Off };
            return Scope { run, step: role.parent(), standing, rules };
        }
        recorder.counts.accepted.fetch_add(is_step, Relaxed);
        if let Some(open) = &recorder.open_steps {
            open.fetch_add(1, Relaxed);
        }
        Scope { run, step, standing: Standing::Recorded, rules }
    }
}

fn adopt(run: RunId) -> bool {
    let mut hosts = lock(&HOSTS);
    let host = hosts.iter_mut().find(|(host, _)| *host == run);
    host.is_some_and(|(_, is_adopted)| !std::mem::replace(is_adopted, true))
}
