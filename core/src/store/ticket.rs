//! The files of a run that can be resumed, in the store's `paused` folder. They stay out of the log
//! so that no export reads them, and erasing one is deleting it.
//!
//! `ID` is empty. It keeps a paused run from being pruned, and whoever resumes the run locks it.
//! `ID.sealed` is a byte for its format, and then the sealed [`Originals`] in postcard.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use super::sqlite::database::{create_private_folder, private_file};
use crate::model::RunId;
use crate::pipeline::redact::Originals;
use crate::pipeline::seal::Cipher;
use crate::{Error, Result};

const FOLDER: &str = "paused";
const FORMAT: u8 = 1;

pub struct Ticket {
    dir: PathBuf,
    run: RunId,
}

impl Ticket {
    pub fn of(dir: &Path, run: RunId) -> Self {
        Self { dir: dir.into(), run }
    }

    pub fn exists(&self) -> bool {
        self.path("").exists()
    }

    pub fn issue(&self) -> Result<File> {
        let issue = || {
            create_private_folder(&self.dir.join(FOLDER))?;
            private_file().create(true).open(self.path(""))
        };
        issue().map_err(|error| self.failure(&error))
    }

    /// `None` while another holds it. The system lets go of it however this process ends.
    pub fn lock(&self) -> Result<Option<File>> {
        let file = self.issue()?;
        match file.try_lock() {
            Ok(()) => Ok(Some(file)),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(self.failure(&error)),
        }
    }

    pub fn seal(&self, originals: &Originals, mask_key: &[u8; 32]) -> Result<()> {
        let write = || {
            let plain = postcard::to_stdvec(originals).map_err(io::Error::other)?;
            create_private_folder(&self.dir.join(FOLDER))?;
            let mut draft = tempfile::NamedTempFile::new_in(self.dir.join(FOLDER))?;
            draft.write_all(&[FORMAT])?;
            draft.write_all(&Cipher::for_originals(mask_key).seal(&plain, self.place()))?;
            draft.as_file().sync_all()?;
            draft.persist(self.path("sealed")).map(drop).map_err(io::Error::from)
        };
        write().map_err(|error| self.failure(&error))
    }

    /// Empty if none were kept.
    pub fn originals(&self, mask_key: impl FnOnce() -> Result<[u8; 32]>) -> Result<Originals> {
        let bytes = match fs::read(self.path("sealed")) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Originals::default()),
            read => read.map_err(|error| self.failure(&error))?,
        };
        let (&format, sealed) = bytes.split_first().unwrap_or((&0, &[]));
        if format > FORMAT {
            let (found, supported) = (format.into(), FORMAT.into());
            return Err(Error::NewerFormat { dir: self.path("sealed"), found, supported });
        }
        let plain = Cipher::for_originals(&mask_key()?).open(sealed, self.place());
        plain.and_then(|plain| postcard::from_bytes(&plain).ok()).ok_or_else(|| Error::Damaged {
            dir: self.dir.clone(),
            why: format!("the masked values of run {} cannot be opened", self.run),
        })
    }

    pub fn erase(&self) {
        for extension in ["sealed", ""] {
            fs::remove_file(self.path(extension)).ok();
        }
    }

    /// For a backup.
    pub(super) fn copy_all(from: &Path, to: &Path) -> io::Result<()> {
        for entry in fs::read_dir(from.join(FOLDER)).into_iter().flatten() {
            let name = entry?.file_name();
            create_private_folder(&to.join(FOLDER))?;
            match fs::copy(from.join(FOLDER).join(&name), to.join(FOLDER).join(&name)) {
                Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
                _ => {}
            }
        }
        Ok(())
    }

    fn path(&self, extension: &str) -> PathBuf {
        self.dir.join(FOLDER).join(self.run.to_string()).with_extension(extension)
    }

    /// Binds the seal to its run.
    fn place(&self) -> i64 {
        i64::from_le_bytes(self.run.0.as_chunks().0[0])
    }

    fn failure(&self, error: &io::Error) -> Error {
        Error::Io { dir: self.dir.clone(), why: error.to_string() }
    }
}
