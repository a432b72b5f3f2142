//! `wakeline export`.

use std::io::{BufWriter, IsTerminal, Write};
use std::path::PathBuf;

use clap::{Args, ValueEnum};
use wakeline_core::Error;
use wakeline_core::interchange::{mermaid, otlp, recording};
use wakeline_core::model::Run;
use wakeline_core::record;
use wakeline_core::store::Store;

use super::{Failure, StoreOption};
use crate::{meter, server, terminal};

#[derive(Args)]
pub struct Export {
    /// A run's id, a unique prefix of it, "latest", or a recording file
    #[arg(default_value = "latest")]
    run: String,
    /// Every run in the store, for `wakeline import`
    #[arg(long, conflicts_with = "run")]
    all: bool,
    /// [default: html or mermaid for a file named so, or else jsonl]
    #[arg(long, value_enum)]
    format: Option<Format>,
    /// Put messages, inputs, outputs and metadata in OTLP's spans [default: $WAKELINE_OTLP_CONTENT]
    #[arg(long)]
    content: bool,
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
    /// OpenTelemetry spans, as OTLP's JSON
    Otlp,
}

impl Export {
    fn format(&self) -> Format {
        let extension = self.output.as_ref().and_then(|path| path.extension()).unwrap_or_default();
        self.format.unwrap_or(match extension.to_ascii_lowercase().to_str() {
            Some("html" | "htm") => Format::Html,
            Some("mmd" | "mermaid") => Format::Mermaid,
            _ => Format::Jsonl,
        })
    }

    pub fn execute(self, store: &StoreOption) -> Result<i32, Failure> {
        if matches!(self.format(), Format::Otlp)
            && !self.has_content()
            && std::io::stderr().is_terminal()
        {
            terminal::report("the spans hold no messages, inputs or outputs. --content adds them");
        }
        if self.all {
            return self.export_all(&*store.open()?);
        }
        let run = match self.format() {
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
        match (self.format(), &self.output) {
            (Format::Jsonl, Some(path)) => recording::save(run, path)?,
            (Format::Jsonl, None) => recording::write(&run, &mut out)?,
            (Format::Json, _) => put(record::run_json(&run)? + "\n")?,
            (Format::Html, _) => put(server::report(&run, &self.source(&run)))?,
            (Format::Otlp, _) => {
                let mut line = Vec::new();
                otlp::write(&run, self.has_content(), &mut line)?;
                put(String::from_utf8_lossy(&line).into_owned())?
            }
            (Format::Mermaid, _) => put(mermaid::write(&run))?,
        }
        out.flush()?;
        Ok(0)
    }

    fn export_all(&self, store: &dyn Store) -> Result<i32, Failure> {
        let write = |mut out: &mut dyn Write| {
            let written = meter::showing(|progress| match self.format() {
                Format::Jsonl => recording::write_all(store, &mut out, progress),
                Format::Otlp => otlp::write_all(store, self.has_content(), &mut out, progress),
                _ => Err(Error::Usage("--all writes the formats jsonl and otlp".into())),
            });
            Ok::<_, Failure>(written?.and_then(|()| out.flush()))
        };
        match &self.output {
            None => write(&mut terminal::json_output())??,
            Some(path) if path.exists() && !path.is_file() => {
                let device = std::fs::File::create(path).map_err(Error::file("write", path))?;
                write(&mut BufWriter::new(device))??
            }
            Some(path) => {
                // A file that looks whole is whole.
                let failed = Error::file("write", path);
                let folder = path.parent().unwrap_or(path);
                let draft = tempfile::NamedTempFile::new_in(folder).map_err(&failed)?;
                write(&mut BufWriter::new(draft.as_file()))?.map_err(&failed)?;
                draft.persist(path).map_err(|error| failed(error.error))?;
            }
        }
        let problems = store.problems();
        problems.iter().for_each(|problem| terminal::report(&problem.to_string()));
        Ok(if problems.is_empty() { 0 } else { 2 })
    }

    fn has_content(&self) -> bool {
        self.content || record::current_settings().exports.otlp_content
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
