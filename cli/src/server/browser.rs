//! Opens a URL in the user's browser.

use std::process::{Command, Stdio};

use crate::terminal;

const OPENER: &str = if cfg!(target_os = "macos") {
    "open"
} else if cfg!(windows) {
    "explorer"
} else {
    "xdg-open"
};

/// A machine without a browser is told where to look instead.
pub fn open(url: &str) {
    let chosen = std::env::var_os("BROWSER").filter(|browser| !browser.is_empty());
    let mut command = Command::new(chosen.unwrap_or(OPENER.into()));
    command.arg(url).stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
    // Ctrl-C is meant for the server, and not for a browser that it started.
    #[cfg(unix)]
    std::os::unix::process::CommandExt::process_group(&mut command, 0);
    let advice = format!("cannot open a browser; the viewer is at {url}");
    let Ok(mut child) = command.spawn() else { return terminal::report(&advice) };
    std::thread::spawn(move || {
        // Explorer's status says failure even when it succeeds.
        if child.wait().is_ok_and(|status| !status.success()) && !cfg!(windows) {
            terminal::report(&advice);
        }
    });
}
