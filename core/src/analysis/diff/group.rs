//! How stable the runs of a group are, and what sets its failures apart.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;
use serde_json::Value;

use super::Options;
use super::align::common;
use super::form::Forms;
use crate::analysis::diagnosis::{self, Health};
use crate::analysis::odds::{Tally, rounded};
use crate::analysis::run::Run;
use crate::analysis::traits::{digest, hash, leaves};
use crate::analysis::value::line;
use crate::model::{Kind, Status};
use crate::text::clipped;
use crate::{Error, Result};

const MAX_PATHS: usize = 10;
const MAX_SEPARATORS: usize = 10;
const MAX_PATH_SHOWN: usize = 60;
/// A trait is listed if the shares of failures and successes that have it are this far apart.
const MIN_GAP: f64 = 0.3;

/// Takes runs one at a time, and keeps little of each.
pub struct Group {
    forms: Forms,
    members: Vec<Member>,
    added: BTreeSet<String>,
}

struct Member {
    id: String,
    has_failed: bool,
    path: Vec<String>,
    answer: u64,
    traits: BTreeSet<String>,
}

#[derive(Serialize)]
pub struct GroupDiff {
    pub runs: usize,
    /// All take one path to one answer.
    pub same: bool,
    pub failed: Vec<String>,
    /// The share of the runs that take the commonest path.
    pub stability: f64,
    /// How much of its path a run shares with the commonest, on average.
    pub similarity: f64,
    pub path_count: usize,
    pub answer_count: usize,
    /// How many operations all runs begin with.
    pub shared_steps: usize,
    pub paths: Vec<Path>,
    pub separators: Vec<Separator>,
}

/// A sequence of model calls, tools and requests.
#[derive(Serialize)]
pub struct Path {
    pub operations: Vec<String>,
    pub runs: Vec<String>,
    pub failures: usize,
}

#[derive(Serialize)]
pub struct Separator {
    pub what: String,
    pub in_failures: u32,
    pub in_successes: u32,
    /// Fisher's exact test, one-sided, and not corrected for the number of traits tried.
    pub p_value: f64,
}

impl Group {
    pub fn new(options: &Options) -> Result<Self> {
        Ok(Self { forms: Forms::new(options, false)?, members: Vec::new(), added: BTreeSet::new() })
    }

    /// Unless the caller knows, a run has failed if its diagnosis says so. A run counts once.
    pub fn add(&mut self, run: &Run, has_failed: Option<bool>) {
        if !self.added.insert(run.id.clone()) {
            return;
        }
        let diagnosis = diagnosis::diagnose(run);
        let mut traits = self.traits(run);
        // A diagnosis that sorts the runs would also seem to separate them.
        if has_failed.is_some() {
            traits.extend(
                diagnosis.findings.iter().map(|it| format!("has the finding {}", it.pattern)),
            );
        }
        let said = run.model_calls().last().map(|step| self.forms.output(step));
        let output = Some(self.forms.value("output", &run.output)).filter(|it| !it.is_null());
        self.members.push(Member {
            id: run.id.clone(),
            has_failed: has_failed
                .unwrap_or(diagnosis.health == Health::Failed || run.status == Status::Error),
            path: self.path(run),
            answer: digest(&output.or(said).unwrap_or_default()),
            traits,
        });
    }

    /// Parallel steps are in the order of their names.
    fn path(&self, run: &Run) -> Vec<String> {
        let (mut wave, mut busy_until, mut path) = (0, i64::MIN, Vec::new());
        let steps = run.tree(|step| !step.kind.touches_world());
        for (_, step) in steps.into_iter().filter(|(_, step)| step.kind.touches_world()) {
            let (start, end) = step.span().unwrap_or((i64::MAX, i64::MIN));
            wave += usize::from(start >= busy_until);
            busy_until = busy_until.max(end);
            let name =
                if step.kind == Kind::Llm { "llm".into() } else { self.forms.text(&step.name) };
            path.push((wave, name));
        }
        path.sort();
        path.into_iter().map(|(_, name)| name).collect()
    }

    fn traits(&self, run: &Run) -> BTreeSet<String> {
        let (mut traits, mut before) = (BTreeSet::new(), None);
        for step in &run.steps {
            let name = line(&self.forms.text(&step.name));
            if let Some(llm) = &step.llm {
                traits.insert(format!("calls the model {name}"));
                let system = llm.messages.first().filter(|it| it.role == "system");
                let system = system.and_then(|it| it.parts.first()?["content"].as_str());
                traits.extend(system.map(|text| self.forms.text(text)).map(|text| {
                    format!(
                        "has the system prompt {:?} (#{:04x})",
                        clipped(&text, 50),
                        hash(&text) as u16
                    )
                }));
            } else if step.kind == Kind::Tool {
                if !traits.insert(format!("calls {name}")) {
                    traits.insert(format!("calls {name} more than once"));
                }
                let last = before.replace(name.clone()).filter(|last| *last != name);
                traits.extend(last.map(|last| format!("calls {name} right after {last}")));
                for (verb, value) in
                    [("is given", self.forms.input(step)), ("returns", self.forms.output(step))]
                {
                    leaves(&value, "", &mut |key, value: &Value| {
                        let (key, value) = (line(key), value.to_string());
                        let sign = if key.is_empty() { "" } else { " = " };
                        traits.extend(
                            (value.len() <= 60)
                                .then(|| format!("{name} {verb} {key}{sign}{value}")),
                        );
                    });
                }
            }
            if step.status == Status::Error {
                traits.insert(format!("{} {name} fails", step.kind.word()));
            }
        }
        traits
    }

    pub fn finish(self) -> Result<GroupDiff> {
        let members = &self.members;
        if members.len() < 2 {
            let found = members.len();
            return Err(Error::Usage(format!("a group needs at least two runs, and has {found}")));
        }
        let mut by_path = BTreeMap::<&[String], Vec<&Member>>::new();
        members.iter().for_each(|it| by_path.entry(&it.path).or_default().push(it));
        let mut paths: Vec<_> = by_path.into_iter().collect();
        paths.sort_by_key(|(_, runs)| std::cmp::Reverse(runs.len()));
        let keys = |path: &[String]| path.iter().map(hash).collect::<Vec<_>>();
        let (usual, count) = (paths[0].0, members.len() as f64);
        let likeness = |path: &[String]| match path.len() + usual.len() {
            0 => 1.0,
            both => 2.0 * common(&keys(path), &keys(usual)).len() as f64 / both as f64,
        };
        let likeness: f64 =
            paths.iter().map(|(path, runs)| likeness(path) * runs.len() as f64).sum();
        let shared = |path: &[String]| path.iter().zip(usual).take_while(|(a, b)| a == b).count();
        let answer_count = members.iter().map(|it| it.answer).collect::<BTreeSet<_>>().len();
        let listed = |(path, runs): &(&[String], Vec<&Member>)| Path {
            operations: (path.iter().take(MAX_PATH_SHOWN).cloned())
                .chain((path.len() > MAX_PATH_SHOWN).then(|| "…".into()))
                .collect(),
            runs: runs.iter().map(|it| it.id.clone()).collect(),
            failures: runs.iter().filter(|it| it.has_failed).count(),
        };
        Ok(GroupDiff {
            runs: members.len(),
            same: paths.len() == 1 && answer_count == 1,
            failed: members.iter().filter(|it| it.has_failed).map(|it| it.id.clone()).collect(),
            stability: rounded(paths[0].1.len() as f64 / count),
            similarity: rounded(likeness / count),
            path_count: paths.len(),
            answer_count,
            shared_steps: paths.iter().map(|(path, _)| shared(path)).min().unwrap_or(0),
            paths: paths.iter().take(MAX_PATHS).map(listed).collect(),
            separators: separators(members),
        })
    }
}

fn separators(members: &[Member]) -> Vec<Separator> {
    let failures = members.iter().filter(|it| it.has_failed).count() as u32;
    let sizes = [failures, members.len() as u32 - failures];
    let mut counts = BTreeMap::<&String, [u32; 2]>::new();
    for member in members.iter().filter(|_| !sizes.contains(&0)) {
        let side = usize::from(!member.has_failed);
        member.traits.iter().for_each(|it| counts.entry(it).or_default()[side] += 1);
    }
    let separator = |(what, counts): (&String, [u32; 2])| {
        let [bad, good] = [0, 1].map(|side| Tally { successes: counts[side], trials: sizes[side] });
        ((bad.rate() - good.rate()).abs() >= MIN_GAP).then(|| Separator {
            what: what.clone(),
            in_failures: counts[0],
            in_successes: counts[1],
            p_value: bad.luck_above(good).min(good.luck_above(bad)),
        })
    };
    let mut found: Vec<_> = counts.into_iter().filter_map(separator).collect();
    // Of equals, the plainer trait says more.
    found.sort_by_key(|it| ((it.p_value.ln() * 1e6).round() as i64, it.what.len()));
    found.truncate(MAX_SEPARATORS);
    found.iter_mut().for_each(|it| it.p_value = rounded(it.p_value).max(1e-4));
    found
}
