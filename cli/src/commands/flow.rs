//! `wakeline flow`.

use std::io::Write;

use clap::{Args, Subcommand};
use serde_json::{Map, Value, json};
use wakeline_core::Error;
use wakeline_core::flow::Flow as Workflow;
use wakeline_core::text::counted;

use super::Failure;
use crate::hooks::Home;
use crate::launch::{self, Launch};
use crate::terminal::{GREEN, RED, Terminal};

#[derive(Subcommand)]
pub enum Flow {
    /// Run a workflow, and print its final state
    Run {
        #[command(flatten)]
        target: Target,
        /// A value of the first state: JSON, or else text. A whole JSON object also serves
        #[arg(long, short, value_name = "NAME=VALUE", value_parser = inputs)]
        input: Vec<Map<String, Value>>,
        /// A tag for the run; may be repeated
        #[arg(long)]
        tag: Vec<String>,
    },
    /// Find unknown, unreachable and dead-end states, without running any
    Validate(Target),
    /// Print a workflow as a Mermaid flowchart
    Graph(Target),
}

#[derive(Args)]
pub struct Target {
    /// A YAML or JSON file, or a Python or Node file or module, with :NAME if it defines several
    workflow: String,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Flow {
    pub fn execute(self, home: &Home) -> Result<i32, Failure> {
        match self {
            Self::Run { target, input, tag } => {
                let inputs: Map<_, _> = input.into_iter().flatten().collect();
                let mut words = home.program("flow", &target.workflow);
                words.push(
                    json!({ "inputs": inputs, "tags": tag, "json": target.json })
                        .to_string()
                        .into(),
                );
                // The program records the run, and so holds the command that a resume needs.
                Ok(launch::exit_code(Launch::new(&words, home)?.wait(None)))
            }
            Self::Validate(target) => target.validate(&target.describe(home)?),
            Self::Graph(target) => {
                let mut described = target.describe(home)?;
                if described["problems"].as_array().is_some_and(|all| !all.is_empty()) {
                    crate::terminal::report(
                        "it has mistakes, which `wakeline flow validate` lists",
                    );
                }
                let mermaid = described["mermaid"].take();
                let text = if target.json {
                    json!({ "mermaid": mermaid }).to_string() + "\n"
                } else {
                    mermaid.as_str().unwrap_or_default().into()
                };
                Ok(std::io::stdout().write_all(text.as_bytes()).map(|()| 0)?)
            }
        }
    }
}

impl Target {
    fn describe(&self, home: &Home) -> Result<Value, Failure> {
        if wakeline_core::document::is_named_so(&self.workflow) {
            return Ok(Workflow::new(self.workflow.as_str().into())?.describe());
        }
        let mut launch = Launch::new(&home.program("flow", &self.workflow), home)?;
        let output = launch.command.stderr(std::io::stderr()).output();
        let output = output.map_err(Failure::doing(format!("load {}", self.workflow)))?;
        // The module may print too.
        let last = output.stdout.trim_ascii_end().rsplit(|&byte| byte == b'\n').next();
        let described =
            last.filter(|_| output.status.success()).and_then(|it| serde_json::from_slice(it).ok());
        described.ok_or_else(|| Error::Usage(format!("cannot load {}", self.workflow)).into())
    }

    fn validate(&self, described: &Value) -> Result<i32, Failure> {
        let Value::Object(mut described) = described.clone() else { return Ok(2) };
        let problems = described["problems"].as_array().cloned().unwrap_or_default();
        let mut terminal = Terminal::new();
        if self.json {
            described.shift_remove("mermaid");
            described.insert("valid".into(), problems.is_empty().into());
            terminal.json(&described)?;
        } else if problems.is_empty() {
            let states = counted(described["states"].as_array().map_or(0, Vec::len), "state");
            terminal.paragraph(GREEN, "", &format!("{} is valid: {states}", self.workflow))?;
        } else {
            for problem in &problems {
                let line =
                    problem["line"].as_u64().map(|line| format!(":{line}")).unwrap_or_default();
                let [kind, message] =
                    ["kind", "message"].map(|key| problem[key].as_str().unwrap_or_default());
                terminal.paragraph(
                    RED,
                    "",
                    &format!("{}{line}: {}: {message}", self.workflow, kind.replace('_', " ")),
                )?;
            }
        }
        terminal.finish()?;
        Ok(i32::from(!problems.is_empty()))
    }
}

fn inputs(text: &str) -> Result<Map<String, Value>, String> {
    if text.trim_start().starts_with('{') {
        return serde_json::from_str(text)
            .map_err(|error| format!("this is no JSON object: {error}"));
    }
    let (name, value) = text.split_once('=').ok_or("write it as NAME=VALUE")?;
    Ok(Map::from_iter([(
        name.into(),
        serde_json::from_str(value).unwrap_or_else(|_| value.into()),
    )]))
}
