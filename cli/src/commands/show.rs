//! `wakeline show`.

use clap::Args;
use wakeline_core::record;
use wakeline_core::view::RunView;

use super::{Failure, StoreOption};
use crate::terminal::Terminal;
use crate::tree;

#[derive(Args)]
pub struct Show {
    /// A run's id, a unique prefix of it, "latest", or a recording file
    #[arg(default_value = "latest")]
    run: String,
    /// Print the whole run, with every value in full
    #[arg(long)]
    json: bool,
}

impl Show {
    pub fn execute(self, store: &StoreOption) -> Result<i32, Failure> {
        let run = record::find_run(&self.run, || store.open())?;
        let mut terminal = Terminal::new();
        if self.json {
            terminal.json(&RunView::from(&run))?;
        } else {
            tree::draw(&mut terminal, &run)?;
        }
        terminal.finish()
    }
}
