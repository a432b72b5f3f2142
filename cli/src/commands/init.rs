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
    /// Write a starter workflow.yaml in this folder instead
    #[arg(long, conflicts_with = "profile")]
    workflow: bool,
}

impl Init {
    pub fn execute(self) -> Result<i32, Failure> {
        settings::resolve(&Map::from_iter([("profile".to_owned(), self.profile.as_str().into())]))?;
        let (path, text, next) = match self.workflow {
            true => (
                "workflow.yaml".into(),
                include_str!("starter.yaml").into(),
                "Run it with `wakeline flow run workflow.yaml -i order=A17 -i amount=250`",
            ),
            false => (
                record::current_settings().location.project().join(FILE),
                STARTER.replace("{profile}", self.profile.trim()),
                "Record a program with `wakeline run -- COMMAND`",
            ),
        };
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
        terminal.paragraph(PLAIN, "", &format!("{said}. {next}."))?;
        terminal.finish()
    }
}
