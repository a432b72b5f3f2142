//! `wakeline export`.

use std::io::Write;
use std::path::PathBuf;

use clap::{Args, ValueEnum};
use wakeline_core::Error;
use wakeline_core::interchange::{mermaid, recording};
use wakeline_core::model::Run;
use wakeline_core::record;

use super::{Failure, StoreOption};
use crate::{server, terminal};

#[derive(Args)]
pub struct Export {
    /// A run's id, a unique prefix of it, "latest", or a recording file
    #[arg(default_value = "latest")]
    run: String,
    #[arg(long, value_enum, default_value_t = Format::Jsonl)]
    format: Format,
    /// The file to write [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    /// A recording, which replays
    Jsonl,
    /// What `show --json` prints
    Json,
    /// The viewer with the run inside, to open offline
    Html,
    /// The tree of steps as a Mermaid flowchart
    Mermaid,
}

impl Export {
    pub fn execute(self, store: &StoreOption) -> Result<i32, Failure> {
        let run = match self.format {
            Format::Jsonl => record::find_program(&self.run, || store.open())?,
            _ => record::find_run(&self.run, || store.open())?,
        };
        if !run.summary.complete {
            terminal::report("the run is incomplete: something was dropped or cut");
        }
        let mut out = terminal::json_output();
        let mut put = |text: String| match &self.output {
            Some(path) => Ok(std::fs::write(path, text).map_err(Error::file("write", path))?),
            None => out.write_all(text.as_bytes()).map_err(Failure::Output),
        };
        match (self.format, &self.output) {
            (Format::Jsonl, Some(path)) => recording::save(run, path)?,
            (Format::Jsonl, None) => recording::write(&run, &mut out)?,
            (Format::Json, _) => put(record::run_json(&run)? + "\n")?,
            (Format::Html, _) => put(server::report(&run, &self.source(&run)))?,
            (Format::Mermaid, _) => put(mermaid::write(&run))?,
        }
        out.flush()?;
        Ok(0)
    }

    /// A name that will still find the run later, which "latest" would not.
    fn source(&self, run: &Run) -> String {
        if recording::is_named_by(&self.run) {
            self.run.clone()
        } else {
            run.summary.id.to_string()
        }
    }
}
