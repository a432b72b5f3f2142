//! Settings, and where the store is. Arguments win over `WAKELINE_*` variables.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::wire::{Catalog, Price};
use crate::{Error, Result};

const NAMES: &[&str] =
    &["dir", "key", "disabled", "queue_bytes", "on_full", "http", "split", "providers", "prices"];
/// How long a conversation or a burst may rest and still go on in its run.
pub const DEFAULT_IDLE: Duration = Duration::from_secs(60);
const FOLDER: &str = ".wakeline";

#[derive(Clone, PartialEq)]
pub struct Settings {
    pub location: Location,
    pub disabled: bool,
    pub queue_bytes: usize,
    pub on_full: OnFull,
    /// Record HTTP requests that are no model calls, also where no client was wrapped.
    pub http: bool,
    /// Make a run of each conversation or burst, which ends after resting this long.
    pub split: Option<Duration>,
    pub catalog: Catalog,
}

/// Which store, and how to open it.
#[derive(Clone, PartialEq)]
pub struct Location {
    /// The store's folder, if the user named it.
    pub dir: Option<PathBuf>,
    pub key: Option<String>,
    pub cwd: PathBuf,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnFull {
    Drop,
    Block,
}

impl Settings {
    /// The defaults, then the environment, then `arguments`. A bad variable is skipped and
    /// returned, because it must not stop the agent; a bad argument is an error.
    pub fn resolve(arguments: &Map<String, Value>) -> Result<(Self, Vec<Error>)> {
        let cwd = std::env::current_dir().unwrap_or_default();
        let location = Location { dir: None, key: None, cwd };
        let mut settings = Self {
            location,
            disabled: false,
            queue_bytes: 64 << 20,
            on_full: OnFull::Drop,
            http: false,
            split: None,
            catalog: Catalog::default(),
        };
        let mut problems = Vec::new();
        for name in NAMES {
            let variable = format!("WAKELINE_{}", name.to_uppercase());
            if let Some(value) = std::env::var_os(&variable).filter(|value| !value.is_empty()) {
                let value = Value::from(value.to_string_lossy());
                problems.extend(settings.set(name, &variable, &value).err());
            }
        }
        for (name, value) in arguments.iter().filter(|(_, value)| !value.is_null()) {
            settings.set(name, name, value)?;
        }
        Ok((settings, problems))
    }

    fn set(&mut self, name: &str, written: &str, value: &Value) -> Result<()> {
        let expected = |what: &str| Error::Usage(format!("{written} must be {what}, not {value}"));
        let text = value.as_str().filter(|text| !text.is_empty());
        match name {
            "dir" => {
                self.location.dir =
                    Some(self.location.cwd.join(text.ok_or_else(|| expected("a path"))?))
            }
            "key" => {
                let refusal =
                    || Error::Usage(format!("{written} must be a string that is not empty"));
                self.location.key = Some(text.ok_or_else(refusal)?.to_owned());
            }
            "disabled" => self.disabled = switch(value).ok_or_else(|| expected("true or false"))?,
            "http" => self.http = switch(value).ok_or_else(|| expected("true or false"))?,
            "split" => {
                let seconds = value.as_f64().or_else(|| text?.trim().parse().ok());
                let idle = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
                let on = || switch(value).map(|on| on.then_some(DEFAULT_IDLE));
                let split = idle.map(|idle| (!idle.is_zero()).then_some(idle)).or_else(on);
                self.split = split.ok_or_else(|| expected("true, false or a number of seconds"))?;
            }
            "providers" => {
                let is_valid = |(name, base): (&String, &String)| {
                    name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
                        && (base.starts_with("http://") || base.starts_with("https://"))
                };
                // The value is left out of the message, since a URL can hold a password.
                let refusal = || {
                    Error::Usage(format!(
                        r#"{written} must give base URLs by name, as in {{"acme": "https://llm.acme.example"}}"#
                    ))
                };
                self.catalog.providers =
                    table(value).filter(|table| table.iter().all(is_valid)).ok_or_else(refusal)?;
            }
            "prices" => {
                let prices = table(value).filter(|table| table.values().all(Price::is_valid));
                self.catalog.prices = prices.ok_or_else(|| expected(r#"dollars per million tokens by model, as in {"my-model": {"input": 0.5, "output": 1.5}}"#))?;
            }
            "queue_bytes" => {
                let bytes =
                    value.as_u64().or_else(|| text?.trim().parse().ok()).filter(|&bytes| bytes > 0);
                self.queue_bytes =
                    bytes.ok_or_else(|| expected("a number of bytes above 0"))? as usize;
            }
            "on_full" => {
                self.on_full = match text {
                    Some("drop") => OnFull::Drop,
                    Some("block") => OnFull::Block,
                    _ => return Err(expected("\"drop\" or \"block\"")),
                }
            }
            _ => {
                return Err(Error::Usage(format!(
                    "unknown setting {name:?}. The settings are: {}",
                    NAMES.join(", ")
                )));
            }
        }
        Ok(())
    }
}

/// An object, or in a variable its JSON.
fn table<T: DeserializeOwned>(value: &Value) -> Option<BTreeMap<String, T>> {
    value.as_str().map_or_else(|| serde_json::from_value(value.clone()), serde_json::from_str).ok()
}

fn switch(value: &Value) -> Option<bool> {
    let word = value.as_str().map_or_else(|| value.to_string(), |text| text.trim().to_lowercase());
    match word.as_str() {
        "1" | "true" | "yes" | "on" => Some(true),
        "0" | "false" | "no" | "off" => Some(false),
        _ => None,
    }
}

impl Location {
    /// The named folder; otherwise the nearest `.wakeline` at or above the working folder;
    /// otherwise where a new one belongs, at the root of the repository or else the package.
    pub fn folder(&self) -> PathBuf {
        let nearest = |names: &[&str]| {
            self.cwd
                .ancestors()
                .find(|folder: &&Path| names.iter().any(|name| folder.join(name).exists()))
        };
        self.dir.clone().unwrap_or_else(|| {
            let root = nearest(&[FOLDER]).or_else(|| nearest(&[".git"]));
            let root =
                root.or_else(|| nearest(&["wakeline.toml", "pyproject.toml", "package.json"]));
            root.unwrap_or(&self.cwd).join(FOLDER)
        })
    }
}
