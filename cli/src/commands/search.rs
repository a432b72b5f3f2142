//! `wakeline search`.

use std::io::{self, IsTerminal, Write};

use clap::Args;
use wakeline_core::query::{self, Hit};
use wakeline_core::store::Store;

use super::Failure;
use super::filters::Filters;
use crate::figures;
use crate::terminal::{self, BOLD, CYAN, DIM, Line, PLAIN, Terminal};

const DEFAULT_HITS: usize = 20;
/// Fewer runs are indexed before anyone wonders.
const RUNS_WORTH_PROGRESS: usize = 100;

#[derive(Args)]
pub struct Search {
    /// Any part of a message, value, name or error, in any case
    #[arg(required = true)]
    text: Vec<String>,
    /// At most this many hits [default: 20, or all with --json]
    #[arg(long, short = 'n', value_name = "N")]
    limit: Option<usize>,
    /// Print an array of hits
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filters: Filters,
}

impl Search {
    pub fn execute(self, store: &dyn Store) -> Result<i32, Failure> {
        let text = self.text.join(" ");
        let shown = self.limit.unwrap_or(if self.json { usize::MAX } else { DEFAULT_HITS });
        let (filter, mut progress) = (self.filters.filter()?, Progress::default());
        let report = &mut |done, total| progress.report(done, total);
        let hits =
            query::search_with_progress(store, &text, &filter, shown.saturating_add(1), report);
        progress.erase();
        let mut hits = hits?;
        let has_more = hits.len() > shown && hits.pop().is_some();

        let mut terminal = Terminal::new();
        if self.json {
            terminal.json(&hits)?;
        } else if hits.is_empty() && !has_more {
            terminal.paragraph(PLAIN, "", &format!("Nothing matches in {}", store.place()))?;
        } else {
            hits.iter().try_for_each(|hit| draw(&mut terminal, hit))?;
            if has_more && self.limit.is_none() {
                terminal.print(Line::new().add(DIM, "There are more; --limit N shows N."))?;
            }
        }
        terminal.finish()
    }
}

fn draw(terminal: &mut Terminal, hit: &Hit) -> io::Result<()> {
    let run_name = terminal::cut(&hit.run_name, terminal.width() / 3);
    let mut line = Line::new().add(BOLD, figures::id(hit.run)).field(PLAIN, Some(run_name));
    if let Some(step) = hit.step {
        line = line.add(DIM, format!("  step {step} ")).add(CYAN, hit.kind.word());
        line = line.add(BOLD, format!(" {}", hit.name));
    }
    terminal.print(line)?;
    terminal.print(Line::new().add(PLAIN, format!("  {}", hit.excerpt)))
}

/// On standard error: a line that counts up on a terminal, and elsewhere one that announces.
#[derive(Default)]
struct Progress {
    is_announced: bool,
    drawn_columns: usize,
}

impl Progress {
    fn report(&mut self, done: usize, total: usize) {
        if total < RUNS_WORTH_PROGRESS {
            return;
        }
        if io::stderr().is_terminal() {
            let text = format!("indexing runs: {done} of {total}");
            self.drawn_columns = text.len();
            write!(io::stderr(), "\r{text}").ok();
        } else if !std::mem::replace(&mut self.is_announced, true) {
            terminal::report(&format!("indexing {total} runs, so that later searches are fast"));
        }
    }

    fn erase(&self) {
        if self.drawn_columns > 0 {
            write!(io::stderr(), "\r{}\r", " ".repeat(self.drawn_columns)).ok();
        }
    }
}
