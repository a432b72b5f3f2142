//! One process's way into the store: it turns a batch of chunks into one transaction.

use std::path::{Path, PathBuf};

use rusqlite::config::DbConfig;

use super::fault::{Fault, Result};
use super::handle::Handle;
use super::head::Head;
use super::index::Logged;
use super::log::{Appender, BLOCK_BYTES, Blocks, Entry, Split};
use super::retain::{Moment, Retainer};
use super::row::RunRow;
use super::{compact, database, index, presence, read};
use crate::model::{Chunk, ProcessId, RunSummary};
use crate::pipeline::compress::Compressor;
use crate::pipeline::dedup::{EntryId, Splitter};
use crate::settings::Retention;
use crate::store::Filter;

pub struct Sink {
    dir: PathBuf,
    passphrase: Option<String>,
    process: ProcessId,
    open: Option<Handle>,
    /// The file that was last opened.
    file: FileIdentity,

    /// Outlives the connection, which a fork closes.
    memory: Option<Memory>,
    retainer: Retainer,
    compressor: Compressor,
    buffer: Vec<u8>,
    /// What this process wrote in small blocks since it last compacted.
    loose_bytes: usize,
    loose_blocks: usize,
}

/// The pieces that this process met lately, and the state of the store that has them.
struct Memory {
    splitter: Splitter,
    key: [u8; 32],
    epoch: i64,
    next: EntryId,
}

type FileIdentity = Option<(u64, u64)>;

impl Sink {
    /// Touches nothing yet.
    pub fn new(dir: PathBuf, passphrase: Option<String>, process: ProcessId) -> Self {
        Self {
            dir,
            passphrase,
            process,
            open: None,
            file: None,

            memory: None,
            retainer: Retainer::default(),
            compressor: Compressor::default(),
            buffer: Vec::new(),
            loose_bytes: 0,
            loose_blocks: 0,
        }
    }

    /// Opens or creates the store, again if it was deleted, and gives its key for masks.
    pub fn connect(&mut self) -> crate::Result<[u8; 32]> {
        self.attempt(|sink| Ok(sink.reach()?.keyring.current().mask))
    }

    /// Stores all of `chunks` or none. Those of a deleted run are left out.
    pub fn write(&mut self, chunks: &[Chunk]) -> crate::Result<()> {
        self.attempt(|sink| {
            let (memory, loose) =
                sink.open.as_mut().ok_or(Fault::Stale)?.transact(|blocks, head| {
                    // Taken, since after a rollback it would remember pieces that do not exist.
                    let (key, epoch) = (blocks.keyring.current().hash, head.epoch);
                    let mut splitter = (sink.memory.take())
                        .filter(|it| (it.key, it.epoch) == (key, epoch) && it.next <= head.next)
                        .map_or_else(|| Splitter::new(key), |memory| memory.splitter);
                    let mut log =
                        Appender::new(blocks, head, &mut sink.compressor, &mut sink.buffer);
                    for chunk in chunks {
                        write_chunk(chunk, sink.process, blocks, head, &mut splitter, &mut log)?;
                    }
                    let loose = log.finish(head)?;
                    Ok((Memory { splitter, key, epoch, next: head.next }, loose))
                })?;
            sink.memory = Some(memory);
            sink.loose_bytes += loose;
            sink.loose_blocks += 1;
            Ok(())
        })?;
        if self.loose_bytes >= BLOCK_BYTES {
            self.merge_blocks();
        }
        Ok(())
    }

    /// The newest run that meets `filter`. A store that cannot be read has none.
    pub fn newest(&self, filter: &Filter) -> Option<RunSummary> {
        self.open.as_ref()?.read(|blocks, _| read::newest(blocks, filter)).ok()?
    }

    /// Prunes a little, if it is time to; mostly it only looks at the clock. From then on `compact`
    /// and `close` keep to `retention` too, and take longer turns.
    pub fn retain(&mut self, retention: Retention) {
        if self.retainer.retention != retention {
            self.retainer = Retainer::new(retention);
        }
        self.prune(Moment::Busy);
    }

    /// Whether there is work for a quiet moment: small blocks to merge, or pruning to go on with.
    pub fn is_untidy(&self) -> bool {
        self.loose_blocks >= 8 || self.open.is_some() && self.retainer.is_behind
    }

    /// For a quiet moment.
    pub fn compact(&mut self) {
        self.merge_blocks();
        self.prune(Moment::Idle);
    }

    /// Closes the connection at once, for a fork. The next write opens it again.
    pub fn disconnect(&mut self) {
        if let Some(open) = self.open.take() {
            open.connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true).ok();
        }
    }

    /// Leaves the store as small as it can be, and says that this process is gone.
    pub fn close(&mut self) {
        if self.file.is_some() && identity(&self.dir).is_some() && self.reach().is_ok() {
            self.merge_blocks();
            self.prune(Moment::Exit);
        }
        if let Some(Handle { connection, .. }) = self.open.take() {
            connection.pragma_query(None, "incremental_vacuum", |_| Ok(())).ok();
        }
        presence::withdraw(&self.dir, self.process);
    }

    /// Failing costs only space, and a later pass makes up for it.
    fn merge_blocks(&mut self) {
        (self.loose_bytes, self.loose_blocks) = (0, 0);
        if let Some(handle) = &mut self.open {
            handle
                .transact(|blocks, head| compact::compact(blocks, head, &mut self.compressor))
                .ok();
        }
    }

    fn prune(&mut self, moment: Moment) {
        if let Some(handle) = &mut self.open {
            self.retainer.take_turn(handle, &self.dir, moment);
        }
    }

    fn attempt<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> crate::Result<T> {
        work(self).map_err(|fault| {
            let is_stale = matches!(fault, Fault::Stale);
            let error = fault.at(&self.dir);
            if is_stale || !matches!(error, crate::Error::Busy { .. }) {
                self.disconnect();
            }
            error
        })
    }

    fn reach(&mut self) -> Result<&mut Handle> {
        if self.file.is_some() && self.file != identity(&self.dir) {
            // Closing normally would delete the log of the database that now has this name.
            self.disconnect();
            // A backup put in its place has the same keys, and lacks the later pieces.
            (self.file, self.memory) = (None, None);
        }
        let handle = match self.open.take() {
            Some(handle) => handle,
            None => {
                let passphrase = self.passphrase.as_deref();
                let connection = database::open_to_write(&self.dir)?;
                let file = identity(&self.dir).ok_or(Fault::Stale)?;
                let mut handle = Handle::new(connection, passphrase)?;
                if let Some(passphrase) = passphrase.filter(|_| !handle.keyring.is_sealed()) {
                    handle.set_key(passphrase)?;
                }
                presence::announce(&self.dir, self.process)?;
                self.file = Some(file);
                handle
            }
        };
        Ok(self.open.insert(handle))
    }
}

/// Tells a file from another that later takes its name. `None` if there is no file.
fn identity(dir: &Path) -> FileIdentity {
    let metadata = std::fs::metadata(dir.join(database::FILE)).ok()?;
    #[cfg(unix)]
    return Some((
        std::os::unix::fs::MetadataExt::dev(&metadata),
        std::os::unix::fs::MetadataExt::ino(&metadata),
    ));
    // Windows does not let an open database be replaced.
    #[cfg(not(unix))]
    return metadata.is_file().then_some((0, 0));
}

fn write_chunk(
    chunk: &Chunk,
    process: ProcessId,
    blocks: Blocks,
    head: &mut Head,
    splitter: &mut Splitter,
    log: &mut Appender,
) -> Result<()> {
    let row = RunRow::find(blocks, chunk.run)?;
    if row.is_none() && index::is_late(blocks, chunk)? {
        return Ok(());
    }
    let before = log.appended;
    let mut facts = Vec::with_capacity(chunk.facts.len());
    for (step, fact) in &chunk.facts {
        let fact = fact.try_map(|value| {
            Ok::<_, Fault>(Split {
                segments: splitter.split(&value.bytes, log)?,
                marks: value.marks.clone(),
            })
        })?;
        facts.push((*step, fact));
    }
    let entry = log.append(&Entry::Chunk { run: chunk.run.0, process, facts })?;
    index::add(blocks, head, row, chunk, &Logged { entry, process, bytes: log.appended - before })
}
