//! What `wakeline doctor` says of a fleet's store.

use std::path::PathBuf;

use serde::Serialize;

use super::keyring::Keyring;
use super::link::{Link, WRITE_TIMEOUT};
use super::request::Request;
use super::schema::FORMAT;
use super::spool::Spool;
use crate::settings::{Location, Server};
use crate::{Error, Result};

#[derive(Default, Serialize)]
pub struct ServerHealth {
    /// Without credentials.
    pub url: String,
    /// `None` if the store is yet to be created, or cannot be opened.
    pub format: Option<i64>,
    pub runs: u64,
    /// On a cluster, of the node that answered.
    pub bytes: u64,
    pub is_sealed: bool,
    pub spool: PathBuf,
    /// What this machine has yet to send.
    pub spooled_bytes: u64,
    #[serde(skip)]
    pub error: Option<Error>,
}

/// Nothing is changed, and nothing is sent from the spool.
pub fn examine(location: &Location, server: &Server) -> ServerHealth {
    let spool = Spool::new(location, server);
    let mut health = ServerHealth {
        url: server.to_string(),
        spooled_bytes: spool.entries().iter().map(|entry| entry.bytes).sum(),
        spool: spool.folder,
        ..ServerHealth::default()
    };
    health.error = ask(&Link::new(server, WRITE_TIMEOUT), location, &mut health).err();
    health
}

fn ask(link: &Link, location: &Location, health: &mut ServerHealth) -> Result<()> {
    let Some(keyring) = Keyring::load(link, location.key.as_deref())? else { return Ok(()) };
    for (bytes, runs) in link.rows(&Request::Size, |row| Some((row.int()?, row.int()?)))? {
        (health.bytes, health.runs) = (bytes.unsigned_abs(), runs.unsigned_abs());
    }
    (health.format, health.is_sealed) = (Some(FORMAT), keyring.is_sealed());
    Ok(())
}
