//! The runs that were read and are yet to be written, so that the store is asked about many at once.

use foldhash::HashSet;

use super::report::Report;
use super::spans::Traces;
use super::whole::Whole;
use crate::Result;
use crate::record::Intake;

/// Of a file's text. Parsed, it takes several times as much.
const MAX_BYTES: usize = 4 << 20;
const MAX_RUNS: usize = 1000;
/// More, since a trace that is written in one go has its calls told apart best.
const MAX_TRACE_BYTES: usize = 64 << 20;

#[derive(Default)]
pub struct Gathering {
    wholes: Vec<Whole>,
    bytes: usize,
    pub traces: Traces,
}

impl Gathering {
    pub fn add(&mut self, whole: Whole, bytes: usize) {
        self.wholes.push(whole);
        self.bytes += bytes;
    }

    pub fn is_empty(&self) -> bool {
        self.wholes.is_empty() && self.traces.all.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.bytes >= MAX_BYTES
            || self.wholes.len() >= MAX_RUNS
            || self.traces.bytes >= MAX_TRACE_BYTES
            || self.traces.all.len() >= 20 * MAX_RUNS
    }

    pub fn write(&mut self, intake: &mut Intake, report: &mut Report) -> Result<()> {
        let Self { wholes, mut traces, .. } = std::mem::take(self);
        let ids: Vec<_> = wholes.iter().map(|whole| whole.summary.id).collect();
        let (stored, mut seen) = (intake.stored(&ids)?, HashSet::default());
        for (id, whole) in ids.into_iter().zip(wholes) {
            report.count(if seen.insert(id) {
                whole.write(stored.get(&id), intake)?
            } else {
                None
            });
        }
        intake.commit()?;
        while !traces.all.is_empty() {
            let some: Vec<_> = traces.all.drain(..traces.all.len().min(MAX_RUNS)).collect();
            let stored = intake.stored(&Vec::from_iter(some.iter().map(|trace| trace.id)))?;
            for trace in some {
                let (id, stored) = (trace.id, stored.get(&trace.id));
                report.count_part(id, trace.write(stored, intake)?);
            }
        }
        intake.commit()
    }
}
