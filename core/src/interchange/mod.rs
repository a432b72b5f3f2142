//! Runs in files.

pub mod import;
pub mod mermaid;
pub mod otlp;
pub mod recording;
pub mod text;

use std::io;

use crate::model::Run;
use crate::store::{Filter, Progress, Store};
use crate::{Error, Result};

/// Has `write` put out each run of a store, oldest first. The inner error is the output's.
fn each_run(
    store: &dyn Store,
    progress: Progress,
    mut write: impl FnMut(Run) -> Result<io::Result<()>>,
) -> Result<io::Result<()>> {
    const PAGE: usize = 2000;
    let (mut ids, mut filter) =
        (Vec::new(), Filter { limit: Some(PAGE as u64), ..Filter::default() });
    loop {
        let page = store.runs(&filter)?;
        filter.after = page.last().map(|run| (run.root.started, run.id));
        ids.extend(page.iter().map(|run| run.id));
        if page.len() < PAGE {
            break;
        }
    }
    for (done, id) in (0..).zip(ids.iter().rev()) {
        progress("exporting", done, ids.len() as u64);
        match store.run(&id.to_string()) {
            // It was pruned meanwhile.
            Err(Error::UnknownRun { .. }) => {}
            run => {
                if let Err(error) = write(run?)? {
                    return Ok(Err(error));
                }
            }
        }
    }
    Ok(Ok(()))
}
