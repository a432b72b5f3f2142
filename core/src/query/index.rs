//! Narrows a search to the runs that may hold its text. It is a cache: it only saves time, and
//! whatever goes wrong with it ends in a scan.
//!
//! It records which passages hold each three bytes of folded text, so it needs no words and suits
//! any script. A passage that many runs share, such as a system prompt, is indexed once.
//!
//! A store removes the cache after it has deleted or sealed. So runs are written only into a file
//! that was there before they were read, and only if the edition was the same after that.

use std::fs;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags, TransactionBehavior};

use super::needle::{Needle, fold};
use super::texts;
use crate::fork::Fence;
use crate::model::{Run, RunId, Timestamp, random};
use crate::store::{Cache, Detail, Filter, Scan, Store};

/// The number changes with the tables, the folding, or what counts as text.
const FILE: &str = "search-1.db";
const TABLES: &str = "
    CREATE TABLE state (edition TEXT NOT NULL, position INTEGER NOT NULL, file BLOB NOT NULL);
    CREATE TABLE queue (n INTEGER PRIMARY KEY AUTOINCREMENT, run BLOB NOT NULL UNIQUE);
    CREATE TABLE runs (n INTEGER PRIMARY KEY, id BLOB NOT NULL UNIQUE, started INTEGER NOT NULL);
    CREATE TABLE passages (n INTEGER PRIMARY KEY, hash BLOB NOT NULL UNIQUE);
    CREATE TABLE holds (passage INTEGER, run INTEGER, PRIMARY KEY (passage, run)) WITHOUT ROWID;
    CREATE VIRTUAL TABLE grams USING fts5(gram, content='', detail=none, columnsize=0, tokenize=ascii)";

const GRAM: usize = 3;
/// A longer passage would hold the grams of most words by chance.
const PASSAGE_BYTES: usize = 2048;
/// Shorter texts share a passage.
const SHORT_BYTES: usize = 200;
/// The part of a needle that is looked up. The passages of a long text overlap by as much.
const PROBE_BYTES: usize = 48;
const BATCH_RUNS: i64 = 1000;
const BATCH_BYTES: usize = 4 << 20;

/// Told how many runs are indexed, and of how many.
pub type Progress<'a> = &'a mut dyn FnMut(usize, usize);

/// Newest first, after catching up with the store. `None` if the index cannot say.
pub fn candidates(store: &dyn Store, needle: &Needle, progress: Progress) -> Option<Vec<RunId>> {
    let cache = store.cache().ok()??;
    let index = Index { store, path: cache.folder.join(FILE), cache };
    let probe = &needle.folded()[..needle.folded().len().min(PROBE_BYTES)];
    if probe.len() < GRAM {
        return None;
    }
    let mut attempt = || {
        let found = index.look_up(probe, progress);
        if let Err(Setback::Spoilt) = found {
            fs::remove_file(&index.path).ok();
        }
        found
    };
    match attempt() {
        Err(Setback::Spoilt) => attempt().ok(),
        found => found.ok(),
    }
}

enum Setback {
    /// The file is damaged, or of another edition.
    Spoilt,
    Unavailable,
}

impl From<rusqlite::Error> for Setback {
    fn from(error: rusqlite::Error) -> Self {
        use ErrorCode::{CannotOpen, DatabaseBusy, DiskFull, ReadOnly, SystemIoFailure};
        match error.sqlite_error_code() {
            Some(CannotOpen | DatabaseBusy | DiskFull | ReadOnly | SystemIoFailure) => {
                Self::Unavailable
            }
            _ => Self::Spoilt,
        }
    }
}

impl From<crate::Error> for Setback {
    fn from(_: crate::Error) -> Self {
        Self::Unavailable
    }
}

type Result<T> = std::result::Result<T, Setback>;

/// Tells a file from a later one of the same name.
type FileId = [u8; 16];

struct Index<'a> {
    store: &'a dyn Store,
    cache: Cache,
    path: PathBuf,
}

impl Index<'_> {
    fn look_up(&self, probe: &[u8], progress: Progress) -> Result<Vec<RunId>> {
        create_private(&self.cache.folder, &self.path).map_err(|_| Setback::Unavailable)?;
        let (file, position) = self.state()?;
        if position < self.cache.position {
            self.enqueue(file, &self.store.changed_since(position)?)?;
        } else if position > self.current()?.position {
            // The store was put back to an earlier copy.
            return Err(Setback::Spoilt);
        }
        self.work_off(file, progress)?;
        self.transact(file, TransactionBehavior::Deferred, |index| {
            let mut query = index.prepare(
                "SELECT id FROM runs WHERE n IN (
                     SELECT run FROM holds WHERE passage IN (SELECT rowid FROM grams(?)))
                 ORDER BY started DESC, n DESC",
            )?;
            query.query_map([grams(probe)], |row| row.get(0).map(RunId))?.collect()
        })
    }

    /// The file's id, and the position in the store up to which runs are indexed or queued.
    fn state(&self) -> Result<(FileId, i64)> {
        let _fence = Fence::enter();
        let mut index = self.connect()?;
        if !index.table_exists(None::<&str>, "state")? {
            let index = index.transaction_with_behavior(TransactionBehavior::Immediate)?;
            if !index.table_exists(None::<&str>, "state")? {
                index.execute_batch(TABLES)?;
                let state = (&self.cache.edition, random::<16>());
                index.execute("INSERT INTO state VALUES (?, 0, ?)", state)?;
            }
            index.commit()?;
        }
        let sql = "SELECT file, position FROM state WHERE edition = ?";
        Ok(index.query_row(sql, [&self.cache.edition], |row| row.try_into())?)
    }

    /// The queue is in the file, so that a build that is cut short goes on from where it was.
    fn enqueue(&self, file: FileId, runs: &[RunId]) -> Result<()> {
        self.transact(file, TransactionBehavior::Immediate, |index| {
            // A run that is queued again gets a new number, and so outlasts an earlier reading.
            let mut insert = index.prepare("REPLACE INTO queue (run) VALUES (?)")?;
            runs.iter().try_for_each(|run| insert.execute([run.0]).map(drop))?;
            index
                .execute("UPDATE state SET position = max(position, ?)", [self.cache.position])
                .map(drop)
        })
    }

    fn work_off(&self, file: FileId, progress: Progress) -> Result<()> {
        let mut total = 0;
        loop {
            let (left, queued) = self.transact(file, TransactionBehavior::Deferred, |index| {
                let left: i64 =
                    index.query_row("SELECT count(*) FROM queue", [], |row| row.get(0))?;
                let mut query = index.prepare("SELECT n, run FROM queue ORDER BY n LIMIT ?")?;
                let rows =
                    query.query_map([BATCH_RUNS], |row| Ok((row.get(0)?, RunId(row.get(1)?))))?;
                Ok((left as usize, rows.collect::<rusqlite::Result<Vec<(i64, _)>>>()?))
            })?;
            total = left.max(total);
            progress(total - left, total);
            let Some(&(mut last, _)) = queued.last() else { return Ok(()) };

            let ids: Vec<_> = queued.iter().map(|(_, id)| *id).collect();
            let scan =
                Scan { filter: &Filter::default(), among: Some(&ids), detail: Detail::Whole };
            let mut batch = Batch::default();
            self.store.scan(&scan, &mut |run| {
                batch.add(&run);
                if batch.bytes < BATCH_BYTES {
                    return ControlFlow::Continue(());
                }
                last =
                    queued.iter().find(|(_, id)| *id == run.summary.id).map_or(last, |(n, _)| *n);
                ControlFlow::Break(())
            })?;
            self.current()?;
            self.transact(file, TransactionBehavior::Immediate, |index| {
                batch.write(index)?;
                index.execute("DELETE FROM queue WHERE n <= ?", [last])
            })?;
        }
    }

    /// Fails once the store has deleted or sealed anything.
    fn current(&self) -> Result<Cache> {
        let now = self.store.cache().ok().flatten();
        now.filter(|now| now.edition == self.cache.edition).ok_or(Setback::Spoilt)
    }

    fn transact<T>(
        &self,
        file: FileId,
        behavior: TransactionBehavior,
        work: impl FnOnce(&Connection) -> rusqlite::Result<T>,
    ) -> Result<T> {
        let _fence = Fence::enter();
        let mut index = self.connect()?;
        let index = index.transaction_with_behavior(behavior)?;
        if !index.prepare("SELECT 1 FROM state WHERE file = ?")?.exists([file])? {
            return Err(Setback::Unavailable);
        }
        let result = work(&index)?;
        index.commit()?;
        Ok(result)
    }

    fn connect(&self) -> rusqlite::Result<Connection> {
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let index = Connection::open_with_flags(&self.path, flags)?;
        // A store may come from someone else's repository, cache and all.
        index.set_db_config(DbConfig::SQLITE_DBCONFIG_TRUSTED_SCHEMA, false)?;
        index.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_TRIGGER, false)?;
        index.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_VIEW, false)?;
        index.busy_timeout(Duration::from_secs(5))?;
        index.execute_batch("PRAGMA temp_store = MEMORY; PRAGMA cache_size = -32768")?;
        Ok(index)
    }
}

/// Refuses links, which would take recorded text to where the store cannot remove it.
fn create_private(folder: &Path, file: &Path) -> std::io::Result<()> {
    let (mut builder, mut options) = (fs::DirBuilder::new(), fs::OpenOptions::new());
    #[cfg(unix)]
    {
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    }
    builder.create(folder).ok();
    if !fs::symlink_metadata(folder)?.is_dir() {
        return Err(std::io::ErrorKind::NotADirectory.into());
    }
    options.write(true).create_new(true).open(file).ok();
    match fs::symlink_metadata(file)?.is_file() {
        true => Ok(()),
        false => Err(std::io::ErrorKind::InvalidInput.into()),
    }
}

type Hash = [u8; 16];

#[derive(Default)]
struct Batch {
    runs: Vec<(RunId, Timestamp, HashSet<Hash>)>,
    passages: HashMap<Hash, Vec<u8>>,
    bytes: usize,
}

impl Batch {
    fn add(&mut self, run: &Run) {
        let (mut held, mut seen, mut short) = (HashSet::default(), HashSet::default(), Vec::new());
        let mut hold = |passage: &[u8]| {
            let hash = hash(passage);
            held.insert(hash);
            self.passages.entry(hash).or_insert_with(|| {
                self.bytes += passage.len();
                passage.into()
            });
        };
        texts::each(run, true, &mut |_, text| {
            if text.len() >= SHORT_BYTES {
                let text = fold(text).into_bytes();
                for start in (0..text.len()).step_by(PASSAGE_BYTES) {
                    hold(&text[start..text.len().min(start + PASSAGE_BYTES + PROBE_BYTES)]);
                }
            } else if seen.insert(hash(text.as_bytes())) {
                short.extend(fold(text).bytes().chain([b'\n']));
                if short.len() >= PASSAGE_BYTES {
                    hold(&std::mem::take(&mut short));
                }
            }
            false
        });
        hold(&short);
        self.runs.push((run.summary.id, run.summary.root.started, held));
    }

    fn write(&self, index: &Connection) -> rusqlite::Result<()> {
        let mut add_passage = index.prepare("INSERT OR IGNORE INTO passages (hash) VALUES (?)")?;
        let mut add_grams = index.prepare("INSERT INTO grams (rowid, gram) VALUES (?, ?)")?;
        let mut new = Vec::new();
        for (hash, passage) in &self.passages {
            if add_passage.execute([hash])? == 1 {
                new.push((index.last_insert_rowid(), passage));
            }
        }
        let mut add_run = index.prepare(
            "INSERT INTO runs (id, started) VALUES (?1, ?2)
             ON CONFLICT DO UPDATE SET started = ?2 RETURNING n",
        )?;
        let mut hold = index
            .prepare("INSERT OR IGNORE INTO holds SELECT n, ? FROM passages WHERE hash = ?")?;
        for (id, started, held) in &self.runs {
            let run: i64 = add_run.query_row((id.0, started.0), |row| row.get(0))?;
            held.iter().try_for_each(|hash| hold.execute((run, hash)).map(drop))?;
        }
        // Last and together, since other statements between them make FTS5 flush.
        new.into_iter()
            .try_for_each(|(n, passage)| add_grams.execute((n, grams(passage))).map(drop))
    }
}

fn hash(bytes: &[u8]) -> Hash {
    let hash = blake3::hash(bytes);
    std::array::from_fn(|at| hash.as_bytes()[at])
}

/// Each distinct gram as a word of letters, which FTS5 takes as it is.
fn grams(text: &[u8]) -> String {
    let mut grams: Vec<u32> =
        text.windows(GRAM).map(|it| u32::from_be_bytes([0, it[0], it[1], it[2]])).collect();
    grams.sort_unstable();
    grams.dedup();
    let mut words = String::with_capacity(7 * grams.len());
    for gram in grams {
        words.extend(
            [20, 16, 12, 8, 4, 0].map(|shift| char::from(b'a' + (gram >> shift & 15) as u8)),
        );
        words.push(' ');
    }
    words
}
