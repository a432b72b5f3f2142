//! What changes in the store as a whole. It is proven as one, so no part can be set back alone.

use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use super::fault::{Fault, Result};
use super::sweep::Sweep;
use crate::pipeline::dedup::EntryId;
use crate::pipeline::seal::{Claim, Keys};

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Head {
    /// The number of the next entry. None is used twice.
    pub next: EntryId,
    /// In a sealed store, the entries before this one are not sealed yet.
    pub sealed_from: EntryId,
    /// Compaction is done with the blocks before this entry.
    pub compacted_to: EntryId,
    /// Raised by whoever changes keys or deletes anything, so that others drop what they cached.
    pub epoch: i64,
    /// The exclusive or of a proof of each run and label, which shows when one is taken out.
    pub roll: i64,
    pub sweep: Sweep,
    /// When a writer last deleted runs by itself, and last did any such work, in microseconds.
    pub expired_at: i64,
    pub retained_at: i64,
}

impl Head {
    pub fn open(bytes: &[u8], proof: i64, keys: &Keys) -> Result<Self> {
        let head = postcard::from_bytes(bytes).ok();
        head.filter(|head: &Self| keys.prove(Claim::Head, head) == proof)
            .ok_or(Fault::Damaged("its head fails its check"))
    }

    /// For a reader that has no key, and only wants to know whether to look again.
    pub fn unproven(bytes: &[u8]) -> Result<Self> {
        Ok(postcard::from_bytes(bytes)?)
    }

    pub fn save(&self, connection: &Connection, keys: &Keys) -> Result<()> {
        connection
            .prepare_cached("UPDATE store SET head = ?, proof = ?")?
            .execute((postcard::to_stdvec(self)?, keys.prove(Claim::Head, self)))?;
        Ok(())
    }
}
