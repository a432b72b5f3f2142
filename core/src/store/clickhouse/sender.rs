//! Takes parcels from the spool to the server. A parcel is removed only once the server has it.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::keyring::{Key, Keyring};
use super::link::Link;
use super::request::Request;
use super::spool::{Entry, Spool, Unreadable};
use super::{parcel, row};
use crate::Result;
use crate::model::{ProcessId, random};
use crate::pipeline::compress::Compressor;
use crate::settings::{Location, Server};

/// An insert takes parcels until it has this much, and those of one day, which is one partition.
const INSERT_BYTES: usize = 8 << 20;
const DAY_MICROS: i64 = 86_400_000_000;
/// How soon a writer notices that the store was sealed, upgraded or made anew.
const KEY_LIFE: Duration = Duration::from_secs(60);
/// How long a reader spends on what others left.
const READERS_SHARE: Duration = Duration::from_secs(5);

pub struct Sender {
    link: Link,
    passphrase: Option<String>,
    pub spool: Spool,
    key: Option<(Instant, Key)>,
    compressor: Compressor,
    /// What was wrong with a parcel that was passed over.
    pub complaint: Option<String>,
}

impl Sender {
    pub fn new(location: &Location, server: &Server, timeout: Duration) -> Self {
        Self {
            link: Link::new(server, timeout),
            passphrase: location.key.clone(),
            spool: Spool::new(location, server),
            key: None,
            compressor: Compressor::default(),
            complaint: None,
        }
    }

    /// Gives the store's key for masks, and creates the store if there is none.
    pub fn connect(&mut self) -> Result<[u8; 32]> {
        self.with_key(|_, key| Ok(key.keys.mask))
    }

    pub fn lease(&mut self, process: ProcessId, seconds: i64) -> Result<()> {
        let request = Request::Lease { process: process.0, seconds };
        self.with_key(|sender, _| sender.link.ask(&request).map(drop))
    }

    pub fn insert(&mut self, parcels: &[impl AsRef<[u8]>]) -> Result<()> {
        let items = parcels.iter().filter_map(|it| parcel::items(it.as_ref())).flatten();
        self.with_key(|sender, key| row::insert(&sender.link, key, items, &mut sender.compressor))
    }

    /// Sends the first of `waiting` in one insert, and takes them off it.
    pub fn send_some(&mut self, waiting: &mut VecDeque<Entry>) -> Result<()> {
        self.connect()?;
        let day = waiting.front().map(|entry| entry.at / DAY_MICROS);
        let (mut sent, mut parcels, mut bytes, mut taken) = (Vec::new(), Vec::new(), 0, 0);
        for &entry in waiting.iter().take_while(|entry| Some(entry.at / DAY_MICROS) == day) {
            if bytes >= INSERT_BYTES {
                break;
            }
            taken += 1;
            let folder = self.spool.folder.display();
            match self.spool.read(entry) {
                Ok(parcel) if parcel::items(&parcel).is_some() => {
                    bytes += parcel.len();
                    parcels.push(parcel);
                    sent.push(entry);
                }
                Ok(_) | Err(Unreadable::Damaged) => {
                    self.complaint = Some(format!("a damaged file in {folder} was dropped"));
                    self.spool.remove(entry);
                }
                Err(Unreadable::Foreign(why)) => {
                    self.complaint = Some(format!("a file in {folder} is not sent: it {why}"));
                    self.spool.disown(entry);
                }
                Err(Unreadable::Gone) => {}
            }
        }
        if !parcels.is_empty() {
            self.insert(&parcels)?;
        }
        sent.into_iter().for_each(|entry| self.spool.remove(entry));
        waiting.drain(..taken);
        Ok(())
    }

    /// After a failure the key is fetched again: the store may not be the one that it was.
    fn with_key<T>(&mut self, work: impl FnOnce(&mut Self, &Key) -> Result<T>) -> Result<T> {
        let (at, key) = match self.key.take().filter(|(at, _)| at.elapsed() < KEY_LIFE) {
            Some(kept) => kept,
            None => (Instant::now(), Keyring::for_writing(&self.link, self.passphrase.as_deref())?),
        };
        let outcome = work(self, &key)?;
        self.key = Some((at, key));
        Ok(outcome)
    }
}

/// Sends for a while what ended processes left. The rest stays for whoever comes next.
pub fn deliver_orphans(location: &Location, server: &Server) {
    let (began, heir) = (Instant::now(), ProcessId(i64::from_le_bytes(random()) & i64::MAX));
    let mut sender = Sender::new(location, server, READERS_SHARE);
    let mut waiting = VecDeque::from(sender.spool.adopt(heir));
    while !waiting.is_empty()
        && began.elapsed() < READERS_SHARE
        && sender.send_some(&mut waiting).is_ok()
    {}
    sender.spool.withdraw(heir);
}
