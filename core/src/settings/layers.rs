//! Lays the places that settings come from over one another, and remembers where each came from.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use serde_json::{Map, Value};

use super::catalogue::{PROFILES, SETTINGS, Setting};
use super::given::Given;
use super::{FILE, Location, Settings};
use crate::interchange::text;
use crate::text::nearest;
use crate::{Error, Result};

const PREFIX: &str = "WAKELINE_";
const FORMAT: u64 = 1;
const MAX_FILE_BYTES: u64 = 1 << 20;
/// Variables that are no settings, or that wakeline gives its own child processes.
const OTHER_VARIABLES: &[&str] = &[
    "api_key",
    "claim",
    "corpus",
    "debugger",
    "debugger_plugin",
    "debugger_thread",
    "gate",
    "mode",
    "new_key",
    "node_home",
    "node_warned",
    "offline",
    "parent",
    "proxy_token",
    "python_home",
    "run",
    "turn",
    "unused",
    "test_clickhouse",
    "update_snapshots",
];
/// Going on without one of these would store more than the user meant to.
const GUARDS: &[&str] = &[
    "profile",
    "key",
    "key_file",
    "disabled",
    "capture",
    "mask_personal",
    "mask_keys",
    "mask_patterns",
];

#[derive(Clone, PartialEq)]
pub enum Origin {
    Default,
    Profile(&'static str),
    /// With the line.
    File(PathBuf, usize),
    Variable(String),
    Argument,
}

#[derive(Default)]
pub struct Resolved {
    pub settings: Settings,
    /// The value that won for each setting that has one.
    pub values: BTreeMap<&'static str, (Value, Origin)>,
    /// What is wrong in the variables and the file, which must not stop the agent.
    pub problems: Vec<Error>,
    /// A problem concerns privacy, so nothing may be recorded.
    pub is_unsafe: bool,
}

type Entry = (String, Value, Origin);

/// A bad argument is an error.
pub fn resolve(arguments: &Map<String, Value>) -> Result<Resolved> {
    let location =
        Location { cwd: std::env::current_dir().unwrap_or_default(), ..Location::default() };
    let file = location.nearest(&[FILE]).map(|folder| folder.join(FILE));
    let mut resolved =
        Resolved { settings: Settings { location, ..Settings::default() }, ..Resolved::default() };
    let mut entries = match file.as_deref().map(in_file).transpose() {
        Ok(entries) => entries.unwrap_or_default(),
        Err(problem) => {
            (resolved.is_unsafe, resolved.problems) = (true, vec![problem]);
            Vec::new()
        }
    };
    entries.extend(in_variables());
    let arguments = arguments.iter().filter(|(_, value)| !value.is_null());
    entries.extend(arguments.map(|(name, value)| (name.clone(), value.clone(), Origin::Argument)));

    let named = entries
        .iter()
        .rfind(|(name, ..)| name == "profile")
        .and_then(|(_, value, _)| value.as_str());
    let profile = PROFILES
        .iter()
        .find(|(name, _)| named.is_some_and(|it| it.trim().eq_ignore_ascii_case(name)));
    let defaults = (SETTINGS.iter().filter(|setting| !setting.default.is_empty()))
        .map(|setting| (setting.name.into(), setting.default.into(), Origin::Default));
    let of_profile = profile.into_iter().flat_map(|&(profile, values)| {
        values
            .iter()
            .map(move |&(name, value)| (name.into(), value.into(), Origin::Profile(profile)))
    });
    let mut broken_guards = Vec::new();
    for (name, value, origin) in defaults.chain(of_profile).chain(entries) {
        let outcome = resolved.apply(&name, value, &origin);
        broken_guards.retain(|guard| *guard != name);
        match outcome {
            Ok(()) => {}
            Err(error) if origin == Origin::Argument => return Err(error),
            Err(problem) => {
                if name == "store" {
                    let location = &mut resolved.settings.location;
                    (location.server, location.misnamed) = (None, Some(problem.clone()));
                }
                broken_guards.extend(GUARDS.contains(&name.as_str()).then_some(name));
                resolved.problems.push(problem);
            }
        }
    }
    resolved.is_unsafe |= !broken_guards.is_empty();
    resolved.settings.disabled |= resolved.is_unsafe;
    Ok(resolved)
}

impl Resolved {
    fn apply(&mut self, name: &str, value: Value, origin: &Origin) -> Result<()> {
        let written = |name: &str| match origin {
            Origin::Variable(_) => format!("{PREFIX}{}", name.to_uppercase()),
            _ => name.to_owned(),
        };
        let (place, base) = match origin {
            Origin::File(path, _) => {
                (format!("{origin}: "), path.parent().unwrap_or(path).to_owned())
            }
            _ => (String::new(), self.settings.location.cwd.clone()),
        };
        let Some(Setting { name, expected, is_secret, apply, .. }) =
            SETTINGS.iter().find(|it| it.name == name)
        else {
            let near = written(
                nearest(name, SETTINGS.iter().map(|setting| setting.name)).unwrap_or_default(),
            );
            return Err(Error::Usage(format!(
                "{place}unknown setting {:?}. The nearest is {near:?}",
                written(name)
            )));
        };
        if apply(&mut self.settings, &Given { value: &value, base: &base }).is_none() {
            let instead = if *is_secret { String::new() } else { format!(", not {value}") };
            return Err(Error::Usage(format!(
                "{place}{} must be {expected}{instead}",
                written(name)
            )));
        }
        self.values.insert(name, (value, origin.clone()));
        Ok(())
    }
}

fn in_variables() -> Vec<Entry> {
    let entry = |(variable, value): (std::ffi::OsString, std::ffi::OsString)| {
        let variable = variable.into_string().ok()?;
        let name = variable.strip_prefix(PREFIX)?.to_lowercase();
        let is_setting = !value.is_empty() && !OTHER_VARIABLES.contains(&name.as_str());
        is_setting.then(|| (name, value.to_string_lossy().into(), Origin::Variable(variable)))
    };
    let mut entries: Vec<_> = std::env::vars_os().filter_map(entry).collect();
    // Backwards, so that `key` comes after `key_file`, and wins.
    entries.sort_by(|a, b| b.0.cmp(&a.0));
    entries
}

fn in_file(path: &Path) -> Result<Vec<Entry>> {
    let text = String::from_utf8_lossy(&text::read(path, MAX_FILE_BYTES)?).into_owned();
    let at = |offset: usize| {
        Origin::File(path.into(), 1 + text.bytes().take(offset).filter(|&b| b == b'\n').count())
    };
    let table: BTreeMap<toml::Spanned<String>, Value> = toml::from_str(&text).map_err(|error| {
        Error::Usage(format!(
            "{}: {}",
            at(error.span().map_or(0, |span| span.start)),
            error.message()
        ))
    })?;
    let entries = table
        .into_iter()
        .rev()
        .map(|(name, value)| (name.get_ref().clone(), value, at(name.span().start)));
    let (version, entries): (Vec<_>, _) = entries.partition(|(name, ..)| name == "version");
    match version.first() {
        Some((_, found, origin)) if *found != FORMAT => Err(Error::Usage(format!(
            "{origin}: this file has version {found}, and this wakeline reads only {FORMAT}. Upgrade wakeline"
        ))),
        _ => Ok(entries),
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Default => f.write_str("default"),
            Self::Profile(name) => write!(f, "profile {name}"),
            Self::File(path, line) => write!(f, "{}:{line}", path.display()),
            Self::Variable(name) => f.write_str(name),
            Self::Argument => f.write_str("argument"),
        }
    }
}
