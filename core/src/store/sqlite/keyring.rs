//! The keys of one store. A store is sealed from the moment that a writer first brings a key; what
//! was written before stays as it was.

use std::sync::{Mutex, PoisonError};

use rusqlite::{Connection, TransactionBehavior};

use super::fault::{Fault, Result};
use super::log;
use crate::model::random;
use crate::pipeline::dedup::EntryId;
use crate::pipeline::seal::{Cipher, Keys, Secret};
use crate::store::Label;

pub struct Keyring {
    plain: Keys,
    sealed: Option<(EntryId, Keys)>,
    pub epoch: i64,
}

impl Keyring {
    pub fn load(connection: &Connection, passphrase: Option<&str>) -> Result<Self> {
        type Row = (Secret, Option<[u8; 16]>, Option<Vec<u8>>, Option<EntryId>, i64);
        let (secret, salt, wrapped, sealed_from, epoch) = connection.query_row(
            "SELECT secret, salt, wrapped_secret, sealed_from, epoch FROM store",
            [],
            |row| Row::try_from(row),
        )?;
        let sealed = match (salt, wrapped, sealed_from) {
            (None, None, None) => None,
            (Some(salt), Some(wrapped), Some(from)) => {
                let wrapper = wrapper(passphrase.ok_or(Fault::KeyRequired)?, salt);
                let secret = wrapper.open(&wrapped, from).and_then(|secret| secret.try_into().ok());
                Some((from, Keys::derive(&secret.ok_or(Fault::WrongKey)?)))
            }
            _ => return Err(Fault::Damaged("a part of its key is missing")),
        };
        Ok(Self { plain: Keys::derive(&secret), sealed, epoch })
    }

    /// Loads the keys, and first seals the store if there is a passphrase and it is not yet sealed.
    pub fn load_to_write(connection: &mut Connection, passphrase: Option<&str>) -> Result<Self> {
        let keyring = Self::load(connection, passphrase)?;
        let Some(passphrase) = passphrase.filter(|_| keyring.sealed.is_none()) else {
            return Ok(keyring);
        };
        let salt = random();
        let wrapper = wrapper(passphrase, salt);
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let from = log::next_entry(&transaction)?;
        transaction.execute(
            "UPDATE store SET salt = ?1, wrapped_secret = ?2, sealed_from = ?3, compacted_to = ?3, epoch = epoch + 1
             WHERE sealed_from IS NULL",
            (salt, wrapper.seal(&random::<32>(), from), from),
        )?;
        transaction.commit()?;
        Self::load(connection, Some(passphrase))
    }

    /// The keys for what is written now.
    pub fn current(&self) -> &Keys {
        self.sealed.as_ref().map_or(&self.plain, |(_, keys)| keys)
    }

    /// The cipher of the block that starts at `entry`, if it is sealed.
    pub fn cipher(&self, entry: EntryId) -> Option<&Cipher> {
        self.sealed.as_ref().filter(|(from, _)| entry >= *from).map(|(_, keys)| &keys.cipher)
    }

    pub fn label(&self, label: Label, value: &str) -> i64 {
        label_hash(self.current(), label, value)
    }

    /// The hash that the label had before the store was sealed.
    pub fn plain_label(&self, label: Label, value: &str) -> i64 {
        label_hash(&self.plain, label, value)
    }
}

fn label_hash(keys: &Keys, label: Label, value: &str) -> i64 {
    let hash = blake3::Hasher::new_keyed(&keys.hash)
        .update(&[0xff, label as u8])
        .update(value.as_bytes())
        .finalize();
    i64::from_le_bytes(std::array::from_fn(|i| hash.as_bytes()[i]))
}

/// Derivation is slow by design, and every read opens the store anew, so the last few are kept.
fn wrapper(passphrase: &str, salt: [u8; 16]) -> Cipher {
    static DERIVED: Mutex<Vec<(blake3::Hash, Cipher)>> = Mutex::new(Vec::new());
    let name = blake3::Hasher::new().update(&salt).update(passphrase.as_bytes()).finalize();
    let mut derived = DERIVED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((_, cipher)) = derived.iter().find(|(known, _)| *known == name) {
        return cipher.clone();
    }
    let cipher = Cipher::from_passphrase(passphrase, &salt);
    derived.truncate(7);
    derived.insert(0, (name, cipher.clone()));
    cipher
}
