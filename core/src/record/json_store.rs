//! A store as the bindings read it: in JSON, and with what this process has just recorded.

use std::path::PathBuf;
use std::time::Duration;

use serde_json::{Map, Value};

use super::lifecycle::{flush, open_store};
use crate::interchange::recording;
use crate::model::Run;
use crate::store::{Filter, Store};
use crate::view::RunView;
use crate::{Error, Result};

/// How long a read waits for this process's own writer.
const CATCH_UP: Duration = Duration::from_secs(2);

pub struct JsonStore(Box<dyn Store>);

impl JsonStore {
    pub fn open(dir: Option<PathBuf>, key: Option<String>) -> Result<Self> {
        flush(CATCH_UP);
        open_store(dir, key).map(Self)
    }

    pub fn runs(&self, filter: &Map<String, Value>) -> Result<String> {
        let filter = Filter::from_options(filter)?;
        flush(CATCH_UP);
        json(&self.0.runs(&filter)?.iter().map(RunView::from).collect::<Vec<_>>())
    }

    pub fn get(&self, name: &str) -> Result<String> {
        if recording::is_named_by(name) {
            return run_json(&recording::read(name.as_ref())?);
        }
        flush(CATCH_UP);
        run_json(&self.0.run(name)?)
    }
}

pub fn run_json(run: &Run) -> Result<String> {
    json(&RunView::from(run))
}

fn json(view: &impl serde::Serialize) -> Result<String> {
    serde_json::to_string(view).map_err(|error| Error::Internal(error.to_string()))
}
