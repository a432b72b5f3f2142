//! `wakeline diff`.

use std::ops::ControlFlow;

use clap::Args;
use wakeline_core::analysis::Examined;
use wakeline_core::analysis::diff::group::Group;
use wakeline_core::analysis::diff::{Options, diff};
use wakeline_core::model::{Run, RunId};
use wakeline_core::query::inspect::plain;
use wakeline_core::store::{Detail, Scan};
use wakeline_core::{Error, Result, record};

use super::filters::Filters;
use super::{Failure, StoreOption};
use crate::divergences;
use crate::terminal::Terminal;

#[derive(Args)]
pub struct Diff {
    /// Two runs, or more for a group: ids, unique prefixes, "latest", or recording files. One run
    /// is compared with the run that it replays
    #[arg(value_name = "RUN")]
    runs: Vec<String>,
    /// Compare only this step; give it twice for one step of each run, or two steps of one
    #[arg(long, value_name = "SEL")]
    step: Vec<String>,
    /// Leave out a path such as output.total, or a /pattern/; may be repeated
    #[arg(long, value_name = "RULE")]
    ignore: Vec<String>,
    /// Let ids and times count
    #[arg(long)]
    exact: bool,
    /// Compare as a group: the runs named, or else all that the filters leave
    #[arg(long, conflicts_with = "step")]
    group: bool,
    /// The group's failures: a run, tag:NAME, or KEY=VALUE in the metadata; may be repeated
    /// [default: the runs whose diagnosis is `failed`]
    #[arg(long, value_name = "WHICH", conflicts_with = "step")]
    failed: Vec<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filters: Filters,
}

enum Failed<'a> {
    Run(RunId),
    Tag(&'a str),
    Metadata(&'a str, &'a str),
}

impl Diff {
    pub fn execute(self, store: &StoreOption) -> std::result::Result<i32, Failure> {
        let options =
            Options { ignore: self.ignore.clone(), exact: self.exact, steps: self.step.clone() };
        let mut terminal = Terminal::new();
        let is_group = self.group
            || self.runs.len() > 2
            || !self.failed.is_empty()
            || !self.filters.is_empty();
        let is_same = if is_group {
            let group = self.group(store, &options)?.finish()?;
            match self.json {
                true => terminal.json(&group)?,
                false => divergences::group(&mut terminal, &group)?,
            }
            group.same
        } else {
            let [a, b] = self.pair(store)?;
            let diff = diff([&a, &b], &options)?;
            match self.json {
                true => terminal.json(&diff)?,
                false => divergences::draw(&mut terminal, &diff, [&a, &b])?,
            }
            diff.same
        };
        terminal.finish().map(|_| i32::from(!is_same))
    }

    fn pair(&self, store: &StoreOption) -> Result<[Examined; 2]> {
        let find = |name: &str| record::find_program(name, || store.open());
        let read = |name: &str| find(name).map(|run| Examined::lean(&run));
        match &self.runs[..] {
            [a, b] => std::thread::scope(|scope| {
                let second = scope.spawn(|| read(b));
                Ok([
                    read(a)?,
                    second.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?,
                ])
            }),
            [one] if self.step.len() > 1 => Ok([read(one)?, read(one)?]),
            one => {
                let run = find(one.first().map_or("latest", |name| name))?;
                let parent = run.summary.root.notes.parent.as_ref().ok_or_else(|| {
                    Error::Usage("this run replays no other, so name two: wakeline diff A B".into())
                })?;
                Ok([read(parent)?, Examined::lean(&run)])
            }
        }
    }

    fn group(&self, store: &StoreOption, options: &Options) -> Result<Group> {
        if !self.step.is_empty() || !self.runs.is_empty() && !self.filters.is_empty() {
            return Err(Error::Usage(
                "a group is either named runs or filters, and takes no --step".into(),
            ));
        }
        let find = |name: &str| record::find_run(name, || store.open());
        let (mut failed, mut named) = (Vec::new(), self.runs.iter().collect::<Vec<_>>());
        for which in &self.failed {
            failed.push(match (which.strip_prefix("tag:"), which.split_once('=')) {
                (Some(tag), _) => Failed::Tag(tag),
                (_, Some((key, value))) => Failed::Metadata(key, value),
                _ => {
                    named.push(which);
                    Failed::Run(find(which)?.summary.id)
                }
            });
        }
        let mut group = Group::new(options)?;
        let mut add = |run: Run| {
            let notes = &run.summary.root.notes;
            let is_it = |which: &Failed| match *which {
                Failed::Run(id) => id == run.summary.id,
                Failed::Tag(tag) => notes.tags.iter().any(|own| own == tag),
                Failed::Metadata(key, value) => {
                    notes.metadata.get(key).is_some_and(|own| plain(own) == value)
                }
            };

            group
                .add(&Examined::lean(&run), (!failed.is_empty()).then(|| failed.iter().any(is_it)));
            ControlFlow::Continue(())
        };
        if self.runs.is_empty() {
            store.open()?.scan(
                &Scan { filter: &self.filters.filter()?, among: None, detail: Detail::Whole },
                &mut add,
            )?;
        }
        for name in named {
            let _ = add(find(name)?);
        }
        Ok(group)
    }
}
