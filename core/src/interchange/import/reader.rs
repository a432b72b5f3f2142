//! Hands each record of one file to its format's reader, and holds what takes several records.

use std::path::Path;

use serde_json::{Value, json};

use super::gathering::Gathering;
use super::http::{Exchanges, cassette, har};
use super::records::{MAX_ENVELOPES, is_envelope};
use super::report::Report;
use super::shapes::{self, Shape};
use super::spans::{jaeger, langfuse, langsmith, otlp};
use super::transcript;
use super::values::parse;
use crate::interchange::recording::Reading;
use crate::{Error, json};

/// A file whose first records are all of no use is not read to its end.
const MAX_USELESS: u64 = 10_000;
/// Of messages that stand alone in a file, and together are its one conversation.
const MAX_LOOSE_BYTES: usize = 32 << 20;
/// Of LangSmith's runs that wait for a patch.
const MAX_HELD_BYTES: usize = 16 << 20;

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
    /// With the first one's line.
    exchanges: Option<(usize, Exchanges)>,
    langsmith: langsmith::Runs,
}

impl<'a> Reader<'a> {
    pub fn new(path: &'a Path) -> Self {
        Self {
            path,
            report: Report::new(path),
            gathering: Gathering::default(),
            recording: None,
            messages: None,
            exchanges: None,
            langsmith: langsmith::Runs::default(),
        }
    }

    pub fn record(&mut self, line: usize, text: &[u8]) {
        self.visit(line, text, 0);
        if self.langsmith.bytes > MAX_HELD_BYTES {
            self.release_langsmith(false);
            self.release_langsmith(self.langsmith.bytes > MAX_HELD_BYTES / 2);
        }
        if self.exchanges.as_ref().is_some_and(|(_, exchanges)| exchanges.is_full()) {
            self.end_exchanges();
        }
    }

    pub fn cassette(&mut self, interactions: Vec<(usize, Value)>) {
        for (line, interaction) in interactions {
            match cassette::interaction(&interaction, self.exchanges(line)) {
                Ok(()) => _ = self.report.formats.insert("vcrpy"),
                Err(why) => self.report.skip(line, &why),
            }
        }
    }

    pub fn is_hopeless(&self) -> bool {
        self.report.formats.is_empty() && self.report.skipped >= MAX_USELESS
    }

    pub fn finish(&mut self) {
        self.end_recording();
        self.end_exchanges();
        self.release_langsmith(true);
        if let Some((line, messages)) = self.messages.take() {
            self.visit(line, &[b"[", &messages[..], b"]"].concat(), 0);
        }
    }

    fn visit(&mut self, line: usize, text: &[u8], depth: usize) {
        let outcome = match shapes::of(text) {
            Some(Shape::Envelope) if depth <= MAX_ENVELOPES => return self.open(line, text, depth),
            shape => self.read(shape, line, text),
        };
        match outcome {
            Ok((format, problems)) => {
                self.report.formats.insert(format);
                problems.iter().for_each(|why| self.report.skip(line, why));
            }
            Err(why) => self.report.skip(line, &why),
        }
    }

    /// Returns the format, and why each of the parts that were left out is bad.
    fn read(
        &mut self,
        shape: Option<Shape>,
        line: usize,
        text: &[u8],
    ) -> Result<(&'static str, Vec<String>), String> {
        let traces = &mut self.gathering.traces;
        let format = match shape {
            None | Some(Shape::Envelope) => return parse(text).and(Err(UNKNOWN.into())),
            Some(Shape::OtlpResource) => return Ok(("otlp", otlp::read(parse(text)?, traces))),
            Some(Shape::JaegerTrace) => return Ok(("jaeger", jaeger::read(parse(text)?, traces))),
            Some(Shape::LangfuseTrace) => {
                return Ok(("langfuse", langfuse::trace(parse(text)?, traces)?));
            }
            Some(Shape::LangfuseObservation) => {
                langfuse::observation(parse(text)?, None, traces).map(|()| "langfuse")
            }
            Some(Shape::LangsmithRun) => {
                self.langsmith.add(line, text.len(), parse(text)?).map(|()| "langsmith")
            }
            Some(Shape::HarEntry) => {
                har::entry(&parse(text)?, self.exchanges(line)).map(|()| "har")
            }
            Some(Shape::Interaction) => {
                cassette::interaction(&parse(text)?, self.exchanges(line)).map(|()| "vcrpy")
            }
            Some(Shape::Conversation) => self.conversation(parse(text)?, text.len()),
            Some(Shape::Messages) => {
                self.conversation(json!({ "messages": parse(text)? }), text.len())
            }
            Some(Shape::Message) => parse(text).and_then(|_| self.message(line, text)),
            Some(Shape::RecordingHead) => self.begin_recording(line, text),
            Some(Shape::RecordingStep) => {
                let (first, mut reading) = self.recording.take().ok_or("it is a step of no run")?;
                let damaged = |why| format!("the run of line {first} is damaged: {why}");
                reading.add(text).map_err(damaged).map(|()| self.continue_recording(first, reading))
            }
        };
        Ok((format?, Vec::new()))
    }

    fn open(&mut self, mut line: usize, text: &[u8], depth: usize) {
        let lines = |from: usize, to: usize| memchr::memchr_iter(b'\n', &text[from..to]).count();
        let (mut counted, mut end) = (0, 1);
        for json::Child { key, value } in json::children(text, 0) {
            end = value.end;
            if (text[0] == b'[' || is_envelope(&text[key])) && &text[value.clone()] != b"null" {
                (line, counted) = (line + lines(counted, value.start), value.start);
                self.visit(line, &text[value], depth + 1);
            }
            if self.is_hopeless() {
                return;
            }
        }
        if json::skip_space(text, end) + 1 < text.len() {
            let why = "it is not valid JSON from here to the end of its list or object";
            self.report.skip(line + lines(counted, end), why);
        }
    }

    fn conversation(&mut self, record: Value, bytes: usize) -> Result<&'static str, String> {
        self.gathering.add(transcript::read(record, &self.stem())?, bytes);
        Ok("transcript")
    }

    fn message(&mut self, line: usize, text: &[u8]) -> Result<&'static str, String> {
        let (_, messages) = self.messages.get_or_insert((line, Vec::new()));
        if messages.len() + text.len() > MAX_LOOSE_BYTES {
            return Err(format!("its conversation is over {} MiB", MAX_LOOSE_BYTES >> 20));
        }
        messages.extend((!messages.is_empty()).then_some(b','));
        messages.extend_from_slice(text);
        Ok("transcript")
    }

    fn begin_recording(&mut self, line: usize, text: &[u8]) -> Result<&'static str, String> {
        self.end_recording();
        match Reading::begin(self.path, line, text) {
            Ok(reading) => Ok(self.continue_recording(line, reading)),
            Err(Error::BadRecording { why, .. }) => Err(why),
            Err(other) => Err(other.to_string()),
        }
    }

    fn continue_recording(&mut self, first: usize, reading: Reading) -> &'static str {
        let is_whole = reading.is_whole();
        self.recording = Some((first, reading));
        if is_whole {
            self.end_recording();
        }
        "recording"
    }

    fn end_recording(&mut self) {
        let Some((first, reading)) = self.recording.take() else { return };
        match reading.finish() {
            Ok(recorded) => {
                let steps = recorded.run.steps.iter().chain([&recorded.run.summary.root]);
                let bytes =
                    steps.map(|it| size_of_val(it) + it.input.size() + it.output.size()).sum();
                self.gathering.add(recorded.into(), bytes);
            }
            Err(why) => self.report.skip(first, &why),
        }
    }

    fn exchanges(&mut self, line: usize) -> &mut Exchanges {
        &mut self.exchanges.get_or_insert_with(|| (line, Exchanges::default())).1
    }

    fn end_exchanges(&mut self) {
        let Some((line, exchanges)) = self.exchanges.take() else { return };
        let bytes = exchanges.bytes;
        match exchanges.into_run(self.stem()) {
            Ok(whole) => self.gathering.add(whole, bytes),
            Err(0) => {}
            Err(count) => {
                self.report.skip(
                    line,
                    &format!("none of the requests from here on ({count}) calls a model"),
                );
                // This says more than the reasons for single entries.
                self.report.skips.rotate_right(1);
            }
        }
    }

    fn release_langsmith(&mut self, all: bool) {
        let problems = self.langsmith.release(all, &mut self.gathering.traces);
        problems.iter().for_each(|(line, why)| self.report.skip(*line, why));
    }

    /// The file's name without its endings.
    fn stem(&self) -> String {
        let name = self.path.file_name().unwrap_or_default().to_string_lossy();
        let name = name.trim_end_matches(".gz");
        name.rsplit_once('.').map_or(name, |(stem, _)| stem).into()
    }
}
