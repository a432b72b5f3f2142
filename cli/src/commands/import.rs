//! `wakeline import`.

use std::path::PathBuf;

use clap::Args;
use wakeline_core::interchange::import::{Importer, Report, Skip};
use wakeline_core::record;

use super::Failure;
use crate::terminal::{self, PLAIN, Terminal};
use crate::{figures, meter};

/// How many skipped records of a file are located on standard error.
const MAX_SHOWN: usize = 10;

#[derive(Args)]
pub struct Import {
    /// Files of any known format, also gzipped; - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Print what was done with each file as JSON
    #[arg(long)]
    json: bool,
}

impl Import {
    pub fn execute(self) -> Result<i32, Failure> {
        let mut importer = Importer::new(record::current_settings());
        let (mut terminal, mut reports) = (Terminal::new(), Vec::new());
        for file in &self.files {
            let report = meter::logging(|progress| importer.file(file, progress))?;
            let is_usable = report.runs + report.unchanged > 0;
            if is_usable {
                locate_skips(&report);
            }
            if is_usable && !self.json {
                terminal.paragraph(PLAIN, "", &summary(&report))?;
                terminal.flush()?;
            }
            report.error.iter().for_each(|error| terminal::report(error));
            reports.push(report);
        }
        if self.json {
            terminal.json(&reports)?;
        }
        terminal.finish()?;
        Ok(if reports.iter().any(|report| report.error.is_some()) { 2 } else { 0 })
    }
}

fn locate_skips(Report { file, skips, skipped, .. }: &Report) {
    for Skip { line, why } in skips.iter().take(MAX_SHOWN) {
        terminal::report(&format!("{file}:{line}: skipped, because {why}"));
    }
    if let Some(more @ 1..) = skipped.checked_sub(MAX_SHOWN as u64) {
        terminal::report(&format!("{file}: skipped {more} more"));
    }
}

fn summary(Report { file, formats, runs, steps, unchanged, skipped, .. }: &Report) -> String {
    let counted =
        |count: &u64, noun| format!("{count} {noun}{}", if *count == 1 { "" } else { "s" });
    let formats = Vec::from_iter(formats.iter().copied()).join(", ");
    let (runs, steps) = (figures::runs(*runs), counted(steps, "step"));
    let mut text = format!("{file} ({formats}): imported {runs} with {steps}");
    if *unchanged > 0 {
        text += &format!("; {} already in the store", figures::runs(*unchanged));
    }
    if *skipped > 0 {
        text += &format!("; {} skipped", counted(skipped, "record"));
    }
    text
}
