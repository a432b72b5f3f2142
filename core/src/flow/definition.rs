//! A workflow's states and transitions, which can be checked and drawn without running anything.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::interchange::mermaid::escaped;
use crate::judge::Model;
use crate::text::nearest;

/// The target of a transition that ends the workflow.
pub const END: &str = "END";

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Definition {
    pub name: String,
    pub version: Option<String>,
    /// The first state, unless another is named.
    pub start: Option<String>,
    /// In seconds, for one process's part of the run.
    pub timeout: Option<f64>,
    pub max_transitions: Option<u32>,
    pub model: Option<Model>,
    pub states: Vec<State>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct State {
    pub name: String,
    pub to: Vec<String>,
    pub retries: u32,
}

#[derive(Serialize)]
pub struct Problem {
    /// `unknown`, `unreachable`, `dead_end` or `invalid`.
    pub kind: &'static str,
    pub state: Option<String>,
    pub message: String,
}

impl Definition {
    pub fn start(&self) -> Option<&str> {
        self.start.as_deref().or(self.states.first().map(|state| &state.name[..]))
    }

    pub fn state(&self, name: &str) -> Option<&State> {
        self.states.iter().find(|state| state.name == name)
    }

    /// The user's, or else a hash of the states and their transitions.
    pub fn version(&self) -> String {
        self.version.clone().unwrap_or_else(|| digest(&json!([self.start(), self.states])))
    }

    pub fn problems(&self) -> Vec<Problem> {
        let mut problems = Vec::new();
        let mut note = |kind, state: Option<&str>, message: String| {
            problems.push(Problem { kind, state: state.map(Into::into), message });
        };
        let names = || self.states.iter().map(|state| &state.name[..]);
        let unknown = |name: &str| {
            let nearest = nearest(name, names().chain([END])).unwrap_or_default();
            format!("{name:?}, which is no state. Did you mean {nearest:?}?")
        };
        match self.start() {
            None => note("invalid", None, "it has no states".into()),
            Some(start) if self.state(start).is_none() => {
                note("unknown", None, format!("it starts at {}", unknown(start)));
            }
            Some(_) => {}
        }
        if self.timeout.is_some_and(|seconds| !(seconds > 0.0 && seconds < 1e9)) {
            note("invalid", None, "its timeout is in seconds, above 0".into());
        }
        let edges =
            || self.states.iter().flat_map(|it| it.to.iter().map(|to| (&it.name[..], &to[..])));
        let known: BTreeSet<_> = names().collect();
        let reached = closure(self.start(), edges().collect());
        // A state that only lacks its target's right name is not a dead end as well.
        let outside = edges().map(|(_, to)| to).filter(|to| !known.contains(to));
        let ending = closure(outside, edges().map(|(from, to)| (to, from)).collect());
        let mut seen = BTreeSet::from([END]);
        for State { name, to, .. } in &self.states {
            if !seen.insert(name) {
                note("invalid", Some(name), format!("the name {name:?} is taken"));
            }
            for target in to.iter().filter(|&to| to != END && !known.contains(&to[..])) {
                note("unknown", Some(name), format!("{name:?} goes to {}", unknown(target)));
            }
            if !reached.contains(&name[..]) && self.start().is_some_and(|it| known.contains(it)) {
                note(
                    "unreachable",
                    Some(name),
                    format!("no transition from the start leads to {name:?}"),
                );
            }
            if !ending.contains(&name[..]) {
                note("dead_end", Some(name), format!("no transition from {name:?} leads to {END}"));
            }
        }
        problems
    }

    pub fn mermaid(&self) -> String {
        let mut nodes = vec![END];
        let named = self.states.iter().flat_map(|state| [&state.name].into_iter().chain(&state.to));
        for name in named.map(String::as_str).chain(self.start()) {
            if !nodes.contains(&name) {
                nodes.push(name);
            }
        }
        let id = |name: &str| format!("s{}", nodes.iter().position(|it| *it == name).unwrap_or(0));
        let mut lines = vec!["flowchart TD".into(), "  start([START])".into()];
        lines.extend(nodes[1..].iter().map(|it| format!("  {}[\"{}\"]", id(it), escaped(it))));
        lines.push(format!("  s0([{END}])"));
        lines.extend(self.start().map(|start| format!("  start --> {}", id(start))));
        for State { name, to, .. } in &self.states {
            let arrow = if to.len() > 1 { "-.->" } else { "-->" };
            lines.extend(to.iter().map(|to| format!("  {} {arrow} {}", id(name), id(to))));
        }
        lines.join("\n") + "\n"
    }

    /// For its run, with the graph as the viewer draws LangGraph's.
    pub(super) fn metadata(&self) -> Value {
        let edge = |source: &str, target: &str, conditional: bool| {
            let target = if target == END { "__end__" } else { target };
            json!({ "source": source, "target": target, "conditional": conditional })
        };
        let declared = (self.states.iter())
            .flat_map(|it| it.to.iter().map(|to| edge(&it.name, to, it.to.len() > 1)));
        let first = self.start().map(|start| edge("__start__", start, false));
        let edges: Vec<_> = first.into_iter().chain(declared).collect();
        let names = self.states.iter().map(|state| &state.name[..]);
        let nodes: Vec<_> = ["__start__"].into_iter().chain(names).chain(["__end__"]).collect();
        json!({
            "workflow": { "name": self.name, "version": self.version() },
            "graph": { "nodes": nodes, "edges": edges },
        })
    }
}

pub(super) fn digest(value: &Value) -> String {
    blake3::hash(value.to_string().as_bytes()).to_hex()[..12].into()
}

fn closure<'a>(
    from: impl IntoIterator<Item = &'a str>,
    edges: BTreeSet<(&'a str, &'a str)>,
) -> BTreeSet<&'a str> {
    let (mut found, mut waiting) = (BTreeSet::new(), Vec::from_iter(from));
    while let Some(name) = waiting.pop() {
        if found.insert(name) {
            let leaving = edges.range((name, "")..).take_while(|(from, _)| *from == name);
            waiting.extend(leaving.map(|(_, to)| *to));
        }
    }
    found
}
