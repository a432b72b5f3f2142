//! Server-sent events about runs. Whoever carries a feed polls it, so nothing is read unless someone
//! listens.

use std::collections::{HashSet, VecDeque};
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::json;
use wakeline_core::model::RunId;
use wakeline_core::store::{Detail, Filter, Scan, Watch};
use wakeline_core::{Error, Result, contain};

use super::Refusal;
use super::message::to_json;
use super::runs::{Item, Runs};

/// How long to rest between polls.
pub const POLL: Duration = Duration::from_millis(250);
/// Proxies close a silent connection, and only a write shows that a client has vanished.
const HEARTBEAT: Duration = Duration::from_secs(15);
const MAX_RUNS_PER_POLL: usize = 100;

pub struct Feed {
    runs: Arc<Runs>,
    watch: Watch,
    untold: VecDeque<RunId>,
    failure: Option<Error>,
    written: Instant,
}

impl Feed {
    pub(super) fn new(runs: Arc<Runs>) -> Result<Self> {
        let watch = runs.store().watch()?;
        Ok(Self { runs, watch, untold: VecDeque::new(), failure: None, written: Instant::now() })
    }

    /// What to send now, which is mostly nothing. It reads the store.
    pub fn poll(&mut self) -> String {
        let mut text = String::new();
        let failure = contain(|| self.tell(&mut text)).err();
        // A store that cannot be read may recover, so the feed says so once and goes on.
        if let Some(error) = failure.clone().filter(|_| failure != self.failure) {
            text +=
                &format!("event: error\ndata: {}\n\n", json!({ "error": Refusal::from(error) }));
        }
        self.failure = failure;
        if text.is_empty() && self.written.elapsed() > HEARTBEAT {
            text += ":\n\n";
        }
        if !text.is_empty() {
            self.written = Instant::now();
        }
        text
    }

    fn tell(&mut self, text: &mut String) -> Result<()> {
        let waiting: HashSet<_> = self.untold.iter().copied().collect();
        self.untold.extend((self.watch)()?.runs.into_iter().filter(|id| !waiting.contains(id)));
        let ids: Vec<_> = self.untold.drain(..self.untold.len().min(MAX_RUNS_PER_POLL)).collect();
        if ids.is_empty() {
            return Ok(());
        }
        let scan = Scan { filter: &Filter::default(), among: Some(&ids), detail: Detail::Summary };
        self.runs.store().scan(&scan, &mut |run| {
            *text += &format!("event: run\ndata: {}\n\n", to_json(&Item::new(&run.summary, None)));
            ControlFlow::Continue(())
        })
    }
}
