//! The one recorder of a process. It starts with the first thing recorded, and anew after a fork.

use std::ptr::null_mut;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicIsize, AtomicPtr, AtomicU64};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};
use foldhash::HashSet;

use super::enclosing::Enclosing;
use super::exporters::Exporters;
use super::lifecycle;
use super::message::Message;
use super::queue::Queue;
use super::stats::Counts;
use super::vault::Vault;
use super::warning::Warnings;
use super::writer::{self, Demand, Goal};
use crate::gate::RulesId;
use crate::gate::remedy::{self, Remedies};
use crate::model::{Process, ProcessId, RunId, StepId, random};
use crate::settings::{Log, Resolved, Settings};
use crate::store::Sink;
use crate::store::clickhouse::Courier;

static CURRENT: AtomicPtr<Recorder> = AtomicPtr::new(null_mut());

pub struct Recorder {
    pub id: ProcessId,
    pub process: Process,
    pub queue: Queue,
    pub settings: Mutex<Settings>,
    pub disabled: AtomicBool,
    pub http: AtomicBool,
    pub enclosing: Option<Enclosing>,
    pub remedies: Remedies,
    /// The writer's. The agent's thread takes it only to pause.
    pub vault: Mutex<Vault>,
    next_step: AtomicU64,
    /// Runs that lost a message. Only a full queue makes the agent's thread take this lock.
    pub lost: Mutex<HashSet<RunId>>,
    /// Messages, since the writer last looked.
    pub dropped: AtomicU64,
    pub counts: Counts,
    pub exporters: Mutex<Exporters>,
    pub is_quiet: AtomicBool,
    pub demands: (Sender<Demand>, Receiver<Demand>),
    /// The writer's, and a forking thread's while the writer is fenced out.
    pub sink: Mutex<Option<Sink>>,
    /// The sink's, if it spools for a server.
    pub courier: Mutex<Option<Courier>>,
    pub warnings: Mutex<Warnings>,
    /// The store refused the last batch.
    pub failing: AtomicBool,
    /// How many steps are open, in a process that may be killed whenever it has none.
    pub open_steps: Option<AtomicIsize>,
}

impl Recorder {
    pub fn started() -> Option<&'static Self> {
        // SAFETY: the pointer is null or comes from a box that is never freed.
        unsafe { CURRENT.load(Acquire).as_ref() }
    }

    pub fn get() -> &'static Self {
        Self::started().unwrap_or_else(Self::start)
    }

    /// In a forked child. The parent's recorder is leaked: its thread is gone, and its queue holds
    /// what the parent will store.
    pub fn forget() {
        CURRENT.store(null_mut(), Release);
    }

    /// Takes no lock, because asking the host calls into Python, where another thread may get here.
    #[cold]
    fn start() -> &'static Self {
        crate::allocator::keep_memory_between_batches();
        let host = lifecycle::host();
        let Resolved { settings, problems, is_unsafe, .. } = lifecycle::resolve_settings();
        let cwd =
            host.cwd.as_ref().unwrap_or(&settings.location.cwd).to_string_lossy().into_owned();
        let remedies = remedy::read(&settings.rules_file());
        let enclosing = Enclosing::inherited();
        let command = enclosing.as_ref().filter(|enclosing| enclosing.claim.is_some());
        let recorder = Box::leak(Box::new(Self {
            id: ProcessId(i64::from_le_bytes(random()) & i64::MAX),
            process: Process { command: host.command, cwd, pid: std::process::id(), proof: None },
            queue: Queue::new(),
            disabled: settings.disabled.into(),
            http: settings.http.into(),
            vault: Vault::under(command.map(|command| command.scope.run())).into(),
            enclosing,
            remedies: Remedies::new(remedies.clone().unwrap_or_default()),
            next_step: StepId::random().0.into(),
            lost: Mutex::default(),
            dropped: 0.into(),
            counts: Counts::default(),
            exporters: Mutex::default(),
            is_quiet: (settings.log == Log::Off).into(),
            demands: crossbeam_channel::unbounded(),
            sink: Mutex::new(None),
            courier: Mutex::new(None),
            warnings: Mutex::default(),
            failing: false.into(),
            open_steps: host.dies_when_idle.then(AtomicIsize::default),
            settings: Mutex::new(settings.clone()),
        }));
        recorder.queue.configure(&settings);
        if CURRENT.compare_exchange(null_mut(), recorder, AcqRel, Acquire).is_err() {
            return Self::get();
        }
        let recorder = &*recorder;
        if !problems.is_empty() {
            let problems: Vec<_> = problems.iter().map(ToString::to_string).collect();
            let outcome = if is_unsafe { "Nothing is recorded" } else { "The default is used" };
            recorder.warn("settings", format_args!("{}. {outcome}", problems.join("; ")));
        }
        if let Err(error) = remedies {
            recorder.warn("rules", format_args!("{error}. None of the project's rules is applied"));
        }
        match std::thread::Builder::new().name("wakeline".into()).spawn(|| writer::run(recorder)) {
            Ok(writer) => recorder.queue.set_writer(writer.thread().clone()),
            Err(error) => {
                recorder.disabled.store(true, Relaxed);
                recorder.warn(
                    "thread",
                    format_args!("nothing is recorded: cannot start a thread: {error}"),
                );
            }
        }
        recorder
    }

    /// A step under rules belongs to a test, and waits for room for as long as the store works.
    #[expect(clippy::result_large_err, reason = "as for the queue's own")]
    pub fn offer(&self, message: Message, rules: Option<RulesId>) -> Result<(), Message> {
        self.queue.offer(message, || rules.is_some() && !self.failing.load(Relaxed))
    }

    pub fn next_step(&self) -> StepId {
        StepId(self.next_step.fetch_add(1, Relaxed))
    }

    /// Counts a dropped message, and marks its run if the store knows of it.
    #[cold]
    pub fn lose(&self, run: Option<RunId>) {
        self.dropped.fetch_add(1, Relaxed);
        lock(&self.lost).extend(run);
    }

    /// Waits until the writer has done `goal`; false if it failed or took too long.
    pub fn demand(&self, goal: Goal, timeout: Duration) -> bool {
        let (reply, done) = crossbeam_channel::bounded(1);
        self.demands.0.send(Demand { goal, reply }).ok();
        self.queue.wake();
        done.recv_timeout(timeout).unwrap_or(false)
    }

    pub fn warn(&self, cause: &'static str, text: impl std::fmt::Display) {
        if !self.is_quiet.load(Relaxed) {
            lock(&self.warnings).once(cause, text);
        }
    }
}

/// Recording goes on after a contained panic, so a poisoned lock is used like any other.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
