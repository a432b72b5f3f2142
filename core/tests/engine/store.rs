//! The store: what goes in comes out, small, sealed when asked, and refused when it is not ours.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::json;
use tempfile::TempDir;
use wakeline_core::model::{
    Chunk, Fact, Kind, Payload, ProcessId, RunId, Slot, Source, Status, StepId, Timestamp,
};
use wakeline_core::settings::Location;
use wakeline_core::store::sqlite::{FORMAT, Sink};
use wakeline_core::store::{self, Filter, Label, Pruning, Store};

fn sink(dir: &Path, key: Option<&str>, process: i64) -> Sink {
    let mut sink = Sink::new(dir.into(), key.map(Into::into), ProcessId(process));
    sink.connect().unwrap();
    sink
}

fn location(dir: &Path, key: Option<&str>) -> Location {
    Location { dir: Some(dir.into()), key: key.map(Into::into), ..Location::default() }
}

fn open(dir: &Path, key: Option<&str>) -> wakeline_core::Result<Box<dyn Store>> {
    store::open(&location(dir, key))
}

fn refusal<T>(result: wakeline_core::Result<T>) -> &'static str {
    result.err().expect("an error").code()
}

fn start(step: u64, parent: u64, name: &str, at: i64) -> (StepId, Fact) {
    let start = Fact::Start {
        parent: StepId(parent),
        kind: Kind::Tool,
        source: Source::Live,
        name: name.into(),
        api: None,
        at: Timestamp(at),
    };
    (StepId(step), start)
}

fn end(step: u64) -> (StepId, Fact) {
    (StepId(step), Fact::End { status: Status::Ok, micros: 1 })
}

fn chunk(run: u8, facts: impl IntoIterator<Item = (StepId, Fact)>) -> [Chunk; 1] {
    [Chunk { run: RunId([run; 16]), facts: facts.into_iter().collect(), labels: Vec::new() }]
}

fn step_with(step: u64, input: impl Into<Vec<u8>>) -> [(StepId, Fact); 3] {
    [
        start(step, 0, "step", step as i64),
        (StepId(step), Fact::Value(Slot::Input, Payload::new(input))),
        end(step),
    ]
}

fn whole_run(run: u8, name: &str, input: &str) -> [Chunk; 1] {
    chunk(run, [start(0, 0, name, run.into()), end(0)].into_iter().chain(step_with(1, input)))
}

fn inputs(dir: &Path) -> Vec<Vec<u8>> {
    open(dir, None)
        .unwrap()
        .run("latest")
        .unwrap()
        .steps
        .into_iter()
        .map(|step| step.input.bytes)
        .collect()
}

fn files(dir: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = std::fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path());
    paths
        .filter(|path| path.is_file())
        .map(|path| (path.clone(), std::fs::read(path).unwrap()))
        .collect()
}

fn sql<T: rusqlite::types::FromSql>(dir: &Path, statement: &str) -> Option<T> {
    let connection = rusqlite::Connection::open(dir.join("wakeline.db")).unwrap();
    rusqlite::OptionalExtension::optional(connection.query_row(statement, [], |row| row.get(0)))
        .unwrap()
}

/// Text that compression cannot shrink below half.
fn noise(seed: usize, length: usize) -> String {
    let mut bytes = vec![0; length / 2];
    blake3::Hasher::new().update(&seed.to_le_bytes()).finalize_xof().fill(&mut bytes);
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn request(messages: impl Iterator<Item = usize>) -> String {
    let messages: Vec<_> =
        messages.map(|n| json!({ "role": "user", "content": noise(n, 300) })).collect();
    json!({ "model": "m", "messages": messages }).to_string()
}

/// Stores each request in a commit of its own, and returns the log's size before compression.
fn logged_bytes(requests: &[String], process_per_request: bool) -> usize {
    let dir = TempDir::new().unwrap();
    let mut writer = sink(dir.path(), None, 1);
    for (n, request) in requests.iter().enumerate() {
        if process_per_request {
            writer = sink(dir.path(), None, 1);
        }
        writer.write(&chunk(1, step_with(n as u64 + 1, request.as_str()))).unwrap();
    }
    writer.close();
    assert!(inputs(dir.path()).iter().eq(requests.iter().map(String::as_bytes)));
    assert!(
        sql::<i64>(dir.path(), "SELECT count(*) FROM blocks").unwrap() <= 3,
        "small commits are merged"
    );
    sql::<i64>(dir.path(), "SELECT sum(size) FROM blocks").unwrap() as usize
}

#[test]
fn a_conversation_costs_what_it_grew_by() {
    let requests: Vec<_> = (1..=200).map(|turn| request(0..2 * turn)).collect();
    let once = requests[199].len();
    assert!(logged_bytes(&requests, false) < once * 3 / 2);
    assert!(logged_bytes(&requests, true) < once * 3 / 2);
}

#[test]
fn messages_are_stored_once_when_the_window_slides() {
    let requests: Vec<_> = (0..200).map(|turn| request(turn..turn + 20)).collect();
    assert!(logged_bytes(&requests, false) < request(0..220).len() * 2);
}

#[test]
fn an_image_is_stored_once_whichever_message_holds_it() {
    let image = noise(0, 1 << 20);
    let message = |turn| json!({ "role": "user", "content": [{ "text": turn }, { "image_url": { "url": image } }] });
    let requests: Vec<_> =
        (0..10).map(|turn| json!({ "messages": [message(turn)] }).to_string()).collect();
    assert!(logged_bytes(&requests, true) < image.len() + 10_000);
}

#[test]
fn steps_of_several_processes_make_one_tree_in_any_order_of_arrival() {
    let dir = TempDir::new().unwrap();
    let (mut parent, mut child) = (sink(dir.path(), None, 1), sink(dir.path(), None, 2));
    child.write(&chunk(1, [start(900, 10, "in child", 30), start(901, 900, "hung", 35)])).unwrap();
    // The clock goes back between the last two.
    let steps = [start(10, 0, "spawn", 20), start(11, 0, "after", 40), start(12, 11, "last", 25)];
    parent.write(&chunk(1, [start(0, 0, "run", 10)].into_iter().chain(steps))).unwrap();
    child.write(&chunk(1, [end(900)])).unwrap();
    child.close();

    let run = open(dir.path(), None).unwrap().run("latest").unwrap();
    let tree: Vec<_> =
        run.steps.iter().map(|step| (step.name.as_str(), step.parent, step.status)).collect();
    let expected = [
        ("spawn", None, Status::Running),
        ("in child", Some(0), Status::Ok),
        ("hung", Some(1), Status::Interrupted),
        ("after", None, Status::Running),
        ("last", Some(3), Status::Running),
    ];
    assert_eq!(tree, expected);
    assert!(run.summary.complete);

    let with = |status| {
        open(dir.path(), None)
            .unwrap()
            .runs(&Filter { status: Some(status), ..Filter::default() })
            .unwrap()
            .len()
    };
    assert_eq!((with(Status::Running), with(Status::Interrupted)), (1, 0));
    parent.close();
    assert_eq!((with(Status::Running), with(Status::Interrupted)), (0, 1));
}

#[test]
fn a_sealed_store_opens_only_with_its_key() {
    let dir = TempDir::new().unwrap();
    let text = noise(1, 3000);
    let mut writer = sink(dir.path(), Some("right"), 1);
    writer.write(&whole_run(1, "planted-name", &text)).unwrap();
    writer.close();

    let before = files(dir.path());
    assert!(before.values().all(|bytes| memchr::memmem::find(bytes, b"planted-name").is_none()));
    assert!(
        zstd::decode_all(&sql::<Vec<u8>>(dir.path(), "SELECT data FROM blocks").unwrap()[..])
            .is_err()
    );
    for (key, code) in [(None, "key_required"), (Some("wrong"), "wrong_key")] {
        assert_eq!(refusal(open(dir.path(), key)), code);
        assert_eq!(
            refusal(Sink::new(dir.path().into(), key.map(Into::into), ProcessId(2)).connect()),
            code
        );
    }
    assert!(files(dir.path()) == before);
    assert_eq!(
        open(dir.path(), Some("right")).unwrap().run("01").unwrap().steps[0].input.bytes,
        text.as_bytes()
    );
}

#[test]
fn sealing_a_store_keeps_its_runs_and_stops_writers_without_the_key() {
    let dir = TempDir::new().unwrap();
    let mut keyless = sink(dir.path(), None, 1);
    keyless.write(&whole_run(1, "same", "before")).unwrap();
    let mut keyed = sink(dir.path(), Some("key"), 2);
    keyed.write(&whole_run(2, "same", "after")).unwrap();

    assert!(keyless.write(&whole_run(3, "same", "in the clear")).is_err());
    assert_eq!(refusal(keyless.connect()), "key_required");
    keyed.close();

    let store = open(dir.path(), Some("key")).unwrap();
    let named = Filter { labels: vec![(Label::Name, "same".into())], ..Filter::default() };
    assert_eq!(store.runs(&named).unwrap().len(), 2);
    assert_eq!(store.run("01").unwrap().steps[0].input.bytes, b"before");
    assert_eq!(store.run("02").unwrap().steps[0].input.bytes, b"after");
}

#[test]
fn a_changed_or_misplaced_block_is_reported() {
    let damage = [
        "UPDATE blocks SET data = unhex(substr(hex(data), 1, 60) || iif(substr(hex(data), 61, 1) = '0', '1', '0') || substr(hex(data), 62))",
        "UPDATE blocks SET data = (SELECT data FROM blocks ORDER BY id DESC)",
        "DELETE FROM blocks",
    ];
    for (statement, key) in
        damage.into_iter().flat_map(|statement| [(statement, None), (statement, Some("key"))])
    {
        let dir = TempDir::new().unwrap();
        let mut writer = sink(dir.path(), key, 1);
        writer.write(&whole_run(1, "first", &noise(1, 200))).unwrap();
        writer.write(&whole_run(2, "second", &noise(2, 200))).unwrap();
        sql::<i64>(dir.path(), statement);
        assert_eq!(refusal(open(dir.path(), key).unwrap().run("01")), "damaged", "{statement}");
    }
}

#[test]
fn what_is_not_a_store_of_this_format_is_refused_and_left_as_it_is() {
    let newer = |dir: &Path| {
        sink(dir, None, 1).close();
        sql::<i64>(dir, &format!("PRAGMA user_version = {}", FORMAT + 1));
    };
    let foreign = |dir: &Path| assert!(sql::<i64>(dir, "CREATE TABLE orders (id)").is_none());
    let garbage = |dir: &Path| std::fs::write(dir.join("wakeline.db"), noise(0, 5000)).unwrap();
    for (prepare, code) in
        [(newer as fn(&Path), "newer_format"), (foreign, "not_a_store"), (garbage, "not_a_store")]
    {
        let dir = TempDir::new().unwrap();
        prepare(dir.path());
        let before = files(dir.path());
        assert_eq!(refusal(open(dir.path(), None)), code);
        assert_eq!(refusal(Sink::new(dir.path().into(), None, ProcessId(1)).connect()), code);
        assert!(files(dir.path()) == before);
    }
}

#[test]
fn a_store_deleted_under_a_writer_is_made_again() {
    let parent = TempDir::new().unwrap();
    let dir = parent.path().join("store");
    let text = request(0..20);
    let mut writer = sink(&dir, None, 1);
    writer.write(&whole_run(1, "first", &text)).unwrap();
    std::fs::remove_dir_all(&dir).unwrap();
    let mut other = sink(&dir, None, 2);
    other.write(&whole_run(2, "second", "")).unwrap();

    writer.connect().unwrap();

    writer.write(&whole_run(3, "third", &text)).unwrap();
    assert_eq!(inputs(&dir), [text.as_bytes()]);
    assert_eq!(open(&dir, None).unwrap().runs(&Filter::default()).unwrap().len(), 2);
}

#[test]
fn what_is_written_during_a_prune_keeps_the_deleted_content_that_it_refers_to() {
    let dir = TempDir::new().unwrap();
    let (place, text) = (location(dir.path(), None), request(0..20));
    let mut writer = sink(dir.path(), None, 1);
    writer.write(&whole_run(1, "doomed", &text)).unwrap();
    writer.write(&whole_run(2, "other", "")).unwrap();
    // Stops the sweep at the first block that it would change.
    let stop = "CREATE TRIGGER stop BEFORE DELETE ON blocks BEGIN SELECT raise(ABORT, 'stop'); END";
    sql::<i64>(dir.path(), stop);
    let prune = |run: &str| {
        let pruning = Pruning { runs: vec![run.into()], ..Pruning::default() };
        store::prune(&place, &pruning, &mut |_, _, _| {})
    };
    assert_eq!(refusal(prune("01")), "io");
    sql::<i64>(dir.path(), "DROP TRIGGER stop");

    writer.write(&whole_run(3, "heir", &text)).unwrap();
    assert_eq!(refusal(prune("01")), "unknown_run");
    let health = store::verify(&place, &mut |_, _, _| {}).unwrap();
    assert!(health.damage.is_empty() && !health.is_erasing);
    assert_eq!(inputs(dir.path()), [text.as_bytes()]);
}

#[test]
fn a_deleted_run_takes_no_late_facts_but_can_be_stored_anew() {
    let dir = TempDir::new().unwrap();
    let mut writer = sink(dir.path(), None, 1);
    writer.write(&whole_run(1, "run", "first")).unwrap();
    store::prune(&location(dir.path(), None), &Pruning::default(), &mut |_, _, _| {}).unwrap();
    writer.write(&chunk(1, step_with(2, "late"))).unwrap();
    assert_eq!(refusal(open(dir.path(), None).unwrap().run("01")), "unknown_run");
    writer.write(&whole_run(1, "run", "again")).unwrap();
    assert_eq!(inputs(dir.path()), [b"again"]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 30, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_bytes_come_back_as_they_went_in(values in prop::collection::vec(prop::collection::vec(0..13usize, 0..40), 1..60)) {
        let (message, blob) = (format!("{{\"a\":\"{}\"}},", noise(0, 600)), format!("\"{}\"", noise(1, 20_000)));
        let parts = ["[", "]", "{\"k\":", "}", ",", " ", "\"", "\\", "1", "\u{0}", &message, &message, &blob];
        let values: Vec<String> = values.iter().map(|picks| picks.iter().map(|&pick| parts[pick]).collect()).collect();
        let values: Vec<String> = values.iter().flat_map(|value| [value.clone(), format!("[{message}{value}]")]).collect();
        let dir = TempDir::new().unwrap();
        let facts = values.iter().enumerate().flat_map(|(n, value)| step_with(n as u64 + 1, value.as_str()));
        sink(dir.path(), None, 1).write(&chunk(1, facts)).unwrap();
        prop_assert!(inputs(dir.path()).iter().eq(values.iter().map(String::as_bytes)));
    }
}
