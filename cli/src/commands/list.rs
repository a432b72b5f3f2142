//! `wakeline list`.

use clap::Args;
use serde_json::{Map, json};
use wakeline_core::model::RunSummary;
use wakeline_core::store::{Filter, Store};
use wakeline_core::view::RunView;

use super::Failure;
use crate::figures;
use crate::terminal::{self, DIM, Line, PLAIN, Terminal};

const DEFAULT_ROWS: u64 = 20;
const ID_DIGITS: usize = 8;

#[derive(Args)]
pub struct List {
    /// At most this many runs [default: 20, or all with --json]
    #[arg(long, short = 'n', value_name = "N")]
    limit: Option<u64>,
    /// running, ok, error, cancelled, paused or interrupted
    #[arg(long)]
    status: Option<String>,
    /// Started since then: an age such as 1h or 7d, or a date
    #[arg(long, value_name = "TIME")]
    since: Option<String>,
    /// Started until then
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// With this name
    #[arg(long)]
    name: Option<String>,
    /// With this tag
    #[arg(long)]
    tag: Option<String>,
    /// That called this model
    #[arg(long)]
    model: Option<String>,
    /// Of this session
    #[arg(long)]
    session: Option<String>,
    /// Of this user
    #[arg(long)]
    user: Option<String>,
    /// With this request id
    #[arg(long, value_name = "ID")]
    request_id: Option<String>,
    /// Print an array of runs without their steps
    #[arg(long)]
    json: bool,
}

impl List {
    pub fn execute(self, store: &dyn Store) -> Result<i32, Failure> {
        let conditions = [
            ("status", self.status),
            ("since", self.since),
            ("until", self.until),
            ("name", self.name),
            ("tag", self.tag),
            ("model", self.model),
            ("session", self.session),
            ("user", self.user),
            ("request_id", self.request_id),
        ];
        let conditions: Map<_, _> = conditions
            .into_iter()
            .filter_map(|(name, value)| Some((name.into(), json!(value?))))
            .collect();
        // One more than is shown tells whether there are more.
        let shown = self.limit.or((!self.json).then_some(DEFAULT_ROWS));
        let filter = Filter {
            limit: shown.map(|shown| shown.saturating_add(1)),
            ..Filter::from_options(&conditions)?
        };
        let mut runs = store.runs(&filter)?;
        let has_more = shown.is_some_and(|shown| runs.len() as u64 > shown) && runs.pop().is_some();

        let mut terminal = Terminal::new();
        if self.json {
            terminal.json(&runs.iter().map(RunView::from).collect::<Vec<_>>())?;
        } else if runs.is_empty() && !has_more {
            let text = if conditions.is_empty() { "No runs yet in" } else { "No run matches in" };
            terminal.paragraph(PLAIN, "", &format!("{text} {}", store.place()))?;
        } else {
            table(&mut terminal, &runs)?;
            if has_more && self.limit.is_none() {
                terminal.print(Line::new().add(DIM, "There are more; --limit N shows N."))?;
            }
        }
        terminal.finish()
    }
}

pub(super) fn table(terminal: &mut Terminal, runs: &[RunSummary]) -> std::io::Result<()> {
    let header =
        ["ID", "STATUS", "STARTED", "TIME", "STEPS", "TOKENS", "COST", "NAME"].map(String::from);
    let row = |run: &RunSummary| {
        [
            run.id.to_string()[..ID_DIGITS].to_owned(),
            run.root.status.word().to_owned(),
            figures::moment(run.root.started),
            run.root.micros.map_or("-".into(), figures::duration),
            run.totals.steps.to_string(),
            figures::total_tokens(&run.totals.usage)
                .map_or("-".into(), |tokens| tokens.to_string()),
            run.totals.cost_usd().map_or("-".into(), figures::cost),
            format!("{}{}", run.root.name, if run.complete { "" } else { " (incomplete)" }),
        ]
    };
    let rows: Vec<_> = [header].into_iter().chain(runs.iter().map(row)).collect();
    let widths: [usize; 7] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].len()).max().unwrap_or(0));
    let statuses = [None].into_iter().chain(runs.iter().map(|run| Some(run.root.status)));
    for (row, status) in rows.iter().zip(statuses) {
        let mut line = Line::new();
        for (column, cell) in row.iter().enumerate() {
            let style = status.map_or(DIM, |status| {
                if column == 1 { terminal::status_style(status) } else { PLAIN }
            });
            line = match (column, widths.get(column)) {
                (0..=2, Some(width)) => line.add(style, format!("{cell:width$}  ")),
                (_, Some(width)) => line.add(style, format!("{cell:>width$}  ")),
                (_, None) => line.add(style, cell),
            };
        }
        terminal.print(line)?;
    }
    Ok(())
}
