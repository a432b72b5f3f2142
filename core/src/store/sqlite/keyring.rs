//! The keys of one store. A store is sealed from the moment that a writer first brings a key; what
//! was written before stays as it was until `rekey`.

use rusqlite::Connection;

use super::fault::{Fault, Result};
use super::head::Head;
use crate::model::random;
use crate::pipeline::dedup::EntryId;
use crate::pipeline::seal::{Cipher, Claim, Keys, Secret};
use crate::store::Label;

type Salt = [u8; 16];

#[derive(Clone)]
pub struct Keyring {
    /// The first secret stood in the file before the store was sealed, so sealing takes a second.
    secrets: [Secret; 2],
    plain: Keys,
    sealed: Option<(Salt, Keys)>,
    sealed_from: EntryId,
    pub epoch: i64,
}

impl Keyring {
    /// Gives a new store its secret and its head.
    pub fn create(connection: &Connection) -> Result<()> {
        let secret = random();
        connection.execute("INSERT INTO store VALUES (NULL, ?, x'', 0)", [secret])?;
        Head::default().save(connection, &Keys::derive(&secret))
    }

    pub fn load(connection: &Connection, passphrase: Option<&str>) -> Result<Self> {
        let (salt, secret): (Option<Salt>, Vec<u8>) =
            connection.query_row("SELECT salt, secret FROM store", [], |row| row.try_into())?;
        let secret = match salt {
            Some(salt) => Cipher::remembered(passphrase.ok_or(Fault::KeyRequired)?, salt)
                .open(&secret, 0)
                .ok_or(Fault::WrongKey)?,
            None => secret,
        };
        let mut keyring = match (salt, secret.as_chunks()) {
            (None, (&[plain], [])) => Self::new([plain, random()], None),
            (Some(_), (&[plain, sealed], [])) => Self::new([plain, sealed], salt),
            _ => return Err(Fault::Damaged("a part of its key is missing")),
        };
        keyring.refresh(connection)?;
        Ok(keyring)
    }

    fn new(secrets: [Secret; 2], salt: Option<Salt>) -> Self {
        let sealed = salt.map(|salt| (salt, Keys::derive(&secrets[1])));
        Self { secrets, plain: Keys::derive(&secrets[0]), sealed, sealed_from: 0, epoch: 0 }
    }

    /// Catches up with the transaction that has just begun.
    pub fn refresh(&mut self, connection: &Connection) -> Result<Head> {
        let (salt, head, proof): (Option<Salt>, Vec<u8>, i64) = connection
            .prepare_cached("SELECT salt, head, proof FROM store")?
            .query_row([], |row| row.try_into())?;
        if salt != self.sealed.as_ref().map(|(salt, _)| *salt) {
            return Err(Fault::Stale);
        }
        let head = Head::open(&head, proof, self.current())?;
        (self.sealed_from, self.epoch) = (head.sealed_from, head.epoch);
        Ok(head)
    }

    /// These secrets under `passphrase`: the keyring, and the salt and the secret to store for it.
    pub fn wrapped(&self, passphrase: &str) -> (Self, (Salt, Vec<u8>)) {
        let salt = random();
        let wrapped = Cipher::remembered(passphrase, salt).seal(self.secrets.as_flattened(), 0);
        (Self::new(self.secrets, Some(salt)), (salt, wrapped))
    }

    pub fn is_sealed(&self) -> bool {
        self.sealed.is_some()
    }

    /// Whether `entry` was written under the current keys.
    pub fn is_current(&self, entry: EntryId) -> bool {
        !(0..self.sealed_from).contains(&entry)
    }

    /// The keys for what is written now.
    pub fn current(&self) -> &Keys {
        self.sealed.as_ref().map_or(&self.plain, |(_, keys)| keys)
    }

    /// The keys of the run that begins at `entry`.
    pub fn at(&self, entry: EntryId) -> &Keys {
        if self.is_current(entry) { self.current() } else { &self.plain }
    }

    /// The cipher of the block that starts at `entry`, if it is sealed.
    pub fn cipher(&self, entry: EntryId) -> Option<&Cipher> {
        (self.is_sealed() && self.is_current(entry)).then(|| &self.current().cipher)
    }

    pub fn label(&self, label: Label, value: &str) -> i64 {
        self.current_label(label_hash(&self.plain, label, value))
    }

    /// The hash that the label had before the store was sealed, while runs of that time remain.
    pub fn plain_label(&self, label: Label, value: &str) -> i64 {
        let hash = label_hash(&self.plain, label, value);
        if self.sealed_from > 0 { hash } else { self.current_label(hash) }
    }

    /// A sealed label is a hash of the plain one, so that it can be sealed without its text. Only
    /// sealed labels are negative.
    pub fn current_label(&self, plain: i64) -> i64 {
        match &self.sealed {
            Some((_, keys)) => keys.prove(Claim::SealedLabel, &plain) | i64::MIN,
            None => plain,
        }
    }

    /// A label's share of the head's roll. What is yet to be sealed has none.
    pub fn label_in_roll(&self, hash: i64, run: EntryId) -> i64 {
        let is_current = hash < 0 || !self.is_sealed();
        if is_current { self.current().prove(Claim::Label, &(hash, run)) } else { 0 }
    }

    pub fn run_in_roll(&self, run: EntryId) -> i64 {
        if self.is_current(run) { self.current().prove(Claim::Run, &run) } else { 0 }
    }
}

fn label_hash(keys: &Keys, label: Label, value: &str) -> i64 {
    let hash = blake3::Hasher::new_keyed(&keys.hash)
        .update(&[0xff, label as u8])
        .update(value.as_bytes())
        .finalize();
    i64::from_le_bytes(std::array::from_fn(|i| hash.as_bytes()[i])) & i64::MAX
}
