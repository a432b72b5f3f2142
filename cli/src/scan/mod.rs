//! Replays a run once for each fault at each step, and says what the agent made of it.

mod again;
mod agent;
mod command;
mod fixes;
mod plan;
mod signatures;
mod strays;
mod tool_loop;
mod types;
mod verdict;
mod watch;

use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use serde_json::json;
use wakeline_core::analysis::taint::Answer;
use wakeline_core::gate::{FaultOption, Options, Original, Report};
use wakeline_core::judge::Judge;
use wakeline_core::model::{Payload, Run};
use wakeline_core::record::{self, Setup, Trial};
use wakeline_core::results::{Case, Metric, Turn, Verdict};

use crate::commands::Failure;
use crate::reports::Progress;
use crate::signals::Stop;
use agent::{Agent, End};
pub use command::execute;
use plan::Cell;
use watch::{Limits, Watch};

/// The tag of the runs that a scan makes with a fault, or to compare those with.
const TAG: &str = "scan";
const BASE_TIMEOUT: Duration = Duration::from_secs(10);
/// For a run that may wait for a real model or tool, or whose pace is not known yet.
const LONG_TIMEOUT: Duration = Duration::from_secs(120);

/// What all cells share.
struct Scan<'a> {
    agent: Agent<'a>,
    /// Without any fault.
    rules: Options,
    judge: Option<Judge>,
    timeout: Option<Duration>,
    max_extra_calls: usize,
    repeat: u32,
    jobs: usize,
    stop: Stop,
}

/// A run to scan.
struct Subject {
    original: Original,
    /// What a command would call it.
    source: String,
    input: Option<String>,
    good: Outcome,
    /// A second run without a fault, made only if a verdict needs one.
    again: OnceLock<Option<Answer>>,
}

/// One run of the agent.
struct Outcome {
    run: Run,
    report: Report,
    end: End,
    answer: Answer,
    took: Duration,
}

impl Scan<'_> {
    /// Runs the agent as it is, for a run to scan.
    fn record(&self, input: &str, rules: Options) -> Result<Outcome, Failure> {
        let setup = Setup { name: Some(self.agent.name()), rules, ..Setup::default() };
        let limits = Limits { calls: usize::MAX, time: self.timeout.unwrap_or(5 * LONG_TIMEOUT) };
        self.attempt(&setup, Some(input), limits, json!({}))
    }

    /// Replays it without a fault, which [`Subject::objection`] then tells of.
    fn subject(
        &self,
        original: Original,
        source: String,
        input: Option<String>,
    ) -> Result<Subject, Failure> {
        let good = self.unharmed(&original, input.as_deref())?;
        Ok(Subject { original, source, input, good, again: OnceLock::new() })
    }

    fn unharmed(&self, original: &Original, input: Option<&str>) -> Result<Outcome, Failure> {
        let rules = Options { live_on_miss: Vec::new(), ..self.rules.clone() };
        let setup = Setup { original: Some(original.clone()), rules, ..Setup::default() };
        let limits =
            Limits { calls: usize::MAX, time: self.timeout.unwrap_or_default().max(LONG_TIMEOUT) };
        self.attempt(&setup, input, limits, json!({ "tags": [TAG] }))
    }

    /// In the order of `cells`, each followed by the one with a lasting fault if it called for that.
    fn run(
        &self,
        cells: &[(&Subject, Cell)],
        describe: impl Fn(&Subject, &Cell, u64) -> Case + Sync,
    ) -> Result<Vec<Case>, Failure> {
        let (progress, done) = (Progress::new(cells.len()), Mutex::new(Vec::new()));
        let work = |queue: &Mutex<std::vec::IntoIter<usize>>| {
            let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
            while let Some(at) = next().filter(|_| !self.stop.is_asked()) {
                let (subject, mut cell) = cells[at];
                while let Some((case, was_retried)) = self.cell(subject, &cell, &describe)? {
                    let goes_on = was_retried && !cell.lasts && case.verdict == Verdict::Handled;
                    progress.add(goes_on.into());
                    progress.tell(&case);
                    done.lock().unwrap_or_else(PoisonError::into_inner).push((at, case));
                    if !goes_on {
                        break;
                    }
                    cell.lasts = true;
                }
            }
            Ok::<_, Failure>(())
        };
        // A slow step only waits, so such cells take no worker from the others.
        let (waiting, busy): (Vec<_>, Vec<_>) =
            (0..cells.len()).partition(|&at| self.jobs > 1 && cells[at].1.only_waits());
        let queues = [waiting, busy].map(|queue| (queue.len(), Mutex::new(queue.into_iter())));
        std::thread::scope(|threads| {
            let seats =
                queues.iter().flat_map(|(len, it)| std::iter::repeat_n(it, self.jobs.min(*len)));
            let workers: Vec<_> = seats.map(|queue| threads.spawn(|| work(queue))).collect();
            workers.into_iter().try_for_each(|worker| {
                worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
        })?;
        let mut done = done.into_inner().unwrap_or_else(PoisonError::into_inner);
        done.sort_by_key(|(at, _)| *at);
        Ok(done.into_iter().map(|(_, case)| case).collect())
    }

    /// The worst of its rounds, and whether the agent tried the step again. `None` once stopped.
    fn cell(
        &self,
        subject: &Subject,
        cell: &Cell,
        describe: impl Fn(&Subject, &Cell, u64) -> Case,
    ) -> Result<Option<(Case, bool)>, Failure> {
        let (mut rounds, mut was_retried) = (Vec::new(), false);
        for seed in 0..self.repeat.into() {
            let outcome = self.harmed(subject, cell, seed)?;
            if self.stop.is_asked() {
                return Ok(None);
            }
            let again = || self.unharmed(&subject.original, subject.input.as_deref());
            let again = || subject.again.get_or_init(|| Some(again().ok()?.answer)).as_ref();
            let (verdict, problem) =
                verdict::of(subject, cell, &outcome, self.judge.as_ref(), again);
            was_retried |= verdict::attempts(subject, cell, &outcome) > 1;
            rounds.push(Case {
                verdict,
                problems: problem.into_iter().collect(),
                run: Some(outcome.run.summary.id.to_string()),
                duration_ms: outcome.took.as_secs_f64() * 1000.0,
                turns: Turn::all(&outcome.run),
                ..describe(subject, cell, seed)
            });
        }
        let handled = rounds.iter().filter(|case| case.verdict.is_pass()).count();
        let share = (self.repeat > 1).then(|| Metric {
            name: "handled".into(),
            value: Some(handled as f64 / f64::from(self.repeat)),
            reason: Some(format!("in {handled} of {} rounds", self.repeat)),
            ..Metric::default()
        });
        let worst = rounds.into_iter().rev().max_by_key(|case| case.verdict);
        Ok(worst.map(|case| (Case { metrics: share.into_iter().collect(), ..case }, was_retried)))
    }

    fn harmed(&self, subject: &Subject, cell: &Cell, seed: u64) -> Result<Outcome, Failure> {
        let (select, kind, lasts) = (cell.step.to_string(), cell.fault.word().into(), cell.lasts);
        let faults = vec![FaultOption { select, kind, seed, lasts, ..FaultOption::default() }];
        let rules = Options { faults, ..self.rules.clone() };
        let usual = match rules.live_on_miss.is_empty() {
            true => BASE_TIMEOUT + 4 * subject.good.took,
            false => LONG_TIMEOUT,
        };
        let steps = subject.good.run.steps.iter();
        let limits = Limits {
            calls: steps.filter(|it| it.kind.touches_world()).count() + self.max_extra_calls,
            time: self.timeout.unwrap_or(usual) + cell.wait(),
        };
        let setup = Setup { original: Some(subject.original.clone()), rules, ..Setup::default() };
        let notes = json!({ "tags": [TAG], "metadata": { "fault": cell.flag() } });
        self.attempt(&setup, subject.input.as_deref(), limits, notes)
    }

    fn attempt(
        &self,
        setup: &Setup,
        input: Option<&str>,
        limits: Limits,
        notes: serde_json::Value,
    ) -> Result<Outcome, Failure> {
        let (began, trial) = (Instant::now(), Trial::begin(None, setup)?);
        trial.scope().annotate(Payload::of(&notes), Payload::default());
        let watch = Watch::over(&trial, limits, &self.stop);
        let (end, ending, mut answer) = self.agent.run(&trial, input, &watch)?;
        let (took, report) = (began.elapsed(), trial.end(ending)?);
        record::flush(record::EXIT_WAIT);
        let id = trial.scope().run().to_string();
        let run = record::stored_program(&*record::open_store(None, None)?, &id)?;
        answer.output = run.summary.root.output.to_value();
        Ok(Outcome { run, report, end, answer, took })
    }
}

impl Subject {
    /// Why no verdict could be laid to a fault.
    fn objection(&self) -> Option<String> {
        self.good.objection()
    }
}

impl Outcome {
    /// Why it is no good run.
    fn objection(&self) -> Option<String> {
        let failure = || match self.end {
            End::Finished => None,
            End::Failed | End::Unanswered => Some(verdict::crash(self).message),
            End::Hung | End::Looped => Some("it did not end in time".into()),
        };
        self.report.failure.clone().or_else(failure)
    }
}
