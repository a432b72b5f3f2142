//! `wakeline show`.

use clap::Args;
use serde_json::Value;
use wakeline_core::model::{Run, Selector};
use wakeline_core::query::{inspect, timeline};
use wakeline_core::view::RunView;
use wakeline_core::{Error, Result, record};

use super::{Failure, StoreOption};
use crate::detail::{Detail, Side};
use crate::terminal::{Line, Terminal};
use crate::{findings, follow, tree};

#[derive(Args)]
pub struct Show {
    /// A run's id, a unique prefix of it, "latest", or a recording file
    #[arg(default_value = "latest")]
    run: String,
    /// Show these steps in full: 7, llm@2, tool:search
    #[arg(long, value_name = "SEL")]
    step: Option<String>,
    /// Print steps as they happen, until the run ends
    #[arg(long, short, conflicts_with_all = ["step", "Sides"])]
    follow: bool,
    /// Print JSON, with every value in full
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    sides: Sides,
}

#[derive(Args)]
#[group(multiple = false)]
#[command(next_help_heading = "Views of a step (without --step, of the last model call)")]
struct Sides {
    /// Its messages, one to a line
    #[arg(long)]
    messages: bool,
    /// One message in full; -1 is the last that was sent
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    message: Option<isize>,
    /// The system prompt
    #[arg(long)]
    system: bool,
    /// The tools that were offered
    #[arg(long)]
    tools: bool,
    /// Tool calls with their results (without --step, all of the run's)
    #[arg(long)]
    calls: bool,
    /// Memory read and written until it ended (without --step, all of the run's)
    #[arg(long)]
    memory: bool,
    /// The request and the response as they were sent
    #[arg(long)]
    raw: bool,
    /// What the enclosing step was given, beside what was sent
    #[arg(long)]
    given: bool,
    /// The difference from another step's prompt or state
    #[arg(long, value_name = "SEL")]
    diff: Option<String>,
}

impl Sides {
    fn chosen(&self, run: &Run) -> Result<Option<Side>> {
        if let Some(selector) = &self.diff {
            return match inspect::select(run, &selector.parse()?)?[..] {
                [from] => Ok(Some(Side::Diff(from))),
                ref many => Err(Error::Usage(format!(
                    "--diff needs one step, and {selector} matches {}. Add @1, or give an index",
                    many.len()
                ))),
            };
        }
        let flags = [
            (self.messages, Side::Messages),
            (self.system, Side::System),
            (self.tools, Side::Tools),
            (self.calls, Side::Calls),
            (self.memory, Side::Memory),
            (self.raw, Side::Raw),
            (self.given, Side::Given),
        ];
        let flag = flags.into_iter().find_map(|(is_set, side)| is_set.then_some(side));
        Ok(flag.or(self.message.map(Side::Message)))
    }
}

impl Show {
    pub fn execute(self, store: &StoreOption) -> std::result::Result<i32, Failure> {
        let selector: Option<Selector> = self.step.as_deref().map(str::parse).transpose()?;
        let run = record::find_run(&self.run, || store.open())?;
        let mut terminal = Terminal::new();
        let is_stored = !wakeline_core::interchange::recording::is_named_by(&self.run);
        let live = (self.follow && is_stored && follow::is_live(&run))
            .then(|| store.open())
            .transpose()?;
        match (self.sides.chosen(&run)?, selector, live) {
            (_, _, live) if self.follow && self.json => follow::json(live.as_deref(), run)?,
            (_, _, Some(store)) => follow::text(&mut terminal, &*store, run)?,
            (None, None, _) if self.json => terminal.json(&RunView::from(&run))?,
            (None, None, _) => {
                tree::draw(&mut terminal, &run)?;
                findings::brief(&mut terminal, &run, &self.run)?;
            }
            (Some(side @ (Side::Calls | Side::Memory)), None, _) => {
                let detail = match side {
                    Side::Calls => Detail::Calls(inspect::tool_uses(&run, None)),
                    _ => Detail::Memory(inspect::memory(&run, None)),
                };
                match self.json {
                    true => terminal.json(&detail.json(&run))?,
                    false => detail.draw(&mut terminal, &run)?,
                }
            }
            (side, selector, _) => {
                let selector = selector.map_or_else(|| last_model_call(&run), Ok)?;
                self.steps(&mut terminal, &run, &selector, side.unwrap_or(Side::Overview))?;
            }
        }
        terminal.finish()
    }

    fn steps(
        &self,
        terminal: &mut Terminal,
        run: &Run,
        selector: &Selector,
        side: Side,
    ) -> std::result::Result<(), Failure> {
        let indexes = inspect::select(run, selector)?;
        if self.json {
            let read = |&index: &usize| Ok(Detail::read(run, index, side)?.json(run));
            let values = indexes.iter().map(read).collect::<Result<Vec<Value>>>()?;
            // The shape goes by the selector and not by the run, so that a script can rely on it.
            return Ok(match selector {
                Selector::Steps { nth: None, .. } => terminal.json(&values),
                _ => terminal.json(&values[0]),
            }?);
        }
        let overlaps = timeline::overlaps(&run.steps);
        for &index in &indexes {
            let detail = Detail::read(run, index, side)?;
            if index != indexes[0] {
                terminal.print(Line::new())?;
            }
            terminal.print(tree::title(Line::new(), index, &run.steps[index], &overlaps[index]))?;
            if !matches!(side, Side::Overview) {
                terminal.print(Line::new())?;
            }
            detail.draw(terminal, run)?;
        }
        Ok(())
    }
}

fn last_model_call(run: &Run) -> Result<Selector> {
    let last = run.steps.iter().rposition(|step| step.api.is_some());
    last.map(Selector::Index)
        .ok_or_else(|| Error::Usage("this run made no model call. Name a step with --step".into()))
}
