//! A person's opinion of a run, which becomes an event at its end.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::lifecycle::{EXIT_WAIT, current_settings, flush};
use super::message::{Begin, Ending, Message, News, Role, Site, Subject};
use super::recorder::Recorder;
use crate::analysis::FEEDBACK;
use crate::model::{Capture, Kind, Payload, Run, Source, Status, StepId, Timestamp};
use crate::text::counted;
use crate::{Error, Result};

#[serde_with::skip_serializing_none]
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Feedback {
    /// From 0, which is bad, to 1.
    pub score: f64,
    pub comment: Option<String>,
    pub step: Option<usize>,
}

impl Feedback {
    /// Returns once it is stored.
    pub fn attach(&self, run: &Run) -> Result<()> {
        let settings = current_settings();
        let mistake = match self.step {
            _ if !(0.0..=1.0).contains(&self.score) => {
                Some("a score is from 0 (bad) to 1 (good)".into())
            }
            Some(step) if step >= run.steps.len() => Some(format!(
                "there is no step {step}: the run has {}",
                counted(run.steps.len(), "step")
            )),
            _ if settings.disabled => {
                Some("feedback cannot be stored while recording is disabled".into())
            }
            _ => None,
        };
        mistake.map_or(Ok(()), |why| Err(Error::Usage(why)))?;
        // At the run's end, so that it stretches no timeline and moves no step's index.
        let root = &run.summary.root;
        let end = root
            .micros
            .map_or_else(Timestamp::now, |it| root.started.plus(Duration::from_micros(it)));
        let last = run.steps.iter().map(|step| step.started).fold(end, Timestamp::max);
        let begin = Begin {
            role: Role::Child(StepId::ROOT),
            what: Subject::Site(Arc::new(Site::new(Kind::Event, FEEDBACK))),
            source: Source::Live,
            keep: Some(true),
            started: last.plus(Duration::from_micros(1)),
            input: Capture::Ready(Payload::of(self)),
            notes: None,
        };
        let recorder = Recorder::get();
        let (step, clock) = (recorder.next_step(), Instant::now());
        recorder.counts.accepted.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
        for news in [News::Begin(begin), News::End(Ending::new(Status::Ok))] {
            recorder.queue.force(Message { run: run.summary.id, step, clock, news });
        }
        let why = "the feedback could not be stored".into();
        flush(EXIT_WAIT).then_some(()).ok_or(Error::Io { dir: settings.location.folder(), why })
    }
}
