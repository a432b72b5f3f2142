//! Settings. Arguments win over `WAKELINE_*` variables, those over `wakeline.toml`, and that over
//! the profile.

mod catalogue;
mod given;
mod layers;
mod location;
pub mod otel;
mod server;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use crate::wire::Catalog;
pub use catalogue::{SETTINGS, Setting};
pub use given::{age, size};
pub use layers::{Origin, Resolved, resolve};
pub use location::{FILE, Location};
pub(crate) use server::Route;
pub use server::Server;

#[derive(Clone, Default, PartialEq)]
pub struct Settings {
    pub location: Location,
    pub disabled: bool,
    /// False if runs go to the exporters alone.
    pub stores: bool,
    pub queue_bytes: usize,
    pub on_full: OnFull,
    pub max_steps: u64,
    pub log: Log,
    /// Record HTTP requests that are no model calls, also where no client was wrapped.
    pub http: bool,
    /// Make a run of each conversation or burst, which ends after resting this long.
    pub split: Option<Duration>,
    pub catalog: Catalog,
    pub privacy: Privacy,
    pub sampling: Sampling,
    pub retention: Retention,
    pub exports: Exports,
    /// Each run is diagnosed as it ends.
    pub diagnoses: bool,
    /// The file of the project's rules, if the user named it.
    pub rules: Option<PathBuf>,
    pub judge: crate::judge::Model,
}

impl Settings {
    /// The named file; otherwise the nearest one; otherwise where a new one belongs.
    pub fn rules_file(&self) -> PathBuf {
        let (name, location) = (crate::gate::remedy::FILE, &self.location);
        let beside = || location.nearest(&[name]).unwrap_or_else(|| location.project()).join(name);
        self.rules.clone().unwrap_or_else(beside)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum OnFull {
    #[default]
    Drop,
    Block,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd)]
pub enum Log {
    Off,
    #[default]
    Warnings,
    /// Also a line for each run that ends.
    Runs,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Privacy {
    /// Keep names, timing, usage and keyed hashes, and no content.
    pub structure_only: bool,
    /// Mask e-mail addresses, phone numbers and the like.
    pub personal: bool,
    pub keys: Vec<String>,
    /// Valid regular expressions.
    pub patterns: Vec<String>,
    /// What stays unmasked: names of keys or rules, exact values, and `/patterns/` of values.
    pub exceptions: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Sampling {
    pub rate: f64,
    pub only_failed: bool,
    /// The most memory for runs that are held in case they fail.
    pub held_bytes: usize,
}

/// What writers prune by themselves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Retention {
    pub max_age: Option<Duration>,
    pub max_bytes: Option<u64>,
}

#[derive(Clone, Default, PartialEq, Eq)]
pub struct Exports {
    pub targets: Vec<Target>,
    pub headers: BTreeMap<String, String>,
    /// Spans carry messages, inputs, outputs and metadata.
    pub otlp_content: bool,
}

#[derive(Clone, PartialEq, Eq)]
pub enum Target {
    Stderr,
    File(PathBuf),
    Http(String),
    Otlp(Box<otel::Collector>),
}
