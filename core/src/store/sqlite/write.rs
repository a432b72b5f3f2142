//! One process's way into the store: it turns a batch of chunks into one transaction.

use std::path::{Path, PathBuf};

use rusqlite::config::DbConfig;
use rusqlite::{Connection, TransactionBehavior};

use super::fault::{Fault, Result};
use super::keyring::Keyring;
use super::log::{Appender, BLOCK_BYTES, Blocks, Entry, Split};
use super::{compact, database, index, presence, read};
use crate::model::{Chunk, ProcessId, RunSummary};
use crate::pipeline::compress::Compressor;
use crate::pipeline::dedup::Splitter;
use crate::store::Filter;

pub struct Sink {
    dir: PathBuf,
    passphrase: Option<String>,
    process: ProcessId,
    open: Option<Open>,
    /// Outlives the connection, which a fork closes. It is valid for one secret and epoch.
    splitter: Option<(([u8; 32], i64), Splitter)>,
    compressor: Compressor,
    buffer: Vec<u8>,
    /// What this process wrote in small blocks since it last compacted.
    loose_bytes: usize,
    loose_blocks: usize,
}

struct Open {
    connection: Connection,
    keyring: Keyring,
    file: FileIdentity,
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
            splitter: None,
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

    /// Stores all of `chunks` or none.
    pub fn write(&mut self, chunks: &[Chunk]) -> crate::Result<()> {
        self.attempt(|sink| {
            sink.transact(|blocks, sink| {
                let Some((_, splitter)) = &mut sink.splitter else { return Err(Fault::Stale) };
                let mut log = Appender::new(blocks, &mut sink.compressor, &mut sink.buffer)?;
                for chunk in chunks {
                    write_chunk(chunk, sink.process, blocks, splitter, &mut log)?;
                }
                sink.loose_bytes += log.finish()?;
                sink.loose_blocks += 1;
                Ok(())
            })
        })?;
        if self.loose_bytes >= BLOCK_BYTES {
            self.compact();
        }
        Ok(())
    }

    /// The newest run that meets `filter`. A store that cannot be read has none.
    pub fn newest(&self, filter: &Filter) -> Option<RunSummary> {
        let Open { connection, keyring, .. } = self.open.as_ref()?;
        read::newest(Blocks { connection, keyring }, filter).ok()?
    }

    /// Whether enough small blocks wait to make compacting worth a quiet moment.
    pub fn is_untidy(&self) -> bool {
        self.loose_blocks >= 8
    }

    /// Failing costs only space, and a later pass makes up for it.
    pub fn compact(&mut self) {
        (self.loose_bytes, self.loose_blocks) = (0, 0);
        self.transact(|blocks, sink| compact::compact(blocks, &mut sink.compressor)).ok();
    }

    /// Closes the connection at once, for a fork. The next write opens it again.
    pub fn disconnect(&mut self) {
        if let Some(open) = self.open.take() {
            open.connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true).ok();
        }
    }

    /// Leaves the store as small as it can be, and says that this process is gone.
    pub fn close(&mut self) {
        if self.splitter.is_some() && identity(&self.dir).is_some() && self.reach().is_ok() {
            self.compact();
        }
        if let Some(Open { connection, .. }) = self.open.take() {
            connection.pragma_query(None, "incremental_vacuum", |_| Ok(())).ok();
        }
        presence::withdraw(&self.dir, self.process);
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

    fn reach(&mut self) -> Result<&mut Open> {
        let open = match self.open.take() {
            Some(open) if open.file == identity(&self.dir) => open,
            replaced => {
                // Closing normally would delete the log of the database that now has this name.
                self.open = replaced;
                self.disconnect();
                let mut connection = database::open_to_write(&self.dir)?;
                let keyring = Keyring::load_to_write(&mut connection, self.passphrase.as_deref())?;
                presence::announce(&self.dir, self.process)?;
                Open { connection, keyring, file: identity(&self.dir) }
            }
        };
        let valid_for = (open.keyring.current().hash, open.keyring.epoch);
        if self.splitter.as_ref().is_none_or(|(known, _)| *known != valid_for) {
            self.splitter = Some((valid_for, Splitter::new(valid_for.0)));
        }
        Ok(self.open.insert(open))
    }

    fn transact(&mut self, work: impl FnOnce(Blocks, &mut Self) -> Result<()>) -> Result<()> {
        let Some(mut open) = self.open.take() else { return Err(Fault::Stale) };
        let result = open
            .connection
            .transaction_with_behavior(TransactionBehavior::Immediate)
            .map_err(Fault::from)
            .and_then(|transaction| {
                let epoch: i64 = transaction
                    .prepare_cached("SELECT epoch FROM store")?
                    .query_row([], |row| row.get(0))?;
                if epoch != open.keyring.epoch {
                    return Err(Fault::Stale);
                }
                let blocks = Blocks { connection: &transaction, keyring: &open.keyring };
                // The splitter may now remember pieces that were rolled back.
                work(blocks, self)
                    .and_then(|()| Ok(transaction.commit()?))
                    .inspect_err(|_| self.splitter = None)
            });
        self.open = Some(open);
        result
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
    splitter: &mut Splitter,
    log: &mut Appender,
) -> Result<()> {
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

    index::add(blocks, chunk, entry, process)
}
