//! One line of progress on standard error, if that is a terminal.

use std::io::{IsTerminal, Write, stderr};
use std::time::{Duration, Instant};

use wakeline_core::store::Progress;

const REDRAW: Duration = Duration::from_millis(100);
const LOG_EVERY: Duration = Duration::from_secs(2);
const WIDTH: usize = 32;

/// Shows the progress of `work`, and takes the line away afterwards.
pub fn showing<T>(work: impl FnOnce(Progress) -> T) -> T {
    let is_terminal = stderr().is_terminal();
    let mut drawn: Option<(&str, Instant)> = None;
    let outcome = work(&mut |task, done, total| {
        if is_terminal && drawn.is_none_or(|(last, at)| last != task || at.elapsed() >= REDRAW) {
            drawn = Some((task, Instant::now()));
            let percent = done.saturating_mul(100).checked_div(total);
            draw(&percent.map_or(format!("{task}…"), |it| format!("{task} {}%", it.min(100))));
        }
    });
    if drawn.is_some() {
        draw("");
    }
    outcome
}

/// Like [`showing`], and where standard error is no terminal, writes a line for each tenth of work
/// that takes long.
pub fn logging<T>(work: impl FnOnce(Progress) -> T) -> T {
    if stderr().is_terminal() {
        return showing(work);
    }
    let (mut logged, mut at) = (0, Instant::now());
    work(&mut |task, done, total| {
        let percent = done.saturating_mul(100).checked_div(total).unwrap_or(0);
        if percent / 10 > logged && at.elapsed() >= LOG_EVERY {
            (logged, at) = (percent / 10, Instant::now());
            crate::terminal::report(&format!("{task} {percent}%"));
        }
    })
}

fn draw(line: &str) {
    stderr().write_all(format!("\r{line:WIDTH$}\r").as_bytes()).ok();
}
