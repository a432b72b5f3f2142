//! `wakeline sql`.

use std::io;

use clap::Args;
use serde_json::{Map, Value};
use wakeline_core::query::{self, Rows, inspect};
use wakeline_core::store::Store;

use super::Failure;
use super::filters::Filters;
use crate::table::{Fit, Table};
use crate::terminal::{DIM, PLAIN, Terminal};

#[derive(Args)]
#[command(after_help = views())]
pub struct Sql {
    /// One SELECT, in SQLite's dialect
    query: String,
    /// Print an array with an object for each row
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filters: Filters,
}

fn views() -> String {
    let view = |(name, columns): (_, Vec<_>)| format!("\n\n  {name}: {}", columns.join(", "));
    format!("Views:{}", query::views().map(view).collect::<String>())
}

impl Sql {
    pub fn execute(self, store: &dyn Store) -> Result<i32, Failure> {
        let rows = query::sql(store, &self.query, &self.filters.filter()?)?;
        let mut terminal = Terminal::new();
        if self.json {
            let Rows { columns, rows } = rows;
            let object = |row| columns.iter().cloned().zip(row).collect::<Map<_, _>>();
            terminal.json(&rows.into_iter().map(object).collect::<Vec<_>>())?;
        } else {
            draw(&mut terminal, &rows)?;
        }
        terminal.finish()
    }
}

fn draw(terminal: &mut Terminal, Rows { columns, rows }: &Rows) -> io::Result<()> {
    let fit = |at: usize| match rows.iter().any(|row| row[at].is_string()) {
        true => Fit::Text,
        false => Fit::Number,
    };
    let mut table =
        Table::new(columns.iter().enumerate().map(|(at, name)| (name.as_str(), fit(at))));
    let cell = |value: &Value| match value.as_f64().filter(|_| value.is_f64()) {
        _ if value.is_null() => (DIM, "NULL".into()),
        // Twelve digits hide the noise of a sum.
        Some(real) => (PLAIN, format!("{real:.11e}").parse().unwrap_or(real).to_string()),
        None => (PLAIN, inspect::plain(value)),
    };
    rows.iter().for_each(|row| table.row(row.iter().map(cell)));
    match rows.is_empty() || table.fits(terminal.width()) {
        true => table.print(terminal),
        false => table.print_down(terminal),
    }
}
