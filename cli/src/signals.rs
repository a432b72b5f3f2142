//! Takes signals over from the Python or Node that hosts this command.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};

/// Drops the host's handler; false if the signal is ignored, as under nohup, and must stay so.
pub fn take_over(signal: i32) -> bool {
    // SAFETY: both dispositions are valid for any signal that can be caught.
    unsafe {
        let is_ignored = libc::signal(signal, libc::SIG_DFL) == libc::SIG_IGN;
        if is_ignored {
            libc::signal(signal, libc::SIG_IGN);
        }
        !is_ignored
    }
}

/// Ctrl-C or SIGTERM, which no longer end the process by themselves.
pub struct Stop(Arc<AtomicBool>);

impl Stop {
    pub fn watch() -> io::Result<Self> {
        Self::on(&[SIGINT, SIGTERM])
    }

    /// Also the end of the terminal, for a command that has processes of its own to end.
    pub fn watch_all() -> io::Result<Self> {
        #[cfg(unix)]
        return Self::on(&[SIGINT, SIGTERM, libc::SIGHUP, libc::SIGQUIT]);
        #[cfg(not(unix))]
        Self::watch()
    }

    fn on(signals: &[i32]) -> io::Result<Self> {
        let asked = Arc::new(AtomicBool::new(false));
        for signal in signals.iter().copied().filter(|&signal| take_over(signal)) {
            signal_hook::flag::register(signal, asked.clone())?;
        }
        Ok(Self(asked))
    }

    pub fn is_asked(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// Polls, which is the one way that works on every platform.
    pub fn wait(self) {
        while !self.0.load(Ordering::Relaxed) {
            std::thread::sleep(Duration::from_millis(100));
        }
    }
}
