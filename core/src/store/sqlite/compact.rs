//! Merges small neighbouring blocks. At an agent's pace each commit holds one message, which
//! compresses badly alone.

use std::ops::Range;

use super::fault::Result;
use super::head::Head;
use super::log::{BLOCK_BYTES, Blocks};
use crate::pipeline::compress::{Compressor, Effort};
use crate::pipeline::dedup::EntryId;

/// A block of this size gains too little from merging.
pub const SETTLED_BYTES: usize = BLOCK_BYTES / 2;
/// Bounds the time that one pass holds the write lock.
const MAX_MERGES: usize = 16;

#[derive(Default)]
struct Group {
    starts: Vec<EntryId>,
    entries: Range<EntryId>,
    size: usize,
}

/// Runs inside a write transaction.
pub fn compact(blocks: Blocks, head: &mut Head, compressor: &mut Compressor) -> Result<()> {
    let mut groups: Vec<Group> = Vec::new();
    let mut query = blocks
        .connection
        .prepare_cached("SELECT id, entries, size FROM blocks WHERE id >= ? ORDER BY id")?;
    for row in query.query_map([head.compacted_to], |row| <(EntryId, i64, i64)>::try_from(row))? {
        let (id, entries, size) = row?;
        let size = size as usize;
        let joins = groups.last().is_some_and(|group| {
            let is_one_settled_block = group.starts.len() == 1 && group.size >= SETTLED_BYTES;
            size < SETTLED_BYTES
                && group.size < BLOCK_BYTES
                && !is_one_settled_block
                && group.entries.end == id
        });
        if !joins {
            groups.push(Group { entries: id..id, ..Group::default() });
        }
        if let Some(group) = groups.last_mut() {
            group.starts.push(id);
            group.entries.end = id + entries;
            group.size += size;
        }
    }

    let mut merges = 0;
    for group in groups {
        if group.starts.len() > 1 {
            merge(blocks, &group, compressor)?;
            merges += 1;
        }
        head.compacted_to =
            if group.size >= SETTLED_BYTES { group.entries.end } else { group.entries.start };
        if merges == MAX_MERGES {
            break;
        }
    }
    Ok(())
}

fn merge(blocks: Blocks, group: &Group, compressor: &mut Compressor) -> Result<()> {
    let mut bytes = Vec::with_capacity(2 * BLOCK_BYTES);
    for &start in &group.starts {
        bytes.extend(blocks.read(start)?.bytes);
    }
    let Range { start, end } = group.entries;
    blocks.connection.execute("DELETE FROM blocks WHERE id >= ? AND id < ?", [start, end])?;
    blocks.write(start..end, &bytes, compressor, Effort::Thorough)
}
