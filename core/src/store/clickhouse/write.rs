//! The two ways into a fleet's store: by the spool for a recorder, and straight for an import.

use std::cell::Cell;
use std::time::{Duration, Instant};

use super::courier::{Courier, Warn};
use super::link::WRITE_TIMEOUT;
use super::parcel::Packer;
use super::read::Reader;
use super::sender::Sender;
use super::spool::Spool;
use crate::model::{Chunk, ProcessId, RunSummary, random};
use crate::pipeline::compress::Compressor;
use crate::settings::{Location, Server};
use crate::store::{Filter, Store};
use crate::{Error, Result};

/// How long the first batch waits for the store's key for masks.
const KEY_PATIENCE: Duration = Duration::from_millis(2500);
/// The writer may spend this share of its time, and this much at once, asking about earlier runs.
const LOOKUP_SHARE: u32 = 10;
const LOOKUP_BURST: Duration = Duration::from_secs(2);
const MEASURE_EVERY: Duration = Duration::from_secs(5);

/// A write returns once the server has it.
pub struct DirectSink {
    sender: Sender,
    packer: Packer,
    reader: Reader,
}

impl DirectSink {
    pub fn new(location: &Location, server: &Server, process: ProcessId) -> Self {
        Self {
            sender: Sender::new(location, server, WRITE_TIMEOUT),
            packer: Packer::new(process, location.key.is_some()),
            reader: Reader::new(server, location.key.clone(), WRITE_TIMEOUT),
        }
    }

    pub fn connect(&mut self) -> Result<[u8; 32]> {
        self.sender.connect()
    }

    /// The second try is of the same rows, so it does no harm if the first arrived after all.
    pub fn write(&mut self, chunks: &[Chunk]) -> Result<()> {
        let sender = &mut self.sender;
        self.packer.pack(chunks, |_, it| sender.insert(&[it]).or_else(|_| sender.insert(&[it])))
    }

    pub fn newest(&self, filter: &Filter) -> Option<RunSummary> {
        newest(&self.reader, filter)
    }
}

/// A write returns once it is in the spool, from where the courier sends it.
pub struct SpoolingSink {
    process: ProcessId,
    packer: Packer,
    compressor: Compressor,
    spool: Spool,
    limit: u64,
    /// When the spool was last measured, its size then, and what this process has added since.
    measured: Option<Instant>,
    found: u64,
    added: u64,
    sender: Option<(Sender, Warn)>,
    courier: Option<(Instant, Courier)>,
    /// Stands in for the store's while that cannot be had.
    own_mask_key: [u8; 32],
    reader: Reader,
    /// The time at which the lookups so far will have been paid for.
    lookups_paid: Cell<Instant>,
}

impl SpoolingSink {
    pub fn new(location: &Location, server: &Server, process: ProcessId, warn: Warn) -> Self {
        Self {
            process,
            packer: Packer::new(process, location.key.is_some()),
            compressor: Compressor::default(),
            spool: Spool::new(location, server),
            limit: location.spool_bytes,
            measured: None,
            found: 0,
            added: 0,
            sender: Some((Sender::new(location, server, WRITE_TIMEOUT), warn)),
            courier: None,
            own_mask_key: random(),
            reader: Reader::new(server, location.key.clone(), LOOKUP_BURST),
            lookups_paid: Instant::now().into(),
        }
    }

    /// `None` until the first `connect`.
    pub fn courier(&self) -> Option<&Courier> {
        self.courier.as_ref().map(|(_, courier)| courier)
    }

    /// Busy while the first answer is awaited, so that the caller holds up no fork meanwhile.
    pub fn connect(&mut self) -> Result<[u8; 32]> {
        if let Some((sender, warn)) = self.sender.take() {
            self.courier = Some((Instant::now(), Courier::start(sender, self.process, warn)));
        }
        let is_awaited =
            |(since, it): &(Instant, Courier)| since.elapsed() < KEY_PATIENCE && !it.is_failing();
        match self.courier().and_then(Courier::mask_key) {
            Some(key) => Ok(key),
            None if self.courier.as_ref().is_some_and(is_awaited) => {
                Err(Error::Busy { dir: self.reader.link.place() })
            }
            None => Ok(self.own_mask_key),
        }
    }

    /// A full spool refuses, as a full disk would.
    pub fn write(&mut self, chunks: &[Chunk]) -> Result<()> {
        let failure = |why| Error::Io { dir: self.spool.folder.clone(), why };
        // Other processes add to it too, and couriers take from it.
        if self.measured.is_none_or(|at| at.elapsed() > MEASURE_EVERY)
            || self.added > self.limit / 32
            || self.found + self.added >= self.limit
        {
            self.found = self.spool.entries().iter().map(|entry| entry.bytes).sum();
            (self.measured, self.added) = (Some(Instant::now()), 0);
        }
        if self.found >= self.limit {
            return Err(failure("its spool is full. WAKELINE_SPOOL_BYTES sets the size".into()));
        }
        self.packer.pack(chunks, |at, parcel| {
            let entry = self.spool.add((at, self.process), parcel, &mut self.compressor);
            let entry = entry.map_err(|error| failure(error.to_string()))?;
            self.added += entry.bytes;
            self.courier.iter().for_each(|(_, courier)| courier.hand(entry));
            Ok(())
        })
    }

    /// There is none while the server is away, or after asking it has taken too much time.
    pub fn newest(&self, filter: &Filter) -> Option<RunSummary> {
        let (courier, began) = (self.courier()?, Instant::now());
        let paid = self.lookups_paid.get().max(began);
        let is_well = courier.mask_key().is_some() && !courier.is_failing();
        if !is_well || paid - began >= LOOKUP_BURST * LOOKUP_SHARE {
            return None;
        }
        let run = newest(&self.reader, filter);
        self.lookups_paid.set(paid + began.elapsed() * LOOKUP_SHARE);
        run
    }

    pub fn close(&self) {
        self.courier().into_iter().for_each(Courier::leave);
    }
}

impl Drop for SpoolingSink {
    fn drop(&mut self) {
        self.courier().into_iter().for_each(Courier::dismiss);
    }
}

fn newest(reader: &Reader, filter: &Filter) -> Option<RunSummary> {
    reader.runs(&Filter { limit: Some(1), ..filter.clone() }).ok()?.pop()
}
