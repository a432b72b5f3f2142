//! Decides which steps outside any run share one. Each gets its own, except a retry, which joins
//! the attempt before it; an exchange with a key, as the proxy gives; and with `split`, a step that
//! goes on with a conversation or a burst.

use std::time::Duration;

use super::message;
use super::recent::Recent;
use crate::model::{Kind, RunId, Timestamp};

/// The SDKs wait at most a minute before they try again.
const RETRY_WINDOW: Duration = Duration::from_secs(90);

#[derive(Default)]
pub struct Grouping {
    /// For the run id that a step was given as it began, the run that it joined instead.
    homes: Recent<RunId, RunId>,
    groups: Recent<RunId, Group>,
    failed: Recent<blake3::Hash, RunId>,
    keyed: Recent<String, RunId>,
    has_failures: bool,
    latest: Option<RunId>,
}

#[derive(Clone, Copy)]
struct Group {
    started: Timestamp,
    active: Timestamp,
    has_conversation: bool,
}

/// A step outside any run.
pub struct Stray<'a> {
    pub run: RunId,
    pub kind: Kind,
    pub at: Timestamp,
    /// For a call that takes part in a conversation.
    pub request: Option<&'a [u8]>,
    pub predecessor: Option<RunId>,
    pub group: Option<message::Group>,
}

impl Grouping {
    pub fn home(&self, run: RunId) -> RunId {
        self.homes.get(&run).copied().unwrap_or(run)
    }

    /// The run for `stray`, which is its own or an earlier one, and when that began.
    pub fn place(&mut self, stray: &Stray, split: Option<Duration>) -> (RunId, Timestamp) {
        let retried = stray
            .request
            .filter(|_| self.has_failures)
            .and_then(|request| self.failed.remove(&blake3::hash(request)));
        let within = |run: Option<RunId>, window: Duration| {
            let group = *self.groups.get(&run?)?;
            (stray.at <= group.active.plus(window)).then_some((run?, group))
        };
        let by_key = stray
            .group
            .as_ref()
            .map(|group| within(self.keyed.get(&group.key).copied(), group.idle));
        let joined = by_key.unwrap_or_else(|| {
            within(retried, RETRY_WINDOW).or_else(|| {
                let burst = within(self.latest, split?);
                match stray.request {
                    Some(_) => within(stray.predecessor, split?)
                        .or(burst.filter(|(_, group)| !group.has_conversation)),
                    None => burst.filter(|_| stray.kind != Kind::Agent),
                }
            })
        });
        let own = Group {
            started: stray.at,
            active: stray.at,
            has_conversation: stray.kind == Kind::Agent,
        };
        let (run, mut group) = joined.unwrap_or((stray.run, own));
        (group.active, group.has_conversation) =
            (stray.at, group.has_conversation || stray.request.is_some());
        if let Some(group) = &stray.group {
            self.keyed.insert(group.key.clone(), run);
        }
        if split.is_some() || stray.group.is_some() || stray.request.is_some() {
            self.groups.insert(run, group);
        }
        if run != stray.run {
            self.homes.insert(stray.run, run);
        }
        self.latest = Some(run);
        (run, group.started)
    }

    /// `failed` is the request of a model call that did.
    pub fn note_end(&mut self, run: RunId, at: Timestamp, failed: Option<&[u8]>) {
        if let Some(group) = self.groups.get_mut(&run) {
            (group.active, self.latest) = (at, Some(run));
        }
        if let Some(request) = failed {
            self.failed.insert(blake3::hash(request), run);
            self.has_failures = true;
        }
    }
}
