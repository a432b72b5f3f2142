//! The writer's thread: it waits, takes a batch, stores it, and tries again when it cannot.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crossbeam_channel::Sender;

use super::checkup;
use super::lifecycle;
use super::message::{Begin, Message, News, Subject};
use super::outlet::Outlet;
use super::provenance;
use super::queue::BATCH_BYTES;
use super::recorder::{Recorder, lock};
use super::tracker::{Tools, Tracker};
use super::vault::Vault;
use crate::fork::Fence;
use crate::gate::Form;
use crate::model::{Process, RunId, random};
use crate::pipeline::redact::Redactor;
use crate::settings::Location;
use crate::store::{Filter, Sink};
use crate::{Error, Result, contain};

/// How long a batch gathers. With the commit, this bounds what a killed process loses.
const BATCH_WAIT: Duration = Duration::from_millis(50);
const QUIET_BEFORE_COMPACTING: Duration = Duration::from_secs(2);
const RETRY_WAIT: Duration = Duration::from_secs(1);
/// Waiting for other writers is ordinary; only a longer lock is worth a warning.
const LOCK_PATIENCE: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Goal {
    Flush,
    /// Flush, end the streams that nobody will finish reading, and leave the store tidy.
    Close,
}

pub struct Demand {
    pub goal: Goal,
    pub reply: Sender<bool>,
}

struct Writer {
    recorder: &'static Recorder,
    tracker: Tracker,
    location: Option<Location>,
    outlet: Outlet,
    /// Each waits for the count of messages taken to reach its number.
    demands: Vec<(usize, Demand)>,
    taken: usize,
    locked_since: Option<Instant>,
    untidy: bool,
    /// The runs that are stored to their end, and are yet to be diagnosed.
    ended: Vec<RunId>,
    /// The key of masks: the store's, or this process's own until it has one.
    mask_key: [u8; 32],
}

pub fn run(recorder: &'static Recorder) {
    let proof = provenance::sign(&recorder.process);
    let mut writer = Writer {
        recorder,
        tracker: Tracker::new(&Process { proof, ..recorder.process.clone() }),
        location: None,
        outlet: Outlet::new(recorder),
        demands: Vec::new(),
        taken: 0,
        locked_since: None,
        untidy: false,
        ended: Vec::new(),
        mask_key: random(),
    };
    loop {
        writer.wait_for_work();
        match contain(|| writer.store_batch().and_then(|()| writer.diagnose())) {
            Ok(()) => writer.succeed(),
            Err(error) => writer.fail(&error),
        }
    }
}

fn warn(cause: &'static str, text: String) {
    Recorder::started().into_iter().for_each(|recorder| recorder.warn(cause, &text));
}

impl Writer {
    fn wait_for_work(&mut self) {
        let queue = &self.recorder.queue;
        let mut quiet_since = Instant::now();
        let mut gathering_since = None;
        loop {
            for demand in self.recorder.demands.1.try_iter() {
                self.demands.push((self.taken + queue.messages(), demand));
            }
            if !self.demands.is_empty()
                || queue.bytes() >= queue.batch_bytes().max(1)
                || self.locked_since.is_some()
                || !self.outlet.pending.is_empty()
            {
                return;
            }
            if queue.bytes() > 0 || !lock(&self.recorder.lost).is_empty() {
                let waited = gathering_since.get_or_insert_with(Instant::now).elapsed();
                let Some(left) = BATCH_WAIT.checked_sub(waited) else { return };
                std::thread::park_timeout(left);
            } else if !self.untidy {
                std::thread::park();
            } else if let Some(left) = QUIET_BEFORE_COMPACTING.checked_sub(quiet_since.elapsed()) {
                std::thread::park_timeout(left);
            } else {
                let _fence = Fence::enter();
                lock(&self.recorder.sink).iter_mut().for_each(Sink::compact);
                (self.untidy, quiet_since) = (false, Instant::now());
            }
        }
    }

    fn store_batch(&mut self) -> Result<()> {
        let _fence = Fence::enter();
        let recorder = self.recorder;
        let mut sink = lock(&recorder.sink);
        let settings = lock(&recorder.settings).clone();
        let location = settings.location.clone();
        if self.location.as_ref() != Some(&location) {
            sink.take().iter_mut().for_each(Sink::close);
            *lock(&recorder.courier) = None;
        }
        let sink = sink.get_or_insert_with(|| Sink::spooling(&location, recorder.id, warn));
        self.location = Some(location);
        lock(&recorder.exporters).follow(&settings.exports);

        let has_work = recorder.queue.bytes() > 0 || !lock(&recorder.lost).is_empty();
        if has_work
            || !self.outlet.pending.is_empty()
            || self.is_closing() && self.tracker.has_unfinished()
        {
            // With recording disabled, a trial must leave no store behind.
            let is_stored = settings.stores && !settings.disabled;
            let reached =
                if is_stored { sink.connect().map(|key| self.mask_key = key) } else { Ok(()) };
            // A server's key is a moment away, and masks made without it would match no others.
            let is_awaited =
                matches!(reached, Err(Error::Busy { .. })) && settings.location.server.is_some();
            if is_awaited || reached.is_err() && !self.outlet.has_exporters() {
                return reached;
            }
            let redactor = Redactor::new(self.mask_key).with(&settings.privacy).remembering();
            let mut vault = lock(&recorder.vault);
            let past = |filter: &Filter| sink.newest(filter);
            let tools = Tools { redactor: &redactor, settings: &settings, past: &past };
            while self.outlet.queue_bytes < BATCH_BYTES
                && let Some(message) = recorder.queue.take()
            {
                self.taken += 1;
                self.outlet.queue_bytes += message.size();
                self.outlet.steps += u64::from(message.begins_step());
                self.read(message, tools, &mut vault);
            }
            lock(&recorder.lost).drain().for_each(|run| self.tracker.mark_incomplete(run));
            if self.is_closing() {
                self.tracker.finish(tools);
            }
            for (run, keep) in self.tracker.decisions.drain(..) {
                self.outlet.sampler.decide(run, keep);
            }
            recorder.counts.dropped.fetch_add(std::mem::take(&mut self.tracker.refused), Relaxed);
            self.outlet.pass(self.tracker.take_chunks(), &settings);
            reached?;
            vault.save(|| settings.location.folder(), &self.mask_key)?;
            drop(vault);
            if !self.outlet.pending.is_empty() {
                if !is_stored {
                    sink.connect()?;
                }
                sink.write(&self.outlet.pending)?;
                *lock(&recorder.courier) = sink.courier();
                if settings.diagnoses {
                    self.ended.extend(checkup::ended(&self.outlet.pending));
                }
            }
            self.outlet.settle(true);
        }
        sink.retain(settings.retention);
        if self.is_closing() {
            sink.close();
        }
        self.untidy = sink.is_untidy();
        Ok(())
    }

    fn read(&mut self, message: Message, tools: Tools, vault: &mut Vault) {
        let Message { run, step, .. } = message;
        let mut ended = None;
        match &message.news {
            News::Keep { seals, .. } => {
                self.outlet.sampler.insist(run);
                if *seals && tools.settings.location.key.is_some() {
                    vault.seal(run);
                }
            }
            News::Begin(Begin { what: Subject::Site(site), .. })
                if site.form == Form::Block && site.kind.touches_world() =>
            {
                vault.note_obstacle(run, || {
                    format!("{} {}", site.kind.word(), tools.redactor.text(&site.name))
                });
            }
            News::End(ending) if self.tracker.ends_run(run, step) => ended = Some(ending.status),
            _ => {}
        }
        self.tracker.read(message, tools);
        vault.add(run, step, tools.redactor.take_swaps(), tools.settings.sampling.held_bytes);
        ended.into_iter().for_each(|status| vault.end(run, status, lifecycle::is_command()));
    }

    /// Before a flush is answered, so that whoever then reads a run finds its diagnosis.
    fn diagnose(&mut self) -> Result<()> {
        if self.ended.is_empty() {
            return Ok(());
        }
        let settings = lock(&self.recorder.settings).clone();
        let notes = checkup::notes(std::mem::take(&mut self.ended), &settings);
        let _fence = Fence::enter();
        let mut sink = lock(&self.recorder.sink);
        let Some(sink) = sink.as_mut() else { return Ok(()) };
        sink.connect()?;
        sink.write(&notes)?;
        if self.is_closing() {
            sink.close();
        }
        Ok(())
    }

    fn is_closing(&self) -> bool {
        self.demands
            .iter()
            .any(|(after, demand)| demand.goal == Goal::Close && *after <= self.taken)
    }

    fn succeed(&mut self) {
        self.locked_since = None;
        let was_failing = self.recorder.failing.swap(false, Relaxed);
        // After a failure the user already knows why the queue filled.
        if self.recorder.dropped.swap(0, Relaxed) > 0 && !was_failing {
            self.recorder.warn(
                "full",
                "steps were dropped because they came faster than they could be stored, and their runs \
                 are marked incomplete. Raise WAKELINE_QUEUE_BYTES, or set WAKELINE_ON_FULL=block",
            );
        }
        for (_, demand) in self.demands.extract_if(.., |(after, _)| *after <= self.taken) {
            demand.reply.send(true).ok();
        }
    }

    fn fail(&mut self, error: &Error) {
        if let Error::Busy { .. } = error {
            if self.locked_since.get_or_insert_with(Instant::now).elapsed() < LOCK_PATIENCE {
                // SQLite refuses some steps of creating a store at once, without waiting.
                std::thread::sleep(Duration::from_millis(2));
                return;
            }
        } else {
            self.locked_since = None;
        }
        self.recorder.failing.store(true, Relaxed);
        if let Error::Internal(_) = error {
            // The same batch would only fail again.
            let unfiled = self.tracker.take_chunks().map(|chunk| chunk.run);
            let lost = self.outlet.settle(false).into_iter().chain(unfiled);
            lock(&self.recorder.lost).extend(lost);
        }
        self.recorder.warn("store", format_args!("recording is on hold: {error}"));
        if self.locked_since.is_none() {
            for (_, demand) in self.demands.drain(..) {
                demand.reply.send(false).ok();
            }
            let since = Instant::now();
            while let Some(left) = RETRY_WAIT
                .checked_sub(since.elapsed())
                .filter(|_| self.recorder.demands.1.is_empty())
                .filter(|_| self.recorder.queue.bytes() == 0 || !self.outlet.has_exporters())
            {
                std::thread::park_timeout(left);
            }
        }
    }
}
