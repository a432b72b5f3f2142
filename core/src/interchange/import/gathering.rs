//! The runs that were read and are yet to be written, so that the store is asked about many at once.

use foldhash::HashSet;

use super::report::Report;
use super::whole::Whole;
use crate::Result;
use crate::record::Intake;

/// Of a file's text. Parsed, it takes several times as much.
const MAX_BYTES: usize = 4 << 20;
const MAX_RUNS: usize = 1000;

#[derive(Default)]
pub struct Gathering {
    pub wholes: Vec<Whole>,
    pub bytes: usize,
}

impl Gathering {
    pub fn is_empty(&self) -> bool {
        self.wholes.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.bytes >= MAX_BYTES || self.wholes.len() >= MAX_RUNS
    }

    pub fn write(&mut self, intake: &mut Intake, report: &mut Report) -> Result<()> {
        let ids: Vec<_> = self.wholes.iter().map(|whole| whole.summary.id).collect();
        let (stored, mut seen) = (intake.stored(&ids)?, HashSet::default());
        for whole in self.wholes.drain(..) {
            let id = whole.summary.id;
            report.count(if seen.insert(id) {
                whole.write(stored.get(&id), intake)?
            } else {
                None
            });
        }
        self.bytes = 0;
        intake.commit()
    }
}
