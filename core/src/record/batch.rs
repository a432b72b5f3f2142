//! The chunks that the writer is filling, one to a run.

use foldhash::HashMap;

use crate::model::{Chunk, RunId};

#[derive(Default)]
pub struct Batch {
    chunks: Vec<Chunk>,
    positions: HashMap<RunId, usize>,
}

impl Batch {
    pub fn chunk(&mut self, run: RunId) -> &mut Chunk {
        let position = *self.positions.entry(run).or_insert_with(|| {
            self.chunks.push(Chunk { run, facts: Vec::new(), labels: Vec::new() });
            self.chunks.len() - 1
        });
        &mut self.chunks[position]
    }

    pub fn take(&mut self) -> impl Iterator<Item = Chunk> + use<> {
        self.positions.clear();
        std::mem::take(&mut self.chunks)
            .into_iter()
            .filter(|chunk| chunk.facts.len() + chunk.labels.len() > 0)
    }
}
