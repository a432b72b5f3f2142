//! A recording: one run as JSON Lines, with a line for the run and one for each step.

mod history;
mod line;
mod marks;
mod reading;
mod renewal;

use std::collections::HashMap;
use std::io::{self, Write};
use std::path::Path;

use super::{each_run, text};
use crate::model::{Label, Run, RunId};
use crate::store::{Filter, Progress, Store};
use crate::{Error, Result, json};
use history::History;
use line::{Line, Stored};
pub(super) use reading::{Reading, Recorded};

const FORMAT: u64 = 1;
const MAX_FILE_BYTES: u64 = 1 << 30;
/// Of one run, with every request written out in full.
pub(super) const MAX_EXPANDED_BYTES: usize = 2 << 30;

/// Whether users mean a file by `name`, and not a run in the store.
pub fn is_named_by(name: &str) -> bool {
    name.contains(['/', '\\', '.']) || name != "latest" && Path::new(name).is_file()
}

pub fn write(run: &Run, out: &mut impl Write) -> io::Result<()> {
    std::iter::once(head(run)).chain(steps(run)).try_for_each(|line| put(&line, out))
}

/// Writes every run, oldest first, with all that another store needs to hold the same.
pub fn write_all(
    store: &dyn Store,
    out: &mut impl Write,
    progress: Progress,
) -> Result<io::Result<()>> {
    let mut followed = HashMap::new();
    each_run(store, progress, |run| {
        let id = run.summary.id;
        if run.summary.process.is_some() {
            let labels = vec![(Label::Follows, id.to_string())];
            let later = store.runs(&Filter { labels, ..Filter::default() })?;
            followed.extend(later.into_iter().map(|later| (later.id, id.to_string())));
        }
        let (mut head, mut digest) = (head(&run), blake3::Hasher::new());
        let lines: Vec<_> = steps(&run).map(|line| text_of(&line)).collect();
        digest.update(&text_of(&head));
        lines.iter().for_each(|line| _ = digest.update(line));
        let (follows, digest) = (followed.remove(&id), digest.finalize().to_string());
        head.stored = Some(Stored { process: run.summary.process.clone(), follows, digest });
        let mut lines = std::iter::once(text_of(&head)).chain(lines);
        Ok(lines.try_for_each(|line| out.write_all(&line).and_then(|()| out.write_all(b"\n"))))
    })
}

fn head(run: &Run) -> Line {
    Line {
        wakeline: Some(FORMAT),
        id: Some(run.summary.id.to_string()),
        steps: Some(run.steps.len()),
        complete: Some(run.summary.complete),
        ..Line::of(&run.summary.root, &run.summary.root.input.bytes)
    }
}

fn steps(run: &Run) -> impl Iterator<Item = Line> {
    let mut history = History::default();
    run.steps.iter().enumerate().map(move |(index, step)| {
        let (input, continues) = history.shorten(index, step);
        Line { index: Some(index), continues, ..Line::of(step, &input) }
    })
}

fn put(line: &Line, out: &mut impl Write) -> io::Result<()> {
    serde_json::to_writer(&mut *out, line)?;
    out.write_all(b"\n")
}

fn text_of(line: &Line) -> Vec<u8> {
    serde_json::to_vec(line).unwrap_or_default()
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
    let mut reading = Reading::begin(path, last, first)?;
    for (number, line) in lines {
        if reading.is_whole() && json::member(line, "wakeline").is_some() {
            return Err(Error::Usage(format!(
                "{} holds several runs. Add them to a store with `wakeline import`",
                path.display()
            )));
        }
        reading.add(line).map_err(at(number))?;
        last = number;
    }
    Ok(reading.finish().map_err(at(last))?.run)
}
