//! How two runs differ, and how alike the runs of a group are.

mod align;
mod changes;
mod form;
pub mod group;
mod walk;

use serde::{Deserialize, Serialize};

pub use changes::{Change, Edit, Words};
pub use walk::{Divergence, Kind, Row, Side};

use super::run::{Run, Step};
use crate::model::{Selector, Usage};
use crate::text::counted;
use crate::{Error, Result};
use form::Forms;
use walk::Walk;

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    /// Paths and `/patterns/`, as a replay takes them.
    pub ignore: Vec<String>,
    /// Ids and times count.
    pub exact: bool,
    /// Only this step of both runs, or one step of each.
    pub steps: Vec<String>,
}

#[derive(Serialize)]
pub struct Diff {
    pub a: String,
    pub b: String,
    pub same: bool,
    pub first_divergence: Option<Divergence>,
    /// In order, from the first. Those of the runs' own values come last.
    pub divergences: Vec<Divergence>,
    /// How many there are; only the first are listed.
    pub divergence_count: usize,
    pub totals: Totals,
    pub notes: Vec<&'static str>,
    /// Every step of both, side by side.
    pub steps: Vec<Row>,
}

#[derive(Serialize)]
pub struct Totals {
    pub steps: Delta,
    pub tokens: Delta,
    pub cost_usd: Delta,
    pub duration_ms: Delta,
}

/// What is unknown is null, and so is a change from or to it.
#[derive(Clone, Copy, Serialize)]
pub struct Delta {
    #[serde(serialize_with = "plain")]
    pub a: Option<f64>,
    #[serde(serialize_with = "plain")]
    pub b: Option<f64>,
    #[serde(serialize_with = "plain")]
    pub change: Option<f64>,
}

pub fn diff(runs: [&Run; 2], options: &Options) -> Result<Diff> {
    let [a, b] = runs;
    let chosen = match &options.steps[..] {
        [] => None,
        [both] => Some([one(a, both)?, one(b, both)?]),
        [first, second] => Some([one(a, first)?, one(b, second)?]),
        _ => return Err(Error::Usage("give one step for both runs, or one for each".into())),
    };
    let hashed = runs.map(Run::is_structure_only);
    let forms = Forms::new(options, hashed[0] != hashed[1])?;
    let mut walk = Walk::new(runs, &forms);
    match chosen {
        Some(steps) => walk.steps(steps.map(|step| step.index)),
        None => walk.runs(),
    }
    let notes = [
        (
            hashed == [true; 2],
            "Both runs hold only structure, so values are compared by their hashes, which agree only within one store.",
        ),
        (hashed[0] != hashed[1], "One run holds only structure, so no values are compared."),
        (!a.complete || !b.complete, "A run is incomplete: something was dropped or cut."),
    ];
    Ok(Diff {
        a: a.id.clone(),
        b: b.id.clone(),
        same: walk.count == 0,
        first_divergence: walk.divergences.first().cloned(),
        divergences: walk.divergences,
        divergence_count: walk.count,
        totals: chosen.map_or_else(|| Totals::of_runs(runs), Totals::of_steps),
        notes: notes.into_iter().filter_map(|(applies, note)| applies.then_some(note)).collect(),
        steps: walk.rows,
    })
}

fn one<'a>(run: &'a Run, selector: &str) -> Result<&'a Step> {
    match run.select(&selector.parse::<Selector>()?)[..] {
        [step] => Ok(step),
        ref found => Err(Error::Usage(format!(
            "{selector} must name one step, and matches {} of run {}. Add @1, or give an index",
            counted(found.len(), "step"),
            run.id.chars().take(8).collect::<String>()
        ))),
    }
}

impl Totals {
    fn of_runs(runs: [&Run; 2]) -> Self {
        let steps = |run: &Run| run.steps.iter().filter(|step| !step.is_aside()).count();
        Self {
            steps: Delta::new(runs.map(|run| Some(steps(run) as f64))),
            tokens: Delta::new(runs.map(|run| tokens(&run.usage))),
            cost_usd: Delta::new(runs.map(|run| run.cost_usd)),
            duration_ms: Delta::new(runs.map(|run| run.duration_ms)),
        }
    }

    fn of_steps(steps: [&Step; 2]) -> Self {
        Self {
            steps: Delta::new([Some(1.0); 2]),
            tokens: Delta::new(steps.map(|step| tokens(&step.llm.as_ref()?.usage))),
            cost_usd: Delta::new(steps.map(|step| step.llm.as_ref()?.cost_usd)),
            duration_ms: Delta::new(steps.map(|step| step.duration_ms)),
        }
    }
}

fn tokens(usage: &Usage) -> Option<f64> {
    let counts = [usage.input_tokens, usage.output_tokens].into_iter().flatten();
    counts.reduce(u64::saturating_add).map(|count| count as f64)
}

impl Delta {
    fn new(figures: [Option<f64>; 2]) -> Self {
        let rounded = |figure: f64| (figure * 1e10).round() / 1e10;
        let [a, b] = figures.map(|figure| figure.map(rounded));
        Self { a, b, change: a.zip(b).map(|(a, b)| rounded(b - a)) }
    }
}

/// A count has no decimal point.
fn plain<S: serde::Serializer>(
    figure: &Option<f64>,
    to: S,
) -> std::result::Result<S::Ok, S::Error> {
    let value = serde_json::json!(figure);
    super::value::plain_number(&value).unwrap_or(value).serialize(to)
}
