//! `wakeline backup`.

use std::path::PathBuf;

use clap::Args;
use wakeline_core::settings::Location;
use wakeline_core::store;

use super::Failure;
use crate::terminal::{PLAIN, Terminal};
use crate::{figures, meter};

#[derive(Args)]
pub struct Backup {
    /// A new or an empty folder, which becomes a store
    #[arg(value_name = "DEST")]
    to: PathBuf,
    /// Print what was copied as JSON
    #[arg(long)]
    json: bool,
}

impl Backup {
    pub fn execute(self, location: &Location) -> Result<i32, Failure> {
        let backup = meter::showing(|progress| store::backup(location, &self.to, progress))?;
        let mut terminal = Terminal::new();
        if self.json {
            terminal.json(&backup)?;
        } else {
            let (runs, size) = (figures::runs(backup.runs), figures::bytes(backup.bytes));
            let sealed = if backup.is_sealed { ", sealed" } else { "" };
            let text = format!("Copied {runs} ({size}{sealed}) to {}", self.to.display());
            terminal.paragraph(PLAIN, "", &text)?;
        }
        terminal.finish()
    }
}
