//! The reports of `check`, `scan` and `test`, and the flags that ask for them.

mod console;
mod github;
mod html;
mod junit;
mod matrix;

use std::io::{IsTerminal, Write, stderr};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};

use clap::Args;
use wakeline_core::Error;
use wakeline_core::results::{Case, Results, Turn};
use wakeline_core::text::harmless;

use crate::commands::Failure;
use crate::terminal::{self, Terminal};

#[derive(Args, Default)]
#[command(next_help_heading = "Reports")]
pub struct ReportFlags {
    /// Print the results as JSON; with =FILE, write them there and print as usual
    #[arg(long, value_name = "FILE", num_args = 0..=1, require_equals = true)]
    json: Option<Option<PathBuf>>,
    /// Write the results to this file as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Write the results to this file as one page to open in a browser
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Print an annotation for each failure, for GitHub Actions
    #[arg(long)]
    github: bool,
    /// Show the turns and calls of every case
    #[arg(long, short)]
    verbose: bool,
}

impl ReportFlags {
    /// Whether standard output is for JSON alone.
    pub fn is_json(&self) -> bool {
        matches!(self.json, Some(None))
    }

    /// Finishes and stores the results, writes every report, and returns the exit status.
    pub fn publish(&self, results: Results) -> Result<i32, Failure> {
        self.write(&results.finish())
    }

    pub fn write_files(&self, results: &Results) -> Result<(), Error> {
        let json = || format!("{:#}\n", serde_json::json!(results));
        let saved = [
            self.json.iter().flatten().try_for_each(|path| save(path, &json())),
            self.junit.iter().try_for_each(|path| save(path, &junit::write(results))),
            self.html.iter().try_for_each(|path| save(path, &html::write(results))),
        ];
        saved.into_iter().collect()
    }

    /// For results that are finished.
    pub fn write(&self, results: &Results) -> Result<i32, Failure> {
        // The console has the results even if a file cannot.
        let saved = self.write_files(results);
        let mut terminal = Terminal::new();
        let printed = match self.is_json() {
            true => terminal.json(results),
            false => console::print(results, self.verbose, &mut terminal),
        };
        let printed = printed.and_then(|()| terminal.flush()).and_then(|()| {
            let annotations = if self.github { github::write(results) } else { String::new() };
            match self.is_json() {
                true => stderr().write_all(annotations.as_bytes()),
                false => std::io::stdout().write_all(annotations.as_bytes()),
            }
        });
        saved?;
        match printed {
            // A failure must not turn into a pass because of `| head`.
            Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(error.into()),
            _ => Ok(i32::from(!results.passed)),
        }
    }
}

pub fn save(path: &Path, text: &str) -> Result<(), Error> {
    let made = path.parent().map_or(Ok(()), std::fs::create_dir_all);
    made.and_then(|()| std::fs::write(path, text)).map_err(Error::file("write", path))
}

/// Tells of each case as it ends, on standard error: in one line on a terminal, which goes when this
/// is dropped, and otherwise in a line for each.
pub struct Progress {
    total: AtomicUsize,
    done: AtomicUsize,
}

impl Progress {
    pub fn new(total: usize) -> Self {
        Self { total: total.into(), done: 0.into() }
    }

    pub fn add(&self, cases: usize) {
        self.total.fetch_add(cases, Ordering::Relaxed);
    }

    pub fn tell(&self, case: &Case) {
        let (done, total) =
            (self.done.fetch_add(1, Ordering::Relaxed) + 1, self.total.load(Ordering::Relaxed));
        let line = harmless(&format!("[{done}/{total}] {} {}", case.verdict.word(), case.title()));
        let line = match terminal_size::terminal_size_of(stderr()) {
            Some((width, _)) => {
                format!("\r\x1b[K{}", terminal::cut(&line, usize::from(width.0).saturating_sub(1)))
            }
            None => line + "\n",
        };
        stderr().write_all(line.as_bytes()).ok();
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if stderr().is_terminal() {
            stderr().write_all(b"\r\x1b[K").ok();
        }
    }
}

/// Words as one command for a POSIX shell.
pub fn shell(words: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    words
        .into_iter()
        .map(|word| wakeline_core::text::shell_word(word.as_ref()))
        .collect::<Vec<_>>()
        .join(" ")
}

/// A case in plain lines: its problems, its metrics, its turns, and how to see it again.
pub fn account(case: &Case, with_turns: bool) -> Vec<String> {
    let mut lines: Vec<_> = case.problems.iter().map(ToString::to_string).collect();
    lines.extend((!case.metrics.is_empty()).then(|| joined(&case.metrics)));
    lines.extend(case.turns.iter().filter(|_| with_turns).flat_map(turn));
    lines.extend(case.reproduce.iter().map(|command| format!("reproduce: {command}")));
    lines
}

pub fn turn(turn: &Turn) -> Vec<String> {
    let brief = |text: &String| terminal::cut(&text.replace('\n', " "), 160);
    let user = turn.user.as_ref().map(brief).unwrap_or_default();
    let mut lines = vec![format!("turn {}: {user}", turn.number)];
    for same in turn.calls.chunk_by(|a, b| a.to_string() == b.to_string()) {
        let times = if same.len() > 1 { format!(" ×{}", same.len()) } else { String::new() };
        lines.push(format!("  {}{times}", brief(&same[0].to_string())));
    }
    lines.extend((turn.more_calls > 0).then(|| format!("  and {} more", turn.more_calls)));
    lines.extend(turn.reply.iter().map(|reply| format!("  → {}", brief(reply))));
    lines.extend((!turn.metrics.is_empty()).then(|| format!("  {}", joined(&turn.metrics))));
    lines
}

fn joined(items: &[impl ToString]) -> String {
    items.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ")
}
