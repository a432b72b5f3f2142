//! Opens and creates the database, and refuses one that is not ours to touch.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, OpenFlags, TransactionBehavior};

use super::fault::{Fault, Result};
use super::keyring::Keyring;
use crate::Error;
use crate::settings::Location;

pub const FILE: &str = "wakeline.db";
/// The store format that this build writes, kept in SQLite's `user_version`.
pub const FORMAT: i64 = 1;
/// The size of a store without runs.
pub const EMPTY_BYTES: u64 = 52 << 10;
const IGNORE_ALL: &str = "*\n";
/// "WKLN".
const APPLICATION_ID: i64 = 0x574b_4c4e;

/// Whether anything was ever recorded to this store.
pub fn exists(location: &Location) -> bool {
    !matches!(location.folder().join(FILE).try_exists(), Ok(false))
}

/// The size of the database and its write-ahead log.
pub fn bytes(dir: &Path) -> u64 {
    let size = |end| fs::metadata(dir.join(format!("{FILE}{end}"))).map_or(0, |it| it.len());
    size("") + size("-wal")
}

/// Opens a store that must exist, for reading.
pub fn require(dir: &Path) -> crate::Result<Connection> {
    let why = match dir.is_file() {
        true => "it is a file".into(),
        false => match open_to_read(dir).map_err(|fault| fault.at(dir))? {
            Some(connection) => return Ok(connection),
            None => "nothing was recorded there".into(),
        },
    };
    Err(Error::NotAStore { dir: dir.into(), why })
}

/// `None` if no writer has finished creating the store.
pub fn open_to_read(dir: &Path) -> Result<Option<Connection>> {
    let file = dir.join(FILE);
    if !file.try_exists()? {
        return Ok(None);
    }
    let attempt = |connection: Connection| {
        connection.busy_timeout(Duration::from_secs(10))?;
        Ok(is_ready(&connection)?.then_some(connection))
    };
    // Opened for writing where that is allowed, so that the last reader tidies the log away.
    match attempt(connect(&file, OpenFlags::SQLITE_OPEN_READ_WRITE)?) {
        Err(Fault::Sqlite(error))
            if matches!(
                error.sqlite_error_code(),
                Some(ErrorCode::ReadOnly | ErrorCode::CannotOpen)
            ) && !dir.join(format!("{FILE}-wal")).exists() =>
        {
            // In a read-only folder SQLite cannot make its shared memory; with no log it needs none.
            let path =
                file.to_string_lossy().replace('%', "%25").replace('?', "%3f").replace('#', "%23");
            let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
            attempt(connect(Path::new(&format!("file:{path}?immutable=1")), flags)?)
        }
        result => result,
    }
}

/// Creates what is missing. When processes race to do so, the losers get "busy" and try again.
pub fn open_to_write(dir: &Path) -> Result<Connection> {
    let file = dir.join(FILE);
    if !file.exists() {
        create_folder(dir)?;
        // SQLite gives its other files the permissions of this one.
        private_file().create(true).open(&file)?;
    }
    let mut connection = connect(&file, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    // A fork waits for as long as the writer does.
    wait_for_locks::<100>(&mut connection)?;
    if !is_ready(&connection)? {
        connection.execute_batch(
            "PRAGMA synchronous = OFF; PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL",
        )?;
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        if !is_ready(&transaction)? {
            transaction.execute_batch(&without_comments(include_str!("schema.sql")))?;
            Keyring::create(&transaction)?;
            transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
            transaction.pragma_update(None, "user_version", FORMAT)?;
        }
        transaction.commit()?;
    }
    // With NORMAL a commit survives the process; only a power cut can lose the last ones.
    // Compaction frees pages too, so every writer clears what it frees.
    connection.execute_batch(
        "PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 8388608; PRAGMA secure_delete = ON",
    )?;
    connection.set_prepared_statement_cache_capacity(32);
    Ok(connection)
}

/// Short, even waits: SQLite's own back-off lets a busy neighbour starve this process.
pub fn wait_for_locks<const MILLIS: i32>(connection: &mut Connection) -> Result<()> {
    Ok(connection.busy_handler(Some(|attempts| {
        std::thread::sleep(Duration::from_millis(1));
        attempts < MILLIS
    }))?)
}

pub fn connect(file: &Path, flags: OpenFlags) -> Result<Connection> {
    #[cfg(any(target_os = "linux", target_os = "macos"))]
    super::locks::install();
    let connection = Connection::open_with_flags(file, flags | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    // A store may come from someone else's repository.
    connection.set_db_config(rusqlite::config::DbConfig::SQLITE_DBCONFIG_TRUSTED_SCHEMA, false)?;
    Ok(connection)
}

/// False for an empty database, and an error for one that this build must leave alone.
fn is_ready(connection: &Connection) -> Result<bool> {
    let header = connection.query_row(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema)
         FROM pragma_application_id, pragma_user_version",
        [],
        |row| <(i64, i64, i64)>::try_from(row),
    )?;
    match header {
        (0, 0, 0) => Ok(false),
        (APPLICATION_ID, FORMAT, _) => Ok(true),
        (APPLICATION_ID, format, _) if format > FORMAT => Err(Fault::Newer(format)),
        _ => Err(Fault::Foreign),
    }
}

pub fn create_folder(dir: &Path) -> std::io::Result<()> {
    create_private_folder(dir)?;
    // A folder that already holds the user's files must not be hidden from git.
    if fs::read_dir(dir)?.next().is_none() {
        let mut file = private_file().create(true).open(dir.join(".gitignore"))?;
        file.write_all(IGNORE_ALL.as_bytes())?;
    }
    Ok(())
}

/// Whether the store has the folder to itself.
pub fn owns_folder(dir: &Path) -> bool {
    dir.ends_with(".wakeline")
        || fs::read(dir.join(".gitignore")).is_ok_and(|text| text == IGNORE_ALL.as_bytes())
}

/// For writing, and if it is created, for its owner alone.
pub fn private_file() -> fs::OpenOptions {
    let mut options = fs::OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true);
    options
}

pub fn create_private_folder(dir: &Path) -> std::io::Result<()> {
    fs::create_dir_all(dir.parent().unwrap_or(dir))?;
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(dir)
}

/// SQLite keeps a table's text, comments and all, and parses it on every open.
fn without_comments(sql: &str) -> String {
    sql.lines().map(str::trim).filter(|line| !line.starts_with("--")).collect::<Vec<_>>().join(" ")
}
