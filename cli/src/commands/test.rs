//! `wakeline test`.

use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use clap::Args;
use wakeline_core::judge::Model;
use wakeline_core::model::wildcard_matches;
use wakeline_core::results::{Origin, Results};
use wakeline_core::{Error, record};

use super::Failure;
use crate::hooks::Home;
use crate::reports::{Progress, ReportFlags};
use crate::scenario::files::{self, Kind};
use crate::scenario::{self, Event, GRACE, Scenario, Stage};
use crate::signals::Stop;
use crate::terminal::{self, Terminal};

#[derive(Args)]
pub struct Test {
    /// Scenario files, suites, and folders to search for *.wakeline.yaml [default: this folder]
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Run the suite in NAME.suite.yaml, wherever it is below this folder; may be repeated
    #[arg(long, value_name = "NAME")]
    suite: Vec<String>,
    /// Only scenarios of this name, in which * stands for any text; may be repeated
    #[arg(long)]
    name: Vec<String>,
    /// Only this variant; may be repeated
    #[arg(long, value_name = "NAME")]
    variant: Vec<String>,
    /// off: run live. record: also write recordings. replay: run offline from them. new: record
    /// only what has none
    #[arg(long, env = "WAKELINE_MODE", default_value = "off", value_parser = ["off", "record", "replay", "new"])]
    mode: String,
    /// In a replay, let every step of these kinds really run: llm, tool, http, judge, user
    #[arg(long, value_name = "KINDS", value_delimiter = ',')]
    live: Vec<String>,
    /// The judge's model, in place of the scenarios' own
    #[arg(long, value_name = "MODEL")]
    judge: Option<String>,
    /// Play this many scenarios or variants at once
    #[arg(long, short, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..))]
    jobs: u8,
    /// Print the JSON Schema of a scenario file
    #[arg(long)]
    schema: bool,
    #[command(flatten)]
    reports: ReportFlags,
}

impl Test {
    pub fn execute(self, home: &Home) -> Result<i32, Failure> {
        if self.schema {
            let mut terminal = Terminal::new();
            terminal.json(&scenario::schema())?;
            return terminal.finish();
        }
        let paths = self.paths()?;
        let scenarios = self.chosen(files::scenarios(&paths)?);
        let name =
            paths.iter().map(|path| path.display().to_string()).collect::<Vec<_>>().join(" ");
        let mut results = Results::begin(Origin::Test, &name);
        if scenarios.is_empty() {
            let is_filtered = !self.name.is_empty() || !self.variant.is_empty();
            let which =
                if is_filtered { "with that name and variant" } else { "(*.wakeline.yaml)" };
            results.notes.push(format!("found no scenario {which} in {name}"));
        }
        let progress = Progress::new(scenarios.iter().map(Scenario::cases).sum());
        let stage = Stage {
            mode: Some(self.mode).filter(|mode| mode != "off"),
            live: self.live,
            judge: Model { model: self.judge, ..Model::default() },
            jobs: self.jobs.into(),
            tell: Box::new(move |event| {
                if let Event::Case(case) = event {
                    progress.tell(case);
                }
            }),
            ..Stage::new(home.clone())
        };
        let stop = Stop::watch().map_err(Failure::doing("watch for signals"))?;
        // On a thread, since a call to a model cannot be interrupted.
        let (halt, (sender, played)) = (stage.halt.clone(), mpsc::channel());
        std::thread::spawn(move || {
            let played = stage.run(&scenarios);
            drop(stage);
            sender.send(played).ok();
        });
        while !stop.is_asked() {
            match played.recv_timeout(Duration::from_millis(50)) {
                Ok(played) => {
                    results.cases = played.into_iter().map(|it| it.case).collect();
                    return self.reports.publish(results);
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(_) => return Err(Error::Internal("a scenario panicked".into()).into()),
            }
        }
        halt.ask();
        played.recv_timeout(GRACE).ok();
        record::close();
        terminal::report("stopped");
        Ok(130)
    }

    fn paths(&self) -> Result<Vec<PathBuf>, Error> {
        let mut paths = self.paths.clone();
        for name in &self.suite {
            let is_named = |(path, kind): &(PathBuf, Kind)| {
                *kind == Kind::Suite
                    && path.file_stem().is_some_and(|it| *it == *format!("{name}.suite"))
            };
            let found: Vec<_> = files::find(".".as_ref())?.into_iter().filter(is_named).collect();
            if found.is_empty() {
                return Err(Error::Usage(format!(
                    "there is no {name}.suite.yaml below this folder"
                )));
            }
            paths.extend(
                found.iter().filter_map(|(path, _)| Some(path.strip_prefix(".").ok()?.into())),
            );
        }
        Ok(if paths.is_empty() { vec![".".into()] } else { paths })
    }

    fn chosen(&self, mut scenarios: Vec<Scenario>) -> Vec<Scenario> {
        let fits = |wanted: &[String], name: Option<&String>| {
            wanted.is_empty()
                || name.is_some_and(|name| wanted.iter().any(|it| wildcard_matches(it, name)))
        };
        scenarios.retain_mut(|scenario| {
            scenario.variants.retain(|variant| fits(&self.variant, variant.name.as_ref()));
            fits(&self.name, Some(&scenario.name)) && !scenario.variants.is_empty()
        });
        scenarios
    }
}
