//! The allocator of both native modules.
//!
//! The agent's thread allocates and the writer frees. The system's allocator makes them share a
//! lock for that, and takes a page fault for every 4 KB that a burst adds to the queue.

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// `mi_option_purge_delay`, which the crate does not name.
const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;

/// By default freed memory goes back to the system within a batch, only to be faulted in again.
pub fn keep_memory_between_batches() {
    // SAFETY: this sets one integer, which is valid at any time.
    unsafe { libmimalloc_sys::mi_option_set_default(PURGE_DELAY, 250) };
}
