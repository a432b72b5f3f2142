//! Parcels that wait for the server: one file each, in the local store's folder.
//!
//! A file is `WKSP`, its format in one byte, a salt or sixteen zeros, and the parcel compressed and,
//! with a salt, sealed. Its name gives its time, its size and the process that is to send it.

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use crate::model::{ProcessId, Timestamp, random};
use crate::pipeline::compress::{Compressor, Effort, decompress};
use crate::pipeline::seal::Cipher;
use crate::settings::{Location, Server};
use crate::store::sqlite::{database, presence};

const MAGIC: &[u8] = b"WKSP";
const FORMAT: u8 = 1;
const UNSEALED: [u8; 16] = [0; 16];
/// What the smallest file takes of a disk.
const BLOCK_BYTES: u64 = 4096;
const DRAFT: &str = "draft";

#[derive(Clone)]
pub struct Spool {
    store: PathBuf,
    /// One for each server, so that nothing goes to another than it was recorded for.
    pub folder: PathBuf,
    passphrase: Option<String>,
    salt: [u8; 16],
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Entry {
    pub at: i64,
    pub bytes: u64,
    pub owner: ProcessId,
}

pub enum Unreadable {
    Gone,
    Damaged,
    /// It is left for a process that can read it.
    Foreign(&'static str),
}

impl Spool {
    pub fn new(location: &Location, server: &Server) -> Self {
        let store = location.folder();
        let name = blake3::hash(server.to_string().as_bytes()).to_hex();
        let folder = store.join("spool").join(&name[..16]);
        Self { store, folder, passphrase: location.key.clone(), salt: random() }
    }

    /// Keeps others from taking over the parcels of `process`, for as long as it lives.
    pub fn announce(&self, process: ProcessId) -> io::Result<()> {
        if !self.folder.exists() {
            database::create_folder(&self.store)?;
            database::create_private_folder(&self.store.join("spool"))?;
            database::create_private_folder(&self.folder)?;
        }
        presence::announce(&self.folder, process)
    }

    pub fn withdraw(&self, process: ProcessId) {
        presence::withdraw(&self.folder, process);
    }

    /// The file is whole before it has its name. It outlives the process, though not a power cut.
    pub fn add(
        &self,
        (at, owner): (Timestamp, ProcessId),
        parcel: &[u8],
        compressor: &mut Compressor,
    ) -> io::Result<Entry> {
        self.announce(owner)?;
        let mut content = compressor.compress(parcel, Effort::Fast)?;
        let mut salt = UNSEALED;
        if let Some(passphrase) = &self.passphrase {
            (salt, content) =
                (self.salt, Cipher::remembered(passphrase, self.salt).seal(&content, 0));
        }
        let content = [MAGIC, &[FORMAT], &salt, &content].concat();
        let bytes = (content.len() as u64).next_multiple_of(BLOCK_BYTES);
        let entry = Entry { at: at.0, bytes, owner };
        let draft = self.path(entry).with_extension(DRAFT);
        let file = database::private_file().create(true).truncate(true).open(&draft);
        let written = file.and_then(|mut file| file.write_all(&content));
        written.and_then(|()| fs::rename(&draft, self.path(entry))).inspect_err(|_| {
            fs::remove_file(&draft).ok();
        })?;
        Ok(entry)
    }

    /// Those of every process, oldest first.
    pub fn entries(&self) -> Vec<Entry> {
        let mut entries: Vec<_> = self.names().filter_map(|name| parse(&name)).collect();
        entries.sort_by_key(|entry| entry.at);
        entries
    }

    /// Takes over what ended processes left, and gives it oldest first.
    pub fn adopt(&self, heir: ProcessId) -> Vec<Entry> {
        let names: Vec<_> = self.names().collect();
        let alive = presence::alive(&self.folder);
        let mut adopted = Vec::new();
        for name in names {
            let draft = name.strip_suffix(DRAFT).and_then(|name| name.strip_suffix('.'));
            let entry = parse(draft.unwrap_or(&name));
            let Some(entry) = entry.filter(|it| !alive.contains(&it.owner)) else { continue };
            let own = Entry { owner: heir, ..entry };
            if draft.is_some() {
                fs::remove_file(self.folder.join(&name)).ok();
            } else if self.announce(heir).and_then(|()| self.rename(entry, own)).is_ok() {
                adopted.push(own);
            }
        }
        adopted.sort_by_key(|entry| entry.at);
        adopted
    }

    /// Gives a parcel up to whoever looks next.
    pub fn disown(&self, entry: Entry) {
        self.rename(entry, Entry { owner: ProcessId(0), ..entry }).ok();
    }

    pub fn read(&self, entry: Entry) -> Result<Vec<u8>, Unreadable> {
        let file = fs::read(self.path(entry)).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => Unreadable::Gone,
            _ => Unreadable::Foreign("cannot be read"),
        })?;
        let (&format, rest) =
            file.strip_prefix(MAGIC).and_then(<[u8]>::split_first).ok_or(Unreadable::Damaged)?;
        if format > FORMAT {
            return Err(Unreadable::Foreign("has a newer format. Upgrade wakeline"));
        }
        let (&salt, content) = rest.split_first_chunk().ok_or(Unreadable::Damaged)?;
        if salt == UNSEALED {
            return decompress(content).ok_or(Unreadable::Damaged);
        }
        let passphrase = self.passphrase.as_deref();
        let opened = passphrase.and_then(|it| Cipher::remembered(it, salt).open(content, 0));
        decompress(&opened.ok_or(Unreadable::Foreign("is sealed with another key"))?)
            .ok_or(Unreadable::Damaged)
    }

    pub fn remove(&self, entry: Entry) {
        fs::remove_file(self.path(entry)).ok();
    }

    fn rename(&self, from: Entry, to: Entry) -> io::Result<()> {
        fs::rename(self.path(from), self.path(to))
    }

    fn names(&self) -> impl Iterator<Item = String> {
        let files = fs::read_dir(&self.folder).into_iter().flatten().flatten();
        files.filter_map(|file| file.file_name().into_string().ok())
    }

    fn path(&self, Entry { at, bytes, owner }: Entry) -> PathBuf {
        self.folder.join(format!("{at}-{bytes}-{}", owner.0))
    }
}

fn parse(name: &str) -> Option<Entry> {
    let (at, rest) = name.split_once('-')?;
    let (bytes, owner) = rest.split_once('-')?;
    let bytes = bytes.parse::<u32>().ok()?.into();
    Some(Entry { at: at.parse().ok()?, bytes, owner: ProcessId(owner.parse().ok()?) })
}
