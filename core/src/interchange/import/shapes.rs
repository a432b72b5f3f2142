//! Tells each record's format by its shape, and hands it to that format's reader.

use std::path::Path;

use serde_json::{Value, json};

use super::gathering::Gathering;
use super::records::{MAX_ENVELOPES, is_envelope};
use super::report::Report;
use super::{transcript, values};
use crate::interchange::recording::Reading;
use crate::{Error, json};

/// Of messages that stand alone in a file, and together are its one conversation.
const MAX_LOOSE_BYTES: usize = 32 << 20;

const UNKNOWN: &str = "it is not a recording, a conversation with messages, OTLP, Jaeger, \
                       LangSmith, Langfuse, a cassette or HAR";

pub struct Reader<'a> {
    path: &'a Path,
    pub report: Report,
    pub gathering: Gathering,
    /// A recording that has more lines to come, with its first line's number.
    recording: Option<(usize, Reading)>,
    /// The first one's line, and their text with commas between.
    messages: Option<(usize, Vec<u8>)>,
}

impl<'a> Reader<'a> {
    pub fn new(path: &'a Path) -> Self {
        let report = Report { file: path.display().to_string(), ..Report::default() };
        Self { path, report, gathering: Gathering::default(), recording: None, messages: None }
    }

    pub fn record(&mut self, line: usize, text: &[u8]) {
        self.gathering.bytes += text.len();
        self.visit(line, text, 0);
    }

    pub fn finish(&mut self) {
        self.end_recording();
        if let Some((line, messages)) = self.messages.take() {
            self.visit(line, &[b"[", &messages[..], b"]"].concat(), 0);
        }
    }

    fn visit(&mut self, line: usize, text: &[u8], depth: usize) {
        if let Err(why) = self.read(line, text, depth) {
            self.report.skip(line, &why);
        }
    }

    fn read(&mut self, line: usize, text: &[u8], depth: usize) -> Result<(), String> {
        if text.starts_with(b"[") {
            let first = json::children(text, 0).next().map(|item| &text[item.value]);
            let has = |key| first.and_then(|first| json::member(first, key)).is_some();
            return match has("role") && !has("messages") {
                true => self.conversation(json!({ "messages": values::parse(text)? })),
                false => self.open(line, text, depth, |_| true),
            };
        }
        let keys: Vec<_> = json::children(text, 0).take(200).map(|it| &text[it.key]).collect();
        let has = |key: &str| keys.contains(&key.as_bytes());
        if has("wakeline") && has("steps") || keys.first() == Some(&&b"wakeline"[..]) {
            self.end_recording();
            let reading = Reading::begin(self.path, line, text).map_err(|error| match error {
                Error::BadRecording { why, .. } => why,
                other => other.to_string(),
            })?;
            self.continue_recording(line, reading);
        } else if has("index") && has("kind") && has("source") {
            let (first, mut reading) = self.recording.take().ok_or("it is a step of no run")?;
            reading
                .add(text)
                .map_err(|why| format!("the run of line {first} is damaged: {why}"))?;
            self.continue_recording(first, reading);
        } else if has("messages") {
            self.conversation(values::parse(text)?)?;
        } else if has("role") {
            values::parse(text)?;
            let (_, messages) = self.messages.get_or_insert((line, Vec::new()));
            if messages.len() + text.len() > MAX_LOOSE_BYTES {
                return Err(format!("its conversation is over {} MiB", MAX_LOOSE_BYTES >> 20));
            }
            messages.extend((!messages.is_empty()).then_some(b','));
            messages.extend_from_slice(text);
            self.report.formats.insert("transcript");
        } else if keys.iter().any(|key| is_envelope(key)) {
            self.open(line, text, depth, is_envelope)?;
        } else {
            return values::parse(text).and(Err(UNKNOWN.into()));
        }
        Ok(())
    }

    /// Reads the items of a list, or the `wanted` members of an object, as records.
    fn open(
        &mut self,
        mut line: usize,
        text: &[u8],
        depth: usize,
        wanted: fn(&[u8]) -> bool,
    ) -> Result<(), String> {
        if depth > MAX_ENVELOPES {
            return values::parse(text).and(Err(UNKNOWN.into()));
        }
        let (mut counted, mut end) = (0, 1);
        for child in json::children(text, 0) {
            end = child.value.end;
            if wanted(&text[child.key]) && &text[child.value.clone()] != b"null" {
                line += memchr::memchr_iter(b'\n', &text[counted..child.value.start]).count();
                counted = child.value.start;
                self.visit(line, &text[child.value], depth + 1);
                if self.report.formats.is_empty() && self.report.skipped >= super::MAX_USELESS {
                    return Ok(());
                }
            }
        }
        if json::skip_space(text, end) + 1 < text.len() {
            line += memchr::memchr_iter(b'\n', &text[counted..end]).count();
            self.report
                .skip(line, "it is not valid JSON from here to the end of its list or object");
        }
        Ok(())
    }

    fn conversation(&mut self, record: Value) -> Result<(), String> {
        self.gathering.wholes.push(transcript::read(record, &self.stem())?);
        self.report.formats.insert("transcript");
        Ok(())
    }

    fn continue_recording(&mut self, first: usize, reading: Reading) {
        let is_whole = reading.is_whole();
        self.recording = Some((first, reading));
        if is_whole {
            self.end_recording();
        }
    }

    fn end_recording(&mut self) {
        let Some((first, reading)) = self.recording.take() else { return };
        match reading.finish() {
            Ok(recorded) => {
                // Written out in full, its requests can be far larger than its lines.
                let steps = recorded.run.steps.iter();
                self.gathering.bytes += steps.map(|step| step.input.size()).sum::<usize>();
                self.gathering.wholes.push(recorded.into());
                self.report.formats.insert("recording");
            }
            Err(why) => self.report.skip(first, &why),
        }
    }

    /// The file's name without its endings.
    fn stem(&self) -> String {
        let name = self.path.file_name().unwrap_or_default().to_string_lossy();
        let name = name.trim_end_matches(".gz");
        name.rsplit_once('.').map_or(name, |(stem, _)| stem).into()
    }
}
