//! Runs a command in this process's place: with its streams, its signals and its exit status.

use std::io;
use std::process::{Command, ExitStatus};

#[cfg(unix)]
pub use unix::{exit_code, signal, wait};

/// Whether the user stopped it, with Ctrl-C or a signal.
pub fn was_stopped(status: ExitStatus) -> bool {
    signal(status).is_some() || status.code() == Some(130)
}

#[cfg(not(unix))]
pub fn wait(command: &mut Command) -> io::Result<ExitStatus> {
    // The console gives Ctrl-C to the child too, and this process must stay to end the run.
    let _stay = crate::signals::Stop::watch()?;
    command.status()
}

#[cfg(not(unix))]
pub fn signal(_: ExitStatus) -> Option<i32> {
    None
}

#[cfg(not(unix))]
pub fn exit_code(status: ExitStatus) -> i32 {
    status.code().unwrap_or(1)
}

#[cfg(unix)]
mod unix {
    use std::os::unix::process::ExitStatusExt;

    use signal_hook::consts::{SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};
    use signal_hook::iterator::SignalsInfo;
    use signal_hook::iterator::exfiltrator::WithOrigin;

    use super::{Command, ExitStatus, io};
    use crate::signals::take_over;

    pub fn wait(command: &mut Command) -> io::Result<ExitStatus> {
        // What is ignored, as under nohup, must stay so for the child to inherit.
        let passed = [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2]
            .into_iter()
            .filter(|&signal| take_over(signal));
        let mut signals = SignalsInfo::<WithOrigin>::new(passed.chain([SIGCHLD]))?;
        for stream in 0..=2 {
            // SAFETY: this only clears close-on-exec, which Node sets on its standard streams.
            unsafe { libc::fcntl(stream, libc::F_SETFD, 0) };
        }
        let mut child = command.spawn()?;
        loop {
            if let Some(status) = child.try_wait()? {
                return Ok(status);
            }
            // A signal that no process sent came from the terminal, which gave it to the child too.
            for origin in
                signals.wait().filter(|origin| origin.signal != SIGCHLD && origin.process.is_some())
            {
                // SAFETY: the child has not been waited for, so its pid is still its own.
                unsafe { libc::kill(child.id() as libc::pid_t, origin.signal) };
            }
        }
    }

    pub fn signal(status: ExitStatus) -> Option<i32> {
        status.signal()
    }

    /// If the child was interrupted or terminated, so is this process, for a shell's loop to see.
    pub fn exit_code(status: ExitStatus) -> i32 {
        if let Some(signal @ (SIGHUP | SIGINT | SIGTERM)) = status.signal() {
            signal_hook::low_level::emulate_default_handler(signal).ok();
        }
        status.code().unwrap_or_else(|| 128 + status.signal().unwrap_or(0))
    }
}
