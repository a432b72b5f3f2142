//! Keeps what the masks of open runs hide, in bounded memory, in case one of them pauses.

use std::path::PathBuf;

use foldhash::HashMap;

use crate::Result;
use crate::model::{RunId, Status, StepId};
use crate::pipeline::redact::{Originals, Swap};
use crate::store::Ticket;

#[derive(Default)]
pub struct Vault {
    /// The run of `wakeline run`. All the runs of its program are resumed as one, and kept under it.
    pub program: Option<RunId>,
    runs: HashMap<RunId, Held>,
    bytes: usize,
    /// Those whose file is behind, and those whose file is of no more use.
    changed: Vec<RunId>,
    finished: Vec<RunId>,
}

#[derive(Default)]
struct Held {
    originals: Originals,
    bytes: usize,
    is_sealed: bool,
    has_paused: bool,
    /// The first step that a replay could not answer.
    obstacle: Option<String>,
}

impl Vault {
    pub fn under(program: Option<RunId>) -> Self {
        Self { program, ..Self::default() }
    }

    pub fn add(&mut self, run: RunId, step: StepId, swaps: Vec<Swap>, limit: usize) {
        if swaps.is_empty() {
            return;
        }
        let run = self.program.unwrap_or(run);
        let held = self.runs.entry(run).or_default();
        let added: usize = swaps.into_iter().map(|swap| held.originals.add(step, swap)).sum();
        (held.bytes, self.bytes) = (held.bytes + added, self.bytes + added);
        if added > 0 && held.is_sealed && !self.changed.contains(&run) {
            self.changed.push(run);
        }
        while self.bytes > limit
            && let Some((&run, _)) =
                self.runs.iter().max_by_key(|(_, it)| (it.has_paused, it.bytes))
        {
            self.release(run);
        }
    }

    pub fn originals(&self, run: RunId) -> Originals {
        let held = self.runs.get(&self.program.unwrap_or(run));
        held.map(|held| held.originals.clone()).unwrap_or_default()
    }

    pub fn note_obstacle(&mut self, run: RunId, name: impl FnOnce() -> String) {
        self.runs.entry(self.program.unwrap_or(run)).or_default().obstacle.get_or_insert_with(name);
    }

    pub fn obstacle(&self, run: RunId) -> Option<String> {
        self.runs.get(&self.program.unwrap_or(run))?.obstacle.clone()
    }

    /// From now on the run's originals are also on disk. Only for a store that has a key.
    pub fn seal(&mut self, run: RunId) {
        let run = self.program.unwrap_or(run);
        let held = self.runs.entry(run).or_default();
        if !std::mem::replace(&mut held.is_sealed, true) && held.bytes > 0 {
            self.changed.push(run);
        }
    }

    /// `is_command` for the run of a command, whose program may have written a file.
    pub fn end(&mut self, run: RunId, status: Status, is_command: bool) {
        if matches!(status, Status::Paused | Status::Interrupted) {
            self.runs.get_mut(&run).into_iter().for_each(|held| held.has_paused = true);
        } else if self.program.is_none()
            && (self.release(run).is_some_and(|held| held.is_sealed) || is_command)
        {
            self.finished.push(run);
        }
    }

    pub fn save(&mut self, dir: impl Fn() -> PathBuf, mask_key: &[u8; 32]) -> Result<()> {
        let ticket = |run| Ticket::of(&dir(), run);
        while let Some(&run) = self.changed.last() {
            if let Some(held) = self.runs.get(&run).filter(|held| held.is_sealed) {
                ticket(run).seal(&held.originals, mask_key)?;
            }
            self.changed.pop();
        }
        self.finished.drain(..).for_each(|run| ticket(run).erase());
        Ok(())
    }

    fn release(&mut self, run: RunId) -> Option<Held> {
        self.runs.remove(&run).inspect(|held| self.bytes -= held.bytes)
    }
}
