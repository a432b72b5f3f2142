//! Reads many runs through one cache of blocks, and says what has changed.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use super::{Reach, Reader, Snapshot};
use crate::model::{Fact, Run, RunId, Slot, StepId};
use crate::store::sqlite::fault::Result;
use crate::store::{Cache, Detail, Filter, Scan, Visitor};

/// A snapshot holds up forks and checkpoints, so a long scan takes many.
const SNAPSHOT_TIME: Duration = Duration::from_millis(250);

impl Reach {
    pub(super) fn takes<P>(self, step: StepId, fact: &Fact<P>) -> bool {
        let is_payload = matches!(fact, Fact::Value(Slot::Input | Slot::Output, _));
        step == StepId::ROOT || self == Self::Steps || self == Self::Outline && !is_payload
    }
}

impl Reader {
    pub(super) fn visit(&self, scan: &Scan, visit: Visitor) -> crate::Result<()> {
        let ids = match scan.among {
            Some(ids) => Some(ids.to_vec()),
            None => {
                self.ask(|it| Ok(it.select(scan.filter)?.iter().map(|row| row.id).collect()))?
            }
        };
        let mut ids = ids.unwrap_or_default().into_iter();
        let mut filter = scan.filter.clone();
        let mut turn = |snapshot: &mut Snapshot| {
            let began = Instant::now();
            for id in ids.by_ref().filter(|id| scan.filter.id.is_none_or(|only| only == *id)) {
                filter.id = Some(id);
                if snapshot.run(&filter, scan.detail)?.is_some_and(|run| visit(run).is_break()) {
                    break;
                }
                if began.elapsed() > SNAPSHOT_TIME {
                    return Ok(ControlFlow::Continue(()));
                }
            }
            Ok(ControlFlow::Break(()))
        };
        while self.ask(&mut turn)?.is_some_and(|flow| flow.is_continue()) {}
        Ok(())
    }

    pub(super) fn cache_state(&self) -> crate::Result<Option<Cache>> {
        let cache = self.ask(|Snapshot { connection, keyring, .. }| {
            let is_sealed = keyring.is_sealed();
            let store = blake3::keyed_hash(&keyring.current().hash, b"\xfe edition");
            let edition = format!("{store} {}", keyring.epoch);
            let position = keyring.clone().refresh(connection)?.next;
            Ok((!is_sealed).then(|| Cache { folder: self.dir.join("cache"), edition, position }))
        })?;
        Ok(cache.flatten())
    }

    pub(super) fn written_since(&self, position: i64) -> crate::Result<Vec<RunId>> {
        let ids = self.ask(|snapshot| {
            let mut query = snapshot.connection.prepare(
                "SELECT id FROM runs WHERE n IN (SELECT run FROM chunks WHERE entry >= ?) ORDER BY n",
            )?;
            let ids = query.query_map([position], |row| row.get(0).map(RunId))?;
            Ok(ids.collect::<rusqlite::Result<_>>()?)
        })?;
        Ok(ids.unwrap_or_default())
    }
}

impl Snapshot<'_> {
    /// `None` if the run no longer meets `filter`, or is gone.
    fn run(&mut self, filter: &Filter, detail: Detail) -> Result<Option<Run>> {
        let Some(row) = self.select(filter)?.pop() else { return Ok(None) };
        Ok(Some(match detail {
            Detail::Summary => Run { summary: self.summary(&row)?, steps: Vec::new() },
            Detail::Outline => self.assemble(&row, Reach::Outline)?,
            Detail::Whole => self.assemble(&row, Reach::Steps)?,
        }))
    }
}
