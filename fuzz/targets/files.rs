//! Recordings, other tools' files, and the store's blocks.

use std::path::PathBuf;

use rusqlite::Connection;
use tempfile::TempDir;
use wakeline_core::analysis::{Examined, diagnosis, diff};
use wakeline_core::interchange::import::{Importer, Receiver};
use wakeline_core::interchange::otlp::{self, Encoding};
use wakeline_core::interchange::{mermaid, recording};
use wakeline_core::model::Run;
use wakeline_core::settings::{Location, Settings};
use wakeline_core::store::{self, Filter};
use wakeline_core::view::RunView;

const RECORDING: &[u8] = include_bytes!("../../tests/formats/recording-1.jsonl");
const STORE: &[u8] = include_bytes!("../../tests/formats/store-1/wakeline.db");
const TRANSCRIPT: &str = r#"{"messages":[{"role":"user","content":"Hei"},{"role":"assistant","tool_calls":[{"id":"1","function":{"name":"find","arguments":"{}"}}]},{"role":"tool","tool_call_id":"1","content":"R63"}]}"#;
const SPANS: &str = r#"{"resourceSpans":[{"scopeSpans":[{"spans":[{"traceId":"5b8efff798038103d269b633813fc60c","spanId":"0000000000000002","parentSpanId":"0000000000000001","name":"chat","startTimeUnixNano":"1767607200000000000","endTimeUnixNano":"1767607201000000000","attributes":[{"key":"gen_ai.operation.name","value":{"stringValue":"chat"}},{"key":"gen_ai.usage.input_tokens","value":{"intValue":"5"}}]}]}]}]}"#;
/// Parts a block's entries, in place of lengths that nearly every change would make wrong.
const BETWEEN_ENTRIES: &[u8] = b"\xff<entry>\xff";

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn file(&self, data: &[u8]) -> PathBuf {
        let path = self.0.path().join("file");
        std::fs::write(&path, data).unwrap();
        path
    }

    fn settings(&self) -> Settings {
        let location = Location { dir: Some(self.0.path().join("store")), ..Location::default() };
        Settings { location, stores: true, max_steps: 10_000, ..Settings::default() }
    }

    fn runs(&self) -> wakeline_core::Result<Vec<Run>> {
        let store = store::open(&self.settings().location)?;
        let summaries = store.runs(&Filter::default())?;
        summaries.iter().map(|run| store.run(&run.id.to_string())).collect()
    }

    fn database(&self) -> Connection {
        Connection::open(self.0.path().join("store/wakeline.db")).unwrap()
    }

    fn with_store() -> Self {
        let folder = Self::new();
        std::fs::create_dir(folder.0.path().join("store")).unwrap();
        std::fs::write(folder.0.path().join("store/wakeline.db"), STORE).unwrap();
        folder
    }
}

/// All that is done with a run once it is read.
fn use_up(run: &Run) {
    recording::write(run, &mut Vec::new()).unwrap();
    otlp::write(run, true, &mut Vec::new()).unwrap();
    mermaid::write(run);
    if let Ok(examined) = Examined::parse(&serde_json::to_string(&RunView::from(run)).unwrap()) {
        diagnosis::diagnose(&examined);
        diff::diff([&examined, &examined], &diff::Options::default()).ok();
    }
}

pub fn recording(data: &[u8]) {
    thread_local!(static FOLDER: Folder = Folder::new());
    if let Ok(run) = FOLDER.with(|folder| recording::read(&folder.file(data))) {
        use_up(&run);
    }
}

pub fn recordings() -> Vec<Vec<u8>> {
    let mut seeds = vec![RECORDING.into()];
    for run in Folder::with_store().runs().unwrap() {
        seeds.push(Vec::new());
        recording::write(&run, seeds.last_mut().unwrap()).unwrap();
    }
    seeds
}

pub fn import(data: &[u8]) {
    let folder = Folder::new();
    Receiver::new(folder.settings()).receive(data.into(), Encoding::Protobuf, false).ok();
    let report = Importer::new(folder.settings()).file(&folder.file(data), &mut |_, _, _| {});
    if report.unwrap().runs > 0 {
        folder.runs().unwrap().iter().for_each(use_up);
    }
}

pub fn imports() -> Vec<Vec<u8>> {
    [recordings(), vec![TRANSCRIPT.into(), SPANS.into()]].concat()
}

/// `data` takes the place of a store's one block, beneath the checksum that would refuse it.
pub fn block(data: &[u8]) {
    thread_local!(static FOLDER: Folder = Folder::with_store());
    FOLDER.with(|folder| {
        let (mut block, mut start) = (Vec::new(), 0);
        for end in memchr::memmem::find_iter(data, BETWEEN_ENTRIES) {
            block.extend(((end - start) as u32).to_le_bytes().iter().chain(&data[start..end]));
            start = end + BETWEEN_ENTRIES.len();
        }
        let frame = zstd::bulk::compress(&block, 1).unwrap();
        assert_eq!(folder.database().execute("UPDATE blocks SET data = ?", [frame]), Ok(1));
        match folder.runs() {
            Ok(runs) => runs.iter().for_each(use_up),
            Err(error) => assert!(!matches!(error, wakeline_core::Error::Internal(_)), "{error}"),
        }
    });
}

pub fn blocks() -> Vec<Vec<u8>> {
    let folder = Folder::with_store();
    let frame: Vec<u8> =
        folder.database().query_row("SELECT data FROM blocks", [], |row| row.get(0)).unwrap();
    let (block, mut seed) = (zstd::decode_all(&frame[..]).unwrap(), Vec::new());
    let mut rest = &block[..];
    while let Some((length, after)) = rest.split_first_chunk() {
        let (entry, later) = after.split_at(u32::from_le_bytes(*length) as usize);
        seed.extend(entry.iter().chain(BETWEEN_ENTRIES));
        rest = later;
    }
    vec![seed]
}
