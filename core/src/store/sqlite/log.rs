//! The log: numbered entries, packed into compressed and perhaps sealed blocks.
//!
//! A block is a series of entries, each a little-endian `u32` length and then an [`Entry`] in
//! postcard's encoding. An entry only refers to earlier ones.

use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use rusqlite::{Connection, OptionalExtension};
use serde::{Deserialize, Serialize};

use super::fault::{Fault, Result};
use super::keyring::Keyring;
use crate::model::{Fact, Mark, Payload, ProcessId, StepId};
use crate::pipeline::compress::{Compressor, Effort, decompress};
use crate::pipeline::dedup::{EntryId, Hash, Pieces, Segment};

/// Large enough to compress well, and small enough to read for the sake of one entry.
pub const BLOCK_BYTES: usize = 256 << 10;
const CACHE_BYTES: usize = 64 << 20;

/// Stored by position: new variants go last.
#[derive(Serialize, Deserialize)]
pub enum Entry<'a> {
    Piece(#[serde(borrow)] Vec<Segment<'a>>),
    Chunk { run: [u8; 16], process: ProcessId, facts: Vec<(StepId, Fact<Split<'a>>)> },
}

/// A value as the log holds it.
#[derive(Serialize, Deserialize)]
pub struct Split<'a> {
    #[serde(borrow)]
    pub segments: Vec<Segment<'a>>,
    pub marks: Vec<Mark>,
}

pub fn next_entry(connection: &Connection) -> Result<EntryId> {
    let mut query =
        connection.prepare_cached("SELECT id + entries FROM blocks ORDER BY id DESC LIMIT 1")?;
    Ok(query.query_row([], |row| row.get(0)).optional()?.unwrap_or(0))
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

    /// The block that holds `entry`: its first entry's number, and its bytes.
    pub fn read(self, entry: EntryId) -> Result<(EntryId, Vec<u8>)> {
        let (first, mut data): (EntryId, Vec<u8>) = self
            .connection
            .prepare_cached("SELECT id, data FROM blocks WHERE id <= ? ORDER BY id DESC LIMIT 1")?
            .query_row([entry], |row| row.try_into())
            .optional()?
            .ok_or(Fault::Damaged("a block is missing"))?;
        if let Some(cipher) = self.keyring.cipher(first) {
            data = cipher
                .open(&data, first)
                .ok_or(Fault::Damaged("a sealed block fails its check"))?;
        }
        Ok((first, decompress(&data).ok_or(Fault::Damaged("a block fails its checksum"))?))
    }
}

/// Adds entries to the end of the log, inside a write transaction.
pub struct Appender<'a> {
    blocks: Blocks<'a>,
    compressor: &'a mut Compressor,
    bytes: &'a mut Vec<u8>,
    unwritten: Range<EntryId>,
}

impl<'a> Appender<'a> {
    pub fn new(
        blocks: Blocks<'a>,
        compressor: &'a mut Compressor,
        bytes: &'a mut Vec<u8>,
    ) -> Result<Self> {
        let next = next_entry(blocks.connection)?;
        bytes.clear();
        Ok(Self { blocks, compressor, bytes, unwritten: next..next })
    }

    pub fn append(&mut self, entry: &Entry) -> Result<EntryId> {
        let start = self.bytes.len();
        self.bytes.extend([0; 4]);
        postcard::to_io(entry, &mut *self.bytes)?;
        let length = (self.bytes.len() - start - 4) as u32;
        self.bytes[start..start + 4].copy_from_slice(&length.to_le_bytes());
        self.unwritten.end += 1;
        if self.bytes.len() >= BLOCK_BYTES {
            self.write_block()?;
        }
        Ok(self.unwritten.end - 1)
    }

    /// Returns the size of the last block, which is short.
    pub fn finish(mut self) -> Result<usize> {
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
            let sql = "INSERT OR IGNORE INTO pieces (hash, entry) VALUES (?, ?)";
            self.blocks.connection.prepare_cached(sql)?.execute((hash, id))?;
        }
        Ok(id)
    }

    fn find(&mut self, hash: &Hash) -> Result<Option<EntryId>> {
        let mut query =
            self.blocks.connection.prepare_cached("SELECT entry FROM pieces WHERE hash = ?")?;
        Ok(query.query_row([hash], |row| row.get(0)).optional()?)
    }
}

pub struct Block {
    first: EntryId,
    bytes: Vec<u8>,
    entries: Vec<Range<usize>>,
}

impl Block {
    fn new((first, bytes): (EntryId, Vec<u8>)) -> Self {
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
        let block = Rc::new(Block::new(self.blocks.read(id)?));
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
