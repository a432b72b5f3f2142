//! `wakeline rekey`.

use std::path::PathBuf;

use clap::Args;
use wakeline_core::interchange::text;
use wakeline_core::settings::Location;
use wakeline_core::{Error, store};

use super::Failure;
use crate::terminal::{PLAIN, Terminal};
use crate::{figures, meter};

const VARIABLE: &str = "WAKELINE_NEW_KEY";

#[derive(Args)]
pub struct Rekey {
    /// A file that holds the new key [default: the key in $WAKELINE_NEW_KEY]
    #[arg(long, value_name = "FILE")]
    new_key_file: Option<PathBuf>,
    /// Print what was sealed as JSON
    #[arg(long)]
    json: bool,
}

impl Rekey {
    pub fn execute(self, location: &Location) -> Result<i32, Failure> {
        let key = self.new_key()?;
        let rekeyed = meter::showing(|progress| store::rekey(location, &key, progress))?;
        let mut terminal = Terminal::new();
        if self.json {
            terminal.json(&rekeyed)?;
        } else {
            if rekeyed.sealed_runs > 0 {
                let runs = figures::runs(rekeyed.sealed_runs);
                terminal.paragraph(PLAIN, "", &format!("Sealed {runs} that had no key."))?;
            }
            let text = format!(
                "{} now opens only with the new key. Restart the programs that record to it with that key.",
                location.folder().display()
            );
            terminal.paragraph(PLAIN, "", &text)?;
        }
        terminal.finish()
    }

    /// Read just as the settings `key_file` and `key` will read it.
    fn new_key(&self) -> Result<String, Error> {
        let Some(path) = &self.new_key_file else {
            let key = std::env::var_os(VARIABLE).filter(|key| !key.is_empty());
            return key.map(|key| key.to_string_lossy().into()).ok_or_else(|| {
                Error::Usage(format!("give the new key in {VARIABLE}, or with --new-key-file"))
            });
        };
        let text = String::from_utf8(text::read(path, 1 << 20)?).unwrap_or_default();
        match text.trim_matches(['\r', '\n']) {
            "" => Err(Error::Usage(format!("{} must hold the new key as text", path.display()))),
            key => Ok(key.into()),
        }
    }
}
