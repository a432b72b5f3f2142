//! A recording: one run as JSON Lines, with a line for the run and one for each step.

mod history;
mod line;
mod marks;
mod renewal;

use std::io::{self, Write};
use std::path::Path;

use serde::Deserialize;

use super::text;
use crate::model::{Payload, Run, RunId, RunSummary, Step, Totals};
use crate::{Error, Result};
use history::History;
use line::Line;

const FORMAT: u64 = 1;
const MAX_FILE_BYTES: u64 = 1 << 30;
/// With every request written out in full.
const MAX_EXPANDED_BYTES: usize = 2 << 30;

/// Whether users mean a file by `name`, and not a run in the store.
pub fn is_named_by(name: &str) -> bool {
    name.contains(['/', '\\', '.']) || name != "latest" && Path::new(name).is_file()
}

pub fn write(run: &Run, out: &mut impl Write) -> io::Result<()> {
    let mut put = |line: &Line| {
        serde_json::to_writer(&mut *out, line)?;
        out.write_all(b"\n")
    };
    put(&Line {
        wakeline: Some(FORMAT),
        id: Some(run.summary.id.to_string()),
        steps: Some(run.steps.len()),
        complete: Some(run.summary.complete),
        ..Line::of(&run.summary.root, &run.summary.root.input.bytes)
    })?;
    let mut history = History::default();
    run.steps.iter().enumerate().try_for_each(|(index, step)| {
        let (input, continues) = history.shorten(index, step);
        put(&Line { index: Some(index), continues, ..Line::of(step, &input) })
    })
}

/// Replaces the file at once. The lines of steps that did not change stay as they are.
pub fn save(mut run: Run, path: &Path) -> Result<()> {
    if let Ok(old) = read(path) {
        renewal::keep_unchanged(&mut run, old);
    }
    let mut draft = path.as_os_str().to_owned();
    draft.push(format!(".{}", &RunId(crate::model::random()).to_string()[..8]));
    let attempt = || {
        path.parent().map(std::fs::create_dir_all).transpose()?;
        let mut out = io::BufWriter::new(std::fs::File::create_new(&draft)?);
        write(&run, &mut out)?;
        out.flush()?;
        drop(out);
        std::fs::rename(&draft, path)
    };
    attempt()
        .inspect_err(|_| drop(std::fs::remove_file(&draft)))
        .map_err(Error::file("write", path))
}

pub fn read(path: &Path) -> Result<Run> {
    if !path.exists() {
        let advice = "Make one with `record`, or with `wakeline export`".into();
        return Err(Error::NoRecording { path: path.into(), advice });
    }
    let text = text::read(path, MAX_FILE_BYTES)?;
    let at = |line: usize| move |why: String| Error::BadRecording { path: path.into(), line, why };
    let mut lines = (1..)
        .zip(text.split(|&byte| byte == b'\n'))
        .filter(|(_, line)| !line.trim_ascii().is_empty());
    let (mut last, first) = lines.next().ok_or_else(|| at(1)("it is empty".into()))?;

    #[derive(Deserialize)]
    struct Version {
        wakeline: Option<u64>,
    }
    match parse::<Version>(first).map_err(at(last))?.wakeline {
        Some(FORMAT) => {}
        Some(found @ FORMAT..) => {
            return Err(Error::NewerRecording { path: path.into(), found, supported: FORMAT });
        }
        _ => return Err(at(last)(format!(r#"its first line lacks "wakeline": {FORMAT}"#))),
    }
    let (mut summary, count) = head(first).map_err(at(last))?;
    let (mut steps, mut bytes) = (Vec::new(), 0);
    for (number, line) in lines {
        let step = step(line, &steps).map_err(at(number))?;
        (last, bytes) = (number, bytes + step.input.bytes.len());
        if bytes > MAX_EXPANDED_BYTES || step.input.bytes.len() > 2 * Payload::MAX_BYTES {
            return Err(at(number)("its requests are too large when written out".into()));
        }
        step.call.iter().for_each(|call| summary.totals.add_call(call));
        steps.push(step);
    }
    if steps.len() != count {
        return Err(at(last)(format!(
            "it ends after {} steps, and its first line says {count}",
            steps.len()
        )));
    }
    summary.totals.steps = count as u64;
    Ok(Run { summary, steps })
}

fn head(line: &[u8]) -> std::result::Result<(RunSummary, usize), String> {
    let line: Line = parse(line)?;
    let id = line.id.as_deref().and_then(RunId::range).ok_or("the run has no valid id")?.0;
    let count = line.steps.ok_or("the number of steps is missing")?;
    let complete = line.complete.unwrap_or(true);
    let root = line.into_step(&[])?;
    Ok((RunSummary { id, root, complete, totals: Totals::default(), process: None }, count))
}

fn step(line: &[u8], earlier: &[Step]) -> std::result::Result<Step, String> {
    let line: Line = parse(line)?;
    if line.index != Some(earlier.len()) {
        return Err(format!("the step with index {} belongs here", earlier.len()));
    }
    line.into_step(earlier)
}

fn parse<'a, T: Deserialize<'a>>(line: &'a [u8]) -> std::result::Result<T, String> {
    serde_json::from_slice(line)
        .map_err(|error| error.to_string().replace(" at line 1 column", " at column"))
}
