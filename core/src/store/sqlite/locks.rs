//! Makes the bundled SQLite's locks survive the agent.
//!
//! A process loses its POSIX locks on a file when it closes any descriptor of it, which an agent
//! does by merely reading its working folder. Open file description locks belong to one descriptor
//! instead, and still exclude the POSIX locks of other programs, so SQLite is given those.

use std::ffi::{c_int, c_void};
use std::fs::File;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::os::unix::fs::MetadataExt;
use std::sync::{Mutex, Once, PoisonError};

use rusqlite::ffi;

/// SQLite's locks on a database start here; those on its shared memory lie far below.
const DATABASE_LOCKS: libc::off_t = 0x4000_0000;

/// SQLite takes and releases a database's locks through any of the process's connections, so they
/// all have to land on one description. Its shared memory has only one descriptor anyway.
static HOLDERS: Mutex<Vec<((u64, u64), File)>> = Mutex::new(Vec::new());

unsafe extern "C" {
    fn wakeline_fcntl_variadic();
}

pub fn install() {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        // SAFETY: the default VFS is static. SQLite casts the pointer back to fcntl's type, which
        // is the C function's, and no connection of this copy of SQLite is open yet.
        unsafe {
            let vfs = ffi::sqlite3_vfs_find(std::ptr::null());
            if let Some(set) = vfs.as_ref().and_then(|vfs| vfs.xSetSystemCall) {
                set(vfs, c"fcntl".as_ptr(), Some(wakeline_fcntl_variadic));
            }
        }
    });
}

pub fn forget_inherited() {
    HOLDERS.lock().unwrap_or_else(PoisonError::into_inner).clear();
}

/// # Safety
/// As for `fcntl`: `descriptor` is open, and `argument` is what `command` takes.
#[unsafe(no_mangle)]
unsafe extern "C" fn wakeline_fcntl(
    descriptor: c_int,
    command: c_int,
    argument: *mut c_void,
) -> c_int {
    let durable = match command {
        libc::F_SETLK => libc::F_OFD_SETLK,
        libc::F_GETLK => libc::F_OFD_GETLK,
        // SAFETY: the caller's arguments are passed on unchanged.
        _ => return unsafe { libc::fcntl(descriptor, command, argument) },
    };
    // SAFETY: both lock commands take a pointer to a `flock`, and the descriptor is open.
    let (lock, borrowed) =
        unsafe { (&mut *argument.cast::<libc::flock>(), BorrowedFd::borrow_raw(descriptor)) };
    lock.l_pid = 0;
    let (start, whole_file) = (lock.l_start, lock.l_len == 0);
    let mut call = |through: c_int| {
        // SAFETY: `through` is open, and `lock` is a valid `flock`.
        match unsafe { libc::fcntl(through, durable, &raw mut *lock) } {
            // SAFETY: as above. A system without such locks gets the ordinary kind.
            -1 if std::io::Error::last_os_error().raw_os_error() == Some(libc::EINVAL) => unsafe {
                libc::fcntl(descriptor, command, &raw mut *lock)
            },
            result => result,
        }
    };
    if start < DATABASE_LOCKS && !whole_file {
        return call(descriptor);
    }
    let Ok(copy) = borrowed.try_clone_to_owned().map(File::from) else { return -1 };
    let Ok(inode) = copy.metadata().map(|metadata| (metadata.dev(), metadata.ino())) else {
        return -1;
    };
    let mut holders = HOLDERS.lock().unwrap_or_else(PoisonError::into_inner);
    let position = holders.iter().position(|(held, _)| *held == inode).unwrap_or_else(|| {
        holders.push((inode, copy));
        holders.len() - 1
    });
    let result = call(holders[position].1.as_raw_fd());
    // The only lock call on the whole file is the last connection's unlock.
    if whole_file {
        holders.swap_remove(position);
    }
    result
}
