//! Prints a run's steps as they happen. It only ever adds lines, so it suits a pipe or a log too.

use std::collections::HashMap;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use wakeline_core::model::{Run, Status};
use wakeline_core::query::timeline;
use wakeline_core::store::Store;
use wakeline_core::view::{RunView, StepView};

use crate::commands::Failure;
use crate::terminal::{self, Line, Terminal};
use crate::tree;

const PAUSE: Duration = Duration::from_millis(100);

/// A step may outlive its run.
pub fn is_live(run: &Run) -> bool {
    run.steps.iter().chain([&run.summary.root]).any(|step| step.status == Status::Running)
}

/// A step that takes a while is printed twice: as running, and when it has ended.
pub fn text(terminal: &mut Terminal, store: &dyn Store, run: Run) -> Result<(), Failure> {
    tree::head(terminal, &run.summary)?;
    terminal.print(Line::new())?;
    let run = watch(run, Some(store), |run, changed| {
        let overlaps = timeline::overlaps(&run.steps);
        changed
            .iter()
            .try_for_each(|&index| tree::entry(terminal, run, index, &overlaps[index]))?;
        terminal.flush()
    })?;
    terminal.print(Line::new())?;
    Ok(tree::ending(terminal, &run.summary)?)
}

/// A line for each step once it has ended, and then one for the run without its steps.
pub fn json(store: Option<&dyn Store>, run: Run) -> Result<(), Failure> {
    let mut out = terminal::json_output();
    let run = watch(run, store, |run, changed| {
        for &index in changed.iter().filter(|&&index| run.steps[index].status != Status::Running) {
            serde_json::to_writer(&mut out, &StepView::new(index, &run.steps[index]))?;
            writeln!(out)?;
        }
        out.flush()
    })?;
    serde_json::to_writer(&mut out, &RunView::from(&run.summary)).map_err(io::Error::from)?;
    writeln!(out)?;
    Ok(out.flush()?)
}

/// Tells `report` which steps are new or have ended, until the run is over.
fn watch(
    mut run: Run,
    store: Option<&dyn Store>,
    mut report: impl FnMut(&Run, &[usize]) -> io::Result<()>,
) -> Result<Run, Failure> {
    let mut reported = HashMap::new();
    let mut pause = PAUSE;
    loop {
        // An index moves when an earlier step arrives late, and a name may be settled at the end.
        let mut twins = HashMap::new();
        let mut is_news = |&index: &usize| {
            let step = &run.steps[index];
            let key = (step.started.0, step.kind);
            let twin = *twins.entry(key).and_modify(|twin| *twin += 1).or_insert(0);
            reported.insert((key, twin), step.status) != Some(step.status)
        };
        let changed: Vec<_> = (0..run.steps.len()).filter(&mut is_news).collect();
        report(&run, &changed)?;
        let Some(store) = store.filter(|_| is_live(&run)) else { return Ok(run) };
        std::thread::sleep(pause);
        let began = Instant::now();
        run = store.run(&run.summary.id.to_string())?;
        // Reading a long run again must not take a core from the agent.
        pause = PAUSE.max(4 * began.elapsed());
    }
}
