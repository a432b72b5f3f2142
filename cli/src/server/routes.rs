//! The REST API. This table both serves it and, through `openapi`, describes it.

use axum::http::StatusCode;
use serde::Serialize;
use serde_json::json;
use wakeline_core::interchange::{mermaid, recording};
use wakeline_core::model::{Run, Step};
use wakeline_core::text::counted;
use wakeline_core::view::StepView;
use wakeline_core::{Error, VERSION, query, record};

use super::examination::{self, PAIR, PERIOD};
use super::outline::{Outline, holding, outline};
use super::parameters::{
    Arguments, CURSOR, FILTERS, GROUPING, Parameter, Shape, limit, optional, required,
};
use super::runs::Item;
use super::{App, Feed, Refusal, Request, Response, openapi, page, report, results, workbench};

pub struct Route {
    pub name: &'static str,
    /// `{name}` stands for a parameter.
    pub path: &'static str,
    pub about: &'static str,
    pub parameters: &'static [&'static [Parameter]],
    pub gives: Gives,
    pub(super) answer: fn(&Call) -> Answer,
}

pub enum Gives {
    /// With the name of its schema.
    Json(&'static str),
    /// In one of these media types.
    Text(&'static [&'static str]),
}

pub(super) struct Call<'a> {
    pub app: &'a App,
    /// The path that the app is served under.
    prefix: &'a str,
    pub given: Arguments,
    pub body: &'a [u8],
}

pub(super) type Answer = Result<Response, Refusal>;

const ID: Parameter = required("id", Shape::Text, "A run's id, a unique prefix of it, or latest");
const FORMATS: &[&str] = &["jsonl", "json", "html", "mermaid"];
const JSONL: &str = "application/jsonl";
const JSON: &str = "application/json";
const TEXT: &str = "text/plain; charset=utf-8";
const EVENTS: &str = "text/event-stream";

pub const ROUTES: &[Route] = &[
    Route {
        name: "health",
        path: "/health",
        about: "Whether the server is up",
        parameters: &[],
        gives: Gives::Json("Health"),
        answer: |_| Ok(Response::json(&json!({ "status": "ok", "version": VERSION }))),
    },
    Route {
        name: "openapi",
        path: "/v1/openapi.json",
        about: "This document",
        parameters: &[],
        gives: Gives::Json("Document"),
        answer: |call| Ok(Response::json(&openapi::document(call.prefix, call.app))),
    },
    Route {
        name: "list_runs",
        path: "/v1/runs",
        about: "A page of runs, newest first",
        parameters: &[FILTERS, &[limit(50, 1000), CURSOR]],
        gives: Gives::Json("Runs"),
        answer: list_runs,
    },
    Route {
        name: "search",
        path: "/v1/search",
        about: "The runs and steps that hold a text, newest run first",
        parameters: &[&[required("q", Shape::Text, "The text to find"), limit(50, 1000)], FILTERS],
        gives: Gives::Json("Hits"),
        answer: |Call { app, given, .. }| {
            let (text, limit) = (given.text("q"), given.number("limit"));
            let hits = query::search(app.runs.store(), text, &given.filter()?, limit)?;
            Ok(Response::json(&json!({ "hits": hits })))
        },
    },
    Route {
        name: "get_run",
        path: "/v1/runs/{id}",
        about: "A run without its steps",
        parameters: &[&[ID]],
        gives: Gives::Json("Run"),
        answer: |Call { app, given, .. }| {
            let run = &app.runs.get(given.text("id"))?.summary;
            Ok(Response::json(&Item::new(run, Some(&app.runs.store().source(run.id)))))
        },
    },
    Route {
        name: "list_steps",
        path: "/v1/runs/{id}/steps",
        about: "All of a run's steps, without their inputs and outputs",
        parameters: &[&[
            ID,
            optional("q", Shape::Text, "Only steps whose content holds this text"),
        ]],
        gives: Gives::Json("Outlines"),
        answer: list_steps,
    },
    Route {
        name: "get_step",
        path: "/v1/runs/{id}/steps/{index}",
        about: "A step in full",
        parameters: &[&[ID, required("index", Shape::Index, "The step's index")]],
        gives: Gives::Json("Step"),
        answer: |Call { app, given, .. }| {
            let (run, index) = (app.runs.get(given.text("id"))?, given.number("index"));
            Ok(Response::json(&StepView::new(index, step(&run, index)?)))
        },
    },
    Route {
        name: "export_run",
        path: "/v1/runs/{id}/export",
        about: "A run as a file",
        parameters: &[&[ID, optional("format", Shape::OneOf(FORMATS), "jsonl if not given")]],
        gives: Gives::Text(&[JSONL, JSON, page::HTML, TEXT]),
        answer: export_run,
    },
    Route {
        name: "diagnose_run",
        path: "/v1/runs/{id}/diagnosis",
        about: "A run's health, how it ended, and its findings",
        parameters: &[&[ID]],
        gives: Gives::Json("Diagnosis"),
        answer: |Call { app, given, .. }| {
            Ok(Response::json(&examination::diagnosis(&app.runs, given.text("id"))?))
        },
    },
    Route {
        name: "diff_runs",
        path: "/v1/diff",
        about: "Where two runs part, and their steps side by side",
        parameters: &[PAIR],
        gives: Gives::Json("Diff"),
        answer: |Call { app, given, .. }| {
            Ok(Response::json(&examination::difference(&app.runs, given)?))
        },
    },
    Route {
        name: "health_over_time",
        path: "/v1/diagnoses",
        about: "The health of the newest runs by day or hour, and their commonest findings",
        parameters: &[&[PERIOD, limit(500, 10_000)], FILTERS],
        gives: Gives::Json("Diagnoses"),
        answer: |Call { app, given, .. }| {
            Ok(Response::json(&examination::health_over_time(&app.runs, given)?))
        },
    },
    Route {
        name: "stats",
        path: "/v1/stats",
        about: "Counts, errors, latency, tokens and cost; `incomplete` counts the runs with drops",
        parameters: &[&[GROUPING], FILTERS],
        gives: Gives::Json("Stats"),
        answer: |Call { app, given, .. }| {
            let by = given.get("by").map(str::parse).transpose()?;
            Ok(Response::json(&query::stats(app.runs.store(), &given.filter()?, by)?))
        },
    },
    Route {
        name: "list_results",
        path: "/v1/results",
        about: "Results of check, scan and test, newest first, without turns and problems",
        parameters: &[&[
            optional("command", Shape::OneOf(&["check", "scan", "test"]), "Only this command's"),
            optional("name", Shape::Text, "Only those of this name, which are one history"),
            optional("run", Shape::Text, "Only those that judge the run with this whole id"),
            limit(50, 1000),
        ]],
        gives: Gives::Json("History"),
        answer: results::list,
    },
    Route {
        name: "get_results",
        path: "/v1/results/{id}",
        about: "Results in full",
        parameters: &[&[required("id", Shape::Text, "Their id, a unique prefix of it, or latest")]],
        gives: Gives::Json("Results"),
        answer: results::get,
    },
    Route {
        name: "events",
        path: "/v1/events",
        about: "Server-sent events: `run`, with a Run, whenever one appears or changes",
        parameters: &[],
        gives: Gives::Text(&[EVENTS]),
        answer: |call| {
            let feed = Some(Feed::new(call.app.runs.clone())?);
            let head = Response::of(EVENTS, ": listening\n\n").with("x-accel-buffering", "no");
            Ok(Response { feed, ..head })
        },
    },
];

/// Each with its method.
pub fn all(with_workbench: bool) -> impl Iterator<Item = (&'static str, &'static Route)> {
    let more = workbench::ROUTES.iter().filter(move |_| with_workbench);
    ROUTES.iter().map(|route| ("GET", route)).chain(more.map(|(method, route)| (*method, route)))
}

pub fn answer(app: &App, prefix: &str, path: &str, request: &Request) -> Answer {
    let Request { method, query, body, .. } = request;
    let mut routes = all(true).filter(|(own, _)| *own == method.replace("HEAD", "GET"));
    let found = routes.find_map(|(_, route)| Some((route, route.captures(path)?)));
    let (route, captures) = found.ok_or_else(|| {
        let why = format!("there is no route {path:?}. /v1/openapi.json lists the routes");
        Refusal::new(StatusCode::NOT_FOUND, "not_found", why)
    })?;
    let query = form_urlencoded::parse(query.as_bytes()).into_owned();
    let given = Arguments::check(route.parameters, captures.into_iter().chain(query))?;
    (route.answer)(&Call { app, prefix, given, body })
}

impl Route {
    /// The parameters in `path`, if it is this route's.
    pub(super) fn captures(&self, path: &str) -> Option<Vec<(String, String)>> {
        let (mut captures, mut given) = (Vec::new(), path.split('/'));
        for part in self.path.split('/') {
            let value = given.next()?;
            match part.strip_prefix('{').and_then(|part| part.strip_suffix('}')) {
                Some(name) => captures.push((name.into(), value.into())),
                None if part == value => {}
                None => return None,
            }
        }
        given.next().is_none().then_some(captures)
    }
}

pub fn step(run: &Run, index: usize) -> Result<&Step, Refusal> {
    run.steps.get(index).ok_or_else(|| {
        let why =
            format!("there is no step {index}: the run has {}", counted(run.steps.len(), "step"));
        Refusal::new(StatusCode::NOT_FOUND, "unknown_step", why).about("index")
    })
}

fn list_runs(Call { app, given, .. }: &Call) -> Answer {
    let (runs, next) = app.runs.page(given.filter()?, given.number("limit"))?;
    let runs: Vec<_> = runs.iter().map(|run| Item::new(run, None)).collect();
    let warnings: Vec<_> = app.runs.store().problems().iter().map(Error::to_string).collect();
    Ok(Response::json(&json!({ "runs": runs, "next": next, "warnings": warnings })))
}

fn list_steps(Call { app, given, .. }: &Call) -> Answer {
    #[derive(Serialize)]
    struct Outlines<'a> {
        steps: Vec<Outline<'a>>,
    }
    let run = app.runs.get(given.text("id"))?;
    Ok(Response::json(&Outlines { steps: outline(&run, holding(&run, given.get("q"))?).collect() }))
}

fn export_run(Call { app, given, .. }: &Call) -> Answer {
    let (store, run) = (app.runs.store(), app.runs.get(given.text("id"))?);
    let id = run.summary.id;
    let (response, suffix) = match given.text("format") {
        "json" => (Response::of(JSON, record::run_json(&run)? + "\n"), "json"),
        "html" => (Response::of(page::HTML, report(&run, &store.source(id))), "html"),
        "mermaid" => (Response::of(TEXT, mermaid::write(&run)), "mmd"),
        _ => {
            let mut lines = Vec::new();
            recording::write(&record::stored_program(store, &id.to_string())?, &mut lines)
                .map_err(|error| Error::Internal(error.to_string()))?;
            (Response::of(JSONL, lines), "jsonl")
        }
    };
    Ok(response.with("content-disposition", format!(r#"attachment; filename="{id}.{suffix}""#)))
}
