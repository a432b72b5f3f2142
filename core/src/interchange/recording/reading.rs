//! Puts a run together from a recording's lines, one at a time.

use std::path::Path;

use serde::Deserialize;

use super::line::{Line, Stored};
use super::{FORMAT, MAX_EXPANDED_BYTES, text_of};
use crate::Error;
use crate::model::{Payload, Run, RunId, RunSummary, Totals};

pub struct Reading {
    run: Run,
    count: usize,
    bytes: usize,
    stored: Option<(Stored, Box<blake3::Hasher>)>,
}

pub struct Recorded {
    pub run: Run,
    pub follows: Option<String>,
    /// It is just as a store wrote it out.
    pub is_unedited: bool,
}

impl Reading {
    /// `path` and `number` say where `line` is.
    pub fn begin(path: &Path, number: usize, line: &[u8]) -> crate::Result<Self> {
        #[derive(Deserialize)]
        struct Version {
            wakeline: Option<u64>,
        }
        let damaged = |why| Error::BadRecording { path: path.into(), line: number, why };
        match parse::<Version>(line).map_err(damaged)?.wakeline {
            Some(FORMAT) => Self::of_head(line).map_err(damaged),
            Some(found @ FORMAT..) => {
                Err(Error::NewerRecording { path: path.into(), found, supported: FORMAT })
            }
            _ => Err(damaged(format!(r#"its first line lacks "wakeline": {FORMAT}"#))),
        }
    }

    fn of_head(line: &[u8]) -> Result<Self, String> {
        let mut line: Line = parse(line)?;
        let id = line.id.as_deref().and_then(RunId::range).ok_or("the run has no valid id")?.0;
        let count = line.steps.ok_or("the number of steps is missing")?;
        let complete = line.complete.unwrap_or(true);
        let mut stored = line.stored.take().map(|it| (it, Box::new(blake3::Hasher::new())));
        stored.iter_mut().for_each(|(_, digest)| _ = digest.update(&text_of(&line)));
        let root = line.into_step(&[])?;
        let summary = RunSummary { id, root, complete, totals: Totals::default(), process: None };
        Ok(Self { run: Run { summary, steps: Vec::new() }, count, bytes: 0, stored })
    }

    pub fn add(&mut self, text: &[u8]) -> Result<(), String> {
        let (line, Run { summary, steps }): (Line, _) = (parse(text)?, &mut self.run);
        if line.index != Some(steps.len()) {
            return Err(format!("the step with index {} belongs here", steps.len()));
        }
        let step = line.into_step(steps)?;
        self.bytes += step.input.bytes.len();
        if self.bytes > MAX_EXPANDED_BYTES || step.input.bytes.len() > 2 * Payload::MAX_BYTES {
            return Err("its requests are too large when written out".into());
        }
        self.stored.iter_mut().for_each(|(_, digest)| _ = digest.update(text.trim_ascii()));
        step.call.iter().for_each(|call| summary.totals.add_call(call));
        steps.push(step);
        Ok(())
    }

    pub fn is_whole(&self) -> bool {
        self.run.steps.len() == self.count
    }

    pub fn finish(self) -> Result<Recorded, String> {
        let Self { mut run, count, stored, .. } = self;
        if run.steps.len() != count {
            let found = run.steps.len();
            return Err(format!("it ends after {found} steps, and its first line says {count}"));
        }
        run.summary.totals.steps = count as u64;
        let Some((Stored { process, follows, digest }, found)) = stored else {
            return Ok(Recorded { run, follows: None, is_unedited: false });
        };
        run.summary.process = process;
        Ok(Recorded { run, follows, is_unedited: found.finalize().to_string() == digest })
    }
}

fn parse<'a, T: Deserialize<'a>>(line: &'a [u8]) -> Result<T, String> {
    serde_json::from_slice(line)
        .map_err(|error| error.to_string().replace(" at line 1 column", " at column"))
}
