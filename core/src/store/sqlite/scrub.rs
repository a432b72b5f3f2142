//! Removes the copies of deleted rows that SQLite and the search keep.
//!
//! `secure_delete` clears a row where it is deleted, but not where it lay before its page was
//! rearranged, nor in the write-ahead log.

use std::fs;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::Path;
use std::time::{Duration, Instant};

use rusqlite::Connection;

use super::database;
use super::fault::Result;

const PAGES_PER_STEP: i64 = 256;
/// The page at this offset is for locks, and holds nothing.
const LOCK_BYTE: i64 = 1 << 30;
const READER_PATIENCE: Duration = Duration::from_secs(30);
/// Writers wait while the log is emptied, and warn after three seconds.
const LONGEST_HOLD: Duration = Duration::from_millis(1500);

pub fn pragma(connection: &Connection, name: &str) -> Result<i64> {
    Ok(connection.pragma_query_value(None, name, |row| row.get(0))?)
}

/// Gives some free pages back, and says whether there are more.
pub fn shrink(connection: &Connection) -> Result<bool> {
    let free = pragma(connection, "freelist_count")?;
    connection.pragma(None, "incremental_vacuum", PAGES_PER_STEP, |_| Ok(()))?;
    Ok((1..free).contains(&pragma(connection, "freelist_count")?))
}

pub fn can_clear_pages(connection: &Connection) -> Result<bool> {
    let has_maps = pragma(connection, "auto_vacuum")? != 0;
    let sql = "SELECT substr(data, 21, 1) = x'00' FROM sqlite_dbpage WHERE pgno = 1";
    let uses_whole_pages = connection.query_row(sql, [], |row| row.get(0));
    Ok(has_maps && uses_whole_pages.unwrap_or(false))
}

/// Zeroes the unused middle of some b-tree pages, and gives the `below` to go on with. It goes
/// downwards, because shrinking only moves pages down. See <https://sqlite.org/fileformat.html>.
pub fn clear_pages(connection: &Connection, below: i64) -> Result<Option<i64>> {
    // The first page is the schema's, and the second a pointer map.
    const FIRST: i64 = 3;
    let below = below.min(pragma(connection, "page_count")? + 1);
    if below <= FIRST || !can_clear_pages(connection)? {
        return Ok(None);
    }
    let size = pragma(connection, "page_size")?;
    let (span, lock_page) = (size / 5 + 1, LOCK_BYTE / size + 1);
    let mut query = connection.prepare_cached("SELECT data FROM sqlite_dbpage WHERE pgno = ?")?;
    let mut read = |number: i64| query.query_row([number], |row| row.get::<_, Vec<u8>>(0));
    let from = FIRST.max(below - PAGES_PER_STEP);
    let mut map = (0, Vec::new());
    for number in (from..below).filter(|&number| number != lock_page) {
        let map_page = (number - 2) / span * span + 2;
        let map_page = map_page + i64::from(map_page == lock_page);
        if map.0 != map_page {
            map = (map_page, read(map_page)?);
        }
        let is_tree =
            number > map_page && matches!(map.1[5 * (number - map_page - 1) as usize], 1 | 5);
        if !is_tree {
            continue;
        }
        let mut page = read(number)?;
        if let Some(unused) = unused(&page).and_then(|range| page.get_mut(range))
            && unused.iter().any(|&byte| byte != 0)
        {
            unused.fill(0);
            connection
                .execute("UPDATE sqlite_dbpage SET data = ? WHERE pgno = ?", (page, number))?;
        }
    }
    Ok(Some(from))
}

/// What lies between the pointers to a page's cells and the cells.
fn unused(page: &[u8]) -> Option<Range<usize>> {
    let number = |at: usize| usize::from(u16::from_be_bytes([page[at], page[at + 1]]));
    let header = match page[0] {
        2 | 5 => 12,
        10 | 13 => 8,
        _ => return None,
    };
    Some(header + 2 * number(3)..number(5))
}

/// Keeps writers waiting only if no reader is behind.
pub fn empty_wal(connection: &mut Connection) -> Result<bool> {
    Ok(checkpoint(connection, "PASSIVE")? && checkpoint(connection, "TRUNCATE")?)
}

/// Beside constant reading, the log only empties while writers are held up for as long as a read
/// takes. They are held longer at each attempt, and left to work as long in between.
pub fn empty_wal_patiently(connection: &mut Connection) -> Result<bool> {
    let began = Instant::now();
    checkpoint(connection, "PASSIVE")?;
    let is_empty = loop {
        let attempt = Instant::now();
        connection.busy_timeout(began.elapsed().clamp(Duration::from_millis(100), LONGEST_HOLD))?;
        let is_empty = checkpoint(connection, "TRUNCATE")?;
        if is_empty || began.elapsed() > READER_PATIENCE {
            break is_empty;
        }
        std::thread::sleep(attempt.elapsed().max(Duration::from_millis(5)));
    };
    database::wait_for_locks::<30_000>(connection)?;
    Ok(is_empty)
}

fn checkpoint(connection: &Connection, mode: &str) -> Result<bool> {
    let (is_busy, frames, copied): (bool, i64, i64) =
        connection
            .query_row(&format!("PRAGMA wal_checkpoint({mode})"), [], |row| row.try_into())?;
    Ok(!is_busy && frames == copied)
}

/// Removes what was derived from the runs. In a folder that the store shares with the user's files,
/// `index.js` and the rest of `cache` are theirs.
pub fn remove_caches(dir: &Path) -> Result<()> {
    let cache = dir.join("cache");
    let removed = match database::owns_folder(dir) {
        true => remove_files(dir, |name| name.starts_with("index"))
            .and_then(|()| fs::remove_dir_all(cache)),
        false => remove_files(&cache, |name| name.starts_with("search-") && name.contains(".db")),
    };
    Ok(unless_gone(removed)?)
}

fn remove_files(folder: &Path, is_ours: impl Fn(&str) -> bool) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if is_ours(&entry.file_name().to_string_lossy()) && !entry.path().is_dir() {
            unless_gone(fs::remove_file(entry.path()))?;
        }
    }
    Ok(())
}

fn unless_gone(outcome: io::Result<()>) -> io::Result<()> {
    match outcome {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            Ok(())
        }
        outcome => outcome,
    }
}
