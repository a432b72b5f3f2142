//! Keeps `fork` from happening in the middle of the engine's work.
//!
//! A child inherits every lock that another thread held, and every value that it was still
//! initialising, in SQLite as in Rust. So work off the agent's thread stands inside this fence,
//! and a fork waits until it is empty. The fence is two counters, which a child can simply reset.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

static WORKING: AtomicUsize = AtomicUsize::new(0);
static FORKING: AtomicUsize = AtomicUsize::new(0);
const POLL: Duration = Duration::from_micros(200);

/// Forks wait while one of these exists. A thread must not hold two.
pub struct Fence(());

impl Fence {
    pub fn enter() -> Self {
        loop {
            WORKING.fetch_add(1, SeqCst);
            if FORKING.load(SeqCst) == 0 {
                return Self(());
            }
            WORKING.fetch_sub(1, SeqCst);
            std::thread::sleep(POLL);
        }
    }
}

impl Drop for Fence {
    fn drop(&mut self) {
        WORKING.fetch_sub(1, SeqCst);
    }
}

pub(crate) fn close() {
    FORKING.fetch_add(1, SeqCst);
    while WORKING.load(SeqCst) > 0 {
        std::thread::sleep(POLL);
    }
}

pub(crate) fn reopen_in_parent() {
    FORKING.fetch_sub(1, SeqCst);
}

pub(crate) fn reopen_in_child() {
    WORKING.store(0, SeqCst);
    FORKING.store(0, SeqCst);
}
