//! The log: numbered entries, packed into compressed and perhaps sealed blocks.
//!
//! A block is a series of entries, each a little-endian `u32` length and then an [`Entry`] in
//! postcard's encoding. An entry only refers to earlier ones, and an erased one is empty.

use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use rusqlite::{Connection, OptionalExtension};
use serde::{Deserialize, Serialize};

use super::fault::{Fault, Result};
use super::head::Head;
use super::keyring::Keyring;
use super::sweep::Sweep;
use crate::model::{Fact, Mark, Payload, ProcessId, StepId};
use crate::pipeline::compress::{Compressor, Effort, decompress};
use crate::pipeline::dedup::{EntryId, Hash, Pieces, Segment};
use crate::pipeline::seal::Claim;

/// Large enough to compress well, and small enough to read for the sake of one entry.
pub const BLOCK_BYTES: usize = 256 << 10;
const CACHE_BYTES: usize = 64 << 20;

/// Stored by position: new variants go last.
#[derive(Serialize, Deserialize)]
pub enum Entry<'a> {
    Piece(#[serde(borrow)] Vec<Segment<'a>>),
    Chunk { run: [u8; 16], process: ProcessId, facts: Vec<(StepId, Fact<Split<'a>>)> },
}

impl Entry<'_> {
    /// The pieces that it refers to.
    pub fn references(&self) -> impl Iterator<Item = EntryId> {
        let (own, facts) = match self {
            Self::Piece(segments) => (&segments[..], &[][..]),
            Self::Chunk { facts, .. } => (&[][..], &facts[..]),
        };
        let of_values = facts.iter().flat_map(|(_, fact)| match fact {
            Fact::Value(_, split) => &split.segments[..],
            _ => &[],
        });
        own.iter().chain(of_values).filter_map(|segment| match *segment {
            Segment::Piece(id) => Some(id),
            Segment::Literal(_) => None,
        })
    }
}

/// A value as the log holds it.
#[derive(Serialize, Deserialize)]
pub struct Split<'a> {
    #[serde(borrow)]
    pub segments: Vec<Segment<'a>>,
    pub marks: Vec<Mark>,
}

/// Tells the sweep that is under way to keep these pieces.
pub fn hold(connection: &Connection, pieces: impl Iterator<Item = EntryId>) -> Result<()> {
    let mut insert = connection.prepare_cached("INSERT OR IGNORE INTO held VALUES (?)")?;
    for piece in pieces {
        insert.execute([piece])?;
    }
    Ok(())
}

/// Reads and writes whole blocks.
#[derive(Clone, Copy)]
pub struct Blocks<'a> {
    pub connection: &'a Connection,
    pub keyring: &'a Keyring,
}

impl Blocks<'_> {
    pub fn write(
        self,
        entries: Range<EntryId>,
        bytes: &[u8],
        compressor: &mut Compressor,
        effort: Effort,
    ) -> Result<()> {
        let mut data = compressor.compress(bytes, effort)?;
        if let Some(cipher) = self.keyring.cipher(entries.start) {
            data = cipher.seal(&data, entries.start);
        }
        self.connection
            .prepare_cached("INSERT INTO blocks (id, entries, size, data) VALUES (?, ?, ?, ?)")?
            .execute((entries.start, entries.end - entries.start, bytes.len() as i64, data))?;
        Ok(())
    }

    /// The first entry of the last block that starts before `entry`.
    pub fn before(self, entry: EntryId) -> Result<Option<EntryId>> {
        let mut query =
            self.connection.prepare_cached("SELECT max(id) FROM blocks WHERE id < ?")?;
        Ok(query.query_row([entry], |row| row.get(0))?)
    }

    /// The block that holds `entry`.
    pub fn read(self, entry: EntryId) -> Result<Block> {
        let (first, entries, mut data): (EntryId, i64, Vec<u8>) = self
            .connection
            .prepare_cached(
                "SELECT id, entries, data FROM blocks WHERE id <= ? ORDER BY id DESC LIMIT 1",
            )?
            .query_row([entry], |row| row.try_into())
            .optional()?
            .ok_or(Fault::Damaged("a block is missing"))?;
        if let Some(cipher) = self.keyring.cipher(first) {
            data = cipher
                .open(&data, first)
                .ok_or(Fault::Damaged("a sealed block fails its check"))?;
        }
        let bytes = decompress(&data).ok_or(Fault::Damaged("a block fails its checksum"))?;
        // Compaction trusts the count, and would seal entries under other numbers.
        Some(Block::new(first, bytes))
            .filter(|block| block.entries.len() as i64 == entries)
            .ok_or(Fault::Damaged("a block has another number of entries than it should"))
    }
}

/// Adds entries to the end of the log, inside a write transaction.
pub struct Appender<'a> {
    blocks: Blocks<'a>,
    compressor: &'a mut Compressor,
    bytes: &'a mut Vec<u8>,
    unwritten: Range<EntryId>,
    /// A sweep has yet to reach the entries before this one.
    unswept: Option<EntryId>,
    /// The size of all that was appended.
    pub appended: usize,
}

impl<'a> Appender<'a> {
    pub fn new(
        blocks: Blocks<'a>,
        head: &Head,
        compressor: &'a mut Compressor,
        bytes: &'a mut Vec<u8>,
    ) -> Self {
        let unswept = if let Sweep::Blocks { below } = head.sweep { Some(below) } else { None };
        bytes.clear();
        Self { blocks, compressor, bytes, unwritten: head.next..head.next, unswept, appended: 0 }
    }

    pub fn append(&mut self, entry: &Entry) -> Result<EntryId> {
        if let Some(below) = self.unswept {
            hold(self.blocks.connection, entry.references().filter(|&piece| piece < below))?;
        }
        let start = self.bytes.len();
        self.bytes.extend([0; 4]);
        postcard::to_io(entry, &mut *self.bytes)?;
        let length = (self.bytes.len() - start - 4) as u32;
        self.bytes[start..start + 4].copy_from_slice(&length.to_le_bytes());
        self.unwritten.end += 1;
        self.appended += self.bytes.len() - start;
        if self.bytes.len() >= BLOCK_BYTES {
            self.write_block()?;
        }
        Ok(self.unwritten.end - 1)
    }

    /// Returns the size of the last block, which is short.
    pub fn finish(mut self, head: &mut Head) -> Result<usize> {
        head.next = self.unwritten.end;
        let size = self.bytes.len();
        if size > 0 {
            self.write_block()?;
        }
        self.bytes.shrink_to(2 * BLOCK_BYTES);
        Ok(size)
    }

    fn write_block(&mut self) -> Result<()> {
        self.blocks.write(self.unwritten.clone(), self.bytes, self.compressor, Effort::Fast)?;
        self.unwritten.start = self.unwritten.end;
        self.bytes.clear();
        Ok(())
    }
}

impl Pieces for Appender<'_> {
    type Error = Fault;

    fn add(&mut self, segments: Vec<Segment>, shared: Option<&Hash>) -> Result<EntryId> {
        let id = self.append(&Entry::Piece(segments))?;
        if let Some(hash) = shared {
            let proof = self.blocks.keyring.current().prove(Claim::Piece, &(hash, id));
            let sql = "INSERT OR REPLACE INTO pieces (hash, entry, proof) VALUES (?, ?, ?)";
            self.blocks.connection.prepare_cached(sql)?.execute((hash, id, proof))?;
        }
        Ok(id)
    }

    /// A row that was pointed elsewhere would put other content in a run, so it counts as none.
    fn find(&mut self, hash: &Hash) -> Result<Option<EntryId>> {
        let Blocks { connection, keyring } = self.blocks;
        let row: Option<(EntryId, i64)> = connection
            .prepare_cached("SELECT entry, proof FROM pieces WHERE hash = ?")?
            .query_row([hash], |row| row.try_into())
            .optional()?;
        let prove = |id| keyring.current().prove(Claim::Piece, &(hash, id));
        Ok(row.filter(|&(id, proof)| proof == prove(id)).map(|(id, _)| id))
    }
}

pub struct Block {
    first: EntryId,
    pub bytes: Vec<u8>,
    entries: Vec<Range<usize>>,
}

impl Block {
    fn new(first: EntryId, bytes: Vec<u8>) -> Self {
        let mut entries = Vec::new();
        let mut at = 0;
        while let Some(length) = bytes.get(at..).and_then(<[u8]>::first_chunk) {
            let end = at + 4 + u32::from_le_bytes(*length) as usize;
            entries.push(at + 4..end);
            at = end;
        }
        Self { first, bytes, entries }
    }

    fn range(&self, id: EntryId) -> Option<Range<usize>> {
        self.entries.get(usize::try_from(id.checked_sub(self.first)?).ok()?).cloned()
    }

    pub fn ids(&self) -> Range<EntryId> {
        self.first..self.first.saturating_add(self.entries.len() as i64)
    }

    pub fn is_erased(&self, id: EntryId) -> bool {
        self.range(id).is_some_and(|range| range.is_empty())
    }

    /// Its bytes, with every other entry erased.
    pub fn keeping(&self, keeps: impl Fn(EntryId) -> bool) -> Vec<u8> {
        let mut bytes = Vec::new();
        for (id, range) in self.ids().zip(&self.entries) {
            let entry = self.bytes.get(range.start - 4..range.end).filter(|_| keeps(id));
            bytes.extend_from_slice(entry.unwrap_or(&[0; 4]));
        }
        bytes
    }

    pub fn entry(&self, id: EntryId) -> Result<Entry<'_>> {
        let bytes = self.range(id).and_then(|range| self.bytes.get(range));
        Ok(postcard::from_bytes(bytes.ok_or(Fault::Damaged("an entry is missing"))?)?)
    }
}

/// Reads entries inside one read transaction.
pub struct Cursor<'a> {
    blocks: Blocks<'a>,
    cache: BTreeMap<EntryId, Rc<Block>>,
    cached_bytes: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(blocks: Blocks<'a>) -> Self {
        Self { blocks, cache: BTreeMap::new(), cached_bytes: 0 }
    }

    pub fn block(&mut self, id: EntryId) -> Result<Rc<Block>> {
        if let Some((_, block)) =
            self.cache.range(..=id).next_back().filter(|(_, block)| block.range(id).is_some())
        {
            return Ok(block.clone());
        }
        if self.cached_bytes > CACHE_BYTES {
            self.cache.clear();
            self.cached_bytes = 0;
        }
        let block = Rc::new(self.blocks.read(id)?);
        self.cached_bytes += block.bytes.len();
        self.cache.insert(block.first, block.clone());
        Ok(block)
    }

    /// Joins a value that entry `holder` holds. A conversation's pieces nest as deep as it is
    /// long, so this keeps its own stack.
    pub fn join(&mut self, holder: EntryId, split: &Split) -> Result<Payload> {
        enum Next {
            Bytes(Vec<u8>),
            Piece { id: EntryId, holder: EntryId },
        }
        let mut bytes = Vec::new();
        let mut stack = Vec::new();
        let open = |holder, segments: &[Segment], bytes: &mut Vec<u8>, stack: &mut Vec<Next>| {
            match *segments {
                [Segment::Literal(literal)] => bytes.extend_from_slice(literal),
                _ => stack.extend(segments.iter().rev().map(|segment| match *segment {
                    Segment::Literal(literal) => Next::Bytes(literal.to_vec()),
                    Segment::Piece(id) => Next::Piece { id, holder },
                })),
            }
        };
        open(holder, &split.segments, &mut bytes, &mut stack);
        let mut visits = 0;
        while let Some(next) = stack.pop() {
            match next {
                Next::Bytes(literal) => bytes.extend(literal),
                Next::Piece { id, holder } => match self.block(id)?.entry(id)? {
                    Entry::Piece(segments) if id < holder => {
                        open(id, &segments, &mut bytes, &mut stack)
                    }
                    _ => return Err(Fault::Damaged("a reference leads to no piece")),
                },
            }
            visits += 1;
            if bytes.len().max(visits).max(stack.len()) > 2 * Payload::MAX_BYTES {
                return Err(Fault::Damaged("a value is larger than any that wakeline writes"));
            }
        }
        Ok(Payload { bytes, marks: split.marks.clone() })
    }
}
