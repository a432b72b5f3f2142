//! What `serve --allow-run` adds: the project's test files, to list, edit and run.

mod jobs;
mod project;

use std::path::PathBuf;

use axum::http::StatusCode;
use serde_json::json;

use super::parameters::{Parameter, Shape, optional, required};
use super::routes::{Call, Gives, Route};
use super::{Refusal, Request, Response};
use crate::Home;
use jobs::Jobs;
use project::Project;

pub const MAX_FILE_BYTES: usize = 4 << 20;

pub struct Workbench {
    project: Project,
    jobs: Jobs,
}

impl Workbench {
    /// The project is the working folder.
    pub fn new(home: Home) -> std::io::Result<Self> {
        Ok(Self { project: Project(PathBuf::from(".").canonicalize()?), jobs: Jobs::new(home) })
    }

    /// Ends the jobs that still run, and their programs.
    pub fn close(&self) {
        self.jobs.stop_all();
    }
}

const PATH: Parameter = required("path", Shape::Text, "A file's path in the project");
const JOB: Parameter = required("id", Shape::Index, "A job's id");
const MODES: &[&str] = &["off", "record", "replay", "new"];

/// Each with its method. A body is the text of a file.
pub const ROUTES: &[(&str, Route)] = &[
    (
        "GET",
        Route {
            name: "list_files",
            path: "/v1/project",
            about: "The project's scenarios, suites, agents, tools and policies",
            parameters: &[],
            gives: Gives::Json("Project"),
            answer: |call| Ok(Response::json(&call.workbench()?.project.list()?)),
        },
    ),
    (
        "GET",
        Route {
            name: "read_file",
            path: "/v1/project/file",
            about: "One of those files",
            parameters: &[&[PATH]],
            gives: Gives::Json("File"),
            answer: |call| {
                Ok(Response::json(&call.workbench()?.project.read(call.given.text("path"))?))
            },
        },
    ),
    (
        "PUT",
        Route {
            name: "write_file",
            path: "/v1/project/file",
            about: "Creates or replaces a file with the request's body, if that is valid",
            parameters: &[&[
                PATH,
                optional(
                    "revision",
                    Shape::Text,
                    "That of the file to replace; none to create one",
                ),
            ]],
            gives: Gives::Json("File"),
            answer: |call| {
                let (path, revision) = (call.given.text("path"), call.given.get("revision"));
                Ok(Response::json(&call.workbench()?.project.write(path, call.body, revision)?))
            },
        },
    ),
    (
        "POST",
        Route {
            name: "validate_file",
            path: "/v1/project/validate",
            about: "Checks the request's body as that file, and writes nothing",
            parameters: &[&[PATH]],
            gives: Gives::Json("Entry"),
            answer: |call| {
                let project = &call.workbench()?.project;
                Ok(Response::json(&project.validate(call.given.text("path"), call.body)?))
            },
        },
    ),
    (
        "GET",
        Route {
            name: "list_jobs",
            path: "/v1/jobs",
            about: "The last jobs, newest first, without their output",
            parameters: &[],
            gives: Gives::Json("Jobs"),
            answer: |call| Ok(Response::json(&json!({ "jobs": call.workbench()?.jobs.list() }))),
        },
    ),
    (
        "POST",
        Route {
            name: "start_job",
            path: "/v1/jobs",
            about: "Starts to run a scenario file or a suite",
            parameters: &[&[
                PATH,
                optional("name", Shape::Text, "Only the scenario of this name"),
                optional("mode", Shape::OneOf(MODES), "As for `wakeline test`; off if not given"),
            ]],
            gives: Gives::Json("Job"),
            answer: |call @ Call { given, .. }| {
                let Workbench { project, jobs } = call.workbench()?;
                let scenarios = project.scenarios(given.text("path"), given.get("name"))?;
                Ok(Response::json(&jobs.start(given.text("path"), scenarios, given.get("mode"))?))
            },
        },
    ),
    (
        "GET",
        Route {
            name: "get_job",
            path: "/v1/jobs/{id}",
            about: "A job, with its output so far",
            parameters: &[&[JOB, optional("offset", Shape::Index, "How many lines to leave out")]],
            gives: Gives::Json("Job"),
            answer: |call @ Call { given, .. }| {
                let job = call.workbench()?.jobs.find(given.number("id"))?;
                Ok(Response::json(&job.view(given.number("offset"))))
            },
        },
    ),
    (
        "DELETE",
        Route {
            name: "stop_job",
            path: "/v1/jobs/{id}",
            about: "Asks a job to stop",
            parameters: &[&[JOB]],
            gives: Gives::Json("Job"),
            answer: |call| {
                let job = call.workbench()?.jobs.find(call.given.number("id"))?;
                job.halt.ask();
                Ok(Response::json(&job.view(0)))
            },
        },
    ),
];

pub fn serves(request: &Request, path: &str) -> bool {
    ROUTES.iter().any(|(method, route)| *method == request.method && route.captures(path).is_some())
}

impl Call<'_> {
    fn workbench(&self) -> Result<&Workbench, Refusal> {
        let why = "this needs a server that was started with `wakeline serve --allow-run`";
        let refusal = || Refusal::new(StatusCode::FORBIDDEN, "run_not_allowed", why);
        self.app.workbench.as_deref().ok_or_else(refusal)
    }
}
