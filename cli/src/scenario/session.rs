//! Scenarios that a test runs. They play on a thread of their own, and the test fetches each call
//! that its function is to take, so that nothing here calls into Python or JavaScript.

use std::path::Path;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use serde::Deserialize;
use serde_json::{Value, json};
use wakeline_core::document::Document;
use wakeline_core::record::Scope;
use wakeline_core::results::{Origin, Results};
use wakeline_core::view::RunView;
use wakeline_core::{Error, Result, contain};

use super::agent::{Call, Outcome};
use super::{Halt, Scenario, Stage, read};
use crate::{Home, reports};

/// The longest wait for news, after which the caller can see to its signals.
const REST: Duration = Duration::from_millis(100);

pub struct Session {
    news: Mutex<Receiver<News>>,
    outcome: Mutex<Option<Sender<Outcome>>>,
    halt: Halt,
}

enum News {
    Call(Box<Call>),
    End(Result<String>),
}

pub enum Next {
    Wait,
    /// Call the function on this JSON with the scope current, and [`answer`](Session::answer).
    Call(String, Scope),
    /// The results as JSON, with each turn's `run`, and a `failure` in words unless they passed.
    End(String),
}

impl Session {
    /// `given` is a file's path, or what a file would hold.
    pub fn start(
        outer: Option<Scope>,
        given: Value,
        has_function: bool,
        home: Home,
    ) -> Result<Self> {
        let document = match given {
            Value::String(path) => Document::read(Path::new(&path))?,
            given => Document::of_value("scenario", given),
        };
        let scenarios = read::scenarios(document, has_function)?;
        let (sender, news) = mpsc::channel();
        let calls = sender.clone();
        let function = Box::new(move |call| drop(calls.send(News::Call(Box::new(call)))));
        let stage = Stage { outer, function: Some(function), ..Stage::new(home) };
        let halt = stage.halt.clone();
        std::thread::spawn(move || {
            sender.send(News::End(contain(|| Ok(play(&stage, &scenarios))))).ok();
        });
        Ok(Self { news: news.into(), outcome: Mutex::default(), halt })
    }

    pub fn next(&self) -> Result<Next> {
        let news = self.news.lock().unwrap_or_else(PoisonError::into_inner).recv_timeout(REST);
        match news {
            Ok(News::Call(call)) => {
                let Call { cue, scope, outcome } = *call;
                *self.outcome.lock().unwrap_or_else(PoisonError::into_inner) = Some(outcome);
                Ok(Next::Call(json!(cue).to_string(), scope))
            }
            Ok(News::End(results)) => results.map(Next::End),
            Err(RecvTimeoutError::Timeout) => Ok(Next::Wait),
            Err(_) => Err(Error::Usage("the scenario is over".into())),
        }
    }

    /// `outcome` holds the function's `reply` or its `error`.
    pub fn answer(&self, outcome: Value) -> Result<()> {
        let outcome =
            Outcome::deserialize(outcome).map_err(|why| Error::Internal(why.to_string()))?;
        let waiting = self.outcome.lock().unwrap_or_else(PoisonError::into_inner).take();
        if let Some(to) = waiting {
            to.send(outcome).ok();
        }
        Ok(())
    }

    /// Gives the scenario a moment to end its programs and its run.
    pub fn stop(&self) {
        self.halt.ask();
        (0..20).any(|_| !matches!(self.next(), Ok(Next::Wait | Next::Call(..))));
    }
}

fn play(stage: &Stage, scenarios: &[Scenario]) -> String {
    let name = match scenarios {
        [one] => one.name.clone(),
        _ => scenarios[0].place.document.path().display().to_string(),
    };
    let mut results = Results::begin(Origin::Test, name);
    let played = stage.run(scenarios);
    results.cases = played.iter().map(|it| it.case.clone()).collect();
    let results = results.finish();
    let mut whole = json!(results);
    for (case, played) in played.iter().enumerate() {
        for (at, (run, said)) in played.turns.iter().zip(played.messages.chunks(2)).enumerate() {
            let turn = &mut whole["cases"][case]["turns"][at];
            turn["run"] = json!(RunView::from(run));
            turn["user"] = said[0]["content"].clone();
            turn["reply"] = json!(said.get(1).map(|reply| &reply["content"]));
        }
    }
    let failed = results.cases.iter().filter(|case| case.verdict.is_failure()).map(|case| {
        let lines = reports::account(case, true).join("\n").replace('\n', "\n  ");
        let run = case.run.as_ref().map(|id| format!("\n  see it: wakeline show {id}"));
        format!("{}: {}\n  {lines}{}", case.verdict.word(), case.title(), run.unwrap_or_default())
    });
    whole["failure"] = json!((!results.passed).then(|| failed.collect::<Vec<_>>().join("\n")));
    whole.to_string()
}
