//! What can go wrong inside the store, before it is told which folder it went wrong in.

use std::path::Path;

use rusqlite::ErrorCode;

use super::database::{FILE, FORMAT};
use crate::Error;

pub type Result<T> = std::result::Result<T, Fault>;

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error(transparent)]
    Sqlite(#[from] rusqlite::Error),
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error("{0}")]
    Damaged(&'static str),
    #[error("its {FILE} belongs to another program")]
    Foreign,
    #[error("format {0}")]
    Newer(i64),
    #[error("no key")]
    KeyRequired,
    #[error("wrong key")]
    WrongKey,
    #[error("its key changed while this process was using it")]
    Stale,
    #[error(
        "a long read keeps what was removed in its write-ahead log. Run the command again when \
         that read has ended"
    )]
    Pinned,
}

impl From<postcard::Error> for Fault {
    fn from(_: postcard::Error) -> Self {
        Self::Damaged("an entry cannot be decoded")
    }
}

impl Fault {
    pub fn at(self, dir: &Path) -> Error {
        let (dir, why) = (dir.to_owned(), self.to_string());
        match self {
            Self::Sqlite(error) => match error.sqlite_error_code() {
                Some(
                    ErrorCode::DatabaseBusy
                    | ErrorCode::DatabaseLocked
                    | ErrorCode::FileLockingProtocolFailed,
                ) => Error::Busy { dir },
                Some(ErrorCode::NotADatabase) => {
                    Error::NotAStore { dir, why: format!("its {FILE} is not a database") }
                }
                Some(ErrorCode::DatabaseCorrupt) | None => Error::Damaged { dir, why },
                Some(_) => Error::Io { dir, why },
            },
            Self::Io(_) | Self::Pinned => Error::Io { dir, why },
            Self::Stale => Error::Busy { dir },
            Self::Damaged(_) => Error::Damaged { dir, why },
            Self::Foreign => Error::NotAStore { dir, why },
            Self::Newer(found) => Error::NewerFormat { dir, found, supported: FORMAT },
            Self::KeyRequired => Error::KeyRequired { dir },
            Self::WrongKey => Error::WrongKey { dir },
        }
    }
}
