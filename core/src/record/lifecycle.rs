//! The recorder's life in its process: settings, flushing, exit and fork.

use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{LazyLock, Mutex, OnceLock};
use std::time::{Duration, Instant};

use serde_json::{Map, Value};

use super::exporters;
use super::recorder::{Recorder, lock};
use super::writer::Goal;
use crate::settings::{self, Location, Log, Resolved, Settings};
use crate::store::clickhouse::Courier;
use crate::store::{self, Store};
use crate::{Result, fork};

/// The longest that a process waits, at its exit, for what it recorded to be stored.
pub const EXIT_WAIT: Duration = Duration::from_secs(5);

/// For a server that was away.
const LAST_TRY: Duration = Duration::from_secs(1);

/// And after that, for the exporters.
const EXPORT_WAIT: Duration = Duration::from_secs(3);

/// What only the binding knows about its process.
#[derive(Clone, Default)]
pub struct Host {
    pub command: Vec<String>,
    /// Where the command runs, if that is not here.
    pub cwd: Option<PathBuf>,
    /// A pool's worker, which is killed without notice once its work is done. It waits for the
    /// writer whenever its last open step ends.
    pub dies_when_idle: bool,
}

static HOST: OnceLock<Box<dyn Fn() -> Host + Send + Sync>> = OnceLock::new();
static COMMAND: OnceLock<Host> = OnceLock::new();
static ARGUMENTS: LazyLock<Mutex<Map<String, Value>>> = LazyLock::new(Mutex::default);

/// `host` is asked, on the agent's thread, when the process first records.
pub fn set_host(host: impl Fn() -> Host + Send + Sync + 'static) {
    HOST.get_or_init(|| Box::new(host));
}

/// For `wakeline run`, whose runs are those of the command that it was given.
pub fn set_command(command: Vec<String>, cwd: Option<PathBuf>) {
    COMMAND.get_or_init(|| Host { command, cwd, dies_when_idle: false });
}

pub(super) fn is_command() -> bool {
    COMMAND.get().is_some()
}

pub(super) fn host() -> Host {
    COMMAND.get().cloned().or_else(|| HOST.get().map(|host| host())).unwrap_or_default()
}

/// The settings as they are given now, with where each comes from.
pub fn resolve_settings() -> Resolved {
    settings::resolve(&lock(&ARGUMENTS))
        .inspect(|resolved| crate::pipeline::redact::adopt(&resolved.settings.privacy))
        .expect("`configure` keeps only arguments that it checked")
}

/// Adds to the earlier arguments; a null takes one back. On an error nothing changes.
pub fn configure(mut changes: Map<String, Value>) -> Result<()> {
    let cwd = settings::resolve(&changes)?.settings.location.cwd;
    // The program may change its folder before these are read again.
    for name in ["dir", "key_file"] {
        if let Some(Value::String(path)) = changes.get_mut(name) {
            *path = cwd.join(&path).to_string_lossy().into_owned();
        }
    }
    lock(&ARGUMENTS).extend(changes);
    if let Some(recorder) = Recorder::started() {
        let mut settings = resolve_settings().settings;
        settings.location.cwd = lock(&recorder.settings).location.cwd.clone();
        // What is queued was recorded under the old settings.
        flush(EXIT_WAIT);
        recorder.queue.configure(&settings);
        recorder.disabled.store(settings.disabled, Relaxed);
        recorder.http.store(settings.http, Relaxed);
        recorder.is_quiet.store(settings.log == Log::Off, Relaxed);
        *lock(&recorder.settings) = settings;
    }
    Ok(())
}

/// The recorder's settings, or those that it would start with.
pub fn current_settings() -> Settings {
    Recorder::started().map_or_else(
        || resolve_settings().settings,
        |recorder| Settings::clone(&lock(&recorder.settings)),
    )
}

pub(super) fn location() -> Location {
    current_settings().location
}

/// Opens the store at `dir`, or else the one that this process records to.
pub fn open_store(dir: Option<PathBuf>, key: Option<String>) -> Result<Box<dyn Store>> {
    let mut location = location();
    if let Some(dir) = dir {
        location = location.embedded(std::env::current_dir().unwrap_or_default().join(dir));
    }
    location.key = key.or(location.key);
    store::open(&location)
}

/// True once all that is queued is stored; false after `timeout`, or if the store refuses it.
pub fn flush(timeout: Duration) -> bool {
    Recorder::started().is_none_or(|recorder| {
        let began = Instant::now();
        write_out(recorder, timeout)
            && courier(recorder).is_none_or(|it| it.wait(timeout.saturating_sub(began.elapsed())))
    })
}

/// To the embedded store, or to the spool.
fn write_out(recorder: &Recorder, timeout: Duration) -> bool {
    recorder.queue.bytes() == 0
        && !lock(&recorder.settings).diagnoses
        && lock(&recorder.lost).is_empty()
        && lock(&recorder.exporters).all().is_empty()
        || recorder.demand(Goal::Flush, timeout)
}

fn courier(recorder: &Recorder) -> Option<Courier> {
    lock(&recorder.courier).clone()
}

/// Waits for the server in passing, and not at all for one that has been given up on. What is
/// spooled is safe either way.
fn deliver(recorder: &Recorder, timeout: Duration) {
    if let Some(courier) = courier(recorder).filter(|it| !it.is_failing() && !it.wait(timeout)) {
        courier.give_up();
        recorder.warn("server", "the store's server is slow, so runs wait in the spool");
    }
}

/// Like [`flush`], and gives the exporters the rest of the time. They count only with no store.
pub fn flush_and_export(timeout: Duration) -> bool {
    let (deadline, is_stored) = (Instant::now().checked_add(timeout), flush(timeout));
    Recorder::started().is_none_or(|recorder| {
        let is_exported = exporters::drain(recorder, deadline);
        is_stored && (is_exported || lock(&recorder.settings).stores)
    })
}

/// For the process's exit. What this thread records afterwards is stored before it goes on.
pub fn close() {
    let Some(recorder) = Recorder::started() else {
        // A later exit handler may yet record something.
        EXITING.set(true);
        return;
    };
    let (is_first, began) = (!EXITING.replace(true), Instant::now());
    if (is_first || !recorder.failing.load(Relaxed)) && !recorder.demand(Goal::Close, EXIT_WAIT) {
        recorder.failing.store(true, Relaxed);
        recorder
            .warn("store", "some steps were not stored before exit: the store is locked or slow");
    }
    // The server may be back since the courier last tried.
    if let Some(courier) = courier(recorder).filter(|it| is_first && it.is_failing()) {
        courier.wait(LAST_TRY);
    }
    deliver(recorder, EXIT_WAIT.saturating_sub(began.elapsed()).max(LAST_TRY));
    if !GAVE_UP_EXPORTING.get() && !exporters::drain(recorder, Some(Instant::now() + EXPORT_WAIT)) {
        GAVE_UP_EXPORTING.set(true);
        recorder.warn("export", "some steps were not exported before exit");
    }
}

thread_local! {
    static EXITING: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
    static GAVE_UP_EXPORTING: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

/// Where the process may be gone before the next batch, waits for what just ended to be stored.
pub(super) fn after_end(recorder: &Recorder) {
    let is_idle = recorder.open_steps.as_ref().is_some_and(|open| open.fetch_sub(1, Relaxed) <= 1);
    if EXITING.get() {
        close();
    } else if is_idle && !recorder.failing.load(Relaxed) {
        let deadline = Instant::now() + EXIT_WAIT;
        write_out(recorder, EXIT_WAIT);
        deliver(recorder, EXIT_WAIT);
        exporters::drain(recorder, Some(deadline));
    }
}

/// Makes `fork` safe, for a host whose children go on running it. No connection crosses a fork:
/// SQLite would take the parent's locks for the child's own.
pub fn guard_forks() {
    #[cfg(unix)]
    {
        extern "C" fn before() {
            fork::close();
            if let Some(recorder) = Recorder::started() {
                lock(&recorder.sink).iter_mut().for_each(|sink| sink.disconnect());
            }
        }
        extern "C" fn in_parent() {
            fork::reopen_in_parent();
        }
        extern "C" fn in_child() {
            Recorder::forget();
            EXITING.set(false);
            store::sqlite::forget_inherited();
            fork::reopen_in_child();
        }
        static GUARD: std::sync::Once = std::sync::Once::new();
        // SAFETY: the handlers are plain functions of a library that is never unloaded.
        GUARD.call_once(|| unsafe {
            libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child));
        });
    }
}

/// Closes at the C library's exit, for a thread that its host will not tell of the process's end.
pub fn guard_exit() {
    #[cfg(unix)]
    {
        extern "C" fn at_exit() {
            crate::contain(|| {
                close();
                Ok(())
            })
            .ok();
        }
        static GUARD: std::sync::Once = std::sync::Once::new();
        // SAFETY: the handler is a plain function of a library that is never unloaded.
        GUARD.call_once(|| unsafe {
            libc::atexit(at_exit);
        });
    }
}
