//! What a trial is to do, from the options that a package or a command gives.

use std::path::PathBuf;
use std::sync::Arc;

use serde::Deserialize;
use serde_json::{Map, Value};

use super::lifecycle::{self, flush};
use super::lookup::find_program;
use super::resume::{Claim, Resume};
use super::test_files::{Plan, Test};
use crate::analysis::policy::Policy;
use crate::gate::{Options, Original, remedy};
use crate::interchange::recording;
use crate::{Error, Result};

use super::trial::CATCH_UP;

#[derive(Clone, Default)]
pub struct Setup {
    pub name: Option<String>,
    pub record: Option<PathBuf>,
    pub original: Option<Original>,
    pub rules: Options,
    /// Enforced at the gate, and judged again at the end. Its mocks serve unless `rules` has some.
    pub policy: Option<Policy>,
    /// Leaves steps outside any run to get their own, as the proxy's do.
    pub is_runless: bool,
    /// Begins a run even inside another trial's.
    pub is_fresh: bool,
    /// For a resume.
    pub claim: Option<Arc<Claim>>,
}

impl Setup {
    /// Reads the options that the packages give.
    pub fn parse(mut options: Map<String, Value>) -> Result<Self> {
        #[derive(Deserialize)]
        struct Subject {
            name: Option<String>,
            record: Option<PathBuf>,
            replay: Option<String>,
            test: Option<Test>,
            fresh: Option<bool>,
        }
        let usage = |error: serde_json::Error| Error::Usage(error.to_string());
        options.retain(|_, value| !value.is_null());
        if let Some(resume) = options.remove("resume") {
            return Resume::deserialize(resume).map_err(usage)?.setup(&mut |_| false);
        }
        let policy = options.remove("policy").map(Policy::try_from).transpose()?;
        let own =
            ["name", "record", "replay", "test", "fresh"].map(|key| options.remove_entry(key));
        let Subject { name, mut record, mut replay, test, fresh } =
            Subject::deserialize(Value::from_iter(own.into_iter().flatten())).map_err(usage)?;
        let is_runless = record.is_none()
            && replay.is_none()
            && test.is_none()
            && options.keys().eq(["offline"]);
        let mut rules = Options::deserialize(Value::from(options)).map_err(usage)?;

        let mut again = "record again".to_owned();
        if let Some(test) = &test {
            again = format!("record again: {}", test.command("record"));
            match test.plan()? {
                Plan::Replay(path) => replay = Some(path.to_string_lossy().into_owned()),
                Plan::Record(path) => (record, rules) = (Some(path), Options::default()),
                Plan::Live => rules = Options::default(),
            }
        }
        let advice = format!("If the change is intended, {again}");
        let original = replay.map(|name| Self::original(&name, advice)).transpose()?;
        Ok(Self {
            name: name.or(test.map(|test| test.name)),
            record: record.map(|path| std::path::absolute(&path).unwrap_or(path)),
            original,
            rules,
            policy,
            is_runless,
            is_fresh: fresh.unwrap_or(false),
            claim: None,
        })
    }

    /// The run to replay: a recording, or one in this process's store.
    pub fn original(name: &str, advice: String) -> Result<Original> {
        let run = find_program(name, || {
            flush(CATCH_UP);
            lifecycle::open_store(None, None)
        })?;
        let here = std::env::current_dir().unwrap_or_default();
        let label = match recording::is_named_by(name) {
            true => PathBuf::from(name)
                .strip_prefix(here)
                .map_or(name.into(), |path| path.display().to_string()),
            false => format!("run {}", &run.summary.id.to_string()[..8]),
        };
        let remedies = remedy::read(&lifecycle::current_settings().rules_file())?;
        Ok(Original { remedies, ..Original::new(run, label, advice)? })
    }

    pub(super) fn default_name(&self) -> &str {
        match (&self.original, &self.record, &self.rules.mock) {
            (Some(original), ..) => &original.run.summary.root.name,
            (_, Some(path), _) => {
                path.file_stem().and_then(|stem| stem.to_str()).unwrap_or("record")
            }
            (.., Some(_)) => "mock",
            _ if self.policy.is_some() => "policy",
            _ => "fault",
        }
    }
}
