//! The thread that talks to the server for a recording process, so that its writer never waits on
//! the network. It sends what is spooled, and keeps the process's lease.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::request::LEASE_SECONDS;
use super::sender::Sender;
use super::spool::Entry;
use crate::model::{ProcessId, random};
use crate::{Error, Result, contain};

/// How long parcels gather for one insert, unless someone waits for them.
const GATHER: Duration = Duration::from_millis(250);
const RENEW_EVERY: Duration = Duration::from_secs(LEASE_SECONDS as u64 / 3);
/// A last lease outlasts a read that began before the last insert.
const PARTING_SECONDS: i64 = 1;
const FIRST_RETRY: Duration = Duration::from_millis(250);
const LONGEST_RETRY: Duration = Duration::from_secs(5);

/// Told the cause of a warning, and its text.
pub type Warn = fn(&'static str, String);

#[derive(Clone)]
pub struct Courier(Arc<(Mutex<State>, Condvar)>);

#[derive(Default)]
struct State {
    /// Spooled, and not yet known to the thread.
    new: Vec<Entry>,
    /// Counts of this process's parcels.
    spooled: u64,
    delivered: u64,
    /// Counts of requests to try at once, and of those that a finished attempt began after.
    hurried: u64,
    heeded: u64,
    mask_key: Option<[u8; 32]>,
    is_failing: bool,
    /// The process is about to exit, and its lease is to end.
    is_leaving: bool,
    has_left: bool,
    is_dismissed: bool,
}

impl Courier {
    pub(super) fn start(sender: Sender, process: ProcessId, warn: Warn) -> Self {
        let courier = Self(Arc::default());
        let round = Round {
            courier: courier.clone(),
            sender,
            process,
            waiting: VecDeque::new(),
            renewed: None,
            searched: None,
        };
        let thread = std::thread::Builder::new().name("wakeline-send".into());
        if let Err(error) = thread.spawn(move || round.repeat(warn)) {
            warn("server", format!("runs stay in the spool: cannot start a thread: {error}"));
            courier.change(|state| (state.is_failing, state.is_dismissed) = (true, true));
        }
        courier
    }

    /// True once the server has all that this process has spooled; false after `timeout`, or if an
    /// attempt made from now on fails.
    pub fn wait(&self, timeout: Duration) -> bool {
        let mut state = self.state();
        let goal = state.spooled;
        let is_done = |it: &State| it.delivered >= goal && (it.has_left || !it.is_leaving);
        if is_done(&state) {
            return true;
        }
        state.hurried += 1;
        let hurried = state.hurried;
        self.0.1.notify_all();
        let goes_on = |it: &mut State| {
            !(is_done(it) || it.is_dismissed || it.is_failing && it.heeded >= hurried)
        };
        let waited = self.0.1.wait_timeout_while(state, timeout, goes_on);
        waited.unwrap_or_else(PoisonError::into_inner).0.delivered >= goal
    }

    /// Whether the last attempt failed.
    pub fn is_failing(&self) -> bool {
        self.state().is_failing
    }

    /// For a server that has not answered in time, until it does.
    pub fn give_up(&self) {
        self.state().is_failing = true;
    }

    pub(super) fn mask_key(&self) -> Option<[u8; 32]> {
        self.state().mask_key
    }

    pub(super) fn hand(&self, entry: Entry) {
        self.change(|state| {
            state.new.push(entry);
            state.spooled += 1;
            (state.is_leaving, state.has_left) = (false, false);
        });
    }

    pub(super) fn leave(&self) {
        self.change(|state| state.is_leaving = true);
    }

    /// The thread makes a last attempt, and ends.
    pub(super) fn dismiss(&self) {
        self.change(|state| (state.is_leaving, state.is_dismissed) = (true, true));
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.state());
        self.0.1.notify_all();
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn rest(&self, most: Duration, is_over: impl Fn(&State) -> bool) {
        let goes_on = |it: &mut State| !(it.is_dismissed || it.hurried > it.heeded || is_over(it));
        drop(self.0.1.wait_timeout_while(self.state(), most, goes_on));
    }
}

struct Round {
    courier: Courier,
    sender: Sender,
    process: ProcessId,
    waiting: VecDeque<Entry>,
    renewed: Option<Instant>,
    /// When it last looked for what other processes left.
    searched: Option<Instant>,
}

impl Round {
    fn repeat(mut self, warn: Warn) {
        let (mut retry, mut orphans) = (FIRST_RETRY, VecDeque::new());
        loop {
            let state = self.courier.state();
            let (hurried, is_last) = (state.hurried, state.is_dismissed);
            drop(state);
            let outcome = contain(|| self.attempt(&mut orphans));
            self.sender.complaint.take().into_iter().for_each(|text| warn("spool", text));
            if let Some(error) = outcome.as_ref().err().filter(|_| !self.waiting.is_empty()) {
                warn("server", self.describe(error));
            }
            self.courier.change(|it| (it.heeded, it.is_failing) = (hurried, outcome.is_err()));
            if is_last {
                let left = self.waiting.drain(..).chain(orphans);
                return left.for_each(|entry| self.sender.spool.disown(entry));
            }
            if outcome.is_err() {
                // Spread out, so that a fleet does not come back all at once.
                let share = 0.5 + f64::from(random::<1>()[0]) / 512.0;
                self.courier.rest(retry.mul_f64(share), |_| false);
                retry = LONGEST_RETRY.min(2 * retry);
            } else if orphans.is_empty() {
                retry = FIRST_RETRY;
                self.courier.rest(RENEW_EVERY, |state| !state.new.is_empty());
                self.courier.rest(GATHER, |_| false);
            }
        }
    }

    /// Sends all of this process's parcels, and some of those that it has taken over.
    fn attempt(&mut self, orphans: &mut VecDeque<Entry>) -> Result<()> {
        let mut state = self.courier.state();
        self.waiting.extend(state.new.drain(..));
        let is_leaving = state.is_leaving;
        drop(state);
        let mask_key = self.sender.connect()?;
        self.courier.change(|state| state.mask_key = Some(mask_key));
        loop {
            // Before the chunks, or their runs would show as interrupted.
            if !is_leaving && is_due(self.renewed) {
                self.sender.lease(self.process, LEASE_SECONDS)?;
                self.renewed = Some(Instant::now());
            }
            let before = self.waiting.len();
            if before == 0 {
                break;
            }
            self.sender.send_some(&mut self.waiting)?;
            self.courier.change(|state| state.delivered += (before - self.waiting.len()) as u64);
        }
        if is_due(self.searched) {
            orphans.extend(self.sender.spool.adopt(self.process));
            self.searched = Some(Instant::now());
        }
        if !orphans.is_empty() {
            self.sender.send_some(orphans)?;
        }
        if is_leaving && self.renewed.is_some() {
            self.sender.lease(self.process, PARTING_SECONDS)?;
            self.renewed = None;
        }
        self.courier.change(|state| state.has_left = is_leaving && state.is_leaving);
        Ok(())
    }

    fn describe(&self, error: &Error) -> String {
        format!(
            "runs wait in {} until they can be sent: {error}",
            self.sender.spool.folder.display()
        )
    }
}

fn is_due(last: Option<Instant>) -> bool {
    last.is_none_or(|at| at.elapsed() >= RENEW_EVERY)
}
