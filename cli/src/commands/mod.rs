//! The commands, one to a file, and what they share.

mod list;
mod show;

use std::path::PathBuf;

use clap::{Args, Subcommand};
use wakeline_core::store::Store;

#[derive(Subcommand)]
pub enum Command {
    /// List runs, newest first
    List(Box<list::List>),
    /// Show a run as a tree of steps
    Show(show::Show),
}

impl Command {
    /// Returns the exit status.
    pub fn execute(self, store: &StoreOption) -> Result<i32, Failure> {
        match self {
            Self::List(list) => list.execute(&*store.open()?),
            Self::Show(show) => show.execute(&*store.open()?),
        }
    }
}

#[derive(Args)]
pub struct StoreOption {
    /// The store's folder [default: $WAKELINE_DIR, or the nearest .wakeline]
    #[arg(long, global = true, value_name = "FOLDER")]
    dir: Option<PathBuf>,
}

impl StoreOption {
    fn open(&self) -> wakeline_core::Result<Box<dyn Store>> {
        wakeline_core::record::open_store(self.dir.clone(), None)
    }
}

pub enum Failure {
    Core(wakeline_core::Error),
    Output(std::io::Error),
}

impl From<wakeline_core::Error> for Failure {
    fn from(error: wakeline_core::Error) -> Self {
        Self::Core(error)
    }
}

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        Self::Output(error)
    }
}
