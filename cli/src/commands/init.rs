//! `wakeline init`.

use std::io::{ErrorKind, Write};

use clap::Args;
use serde_json::Map;
use wakeline_core::settings::{self, FILE};
use wakeline_core::{Error, record};

use super::Failure;
use crate::terminal::{PLAIN, Terminal};

const STARTER: &str = include_str!("starter.toml");

#[derive(Args)]
pub struct Init {
    /// development, production or debug
    #[arg(long, default_value = "development")]
    profile: String,
}

impl Init {
    pub fn execute(self) -> Result<i32, Failure> {
        settings::resolve(&Map::from_iter([("profile".to_owned(), self.profile.as_str().into())]))?;
        let path = record::current_settings().location.project().join(FILE);
        let text = STARTER.replace("{profile}", self.profile.trim());
        let said = match std::fs::File::create_new(&path)
            .and_then(|mut file| file.write_all(text.as_bytes()))
        {
            Ok(()) => format!("Wrote {}", path.display()),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                format!("{} is there already, and is left as it is", path.display())
            }
            Err(error) => return Err(Error::file("write", &path)(error).into()),
        };
        let mut terminal = Terminal::new();
        terminal.paragraph(
            PLAIN,
            "",
            &format!("{said}. Record a program with `wakeline run -- COMMAND`."),
        )?;
        terminal.finish()
    }
}
