//! `wakeline export`.

use std::io::Write;
use std::path::PathBuf;

use clap::{Args, ValueEnum};
use wakeline_core::Error;
use wakeline_core::interchange::{mermaid, recording};
use wakeline_core::record;

use super::{Failure, StoreOption};
use crate::terminal;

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
    /// A flowchart of the steps
    Mermaid,
}

impl Export {
    pub fn execute(self, store: &StoreOption) -> Result<i32, Failure> {
        let run = match self.format {
            Format::Jsonl => record::find_program(&self.run, || store.open())?,
            Format::Json | Format::Mermaid => record::find_run(&self.run, || store.open())?,
        };
        if !run.summary.complete {
            terminal::report("the run is incomplete: something was dropped or cut");
        }
        let mut out = terminal::json_output();
        match (self.format, self.output) {
            (Format::Jsonl, Some(path)) => recording::save(run, &path)?,
            (Format::Jsonl, None) => recording::write(&run, &mut out)?,
            (Format::Json, Some(path)) => std::fs::write(&path, record::run_json(&run)? + "\n")
                .map_err(Error::file("write", &path))?,
            (Format::Json, None) => writeln!(out, "{}", record::run_json(&run)?)?,
            (Format::Mermaid, Some(path)) => {
                std::fs::write(&path, mermaid::write(&run)).map_err(Error::file("write", &path))?
            }
            (Format::Mermaid, None) => write!(out, "{}", mermaid::write(&run))?,
        }
        out.flush()?;
        Ok(0)
    }
}
