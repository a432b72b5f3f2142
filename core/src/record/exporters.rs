//! The exporters of this process: those in the settings, and the user's own function.

use std::sync::Arc;
use std::time::Instant;

use super::recorder::{Recorder, lock};
use crate::export::{self, Outbox};
use crate::settings::Exports;

#[derive(Default)]
pub struct Exporters {
    settings: Exports,
    built_in: Vec<Arc<Outbox>>,
    function: Option<Arc<Outbox>>,
}

impl Exporters {
    /// Starts and stops exporters to agree with `settings`.
    pub fn follow(&mut self, settings: &Exports) {
        if self.settings != *settings {
            self.built_in.iter().for_each(|outbox| outbox.close());
            let start = |target| export::start(target, settings, warn);
            self.built_in = settings.targets.iter().cloned().map(start).collect();
            self.settings = settings.clone();
        }
    }

    pub fn all(&self) -> Vec<Arc<Outbox>> {
        self.built_in.iter().chain(&self.function).cloned().collect()
    }
}

/// The buffer that the user's function pulls from. It takes the place of any before it.
pub fn subscribe() -> Arc<Outbox> {
    let outbox = Outbox::new("function".into(), export::Form::Line, warn);
    let earlier = lock(&Recorder::get().exporters).function.replace(outbox.clone());
    earlier.iter().for_each(|earlier| earlier.close());
    outbox
}

pub fn unsubscribe() {
    let earlier =
        Recorder::started().and_then(|recorder| lock(&recorder.exporters).function.take());
    earlier.iter().for_each(|earlier| earlier.close());
}

/// Whether every exporter delivered what it holds by `deadline`.
pub fn drain(recorder: &Recorder, deadline: Option<Instant>) -> bool {
    let all = lock(&recorder.exporters).all();
    all.iter().filter(|outbox| !outbox.drain(deadline)).count() == 0
}

fn warn(text: String) {
    Recorder::get().warn("export", crate::pipeline::redact::for_message(&text));
}
