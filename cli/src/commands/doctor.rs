//! `wakeline doctor`.

use std::io;
use std::path::Path;

use clap::Args;
use serde::Serialize;
use wakeline_core::settings::{Resolved, Retention};
use wakeline_core::store::clickhouse::{self, ServerHealth};
use wakeline_core::store::{self, Health};
use wakeline_core::{Error, VERSION, record};

use super::Failure;
use crate::installed::Installed;
use crate::terminal::{BOLD, PLAIN, RED, Terminal};
use crate::{Home, figures, meter};

const NAMED_RUNS: usize = 5;

#[derive(Args)]
pub struct Doctor {
    /// Print the findings as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report {
    ok: bool,
    wakeline: &'static str,
    #[serde(flatten)]
    installed: Installed,
    disabled: bool,
    dir: String,
    key: Key,
    /// `None` if there is none yet, or it cannot be opened.
    store: Option<Health>,
    /// In place of `store`, for a fleet's.
    server: Option<ServerHealth>,
    problems: Vec<String>,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
enum Key {
    None,
    /// No sealed store has tried it.
    Set,
    Right,
    Wrong,
    Missing,
}

impl Doctor {
    pub fn execute(self, home: &Home) -> Result<i32, Failure> {
        let report = Report::examine(home);
        let mut terminal = Terminal::new();
        if self.json {
            terminal.json(&report)?;
        } else {
            report.print(&mut terminal)?;
        }
        terminal.finish().map(|_| i32::from(!report.ok))
    }
}

impl Report {
    fn examine(home: &Home) -> Self {
        let Resolved { settings, problems, .. } = record::resolve_settings();
        let (location, dir) = (&settings.location, settings.location.folder());
        let mut problems: Vec<_> = problems.iter().map(ToString::to_string).collect();
        let server = location.server.as_ref().map(|server| clickhouse::examine(location, server));
        let health = (server.is_none() && store::exists(location))
            .then(|| meter::showing(|progress| store::verify(location, progress)));
        let of_server = server.as_ref().map(|it| it.error.as_ref().map_or(Ok(it.is_sealed), Err));
        let is_sealed = of_server.or(health.as_ref().map(|it| it.as_ref().map(|it| it.is_sealed)));
        let key = match is_sealed {
            Some(Ok(true)) => Key::Right,
            Some(Err(Error::WrongKey { .. })) => Key::Wrong,
            Some(Err(Error::KeyRequired { .. })) => Key::Missing,
            _ if location.key.is_some() => Key::Set,
            _ => Key::None,
        };
        problems.extend(is_sealed.and_then(Result::err).map(ToString::to_string));
        if let Some(Ok(health)) = &health {
            problems.extend(faults(health, location.key.is_some()));
        }
        if server.is_some() && settings.retention != Retention::default() {
            problems.push(
                "max_age and max_size do not prune ClickHouse. Give its tables a TTL, or run `wakeline prune`".into(),
            );
        }
        if settings.stores && !settings.disabled && !is_writable(&dir) {
            problems.push(format!(
                "this user cannot write to {}, so nothing is recorded",
                dir.display()
            ));
        }
        Self {
            ok: problems.is_empty(),
            wakeline: VERSION,
            installed: Installed::find(location, home),
            disabled: settings.disabled,
            dir: dir.display().to_string(),
            key,
            store: health.and_then(Result::ok),
            server,
            problems,
        }
    }

    fn print(&self, terminal: &mut Terminal) -> io::Result<()> {
        let mut row =
            |name: &str, text: &str| terminal.paragraph(PLAIN, &format!("{name:11}"), text);
        let Installed { python, node, captured } = &self.installed;
        let off = if self.disabled { ", with recording disabled" } else { "" };
        row("wakeline", &format!("{}{off}", self.wakeline))?;
        row("Python", python.as_deref().unwrap_or("not found"))?;
        row("Node", node.as_deref().unwrap_or("not found"))?;
        row("store", self.server.as_ref().map_or(&self.dir, |server| &server.url))?;
        if let Some(server) = &self.server {
            let (runs, size) = (figures::runs(server.runs), figures::bytes(server.bytes));
            match server.format {
                Some(format) => row("", &format!("ClickHouse: {runs}, {size}, format {format}"))?,
                None if server.error.is_none() => row("", "nothing is recorded there yet")?,
                None => {}
            }
            let (size, folder) = (figures::bytes(server.spooled_bytes), server.spool.display());
            match server.spooled_bytes {
                0 => row("spool", "empty")?,
                _ => row("spool", &format!("{size} waiting in {folder}"))?,
            }
        } else if let Some(health) = &self.store {
            let (runs, size) = (figures::runs(health.runs), figures::bytes(health.bytes));
            let state = if health.damage.is_empty() { "intact" } else { "damaged" };
            row("", &format!("{state}: {runs}, {size}, format {}", health.format))?;
            if health.is_erasing {
                row("", "deleted text is still being erased; any `wakeline prune` finishes that")?;
            }
            let (incomplete, interrupted) = (health.incomplete_runs, health.interrupted_runs);
            let text =
                format!("{} incomplete, {interrupted} interrupted", figures::runs(incomplete));
            row("drops", &text)?;
        } else if self.ok {
            row("", "nothing is recorded there yet")?;
        }
        let key = match self.key {
            Key::None => "none",
            Key::Set => "set",
            Key::Right => "set, and opens the store",
            Key::Wrong => "wrong",
            Key::Missing => "missing",
        };
        row("key", key)?;
        if captured.is_empty() {
            row("captures", "no SDK or framework that wakeline knows is installed here")?;
        }
        for (n, package) in captured.iter().enumerate() {
            let name = format!("{} {}", package.name, package.version);
            let text = format!("{:7} {name:32} {}", package.language, package.records);
            row(if n == 0 { "captures" } else { "" }, &text)?;
        }
        for problem in &self.problems {
            terminal.paragraph(RED, "problem    ", problem)?;
        }
        if self.ok {
            terminal.paragraph(BOLD, "", "Nothing is wrong.")?;
        }
        Ok(())
    }
}

fn faults(health: &Health, has_key: bool) -> Vec<String> {
    let damage = |why| format!("the store is damaged or was tampered with: {why}");
    let mut faults: Vec<_> = health.damage.iter().map(damage).collect();
    if !health.damaged_runs.is_empty() {
        let ids: Vec<_> =
            health.damaged_runs.iter().take(NAMED_RUNS).map(ToString::to_string).collect();
        faults.push(format!(
            "{} cannot be read: {}{}. Restore a backup, or give their ids to `wakeline prune`",
            figures::runs(health.damaged_runs.len() as u64),
            ids.join(" "),
            if health.damaged_runs.len() > NAMED_RUNS { " (--json has all)" } else { "" },
        ));
    }
    if has_key && health.unsealed_runs > 0 {
        faults.push(format!(
            "a key is set, but anyone with the files can read and change {}. `wakeline rekey` seals them",
            figures::runs(health.unsealed_runs)
        ));
    }
    faults.extend(health.loose_permissions.iter().map(|path| {
        format!("other users have access to {}. Take it away with `chmod go=`", path.display())
    }));
    faults
}

/// Of a folder that is yet to be made, asks the nearest one that exists.
fn is_writable(dir: &Path) -> bool {
    let Some(nearest) = dir.ancestors().find(|path| path.exists()) else { return false };
    #[cfg(unix)]
    return nearest.is_dir()
        && std::ffi::CString::new(nearest.as_os_str().as_encoded_bytes())
            // SAFETY: the path is a valid C string for the length of the call.
            .is_ok_and(|path| unsafe { libc::access(path.as_ptr(), libc::W_OK) } == 0);
    #[cfg(not(unix))]
    return nearest.is_dir();
}
