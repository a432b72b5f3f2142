//! Prunes by the settings, from a writer, a little at a time. What is owed is kept in the store's
//! head, so that processes share the work and a short one takes up what the last one left.

use std::path::Path;
use std::time::{Duration, Instant};

use super::choice::{self, Choice, Criteria};
use super::fault::Result;
use super::handle::Handle;
use super::head::Head;
use super::log::Blocks;
use super::scrub;
use super::sweep::{self, Sweep};
use crate::model::Timestamp;
use crate::pipeline::compress::Compressor;
use crate::settings::Retention;

const CHECK_EVERY: Duration = Duration::from_secs(1);
/// Between one writer's turn and the next, whoever's that is.
const REST: Duration = Duration::from_millis(150);
const LONGEST_DELAY: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy, PartialEq)]
pub enum Moment {
    Busy,
    Idle,
    Exit,
}

#[derive(Default)]
pub struct Retainer {
    pub retention: Retention,
    /// Whether the last turn left work.
    pub is_behind: bool,
    choice: Choice,
    rests_until: Option<Instant>,
}

impl Retainer {
    pub fn new(retention: Retention) -> Self {
        Self { retention, ..Self::default() }
    }

    pub fn take_turn(&mut self, handle: &mut Handle, dir: &Path, moment: Moment) {
        let began = Instant::now();
        if self.retention == Retention::default()
            || moment == Moment::Busy && self.rests_until.is_some_and(|until| began < until)
        {
            return;
        }
        let budget = Duration::from_millis(match moment {
            Moment::Busy => 40,
            Moment::Idle => 250,
            Moment::Exit => 1000,
        });
        // A failure costs only space, and the store says what is wrong at the next write.
        self.is_behind = self.work(handle, dir, moment, began + budget).unwrap_or(false);
        let rest = if self.is_behind { REST } else { CHECK_EVERY };
        self.rests_until = Some(Instant::now() + rest.max(3 * began.elapsed()));
    }

    /// Says whether work is left.
    fn work(
        &mut self,
        handle: &mut Handle,
        dir: &Path,
        moment: Moment,
        deadline: Instant,
    ) -> Result<bool> {
        let head = handle.head()?;
        if moment == Moment::Busy && is_recent(head.retained_at, REST) {
            return Ok(head.sweep != Sweep::Done || !self.choice.is_done());
        }
        let mut compressor = None;
        loop {
            let sweep = handle.head()?.sweep;
            // The size is only true once the blocks are swept, but a reader must not stall pruning.
            if self.choice.is_done() && sweep >= Sweep::Wal {
                let is_stalled = !sweep::conclude(handle, dir, scrub::empty_wal)?;
                self.choice = handle.read(|blocks, head| self.choose(blocks, head, dir))?;
                if self.choice.is_done() {
                    return Ok(is_stalled);
                }
            }
            let now = Timestamp::now().0;
            if self.choice.is_done() {
                let compressor = compressor.get_or_insert_with(Compressor::default);
                handle.slice(|blocks, head| {
                    head.retained_at = now;
                    sweep::step(blocks, head, compressor)
                })?;
            } else {
                let note = |head: &mut Head| (head.expired_at, head.retained_at) = (now, now);
                self.choice.delete_some(handle, dir, note)?;
            }
            if Instant::now() >= deadline {
                return Ok(true);
            }
        }
    }

    /// A sweep reads the whole store, so each one is given some time's or some space's worth to do.
    fn choose(&self, blocks: Blocks, head: &Head, dir: &Path) -> Result<Choice> {
        let Retention { max_age, max_bytes } = self.retention;
        let used = choice::used_bytes(blocks)?;
        let max_bytes = max_bytes.filter(|&max| used > max).map(|max| max - max / 10);
        let is_due = |age: Duration| !is_recent(head.expired_at, LONGEST_DELAY.min(age / 100));
        if head.sweep < Sweep::Wal || max_bytes.is_none() && !max_age.is_some_and(is_due) {
            return Ok(Choice::default());
        }
        let micros = |age: Duration| i64::try_from(age.as_micros()).unwrap_or(i64::MAX);
        let before = max_age.map(|age| Timestamp(Timestamp::now().0.saturating_sub(micros(age))));
        Choice::make(blocks, dir, &Criteria { before, max_bytes, ..Criteria::default() }, head.next)
    }
}

/// A time in the future is not recent: the clock was set back.
fn is_recent(micros: i64, within: Duration) -> bool {
    (Timestamp(micros)..Timestamp(micros).plus(within)).contains(&Timestamp::now())
}
