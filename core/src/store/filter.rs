//! Which runs to list.

use serde_json::{Map, Value};

use crate::model::{Label, RunId, Status, Timestamp};
use crate::{Error, Result};

/// A run must meet every condition.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    pub id: Option<RunId>,
    pub status: Option<Status>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    /// Listed after the run with this start and id, so that new runs shift no page.
    pub after: Option<(Timestamp, RunId)>,
    pub labels: Vec<(Label, String)>,
    pub limit: Option<u64>,
}

const LABELS: &[(&str, Label)] = &[
    ("name", Label::Name),
    ("session", Label::Session),
    ("user", Label::User),
    ("request_id", Label::RequestId),
    ("tag", Label::Tag),
    ("model", Label::Model),
];

impl Filter {
    /// The tag of a run that only holds the results of `check`, `scan` or `test`.
    pub const RESULTS: &str = "wakeline:results";

    /// Such runs are listed only by their id or their tag. Pruning takes them like any other.
    pub fn hides_results(&self) -> bool {
        let is_asked =
            |(label, value): &(Label, String)| *label == Label::Tag && value == Self::RESULTS;
        self.id.is_none() && !self.labels.iter().any(is_asked)
    }

    pub fn latest_start(&self) -> Timestamp {
        let bounds = self.until.into_iter().chain(self.after.map(|(started, _)| started));
        bounds.min().unwrap_or(Timestamp(i64::MAX))
    }

    /// Reads the options of `Store.runs` or the flags of `list`. A null is an option not given.
    pub fn from_options(options: &Map<String, Value>) -> Result<Self> {
        let mut filter = Self::default();
        for (name, value) in options.iter().filter(|(_, value)| !value.is_null()) {
            let expected = |what: &str| Error::Usage(format!("{name} must be {what}, not {value}"));
            let text = || value.as_str().ok_or_else(|| expected("a string"));
            match name.as_str() {
                "status" => filter.status = Some(text()?.parse()?),
                "since" => filter.since = Some(Timestamp::parse(text()?)?),
                "until" => filter.until = Some(Timestamp::parse(text()?)?),
                "limit" => {
                    filter.limit =
                        Some(value.as_u64().ok_or_else(|| expected("a whole number from 0"))?)
                }
                _ => {
                    let (_, label) = LABELS.iter().find(|(known, _)| known == name).ok_or_else(|| {
                        let labels: Vec<_> = LABELS.iter().map(|(name, _)| *name).collect();
                        Error::Usage(format!("unknown filter {name:?}. The filters are: status, since, until, limit, {}", labels.join(", ")))
                    })?;
                    filter
                        .labels
                        .push((*label, text().map_or_else(|_| value.to_string(), str::to_owned)));
                }
            }
        }
        Ok(filter)
    }
}
