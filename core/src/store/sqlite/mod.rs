//! The embedded store: a folder with one SQLite database, which many processes write and read.

mod compact;
mod database;
mod fault;
mod index;
mod keyring;
#[cfg(any(target_os = "linux", target_os = "macos"))]
mod locks;
mod log;
mod presence;
mod read;
mod write;

pub use database::FORMAT;
pub use read::Reader;
pub use write::Sink;

/// Lets go of the descriptors that a forked child shares with its parent, without unlocking them.
pub(crate) fn forget_inherited() {
    presence::forget_inherited();
    #[cfg(any(target_os = "linux", target_os = "macos"))]
    locks::forget_inherited();
}
