//! One process's way into whichever store is configured.

use super::clickhouse::{Courier, DirectSink, SpoolingSink, Warn};
use super::{Filter, sqlite};
use crate::Result;
use crate::model::{Chunk, ProcessId, RunSummary};
use crate::settings::{Location, Retention};

pub struct Sink(Way);

enum Way {
    Embedded(Box<sqlite::Sink>),
    Direct(Box<DirectSink>),
    Spooling(Box<SpoolingSink>),
}

impl Sink {
    /// What is written to this can be read as soon as `write` returns. Touches nothing yet.
    pub fn open(location: &Location, process: ProcessId) -> Self {
        Self(match &location.server {
            Some(server) => Way::Direct(DirectSink::new(location, server, process).into()),
            None => Way::Embedded(
                sqlite::Sink::new(location.folder(), location.key.clone(), process).into(),
            ),
        })
    }

    /// For a recorder, which must not wait for a server: see [`Sink::courier`].
    pub(crate) fn spooling(location: &Location, process: ProcessId, warn: Warn) -> Self {
        match &location.server {
            Some(it) => Self(Way::Spooling(SpoolingSink::new(location, it, process, warn).into())),
            None => Self::open(location, process),
        }
    }

    /// What takes the spool to the server, if there is one.
    pub(crate) fn courier(&self) -> Option<Courier> {
        let Way::Spooling(sink) = &self.0 else { return None };
        sink.courier().cloned()
    }

    /// Opens or creates the store, and gives its key for masks.
    pub fn connect(&mut self) -> Result<[u8; 32]> {
        match &mut self.0 {
            Way::Embedded(sink) => sink.connect(),
            Way::Direct(sink) => sink.connect(),
            Way::Spooling(sink) => sink.connect(),
        }
    }

    /// Stores all of `chunks` or none.
    pub fn write(&mut self, chunks: &[Chunk]) -> Result<()> {
        match &mut self.0 {
            Way::Embedded(sink) => sink.write(chunks),
            Way::Direct(sink) => sink.write(chunks),
            Way::Spooling(sink) => sink.write(chunks),
        }
    }

    /// The newest run that meets `filter`. A store that cannot be read has none.
    pub fn newest(&self, filter: &Filter) -> Option<RunSummary> {
        match &self.0 {
            Way::Embedded(sink) => sink.newest(filter),
            Way::Direct(sink) => sink.newest(filter),
            Way::Spooling(sink) => sink.newest(filter),
        }
    }

    /// Prunes a little, if it is time to. One agent's settings prune no fleet's store.
    pub fn retain(&mut self, retention: Retention) {
        self.embedded().into_iter().for_each(|sink| sink.retain(retention));
    }

    /// Whether there is work for a quiet moment.
    pub fn is_untidy(&self) -> bool {
        matches!(&self.0, Way::Embedded(sink) if sink.is_untidy())
    }

    /// For a quiet moment.
    pub fn compact(&mut self) {
        self.embedded().into_iter().for_each(sqlite::Sink::compact);
    }

    /// Lets go of what must not cross a fork.
    pub fn disconnect(&mut self) {
        self.embedded().into_iter().for_each(sqlite::Sink::disconnect);
    }

    /// Leaves the store tidy, and says that this process is gone.
    pub fn close(&mut self) {
        match &mut self.0 {
            Way::Embedded(sink) => sink.close(),
            Way::Direct(_) => {}
            Way::Spooling(sink) => sink.close(),
        }
    }

    fn embedded(&mut self) -> Option<&mut sqlite::Sink> {
        let Way::Embedded(sink) = &mut self.0 else { return None };
        Some(sink)
    }
}
