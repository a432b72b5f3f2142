//! `wakeline mcp`.

use std::path::PathBuf;

use clap::Args;

use super::{Failure, StoreOption};
use crate::server::runs::Runs;

#[derive(Args)]
pub struct Mcp {
    /// A folder of recordings to read instead of the store
    folder: Option<PathBuf>,
}

impl Mcp {
    pub fn execute(self, store: &StoreOption) -> Result<i32, Failure> {
        let runs = Runs::open(self.folder, store.dir.clone(), None)?;
        crate::mcp::serve(&runs, std::io::stdin().lock(), std::io::stdout().lock())?;
        Ok(0)
    }
}
