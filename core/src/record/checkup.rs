//! Diagnoses each run that ends, for the setting `diagnose`.

use serde_json::json;

use super::warning::say;
use crate::analysis::Examined;
use crate::analysis::diagnosis::{Diagnosis, diagnose};
use crate::fork::Fence;
use crate::model::{Chunk, Fact, Payload, RunId, Slot, Status, StepId};
use crate::settings::{Log, Settings};
use crate::store;
use crate::text::harmless;

pub fn ended(chunks: &[Chunk]) -> impl Iterator<Item = RunId> {
    let ends = |(step, fact): &(StepId, Fact)| {
        *step == StepId::ROOT
            && matches!(fact, Fact::End { status, .. } if *status != Status::Running)
    };
    chunks.iter().filter(move |chunk| chunk.facts.iter().any(ends)).map(|chunk| chunk.run)
}

/// The notes to add to `runs`. They name patterns and steps, and quote nothing.
pub fn notes(runs: Vec<RunId>, settings: &Settings) -> Vec<Chunk> {
    let Ok(store) = store::open(&settings.location) else { return Vec::new() };
    let chunk = |id: RunId| {
        let run = store.run(&id.to_string()).ok()?;
        let _fence = Fence::enter();
        let diagnosis = diagnose(&Examined::lean(&run));
        if settings.log != Log::Off {
            report(&diagnosis);
        }
        let Diagnosis { health, ending, .. } = diagnosis;
        let findings =
            diagnosis.significant().map(|it| json!({ "pattern": it.pattern, "step": it.step }));
        let findings: Vec<_> = findings.collect();
        let notes = json!({
            "tags": [format!("health:{}", health.word())],
            "metadata": { "diagnosis": { "health": health, "ending": ending, "findings": findings } },
        });
        let facts = vec![(StepId::ROOT, Fact::Value(Slot::Notes, Payload::of(&notes)))];
        Some(Chunk { run: id, facts, labels: Vec::new() })
    };
    runs.into_iter().filter_map(chunk).collect()
}

fn report(diagnosis: &Diagnosis) {
    if let Some(top) = diagnosis.significant().next() {
        let (id, health) = (&diagnosis.run[..8], diagnosis.health.word());
        let place = top.step.map(|step| format!(" at step {step}")).unwrap_or_default();
        say(harmless(&format!(
            "run {id} is {health}: {}{place}. See `wakeline why {id}`",
            top.pattern
        )));
    }
}
