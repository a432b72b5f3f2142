//! `wakeline list`.

use clap::Args;
use wakeline_core::model::RunSummary;
use wakeline_core::store::{Filter, Store};
use wakeline_core::view::RunView;

use super::Failure;
use super::filters::Filters;
use crate::figures;
use crate::table::{Fit, Table};
use crate::terminal::{self, DIM, Line, PLAIN, Terminal};

const DEFAULT_ROWS: u64 = 20;
/// On a narrower terminal, years and seconds give way to names.
const WIDE: usize = 100;

#[derive(Args)]
pub struct List {
    /// At most this many runs [default: 20, or all with --json]
    #[arg(long, short = 'n', value_name = "N")]
    limit: Option<u64>,
    /// Print an array of runs without their steps
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filters: Filters,
}

impl List {
    pub fn execute(self, store: &dyn Store) -> Result<i32, Failure> {
        // One more than is shown tells whether there are more.
        let shown = self.limit.or((!self.json).then_some(DEFAULT_ROWS));
        let limit = shown.map(|shown| shown.saturating_add(1));
        let mut runs = store.runs(&Filter { limit, ..self.filters.filter()? })?;
        let has_more = shown.is_some_and(|shown| runs.len() as u64 > shown) && runs.pop().is_some();

        let mut terminal = Terminal::new();
        if self.json {
            terminal.json(&runs.iter().map(RunView::from).collect::<Vec<_>>())?;
        } else if runs.is_empty() && !has_more {
            terminal.paragraph(PLAIN, "", &self.filters.no_runs(&store.place()))?;
        } else {
            table(&runs, terminal.width()).print(&mut terminal)?;
            if has_more && self.limit.is_none() {
                terminal.print(Line::new().add(DIM, "There are more; --limit N shows N."))?;
            }
        }
        terminal.finish()
    }
}

pub(super) fn table(runs: &[RunSummary], width: usize) -> Table {
    let words = ["ID", "STATUS", "STARTED"].map(|name| (name, Fit::Whole));
    let numbers = ["TIME", "STEPS", "TOKENS", "COST"].map(|name| (name, Fit::Number));
    let mut table = Table::new(words.into_iter().chain(numbers).chain([("NAME", Fit::Text)]));
    let moment = if width >= WIDE { figures::moment } else { figures::short_moment };
    for run in runs {
        let parent = run.root.notes.parent.as_deref();
        let rerun = parent.map(|id| format!(" (from {id:.8})")).unwrap_or_default();
        table.row([
            (PLAIN, figures::id(run.id)),
            (terminal::status_style(run.root.status), run.root.status.word().into()),
            (PLAIN, moment(run.root.started)),
            (PLAIN, run.root.micros.map_or("-".into(), figures::duration)),
            (PLAIN, run.totals.steps.to_string()),
            (
                PLAIN,
                figures::total_tokens(&run.totals.usage).map_or("-".into(), |it| it.to_string()),
            ),
            (PLAIN, run.totals.cost_usd().map_or("-".into(), figures::cost)),
            (
                PLAIN,
                format!(
                    "{}{rerun}{}",
                    run.root.name,
                    if run.complete { "" } else { " (incomplete)" }
                ),
            ),
        ]);
    }
    table
}
