//! `wakeline bisect`.

use std::io;

use clap::Args;
use serde::Serialize;
use wakeline_core::Error;
use wakeline_core::analysis::bisect::{Estimate, Search};
use wakeline_core::analysis::odds::{Tally, rounded};
use wakeline_core::model::{Kind, RunId};
use wakeline_core::text::counted;

use super::Failure;
use crate::figures;
use crate::forks::{ForkFlags, Forks, Outcome, Spent};
use crate::hooks::Home;
use crate::table::{Fit, Table};
use crate::terminal::{self, BOLD, DIM, Line, PLAIN, Terminal, YELLOW};

/// A step is given up on when this many more of its forks are undecided than decided.
const PATIENCE: u32 = 3;
/// An answer stands only if this many forks after its step were decided for each that was not.
const DECIDED_PER_UNDECIDED: u32 = 10;

#[derive(Args)]
pub struct Bisect {
    /// A run's id, a unique prefix of it, "latest", or a recording file
    #[arg(default_value = "latest")]
    run: String,
    /// Stop when the answer is this probable
    #[arg(long, value_name = "P", default_value_t = 0.99, value_parser = probability)]
    confidence: f64,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    forks: ForkFlags,
}

#[derive(Serialize)]
struct Bisection {
    run: RunId,
    /// The likeliest step after which the run can no longer succeed; null if no fork is likely to.
    step: Option<usize>,
    probability: f64,
    conclusive: bool,
    /// How many steps could have been forked from.
    candidates: usize,
    #[serde(flatten)]
    spent: Spent,
    steps: Vec<Probe>,
    /// Why the first undecided fork was.
    undecided: Option<String>,
}

#[derive(Serialize)]
struct Probe {
    step: usize,
    kind: Kind,
    name: String,
    #[serde(flatten)]
    tally: Tally,
    undecided: u32,
    probability: f64,
    /// A fork from it that succeeded.
    success: Option<RunId>,
}

fn probability(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|it| (0.5..1.0).contains(it)).ok_or("it must be from 0.5 to below 1")
}

impl Bisect {
    pub fn execute(self, home: &Home) -> Result<i32, Failure> {
        let mut forks = Forks::new(&self.run, &self.forks, home)?;
        let points = forks.points();
        if points.is_empty() {
            return Err(Error::Usage(
                "this run made no model call, so there is nothing to fork".into(),
            )
            .into());
        }
        if forks.replayed()? {
            let how = self
                .forks
                .check
                .as_ref()
                .map_or("exits with 0. Say what success is with --check", |_| "passes the check");
            return Err(Error::Usage(format!(
                "there is no failure to find: replayed as it is, the run {how}"
            ))
            .into());
        }
        let budget = counted(forks.spent.budget, "live model call");
        terminal::report(&format!(
            "forking among {}, with at most {budget}",
            counted(points.len(), "step")
        ));
        let bisection = self.search(&mut forks, &points)?;
        let mut terminal = Terminal::new();
        match self.json {
            true => terminal.json(&bisection)?,
            false => bisection.draw(&mut terminal)?,
        }
        terminal.finish().map(|_| i32::from(!bisection.conclusive))
    }

    fn search(&self, forks: &mut Forks, points: &[usize]) -> Result<Bisection, Failure> {
        let run = forks.run.clone();
        let probe = |&step: &usize| Probe {
            step,
            kind: run.steps[step].kind,
            name: run.steps[step].name.clone(),
            tally: Tally::default(),
            undecided: 0,
            probability: 0.0,
            success: None,
        };
        let mut probes: Vec<_> = points.iter().map(probe).collect();
        let (mut search, mut undecided) = (Search::new(points.len(), self.confidence), None);
        while let Some(point) = search.next().filter(|_| !forks.is_over()) {
            let probe = &mut probes[point];
            let word = match forks.fork(probe.step, None)? {
                Outcome::Decided(is_success, fork) => {
                    search.record(point, is_success);
                    probe.tally.add(is_success);
                    probe.success = probe.success.or(is_success.then_some(fork.summary.id));
                    if is_success { "succeeded" } else { "failed" }
                }
                Outcome::Undecided(why) => {
                    undecided.get_or_insert(why);
                    probe.undecided += 1;
                    if probe.undecided >= probe.tally.trials + PATIENCE {
                        search.close(point);
                    }
                    "is undecided"
                }
            };
            terminal::report(&format!(
                "fork {} from step {} {word}",
                forks.spent.forks, probe.step
            ));
        }
        for (probe, probability) in probes.iter_mut().zip(search.probabilities()) {
            probe.probability = rounded(probability);
        }
        let Estimate { culprit, probability } = search.estimate();
        let step = culprit.map(|point| points[point]);
        // A fork that goes a new way is the likeliest to be undecided, and may be a success.
        let later = &probes[culprit.map_or(0, |point| point + 1)..];
        let (unknown, known) =
            later.iter().fold((0, 0), |sum, it| (sum.0 + it.undecided, sum.1 + it.tally.trials));
        let is_blind = unknown * DECIDED_PER_UNDECIDED > known;
        probes.retain(|probe| probe.tally.trials + probe.undecided > 0 || Some(probe.step) == step);
        Ok(Bisection {
            run: run.summary.id,
            step,
            probability: rounded(probability),
            conclusive: probability >= self.confidence && !is_blind,
            candidates: points.len(),
            spent: forks.spent,
            steps: probes,
            undecided,
        })
    }
}

impl Bisection {
    fn draw(&self, terminal: &mut Terminal) -> io::Result<()> {
        let culprit = self.steps.iter().find(|probe| Some(probe.step) == self.step);
        let answer = match culprit {
            Some(Probe { step, kind, name, .. }) => {
                format!("the run can no longer succeed after step {step} ({} {name})", kind.word())
            }
            None => {
                "no fork succeeds, so the cause is in the prompt, the program or a tool's result"
                    .into()
            }
        };
        let (style, lead) = if self.conclusive {
            (BOLD, "Found")
        } else {
            (YELLOW, "Not settled. The likeliest answer")
        };
        terminal.paragraph(
            style,
            "",
            &format!("{lead}: {answer}, with probability {:.3}.", self.probability),
        )?;
        terminal.print(Line::new())?;
        let numbers =
            ["SUCCEEDED", "95% INTERVAL", "UNDECIDED", "P(CULPRIT)"].map(|it| (it, Fit::Number));
        let mut table = Table::new([("FORKED FROM", Fit::Text)].into_iter().chain(numbers));
        for probe in &self.steps {
            let cells = [
                format!("{} {} {}", probe.step, probe.kind.word(), probe.name),
                format!("{}/{}", probe.tally.successes, probe.tally.trials),
                figures::interval(probe.tally),
                probe.undecided.to_string(),
                format!("{:.3}", probe.probability),
            ];
            table.row(
                cells.map(|cell| (if Some(probe.step) == self.step { BOLD } else { PLAIN }, cell)),
            );
        }
        table.print(terminal)?;
        terminal.print(Line::new())?;
        terminal.paragraph(DIM, "", &self.spent.told())?;
        if let Some(why) = &self.undecided {
            terminal.paragraph(
                YELLOW,
                "",
                &format!("Undecided forks count as neither. The first: {why}"),
            )?;
        }
        culprit.and_then(|probe| probe.success).map_or(Ok(()), |success| {
            let [failed, success] = [self.run, success].map(figures::id);
            terminal.paragraph(
                DIM,
                "",
                &format!("What a success did instead: wakeline diff {failed} {success}"),
            )
        })
    }
}
