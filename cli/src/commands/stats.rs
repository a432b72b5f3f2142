//! `wakeline stats`.

use std::io;

use clap::Args;
use wakeline_core::query::{self, Group, GroupBy};
use wakeline_core::store::Store;
use wakeline_core::text::counted;

use super::Failure;
use super::filters::Filters;
use crate::figures;
use crate::table::{Fit, Table};
use crate::terminal::{BOLD, DIM, Line, PLAIN, RED, Terminal, YELLOW};

#[derive(Args)]
pub struct Stats {
    /// Group calls by model or tool, or runs by tag, day or hour
    #[arg(long, value_name = "WHAT")]
    by: Option<String>,
    /// Print the totals and the groups as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filters: Filters,
}

impl Stats {
    pub fn execute(self, store: &dyn Store) -> Result<i32, Failure> {
        let by = self.by.as_deref().map(str::parse).transpose()?;
        let stats = query::stats(store, &self.filters.filter()?, by)?;
        let mut terminal = Terminal::new();
        if self.json {
            terminal.json(&stats)?;
        } else if stats.runs == 0 {
            terminal.paragraph(PLAIN, "", &self.filters.no_runs(&store.place()))?;
        } else {
            draw(&mut terminal, &stats, by)?;
        }
        terminal.finish()
    }
}

fn draw(terminal: &mut Terminal, stats: &query::Stats, by: Option<GroupBy>) -> io::Result<()> {
    terminal.print(
        Line::new()
            .add(BOLD, counted(stats.runs as usize, "run"))
            .field(RED, (stats.errors > 0).then(|| format!("{} failed", stats.errors)))
            .field(
                YELLOW,
                (stats.incomplete > 0).then(|| format!("{} incomplete", stats.incomplete)),
            ),
    )?;
    terminal.print(Line::new())?;
    let of_calls = matches!(by, Some(GroupBy::Model | GroupBy::Tool));
    let key = by.map_or("", GroupBy::word).to_uppercase();
    let count = if of_calls { "CALLS" } else { "RUNS" };
    let numbers =
        [count, "ERRORS", "P50", "P90", "P99", "IN", "OUT", "COST"].map(|it| (it, Fit::Number));
    let mut table = Table::new([(key.as_str(), Fit::Text)].into_iter().chain(numbers));
    let total = (!of_calls).then_some((BOLD, &stats.total));
    let groups: Vec<_> = stats.groups.iter().map(|group| (PLAIN, group)).chain(total).collect();
    for (style, group) in &groups {
        table.row(cells(group).map(|cell| (*style, cell)));
    }
    match table.fits(terminal.width()) {
        true => table.print(terminal)?,
        false => table.print_down(terminal)?,
    }
    if groups.iter().any(|(_, group)| group.unpriced_calls > 0) {
        let calls = counted(stats.total.unpriced_calls as usize, "model call");
        terminal.print(Line::new())?;
        terminal.paragraph(DIM, "", &format!("? The cost of {calls} is unknown."))?;
    }
    Ok(())
}

fn cells(group: &Group) -> [String; 9] {
    let time =
        |ms: Option<f64>| ms.map_or("-".into(), |ms| figures::duration((ms * 1000.0) as u64));
    let tokens = |count: Option<u64>| count.map_or("-".into(), figures::count);
    let cost = match (group.priced_usd.map(figures::cost), group.unpriced_calls) {
        (known, 0) => known.unwrap_or("-".into()),
        (Some(known), _) => format!("{known}+?"),
        (None, _) => "?".into(),
    };
    [
        group.key.clone(),
        group.count.to_string(),
        group.errors.to_string(),
        time(group.p50_ms),
        time(group.p90_ms),
        time(group.p99_ms),
        tokens(group.input_tokens),
        tokens(group.output_tokens),
        cost,
    ]
}
