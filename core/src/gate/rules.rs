//! The sets of rules in this process. Each lies inside another, and a step carries the id of one.

use std::num::NonZeroU32;
use std::sync::{Arc, Mutex, PoisonError, RwLock};

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::answer::Answer;
use super::guard::Guard;
use super::injection::FaultRule;
use super::mock::Mock;
use super::options::Options;
use super::replay::{Original, Replay};
use super::report::Report;
use super::target::Target;
use crate::model::{Kind, Selector, StepId};
use crate::results::Problem;
use crate::{Error, Result};

const MAX_LISTED: usize = 10;

/// An entry stays after its end, for the steps that outlive it.
static ALL: RwLock<Vec<Arc<Entry>>> = RwLock::new(Vec::new());

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RulesId(pub NonZeroU32);

pub(super) struct Entry {
    outer: Option<RulesId>,
    pub state: Mutex<State>,
}

pub(super) enum State {
    Open(Box<Rules>),
    /// `stood_in` for the world, which a late step must then not reach.
    Ended {
        stood_in: bool,
    },
    /// Another process holds the rules, at this address.
    Remote(String),
}

pub(super) struct Rules {
    pub edits: Vec<(Target, Value)>,
    pub faults: Vec<FaultRule>,
    pub sets: Vec<(Target, Value)>,
    pub mock: Option<Mock>,
    pub replay: Option<Replay>,
    pub offline: Option<bool>,
    is_strict: bool,
    /// Answers that a fault spoilt, kept for a retry.
    pub spared: HashMap<blake3::Hash, Answer>,
    /// The tools that went ahead, with whether an adapter saw each.
    pub tools: HashMap<StepId, (String, bool)>,
    pub steps: usize,
    pub live: usize,
    pub live_calls: usize,
    pub max_calls: Option<usize>,
    pub failure: Option<String>,
    pub missed: Option<Kind>,
    pub guard: Option<Box<dyn Guard>>,
    pub violation: Option<Problem>,
}

impl RulesId {
    pub fn open(
        outer: Option<Self>,
        options: &Options,
        original: Option<Original>,
    ) -> Result<Self> {
        let targets = |given: &serde_json::Map<String, Value>| {
            let pair =
                |(selector, value): (&String, &Value)| Ok((Target::new(selector)?, value.clone()));
            given.iter().map(pair).collect::<Result<Vec<_>>>()
        };
        if let Some((selector, _)) = options.edit.iter().find(|(_, patch)| !patch.is_object()) {
            return Err(Error::Usage(format!(
                r#"the edit of {selector} must be an object to merge into the input, such as {{"city": "Oslo"}}"#
            )));
        }
        let sets = targets(&options.set)?;
        for (target, value) in &sets {
            if let Selector::Steps { kind: Some(Kind::Llm), .. } = target.selector {
                super::reply::Reply::parse(value)?;
            }
        }
        if let Some(original) = &original {
            let faults = options.faults.iter().map(|fault| &fault.select);
            for selector in options.set.keys().chain(options.edit.keys()).chain(faults) {
                original.require_reachable(&selector.parse()?)?;
            }
        }
        let rules = Rules {
            edits: targets(&options.edit)?,
            faults: options.faults.iter().map(FaultRule::new).collect::<Result<_>>()?,
            sets,
            mock: options.mock.as_ref().map(Mock::new).transpose()?,
            replay: original.map(|original| Replay::new(original, options)).transpose()?,
            offline: options.offline,
            is_strict: options.strict,
            spared: HashMap::default(),
            tools: HashMap::default(),
            steps: 0,
            live: 0,
            live_calls: 0,
            max_calls: options.max_calls,
            failure: None,
            missed: None,
            guard: None,
            violation: None,
        };
        Ok(Self::add(outer, State::Open(Box::new(rules))))
    }

    pub fn set_guard(self, guard: Box<dyn Guard>) {
        if let Some(State::Open(rules)) = self.chain().first().map(|it| it.lock()).as_deref_mut() {
            rules.guard = Some(guard);
        }
    }

    /// From now on, a step that their replay has no answer for really runs.
    pub fn go_live_on_miss(self) {
        if let Some(State::Open(rules)) = self.chain().first().map(|it| it.lock()).as_deref_mut() {
            rules.replay.iter_mut().for_each(Replay::go_live_on_miss);
        }
    }

    pub(super) fn add(outer: Option<Self>, state: State) -> Self {
        let mut all = ALL.write().unwrap_or_else(PoisonError::into_inner);
        let id = Self(NonZeroU32::MIN.saturating_add(all.len() as u32));
        all.push(Arc::new(Entry { outer, state: Mutex::new(state) }));
        id
    }

    /// These rules, and then those around them. Locks are taken in this order.
    pub(super) fn chain(self) -> Vec<Arc<Entry>> {
        let all = ALL.read().unwrap_or_else(PoisonError::into_inner);
        let entry = |id: Self| all.get(id.0.get() as usize - 1).cloned();
        std::iter::successors(entry(self), |inner| entry(inner.outer?)).collect()
    }

    /// Whether no model call under these rules can reach a provider.
    pub fn keeps_models_offline(self) -> bool {
        self.chain().iter().any(|entry| match &*entry.lock() {
            State::Open(rules) => {
                rules.mock.as_ref().is_some_and(Mock::has_model)
                    || rules.replay.as_ref().is_some_and(|replay| !replay.may_go_live())
            }
            State::Ended { .. } | State::Remote(_) => false,
        })
    }

    /// Whether a step has missed or broken these rules or those around them.
    pub fn has_failed(self) -> bool {
        self.chain()
            .iter()
            .any(|entry| matches!(&*entry.lock(), State::Open(rules) if rules.failure.is_some() || rules.violation.is_some()))
    }

    /// Rules report once; later calls give an empty report.
    pub fn close(self) -> Report {
        let Some(entry) = self.chain().into_iter().next() else { return Report::default() };
        let mut state = entry.lock();
        let State::Open(rules) = &mut *state else { return Report::default() };
        let stood_in = rules.replay.is_some() || rules.mock.as_ref().is_some_and(Mock::has_model);
        let report = rules.report();
        *state = State::Ended { stood_in };
        report
    }
}

impl Entry {
    pub fn lock(&self) -> std::sync::MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Rules {
    fn report(&mut self) -> Report {
        if let (None, Some(replay)) = (&self.failure, &mut self.replay) {
            self.failure = replay.conclude().err();
        }
        let mut report = Report {
            failure: self.failure.take(),
            missed: self.missed,
            live: self.live,
            live_calls: self.live_calls,
            ..Report::default()
        };
        report.violation = self.stop(|_| None);
        report.violations.extend(self.violation.take());
        let mut holder = "the mock";
        if let Some(mock) = &self.mock {
            (report.served, report.unused) = (mock.served, mock.unused());
        }
        if let Some(replay) = &self.replay {
            (holder, report.saved) = (replay.label(), replay.saved);
            report.served += replay.served;
            report.unused.extend(replay.unused().map(|index| replay.describe(index)));
        }
        if !report.unused.is_empty() && !report.has_failed() {
            let (listed, rest) = report.unused.split_at(report.unused.len().min(MAX_LISTED));
            let more =
                if rest.is_empty() { String::new() } else { format!(" and {} more", rest.len()) };
            let text = format!("unused answers in {holder}: {}{more}", listed.join(", "));
            match self.is_strict {
                true => report.failure = Some(format!("replay miss: {text}")),
                false => report.warnings.push(text),
            }
        }
        let targets = (self.edits.iter().map(|(target, _)| ("edit", target)))
            .chain(self.sets.iter().map(|(target, _)| ("result", target)))
            .chain(self.faults.iter().map(|rule| ("fault", &rule.target)));
        for (what, target) in targets.filter(|(_, target)| !target.has_fired) {
            let text = format!("the {what} for {} met no such step", target.selector);
            report.has_idle_rule = true;
            match self.is_strict && !report.has_failed() {
                true => report.failure = Some(text),
                false => report.warnings.push(text),
            }
        }
        report
    }
}
