//! A graph of which tool may follow which.

use std::fmt;

use serde::Deserialize;
use serde_json::{Map, Value};

use super::finding::{Finding, listed};
use crate::analysis::run::Run;
use crate::analysis::value::line;
use crate::model::{Status, wildcard_matches};

pub const START: &str = "START";
pub const END: &str = "END";

/// Each name, in which `*` is a wildcard, with the names that may come next.
#[derive(Deserialize)]
#[serde(try_from = "Map<String, Value>")]
pub struct Transitions(Vec<(String, Vec<String>)>);

impl TryFrom<Map<String, Value>> for Transitions {
    type Error = String;

    fn try_from(given: Map<String, Value>) -> Result<Self, String> {
        let edges = given.into_iter().map(|(from, next)| match serde_json::from_value(next) {
            Ok(next) => Ok((from, next)),
            Err(_) => Err(format!("{} takes a list of the tools that may follow it", line(&from))),
        });
        let graph = Self(edges.collect::<Result<_, _>>()?);
        match graph.0.iter().any(|(from, _)| from == START) {
            true => Ok(graph),
            false => Err(format!("it needs the key {START}, with the tools that may come first")),
        }
    }
}

impl Transitions {
    pub fn apply(&self, run: &Run) -> Finding {
        let mut last = START;
        for step in run.tool_calls() {
            if !self.after(last).any(|name| name != END && wildcard_matches(name, &step.name)) {
                return self.refusal(&line(&step.name), last);
            }
            last = &step.name;
        }
        // A graph that names no end lets a run end anywhere.
        let has_end = self.0.iter().any(|(_, next)| next.iter().any(|name| name == END));
        match has_end && run.status != Status::Running && !self.after(last).any(|it| it == END) {
            true => self.refusal("the end of the run", last),
            false => Finding::new(true, "only allowed transitions"),
        }
    }

    fn after<'a>(&'a self, last: &'a str) -> impl Iterator<Item = &'a String> {
        let leaves = move |from: &str| {
            if last == START { from == START } else { wildcard_matches(from, last) }
        };
        self.0.iter().filter(move |(from, _)| leaves(from)).flat_map(|(_, next)| next)
    }

    fn refusal(&self, what: &str, last: &str) -> Finding {
        let allowed = listed(self.after(last), ", ");
        Finding::new(false, format!("{what} after {}, which leads to [{allowed}]", line(last)))
    }
}

impl fmt::Display for Transitions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("only the allowed transitions between tools")
    }
}
