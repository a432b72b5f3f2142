//! Reads a fleet's store.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::keyring::Keyring;
use super::link::{Link, READ_TIMEOUT};
use super::listing::Listing;
use super::request::{Request, number};
use super::row::{self, Row};
use super::{sender, watch, words};
use crate::model::{Run, RunId, RunSummary};
use crate::settings::{Location, Server};
use crate::store::{Detail, Filter, Scan, Store, Visitor, Watch, not_one};
use crate::{Error, Result};

/// How long the format and the keys are taken to be as they were.
const KEYS_LIFE: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub struct Reader {
    pub(super) link: Arc<Link>,
    passphrase: Option<String>,
    keyring: Arc<Mutex<Option<Loaded>>>,
}

type Loaded = (Instant, Arc<Keyring>);

impl Reader {
    /// Sends first what ended processes left in this machine's spool.
    pub fn open(location: &Location, server: &Server) -> Result<Self> {
        let reader = Self::new(server, location.key.clone(), READ_TIMEOUT);
        reader.keyring()?;
        sender::deliver_orphans(location, server);
        Ok(reader)
    }

    /// For `wakeline serve`, which outlasts outages, and passes on sealed chunks without a key.
    pub fn awaiting(location: &Location, server: &Server) -> Result<Self> {
        match Self::open(location, server) {
            Err(Error::Io { .. } | Error::KeyRequired { .. }) => {
                Ok(Self::new(server, location.key.clone(), READ_TIMEOUT))
            }
            opened => opened,
        }
    }

    pub(super) fn new(server: &Server, passphrase: Option<String>, timeout: Duration) -> Self {
        Self { link: Arc::new(Link::new(server, timeout)), passphrase, keyring: Arc::default() }
    }

    /// `None` if the store is yet to be created.
    pub(super) fn keyring(&self) -> Result<Option<Arc<Keyring>>> {
        let kept = self.keyring.lock().unwrap_or_else(PoisonError::into_inner).clone();
        match kept.filter(|(at, _)| at.elapsed() < KEYS_LIFE) {
            Some((_, keyring)) => Ok(Some(keyring)),
            None => self.load_keyring(),
        }
    }

    fn load_keyring(&self) -> Result<Option<Arc<Keyring>>> {
        let keyring = Keyring::load(&self.link, self.passphrase.as_deref())?.map(Arc::new);
        *self.keyring.lock().unwrap_or_else(PoisonError::into_inner) =
            keyring.clone().filter(|it| !it.is_empty()).map(|it| (Instant::now(), it));
        Ok(keyring)
    }

    /// The run that an id, a prefix or `latest` means.
    pub(super) fn named(&self, name: &str) -> Result<RunId> {
        let ids = match RunId::range(name) {
            _ if name == "latest" => {
                let newest = self.runs(&Filter { limit: Some(1), ..Filter::default() })?;
                newest.iter().map(|run| run.id).collect()
            }
            Some((low, high)) if low == high => vec![low],
            Some((low, high)) if self.keyring()?.is_some() => {
                self.link.rows(&Request::Named(number(low), number(high)), |row| row.run())?
            }
            _ => Vec::new(),
        };
        match ids[..] {
            [id] => Ok(id),
            _ => Err(not_one(&self.link.place(), name, ids.iter().map(ToString::to_string))),
        }
    }

    /// Shows `visit` each run with its rows, or the rows alone if they cannot be read.
    pub(super) fn walk(
        &self,
        scan: &Scan,
        holding: &[u8],
        mut visit: impl FnMut(Result<Run>, &[Row]) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let Some(mut keyring) = self.keyring()? else { return Ok(()) };
        let words = if keyring.is_sealed() { Vec::new() } else { words::probes(holding) };
        Listing::new(&self.link, &keyring, scan).walk(words, &mut |rows| {
            if rows.iter().any(|row| keyring.key(row.key).is_none()) {
                keyring = self.load_keyring()?.unwrap_or_else(|| keyring.clone());
            }
            let run = row::assemble(rows, &keyring, scan.detail);
            let status = run.as_ref().map(|run| run.summary.root.status);
            if scan.filter.status.is_some_and(|wanted| Some(wanted) != status) {
                return Ok(ControlFlow::Continue(false));
            }
            let run = run.ok_or_else(|| {
                let id = rows[0].run;
                self.link.damaged(&format!(
                    "a chunk cannot be read. `wakeline prune {id}` deletes its run"
                ))
            });
            Ok(visit(run, rows)?.map_continue(|()| true))
        })
    }
}

impl Store for Reader {
    fn runs(&self, filter: &Filter) -> Result<Vec<RunSummary>> {
        let mut runs = Vec::new();
        self.scan(&Scan { filter, among: None, detail: Detail::Summary }, &mut |run| {
            runs.push(run.summary);
            ControlFlow::Continue(())
        })?;
        Ok(runs)
    }

    fn run(&self, name: &str) -> Result<Run> {
        let (filter, mut found) =
            (Filter { id: Some(self.named(name)?), ..Filter::default() }, None);
        self.scan(&Scan { filter: &filter, among: None, detail: Detail::Whole }, &mut |run| {
            found = Some(run);
            ControlFlow::Break(())
        })?;
        found.ok_or_else(|| not_one(&self.link.place(), name, []))
    }

    fn scan(&self, scan: &Scan, visit: Visitor) -> Result<()> {
        self.scan_holding(&[], scan, visit)
    }

    fn scan_holding(&self, folded: &[u8], scan: &Scan, visit: Visitor) -> Result<()> {
        // A limit counts the runs that are searched, whatever they hold.
        let folded = if scan.filter.limit.is_some() { &[] } else { folded };
        self.walk(scan, folded, |run, _| run.map(&mut *visit))
    }

    fn place(&self) -> String {
        self.link.place().display().to_string()
    }

    fn watch(&self) -> Result<Watch> {
        Ok(watch::begin(self.clone()))
    }
}
