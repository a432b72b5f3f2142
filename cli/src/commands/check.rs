//! `wakeline check`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Instant;

use clap::{ArgGroup, Args};
use wakeline_core::analysis::policy::{self, Policy};
use wakeline_core::analysis::score::score;
use wakeline_core::interchange::recording;
use wakeline_core::model::{Label, Run, Status};
use wakeline_core::results::{self, Case, Metric, Origin, Problem, Results, Turn, Verdict};
use wakeline_core::store::{Filter, Folder};
use wakeline_core::{Error, Result, record};

use super::Failure;
use crate::figures;
use crate::reports::{Progress, ReportFlags, shell};

#[derive(Args)]
#[command(group(ArgGroup::new("task").required(true).multiple(true)))]
pub struct Check {
    /// Runs' ids, prefixes of them, "latest", recording files, or folders of those
    #[arg(default_value = "latest", value_name = "RUN")]
    runs: Vec<String>,
    /// The policy to hold them against, in YAML or JSON
    #[arg(long, value_name = "FILE", group = "task")]
    policy: Option<PathBuf>,
    /// Score each run from 0 to 100, and fail below this
    #[arg(long, value_name = "N", group = "task", value_parser = percentage)]
    threshold: Option<f64>,
    /// Print a starting policy that these runs keep
    #[arg(long, group = "task", conflicts_with_all = ["policy", "threshold", "junit", "html", "github"])]
    draft: bool,
    /// Write the draft to this new file
    #[arg(long, short, value_name = "FILE", conflicts_with_all = ["policy", "threshold"])]
    output: Option<PathBuf>,
    /// Print the JSON Schema of a policy
    #[arg(long, group = "task", exclusive = true)]
    schema: bool,
    #[command(flatten)]
    reports: ReportFlags,
}

impl Check {
    pub fn execute(self) -> std::result::Result<i32, Failure> {
        if self.schema {
            return print(policy::SCHEMA);
        }
        let policy = self.policy.as_deref().map(Policy::read).transpose()?;
        let names = self.names()?;
        if self.draft {
            return self.write_draft(&names);
        }
        if self.threshold.is_none() && policy.as_ref().is_some_and(|it| it.rules().count() == 0) {
            return Err(
                Error::Usage("the policy has only mocks, and nothing to check".into()).into()
            );
        }
        let subject = policy.as_ref().map_or_else(|| self.runs.join(" "), Policy::to_string);
        let mut results = Results::begin(Origin::Check, subject);
        let progress = (names.len() > 1).then(|| Progress::new(names.len()));
        for name in &names {
            let case = self.judge(name, policy.as_ref())?;
            progress.iter().for_each(|progress| progress.tell(&case));
            results.cases.push(case);
        }
        drop(progress);
        if names.is_empty() {
            results.notes.push(format!("There is no recording in {}.", self.runs.join(", ")));
        }
        results.metrics = means(&results.cases);
        self.reports.publish(results)
    }

    fn names(&self) -> Result<Vec<String>> {
        let mut names = Vec::new();
        for name in &self.runs {
            match Path::new(name).is_dir() {
                true => names.extend(
                    Folder::open(Path::new(name))?
                        .paths()
                        .iter()
                        .map(|it| it.display().to_string()),
                ),
                false => names.push(name.clone()),
            }
        }
        Ok(names)
    }

    fn judge(&self, name: &str, policy: Option<&Policy>) -> Result<Case> {
        let (began, run) = (Instant::now(), load(name)?);
        let (id, is_file) = (run.summary.id, recording::is_named_by(name));
        let source = if is_file { name.to_owned() } else { id.to_string() };
        let mut problems = policy.map(|policy| policy.judge(&run)).transpose()?.unwrap_or_default();
        let mut metrics = Vec::new();
        if let Some(threshold) = self.threshold {
            metrics = score(&run, policy, &problems, last_scan(&run).as_ref())?;
            metrics[0].threshold = Some(threshold);
            let parts = metrics.iter().map(|it| match &it.reason {
                Some(reason) => format!("{it}: {reason}"),
                None => it.to_string(),
            });
            let account = parts.collect::<Vec<_>>().join("\n  ");
            problems.extend(metrics[0].fails().then(|| Problem::new("threshold", account)));
        }
        let flags = [
            self.policy.as_ref().map(|path| ["--policy".into(), path.display().to_string()]),
            self.threshold.map(|least| ["--threshold".into(), least.to_string()]),
        ];
        let command = ["wakeline".into(), "check".into(), source.clone()];
        Ok(Case {
            name: match is_file {
                true => name.into(),
                false => format!("{} {}", run.summary.root.name, figures::id(id)),
            },
            verdict: if problems.is_empty() { Verdict::Passed } else { Verdict::Failed },
            run: Some(source),
            turns: Turn::all(&run),
            duration_ms: began.elapsed().as_secs_f64() * 1000.0,
            problems,
            metrics,
            reproduce: Some(shell(
                command.into_iter().chain(flags.into_iter().flatten().flatten()),
            )),
            ..Case::default()
        })
    }

    fn write_draft(&self, names: &[String]) -> std::result::Result<i32, Failure> {
        let good = |name: &String| match load(name)? {
            run if run.summary.root.status == Status::Ok && run.summary.complete => Ok(run),
            _ => Err(Error::Usage(format!("{name} is no good run: it failed, or is incomplete"))),
        };
        let runs = names.iter().map(good).collect::<Result<Vec<_>>>()?;
        if runs.is_empty() {
            return Err(
                Error::Usage(format!("there is no recording in {}", self.runs.join(", "))).into()
            );
        }
        let is_json = self.reports.is_json()
            || self.output.as_ref().is_some_and(|it| it.extension().is_some_and(|it| it == "json"));
        let text = policy::draft(&runs, !is_json)?;
        let Some(path) = &self.output else { return print(&text) };
        let written =
            std::fs::File::create_new(path).and_then(|mut it| it.write_all(text.as_bytes()));
        Ok(written.map(|()| 0).map_err(Error::file("write", path))?)
    }
}

fn load(name: &str) -> Result<Run> {
    record::find_program(name, || record::open_store(None, None))
}

fn last_scan(run: &Run) -> Option<Results> {
    let labels = vec![(Label::Session, run.summary.id.to_string())];
    let filter = Filter { labels, limit: Some(1), ..Filter::default() };
    results::history(&*record::open_store(None, None).ok()?, filter).ok()?.pop()
}

/// Each figure over the runs in which it was measured.
fn means(cases: &[Case]) -> Vec<Metric> {
    let mean = |(at, first): (usize, &Metric)| {
        let values: Vec<_> = cases.iter().filter_map(|case| case.metrics[at].value).collect();
        let reason = match cases.len() {
            1 => first.reason.clone(),
            all => Some(format!("the mean of {} of the {all} runs", values.len())),
        };
        let value = (!values.is_empty()).then(|| values.iter().sum::<f64>() / values.len() as f64);
        Metric { name: first.name.clone(), value, reason, ..Metric::default() }
    };
    cases.first().into_iter().flat_map(|case| case.metrics.iter().enumerate().map(mean)).collect()
}

fn print(text: &str) -> std::result::Result<i32, Failure> {
    let mut out = std::io::stdout();
    Ok(out.write_all(text.as_bytes()).and_then(|()| out.flush()).map(|()| 0)?)
}

fn percentage(text: &str) -> std::result::Result<f64, &'static str> {
    text.parse().ok().filter(|it| (0.0..=100.0).contains(it)).ok_or("give a number from 0 to 100")
}
