//! The embedded store: a folder with one SQLite database, which many processes write and read.

mod backup;
mod choice;
mod compact;
pub(super) mod database;
mod fault;
mod handle;
mod head;
mod index;
mod keyring;
#[cfg(any(target_os = "linux", target_os = "macos"))]
mod locks;
mod log;
pub(super) mod presence;
mod prune;
mod read;
mod rekey;
mod retain;
mod row;
mod scrub;
mod sweep;
mod verify;
mod watch;
mod write;

pub use backup::{Backup, backup};
pub use database::{FORMAT, exists};
pub use prune::prune;
pub use read::Reader;
pub use rekey::{Rekeyed, rekey};
pub use verify::{Health, verify};
pub use write::Sink;

/// Lets go of the descriptors that a forked child shares with its parent, without unlocking them.
pub(crate) fn forget_inherited() {
    presence::forget_inherited();
    #[cfg(any(target_os = "linux", target_os = "macos"))]
    locks::forget_inherited();
}
