//! The flags that choose runs.

use clap::Args;
use serde_json::{Map, Value};
use wakeline_core::store::{Filter, Label};

#[derive(Args)]
#[command(next_help_heading = "Which runs")]
pub struct Filters {
    /// running, ok, error, cancelled, paused or interrupted. For health, see `why --all`
    #[arg(long)]
    status: Option<String>,
    /// Started since then: an age such as 1h or 7d, or a date
    #[arg(long, value_name = "TIME")]
    since: Option<String>,
    /// Started until then
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// With this name
    #[arg(long)]
    name: Option<String>,
    /// With this tag; repeat it for runs that have several
    #[arg(long)]
    tag: Vec<String>,
    /// That called this model
    #[arg(long)]
    model: Option<String>,
    /// Of this session
    #[arg(long)]
    session: Option<String>,
    /// Of this user
    #[arg(long)]
    user: Option<String>,
    /// With this request id
    #[arg(long, value_name = "ID")]
    request_id: Option<String>,
}

impl Filters {
    pub fn filter(&self) -> wakeline_core::Result<Filter> {
        let mut filter = Filter::from_options(&self.options())?;
        filter.labels.extend(self.tag.iter().map(|tag| (Label::Tag, tag.clone())));
        Ok(filter)
    }

    pub fn is_empty(&self) -> bool {
        self.tag.is_empty() && self.options().is_empty()
    }

    /// What to say when they leave no run in the store at `place`.
    pub fn no_runs(&self, place: &str) -> String {
        match self.is_empty() {
            true => format!("No runs yet in {place}"),
            false => format!("No run matches in {place}"),
        }
    }

    fn options(&self) -> Map<String, Value> {
        let options = [
            ("status", &self.status),
            ("since", &self.since),
            ("until", &self.until),
            ("name", &self.name),
            ("model", &self.model),
            ("session", &self.session),
            ("user", &self.user),
            ("request_id", &self.request_id),
        ];
        options
            .into_iter()
            .filter_map(|(name, value)| Some((name.into(), value.clone()?.into())))
            .collect()
    }
}
