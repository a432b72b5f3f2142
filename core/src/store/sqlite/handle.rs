//! A connection with its keys. Every change to the store is one of its transactions.

use std::path::Path;
use std::time::{Duration, Instant};

use rusqlite::{Connection, ErrorCode, TransactionBehavior};

use super::database;
use super::fault::{Fault, Result};
use super::head::Head;
use super::keyring::Keyring;
use super::log::Blocks;
use super::sweep::Sweep;

/// How long one transaction of long work goes on taking further steps.
const SLICE: Duration = Duration::from_millis(20);
/// Long enough for waiting writers, which ask every millisecond, to take the lock.
const PAUSE: Duration = Duration::from_millis(4);

pub struct Handle {
    pub connection: Connection,
    pub keyring: Keyring,
}

impl Handle {
    pub fn new(connection: Connection, passphrase: Option<&str>) -> Result<Self> {
        let keyring = Keyring::load(&*connection.unchecked_transaction()?, passphrase)?;
        Ok(Self { connection, keyring })
    }

    /// For a command, which has nothing else to do while it waits for the lock.
    pub fn patient(dir: &Path, passphrase: Option<&str>) -> Result<Self> {
        let mut connection = database::open_to_write(dir)?;
        database::wait_for_locks::<30_000>(&mut connection)?;
        Self::new(connection, passphrase)
    }

    /// `work` sees one snapshot.
    pub fn read<T>(&self, work: impl FnOnce(Blocks, &Head) -> Result<T>) -> Result<T> {
        let transaction = self.connection.unchecked_transaction()?;
        let mut keyring = self.keyring.clone();
        let head = keyring.refresh(&transaction)?;
        work(Blocks { connection: &transaction, keyring: &keyring }, &head)
    }

    pub fn head(&self) -> Result<Head> {
        self.read(|_, head| Ok(head.clone()))
    }

    pub fn transact<T>(&mut self, work: impl FnOnce(Blocks, &mut Head) -> Result<T>) -> Result<T> {
        let attempt = || {
            let transaction =
                self.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            let before = self.keyring.refresh(&transaction)?;
            let mut head = before.clone();
            let outcome =
                work(Blocks { connection: &transaction, keyring: &self.keyring }, &mut head)?;
            if head != before {
                head.save(&transaction, self.keyring.current())?;
            }
            transaction.commit()?;
            Ok(outcome)
        };
        attempt().map_err(|fault| self.explain(fault))
    }

    /// Takes steps in one short transaction, and says whether `step` has more to do.
    pub fn slice(
        &mut self,
        mut step: impl FnMut(Blocks, &mut Head) -> Result<bool>,
    ) -> Result<bool> {
        let has_more = self.transact(|blocks, head| {
            let began = Instant::now();
            while step(blocks, head)? {
                if began.elapsed() >= SLICE {
                    return Ok(true);
                }
            }
            Ok(false)
        })?;
        if has_more {
            std::thread::sleep(PAUSE);
        }
        Ok(has_more)
    }

    /// Wraps the secrets under `passphrase`. An unsealed store is sealed from here on.
    pub fn set_key(&mut self, passphrase: &str) -> Result<()> {
        let (mut keyring, wrapped) = self.keyring.wrapped(passphrase);
        let transaction =
            self.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let mut head = self.keyring.refresh(&transaction)?;
        if self.keyring.is_sealed() {
            head.sweep = head.sweep.min(Sweep::Space);
        } else {
            (head.sealed_from, head.compacted_to, head.roll) = (head.next, head.next, 0);
            // Sealed entries must not be built on pieces that anyone could have changed.
            transaction.execute("DELETE FROM pieces", [])?;
        }
        head.epoch += 1;
        transaction.execute("UPDATE store SET salt = ?, secret = ?", wrapped)?;
        head.save(&transaction, keyring.current())?;
        keyring.refresh(&transaction)?;
        transaction.commit()?;
        self.keyring = keyring;
        Ok(())
    }

    /// SQLite says "disk I/O error" for a quota, a size limit and a failing disk alike.
    fn explain(&self, fault: Fault) -> Fault {
        // SAFETY: the connection is open, and this only reads a field of it.
        let code = unsafe { rusqlite::ffi::sqlite3_system_errno(self.connection.handle()) };
        match fault {
            Fault::Sqlite(error)
                if code != 0 && error.sqlite_error_code() == Some(ErrorCode::SystemIoFailure) =>
            {
                std::io::Error::from_raw_os_error(code).into()
            }
            fault => fault,
        }
    }
}
