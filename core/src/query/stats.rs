//! Counts, latencies, tokens and cost: of runs, or of their model or tool calls.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::str::FromStr;

use jiff::tz::TimeZone;
use serde::Serialize;

use crate::model::{Kind, RunSummary, Status, Step, Totals};
use crate::store::{Detail, Filter, Scan, Store};
use crate::{Error, Result};

const UNTAGGED: &str = "(none)";

/// `Model` and `Tool` group steps; the others group runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GroupBy {
    Model,
    Tool,
    Tag,
    Day,
    Hour,
}

impl GroupBy {
    pub const ALL: [Self; 5] = [Self::Model, Self::Tool, Self::Tag, Self::Day, Self::Hour];

    pub fn word(self) -> &'static str {
        match self {
            Self::Model => "model",
            Self::Tool => "tool",
            Self::Tag => "tag",
            Self::Day => "day",
            Self::Hour => "hour",
        }
    }
}

impl FromStr for GroupBy {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self> {
        Self::ALL.into_iter().find(|known| known.word() == word).ok_or_else(|| {
            let known = Self::ALL.map(Self::word).join(", ");
            Error::Usage(format!("cannot group by {word:?}. Use one of: {known}"))
        })
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Group {
    /// A day is `2026-01-05` and an hour `2026-01-05T10:00`, in local time.
    pub key: String,
    pub count: u64,
    /// Those that failed, or whose process died.
    pub errors: u64,
    pub p50_ms: Option<f64>,
    pub p90_ms: Option<f64>,
    pub p99_ms: Option<f64>,
    pub input_tokens: Option<u64>,
    pub output_tokens: Option<u64>,
    /// `None` unless every billed call has a price.
    pub cost_usd: Option<f64>,
    /// The cost of the calls that have one.
    pub priced_usd: Option<f64>,
    pub unpriced_calls: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Stats {
    pub runs: u64,
    pub errors: u64,
    /// Runs of which something was dropped or cut.
    pub incomplete: u64,
    /// Of the runs, however they are grouped.
    pub total: Group,
    /// Days and hours in order; otherwise the largest first.
    pub groups: Vec<Group>,
}

pub fn stats(store: &dyn Store, filter: &Filter, by: Option<GroupBy>) -> Result<Stats> {
    let mut tallies = Tallies::default();
    let of_steps = matches!(by, Some(GroupBy::Model | GroupBy::Tool));
    let detail = if of_steps { Detail::Outline } else { Detail::Summary };
    store.scan(&Scan { filter, among: None, detail }, &mut |run| {
        tallies.add(&run.summary, &run.steps, by);
        ControlFlow::Continue(())
    })?;
    let total = tallies.total.finish("total".into());
    let mut groups: Vec<_> = tallies.groups.into_iter().map(|(key, it)| it.finish(key)).collect();
    if !matches!(by, Some(GroupBy::Day | GroupBy::Hour)) {
        groups.sort_by_key(|group| Reverse(group.count));
    }
    let incomplete = tallies.incomplete;
    Ok(Stats { runs: total.count, errors: total.errors, incomplete, total, groups })
}

#[derive(Default)]
struct Tallies {
    total: Tally,
    groups: BTreeMap<String, Tally>,
    incomplete: u64,
}

impl Tallies {
    fn add(&mut self, run: &RunSummary, steps: &[Step], by: Option<GroupBy>) {
        self.total.add(&run.root, &run.totals);
        self.incomplete += u64::from(!run.complete);
        let mut add = |key: &str, step: &Step, totals: &Totals| {
            self.groups.entry(key.into()).or_default().add(step, totals)
        };
        let started = |format| {
            let local = run.root.started.to_jiff().to_zoned_datetime(TimeZone::system());
            local.strftime(format).to_string()
        };
        let tags = &run.root.notes.tags;
        match by {
            None => {}
            Some(GroupBy::Day) => add(&started("%Y-%m-%d"), &run.root, &run.totals),
            Some(GroupBy::Hour) => add(&started("%Y-%m-%dT%H:00"), &run.root, &run.totals),
            Some(GroupBy::Tag) if tags.is_empty() => add(UNTAGGED, &run.root, &run.totals),
            Some(GroupBy::Tag) => tags.iter().for_each(|tag| add(tag, &run.root, &run.totals)),
            Some(GroupBy::Model) => {
                for step in steps.iter().filter(|step| step.kind == Kind::Llm) {
                    add(model(step), step, &own_totals(step));
                }
            }
            Some(GroupBy::Tool) => {
                // A tool is charged with the model calls inside it.
                let mut totals: Vec<_> = steps.iter().map(own_totals).collect();
                for (index, step) in steps.iter().enumerate().rev() {
                    let inside = totals[index];
                    step.parent.iter().for_each(|&parent| merge(&mut totals[parent], &inside));
                    if step.kind == Kind::Tool {
                        add(&step.name, step, &inside);
                    }
                }
            }
        }
    }
}

/// The model that a request asked for. Only a reply names its version, so going by that would
/// part a model's failures from its successes.
pub(super) fn model(step: &Step) -> &str {
    let answered = step.call.as_ref().and_then(|call| call.model.as_deref());
    answered.filter(|_| step.request.is_none()).unwrap_or(&step.name)
}

fn own_totals(step: &Step) -> Totals {
    let mut totals = Totals::default();
    step.call.iter().for_each(|call| totals.add_call(call));
    totals
}

fn merge(sum: &mut Totals, more: &Totals) {
    sum.usage.add(&more.usage);
    sum.priced_usd = [sum.priced_usd, more.priced_usd].into_iter().flatten().reduce(|a, b| a + b);
    sum.unpriced_calls += more.unpriced_calls;
}

#[derive(Default)]
struct Tally {
    count: u64,
    errors: u64,
    micros: Vec<u64>,
    totals: Totals,
}

impl Tally {
    fn add(&mut self, step: &Step, totals: &Totals) {
        self.count += 1;
        self.errors += u64::from(matches!(step.status, Status::Error | Status::Interrupted));
        self.micros.extend(step.micros);
        merge(&mut self.totals, totals);
    }

    fn finish(mut self, key: String) -> Group {
        self.micros.sort_unstable();
        // By nearest rank, so that each is a duration that was seen.
        let percentile = |percent: usize| {
            let rank = (self.micros.len() * percent).div_ceil(100).checked_sub(1)?;
            Some(self.micros[rank] as f64 / 1000.0)
        };
        let rounded = |usd: f64| (usd * 1e10).round() / 1e10;
        Group {
            key,
            count: self.count,
            errors: self.errors,
            p50_ms: percentile(50),
            p90_ms: percentile(90),
            p99_ms: percentile(99),
            input_tokens: self.totals.usage.input_tokens,
            output_tokens: self.totals.usage.output_tokens,
            cost_usd: self.totals.cost_usd().map(rounded),
            priced_usd: self.totals.priced_usd.map(rounded),
            unpriced_calls: self.totals.unpriced_calls,
        }
    }
}
