//! `wakeline show`.

use clap::Args;
use wakeline_core::store::Store;
use wakeline_core::view::RunView;

use super::Failure;
use crate::terminal::Terminal;
use crate::tree;

#[derive(Args)]
pub struct Show {
    /// A run's id, a unique prefix of it, or "latest"
    #[arg(default_value = "latest")]
    run: String,
    /// Print the whole run, with every value in full
    #[arg(long)]
    json: bool,
}

impl Show {
    pub fn execute(self, store: &dyn Store) -> Result<i32, Failure> {
        let run = store.run(&self.run)?;
        let mut terminal = Terminal::new();
        if self.json {
            terminal.json(&RunView::from(&run))?;
        } else {
            tree::draw(&mut terminal, &run)?;
        }
        terminal.finish()
    }
}
