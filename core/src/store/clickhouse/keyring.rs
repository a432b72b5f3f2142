//! The keys of a fleet's store. It is sealed from the moment that a writer first brings a key.
//!
//! ClickHouse has no transactions, so writers that start together may each add a secret. All are
//! kept: a chunk names its own, and a label is looked for under each.

use super::link::Link;
use super::request::Request;
use crate::model::random;
use crate::pipeline::seal::{Cipher, Keys, Secret};
use crate::{Error, Result};

pub struct Key {
    pub id: i64,
    pub keys: Keys,
    pub is_sealed: bool,
}

/// Oldest first.
pub struct Keyring(Vec<Key>);

impl Keyring {
    /// `None` if the store is yet to be created.
    pub fn load(link: &Link, passphrase: Option<&str>) -> Result<Option<Self>> {
        if link.format()?.is_none() {
            return Ok(None);
        }
        let rows = link.rows(&Request::Keys, |row| {
            Some((row.int()?, row.bytes()?.to_vec(), row.bytes()?.to_vec()))
        })?;
        let mut ring = Self(Vec::new());
        for (id, salt, mut secret) in rows {
            if let Ok(salt) = salt[..].try_into() {
                let passphrase = passphrase.ok_or(Error::KeyRequired { dir: link.place() })?;
                secret = match Cipher::remembered(passphrase, salt).open(&secret, id) {
                    Some(secret) => secret,
                    None if ring.is_sealed() => continue,
                    None => return Err(Error::WrongKey { dir: link.place() }),
                };
            }
            let secret = secret.try_into().map_err(|_| link.damaged("a key is not whole"))?;
            ring.0.push(Key { id, keys: Keys::derive(&secret), is_sealed: !salt.is_empty() });
        }
        Ok(Some(ring))
    }

    /// The key to write with. The store, and the key, are created if they are missing.
    pub fn for_writing(link: &Link, passphrase: Option<&str>) -> Result<Key> {
        let fitting =
            |ring: Self| ring.0.into_iter().find(|it| it.is_sealed == passphrase.is_some());
        match Self::load(link, passphrase)?.map(fitting) {
            Some(Some(key)) => return Ok(key),
            Some(None) => {}
            None => drop(link.ask(&Request::Create)?),
        }
        let (id, plain): (_, Secret) = (i64::from_le_bytes(random()), random());
        let (salt, secret) = passphrase.map_or((Vec::new(), plain.into()), |passphrase| {
            let salt = random();
            (salt.into(), Cipher::remembered(passphrase, salt).seal(&plain, id))
        });
        link.ask(&Request::AddKey { id, salt, secret })?;
        let own = Key { id, keys: Keys::derive(&plain), is_sealed: passphrase.is_some() };
        Ok(Self::load(link, passphrase)?.and_then(fitting).unwrap_or(own))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn is_sealed(&self) -> bool {
        self.0.iter().any(|key| key.is_sealed)
    }

    pub fn key(&self, id: i64) -> Option<&Key> {
        self.0.iter().find(|key| key.id == id)
    }

    /// Every hash that a label may be stored as.
    pub fn labels(&self, kind: u8, value: &[u8]) -> Vec<i64> {
        self.0.iter().map(|key| key.label(kind, value)).collect()
    }
}

impl Key {
    pub fn label(&self, kind: u8, value: &[u8]) -> i64 {
        let hash =
            blake3::Hasher::new_keyed(&self.keys.hash).update(&[kind]).update(value).finalize();
        i64::from_le_bytes(std::array::from_fn(|i| hash.as_bytes()[i]))
    }
}
