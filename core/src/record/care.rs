//! The runs of this process that need more than recording: those that may be resumed after a crash,
//! and those that are paused. With none, a step pays one branch for this.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{PoisonError, RwLock};
use std::time::Instant;

use super::lifecycle;
use super::message::{Ending, Message, News};
use super::recorder::Recorder;
use crate::Error;
use crate::model::{RunId, Status, StepId};

static IS_NEEDED: AtomicBool = AtomicBool::new(false);
static RUNS: RwLock<BTreeMap<RunId, Care>> = RwLock::new(BTreeMap::new());

#[derive(Clone)]
pub enum Care {
    /// A step that touches the world is stored before it runs.
    Durable,
    /// Every further step is refused with this.
    Stopped(Error),
}

#[inline]
pub fn of(run: RunId) -> Option<Care> {
    IS_NEEDED.load(Relaxed).then(|| find(run)).flatten()
}

#[cold]
fn find(run: RunId) -> Option<Care> {
    RUNS.read().unwrap_or_else(PoisonError::into_inner).get(&run).cloned()
}

fn change<T>(work: impl FnOnce(&mut BTreeMap<RunId, Care>) -> T) -> T {
    let mut runs = RUNS.write().unwrap_or_else(PoisonError::into_inner);
    let result = work(&mut runs);
    IS_NEEDED.store(!runs.is_empty(), Relaxed);
    result
}

pub fn make_durable(run: RunId) {
    change(|runs| _ = runs.entry(run).or_insert(Care::Durable));
    keep(run, true, None);
}

/// Returns what the run was stopped with before.
pub fn stop(run: RunId, error: Error) -> Option<Error> {
    match change(|runs| runs.insert(run, Care::Stopped(error))) {
        Some(Care::Stopped(earlier)) => Some(earlier),
        _ => None,
    }
}

/// Has the run stored whatever the sampling, perhaps with its originals, and with this end.
pub fn keep(run: RunId, seals: bool, end: Option<(Status, u64)>) {
    let news = News::Keep { seals, end };
    Recorder::get().queue.force(Message { run, step: StepId::ROOT, clock: Instant::now(), news });
}

/// A paused run stays so whatever its program makes of that, and what the pause cut off is no error.
#[cold]
pub fn amend(care: &Care, run: RunId, step: StepId, ending: &mut Ending) {
    match care {
        Care::Stopped(Error::Paused { .. }) => {
            let is_cut_off = memchr::memmem::find(&ending.error.bytes, Error::PAUSED.as_bytes());
            if step == StepId::ROOT || is_cut_off.is_some() {
                *ending = Ending::new(Status::Paused);
            }
        }
        Care::Durable if step == StepId::ROOT => change(|runs| _ = runs.remove(&run)),
        Care::Durable | Care::Stopped(_) => {}
    }
}

pub fn store_now() {
    lifecycle::flush(lifecycle::EXIT_WAIT);
}
