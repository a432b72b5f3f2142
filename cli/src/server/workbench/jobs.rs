//! Scenarios that the server runs, each set on a thread, with the lines that they have given so far.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use serde::Serialize;
use serde_json::{Value, json};
use wakeline_core::contain;
use wakeline_core::pipeline::redact::for_message;
use wakeline_core::results::{Origin, Results};

use crate::scenario::{Event, GRACE, Halt, Scenario, Stage};
use crate::server::Refusal;
use crate::{Home, reports};

const MAX_RUNNING: usize = 4;
const MAX_KEPT: usize = 20;
const MAX_LINES: usize = 20_000;

pub struct Jobs {
    home: Home,
    /// Oldest first.
    all: Mutex<Vec<Arc<Job>>>,
}

pub struct Job {
    id: usize,
    path: String,
    pub halt: Halt,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    status: Status,
    lines: Vec<String>,
    /// The id of its stored results.
    results: Option<String>,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Status {
    #[default]
    Running,
    Passed,
    Failed,
    Stopped,
}

impl Jobs {
    pub fn new(home: Home) -> Self {
        Self { home, all: Mutex::default() }
    }

    pub fn start(
        &self,
        path: &str,
        scenarios: Vec<Scenario>,
        mode: Option<&str>,
    ) -> Result<Value, Refusal> {
        let mut all = lock(&self.all);
        if all.iter().filter(|job| job.is_running()).count() >= MAX_RUNNING {
            let why = format!("{MAX_RUNNING} jobs are running. Wait for one, or stop it");
            return Err(Refusal::new(StatusCode::TOO_MANY_REQUESTS, "busy", why));
        }
        let id = all.last().map_or(1, |last| last.id + 1);
        let oldest = all.iter().position(|job| !job.is_running()).filter(|_| all.len() >= MAX_KEPT);
        oldest.map(|at| all.remove(at));
        let job =
            Arc::new(Job { id, path: path.into(), halt: Halt::default(), state: Mutex::default() });
        let (told, played) = (job.clone(), job.clone());
        let stage = Stage {
            mode: mode.filter(|mode| *mode != "off").map(Into::into),
            halt: job.halt.clone(),
            tell: Box::new(move |event| told.tell(event)),
            ..Stage::new(self.home.clone())
        };
        std::thread::spawn(move || played.play(&stage, &scenarios));
        all.push(job.clone());
        Ok(job.view(0))
    }

    pub fn list(&self) -> Vec<Value> {
        lock(&self.all).iter().rev().map(|job| job.view(usize::MAX)).collect()
    }

    pub fn find(&self, id: usize) -> Result<Arc<Job>, Refusal> {
        let unknown =
            || Refusal::new(StatusCode::NOT_FOUND, "not_found", format!("there is no job {id}"));
        lock(&self.all).iter().find(|job| job.id == id).cloned().ok_or_else(unknown)
    }

    pub fn stop_all(&self) {
        let (all, since) = (lock(&self.all), Instant::now());
        all.iter().for_each(|job| job.halt.ask());
        while all.iter().any(|job| job.is_running()) && since.elapsed() < GRACE {
            std::thread::sleep(Duration::from_millis(20));
        }
    }
}

impl Job {
    pub fn view(&self, offset: usize) -> Value {
        let State { status, lines, results } = &*lock(&self.state);
        let lines = lines.get(offset..).unwrap_or_default();
        json!({ "id": self.id, "path": self.path, "status": status, "lines": lines, "results": results })
    }

    fn is_running(&self) -> bool {
        lock(&self.state).status == Status::Running
    }

    fn tell(&self, event: Event) {
        let (first, rest) = match event {
            Event::Turn(title, turn) => (title.to_owned(), reports::turn(turn)),
            Event::Case(case) => (
                format!("{}: {}", case.verdict.word(), case.title()),
                reports::account(case, false),
            ),
        };
        let rest = rest.iter().flat_map(|text| text.lines()).map(|line| format!("  {line}"));
        let lines = &mut lock(&self.state).lines;
        let room = MAX_LINES.saturating_sub(lines.len());
        lines.extend([first].into_iter().chain(rest).take(room).map(|line| for_message(&line)));
    }

    fn play(&self, stage: &Stage, scenarios: &[Scenario]) {
        let finished = contain(|| {
            let mut results = Results::begin(Origin::Test, &self.path);
            results.cases = stage.run(scenarios).into_iter().map(|it| it.case).collect();
            Ok((!self.halt.is_asked()).then(|| results.finish()))
        });
        let mut state = lock(&self.state);
        let (status, last) = match finished {
            Ok(Some(Results { id, passed, summary, .. })) => {
                state.results = id;
                (if passed { Status::Passed } else { Status::Failed }, summary)
            }
            Ok(None) => (Status::Stopped, "stopped".into()),
            Err(error) => (Status::Failed, error.to_string()),
        };
        state.status = status;
        state.lines.push(last);
    }
}

fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}
