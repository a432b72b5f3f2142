//! `wakeline why`.

use std::ops::ControlFlow;

use clap::Args;
use serde_json::json;
use wakeline_core::analysis::Examined;
use wakeline_core::analysis::diagnosis::{Health, diagnose};
use wakeline_core::judge::{Judge, Model};
use wakeline_core::store::{Detail, Filter, Scan};
use wakeline_core::{Error, record};

use super::filters::Filters;
use super::{Failure, StoreOption};
use crate::fixes::{self, Bench, FixFlags};
use crate::forks::{self, ForkFlags, Forks};
use crate::hooks::Home;
use crate::table::{Fit, Table};
use crate::terminal::{CYAN, DIM, Line, PLAIN, Terminal};
use crate::{figures, findings};

#[derive(Args)]
pub struct Why {
    /// A run's id, a unique prefix of it, "latest", or a recording file
    #[arg(default_value = "latest")]
    run: String,
    /// Also ask a model about what rules cannot see [default: the setting `judge`]
    #[arg(long, value_name = "MODEL", require_equals = true)]
    judge: Option<Option<String>>,
    /// Diagnose every run that the filters leave, one to a line
    #[arg(long, conflicts_with_all = ["run", "judge", "verify", "stage", "apply"])]
    all: bool,
    /// With --all, at most this many, newest first
    #[arg(long, value_name = "N", requires = "all")]
    limit: Option<u64>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    fixes: FixFlags,
    #[command(flatten)]
    forks: ForkFlags,
    #[command(flatten)]
    filters: Filters,
}

impl Why {
    pub fn execute(mut self, store: &StoreOption, home: &Home) -> Result<i32, Failure> {
        self.fixes.verify |= self.fixes.apply;
        if self.forks.check.is_some() && !self.fixes.verify {
            return Err(Error::Usage(
                "--check judges forks, so it needs --verify or --apply".into(),
            )
            .into());
        }
        match self.all {
            true => return self.all(store),
            false if !self.filters.is_empty() => {
                return Err(Error::Usage("filters need --all".into()).into());
            }
            false => {}
        }
        let mut forks =
            self.fixes.verify.then(|| Forks::new(&self.run, &self.forks, home)).transpose()?;
        let run = match &forks {
            Some(forks) => Examined::lean(&forks.run),
            None => {
                let find = |name: &str| record::find_run(name, || store.open());
                let run = find(&self.run)?;
                Examined::lean(&forks::stands_for(&self.run, &run).map_or(Ok(run), |it| find(&it))?)
            }
        };
        let mut diagnosis = diagnose(&run);
        if let Some(model) = self.judge.take() {
            diagnosis.consult(&run, &Judge::new(Model { model, ..Model::default() })?)?;
        }
        let mut terminal = Terminal::new();
        if !self.json {
            findings::draw(&mut terminal, &diagnosis, &run)?;
            terminal.flush()?;
        }
        let mut answer = json!(diagnosis);
        if self.fixes.verify || self.fixes.stage {
            let bench =
                Bench { flags: &self.fixes, fork_flags: &self.forks, diagnosis: &diagnosis };
            let mut fixes = bench.proposals(&run)?;
            if let Some(forks) = forks.as_mut().filter(|_| !fixes.is_empty()) {
                forks.replayed()?;
                bench.verify(forks, &mut fixes)?;
                if self.fixes.apply {
                    bench.apply(forks, &mut fixes)?;
                }
            }
            if self.fixes.stage {
                bench.stage(&mut fixes)?;
            }
            let spent = forks.map(|forks| forks.spent);
            (answer["fixes"], answer["spent"]) = (json!(fixes), json!(spent));
            if !self.json {
                fixes::draw(&mut terminal, &fixes)?;
                spent.iter().try_for_each(|spent| terminal.paragraph(DIM, "", &spent.told()))?;
            }
        }
        if self.json {
            terminal.json(&answer)?;
        }
        terminal.finish()
    }

    fn all(&self, store: &StoreOption) -> Result<i32, Failure> {
        let (store, filter) =
            (store.open()?, Filter { limit: self.limit, ..self.filters.filter()? });
        let mut diagnoses = Vec::new();
        store.scan(&Scan { filter: &filter, among: None, detail: Detail::Whole }, &mut |run| {
            diagnoses.push((
                diagnose(&Examined::lean(&run)),
                run.summary.id,
                run.summary.root.name,
            ));
            ControlFlow::Continue(())
        })?;
        let mut terminal = Terminal::new();
        if self.json {
            terminal
                .json(&diagnoses.iter().map(|(diagnosis, ..)| diagnosis).collect::<Vec<_>>())?;
            return terminal.finish();
        } else if diagnoses.is_empty() {
            terminal.paragraph(PLAIN, "", &self.filters.no_runs(&store.place()))?;
            return terminal.finish();
        }
        let columns = [
            ("ID", Fit::Whole),
            ("NAME", Fit::Text),
            ("HEALTH", Fit::Whole),
            ("ROOT", Fit::Whole),
            ("", Fit::Text),
        ];
        let mut table = Table::new(columns);
        for (diagnosis, id, name) in &diagnoses {
            let top = diagnosis.significant().next();
            table.row([
                (DIM, figures::id(*id)),
                (PLAIN, name.clone()),
                (findings::style(diagnosis.health), diagnosis.health.word().into()),
                (CYAN, top.map(|it| it.pattern.to_string()).unwrap_or_default()),
                (PLAIN, top.map(|it| it.summary.clone()).unwrap_or_default()),
            ]);
        }
        table.print(&mut terminal)?;
        let count = |health: Health| diagnoses.iter().filter(|it| it.0.health == health).count();
        let counts = Health::ALL.map(|health| format!("{} {}", count(health), health.word()));
        terminal.print(Line::new())?;
        terminal.paragraph(DIM, "", &counts.join(", "))?;
        terminal.finish()
    }
}
