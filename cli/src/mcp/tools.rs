//! The tools. Each answers in JSON of bounded size, whose `more` says how to get the rest.

use serde_json::{Map, Value, json};
use wakeline_core::analysis::diff::Divergence;
use wakeline_core::model::Status;
use wakeline_core::query;
use wakeline_core::view::{RunView, StepView};

use super::bounds::{ROOM, abridged, fill};
use crate::server::examination::{self, PAIR};
use crate::server::outline::{holding, outline};
use crate::server::parameters::{
    Arguments, CURSOR, FILTERS, GROUPING, Parameter, Refusal, Shape, limit, optional, required,
};
use crate::server::routes::step;
use crate::server::runs::{Item, Runs, cursor};

pub struct Tool {
    pub name: &'static str,
    about: &'static str,
    parameters: &'static [&'static [Parameter]],
    answer: fn(&Runs, &Arguments) -> Answer,
}

type Answer = Result<Value, Refusal>;

const RUN: Parameter =
    optional("run", Shape::Text, "A run's id or a unique prefix of it; by default the latest run");
const OFFSET: Parameter = optional("offset", Shape::Index, "How many to skip");
const ABRIDGED: &str = "Long values are abridged. Call read_value with a path for one in full.";

pub const TOOLS: &[Tool] = &[
    Tool {
        name: "list_runs",
        about: "List recorded runs of LLM agents, newest first, with status, tokens and cost.",
        parameters: &[FILTERS, &[limit(20, 100), CURSOR]],
        answer: list_runs,
    },
    Tool {
        name: "search_runs",
        about: "Find the steps whose prompts, replies, arguments, results or errors hold a text.",
        parameters: &[
            &[required("text", Shape::Text, "In any case"), limit(20, 100), OFFSET],
            FILTERS,
        ],
        answer: search_runs,
    },
    Tool {
        name: "get_run",
        about: "A run, with a line for each of its steps: model calls, tool calls and the rest.",
        parameters: &[&[
            RUN,
            optional("status", Shape::Status, "Only steps with this status, such as error"),
            optional("text", Shape::Text, "Only steps that hold this text"),
            OFFSET,
        ]],
        answer: get_run,
    },
    Tool {
        name: "get_step",
        about: "A step's input, output and error; for a model call, its messages, tools and reply.",
        parameters: &[&[RUN, required("step", Shape::Index, "The step's index")]],
        answer: get_step,
    },
    Tool {
        name: "read_value",
        about: "One value of a run or a step in full, as text, a part at a time.",
        parameters: &[&[
            RUN,
            optional("step", Shape::Index, "The step's index; without it, the run itself"),
            optional("path", Shape::Text, "A JSON Pointer, such as /output or /llm/messages/3"),
            optional("offset", Shape::Index, "The character to start at"),
        ]],
        answer: read_value,
    },
    Tool {
        name: "diagnose_run",
        about: "Why a run failed: its health, and findings with evidence and fixes, root cause first.",
        parameters: &[&[RUN, OFFSET]],
        answer: diagnose_run,
    },
    Tool {
        name: "diff_runs",
        about: "Where two runs or two steps first differ, what follows, and the change in cost.",
        parameters: &[PAIR, &[OFFSET]],
        answer: diff_runs,
    },
    Tool {
        name: "get_stats",
        about: "Counts, errors, latency percentiles, tokens and cost over runs.",
        parameters: &[&[GROUPING, optional("offset", Shape::Index, "Groups to skip")], FILTERS],
        answer: get_stats,
    },
];

impl Tool {
    pub fn definition(&self) -> Value {
        let parameters = self.parameters.concat();
        let property = |parameter: &Parameter| {
            let mut schema = parameter.shape.schema();
            schema["description"] = parameter.about.into();
            (parameter.name, schema)
        };
        let required = parameters.iter().filter(|parameter| parameter.is_required);
        json!({
            "name": self.name,
            "description": self.about,
            "inputSchema": {
                "type": "object",
                "properties": parameters.iter().map(property).collect::<Value>(),
                "required": required.map(|parameter| parameter.name).collect::<Value>(),
                "additionalProperties": false,
            },
            "annotations": { "readOnlyHint": true, "openWorldHint": false },
        })
    }

    pub fn call(&self, runs: &Runs, arguments: Map<String, Value>) -> Answer {
        let text = |value| match value {
            Value::String(text) => text,
            Value::Null => String::new(),
            other => other.to_string(),
        };
        let given = arguments.into_iter().map(|(name, value)| (name, text(value)));
        let mut answer = (self.answer)(runs, &Arguments::check(self.parameters, given)?)?;
        if answer["more"].is_null() {
            answer.as_object_mut().map(|members| members.shift_remove("more"));
        }
        Ok(answer)
    }
}

fn list_runs(runs: &Runs, given: &Arguments) -> Answer {
    let (page, next) = runs.page(given.filter()?, given.number("limit"))?;
    let problems = runs.store().problems();
    let warnings = fill(problems.iter().map(|problem| problem.to_string().into()), ROOM / 8);
    let brief = |run| terse(json!(Item::new(run, None)), &["input", "output", "metadata"]);
    let shown = fill(page.iter().map(brief), ROOM - ROOM / 8);
    let next = if shown.len() < page.len() { page[..shown.len()].last().map(cursor) } else { next };
    let more = next.as_ref().map(|next| format!("Call again with cursor={next:?} for older runs."));
    let mut answer = json!({ "runs": shown, "next": next, "more": more });
    if !warnings.is_empty() {
        answer["warnings"] = warnings.into();
    }
    Ok(answer)
}

fn search_runs(runs: &Runs, given: &Arguments) -> Answer {
    let (offset, limit) = (given.number("offset"), given.number("limit"));
    let most = offset.saturating_add(limit + 1);
    let hits = query::search(runs.store(), given.text("text"), &given.filter()?, most)?;
    let shown = fill(hits.iter().skip(offset).take(limit).map(|hit| json!(hit)), ROOM);
    Ok(json!({ "hits": shown, "more": more(offset, shown.len(), hits.len()) }))
}

fn get_run(runs: &Runs, given: &Arguments) -> Answer {
    let run = runs.get(given.get("run").unwrap_or("latest"))?;
    let status: Option<Status> = given.get("status").map(str::parse).transpose()?;
    let mut indexes = holding(&run, given.get("text"))?;
    indexes.retain(|&index| status.is_none_or(|status| run.steps[index].status == status));
    let (offset, count) = (given.number("offset"), indexes.len());
    let lines = outline(&run, indexes.into_iter().skip(offset));
    let steps = fill(lines.map(|line| terse(json!(line), &["graph"])), ROOM - ROOM / 4);
    let whole = json!(Item::new(&run.summary, None));
    let head = abridged(whole.clone(), ROOM / 4);
    let advice = [more(offset, steps.len(), count), (head != whole).then(|| ABRIDGED.into())];
    let more = advice.into_iter().flatten().reduce(|first, second| first + " " + &second);
    Ok(json!({ "run": head, "matching_steps": count, "steps": steps, "more": more }))
}

fn get_step(runs: &Runs, given: &Arguments) -> Answer {
    let (run, index) = (runs.get(given.get("run").unwrap_or("latest"))?, given.number("step"));
    let mut whole = json!(StepView::new(index, step(&run, index)?));
    let is_call = whole.get("llm").is_some();
    // The bodies of a model call say again what its normal form does.
    for raw in ["input", "output"].into_iter().filter(|_| is_call) {
        whole[raw] = format!("…[the raw body: read_value gives it at /{raw}]").into();
    }
    let shown = abridged(whole.clone(), ROOM);
    Ok(
        json!({ "run": run.summary.id, "step": shown, "more": (shown != whole).then_some(ABRIDGED) }),
    )
}

fn read_value(runs: &Runs, given: &Arguments) -> Answer {
    let (run, index) = (runs.get(given.get("run").unwrap_or("latest"))?, given.number("step"));
    let whole = match given.get("step") {
        Some(_) => json!(StepView::new(index, step(&run, index)?)),
        None => json!(RunView::from(&run.summary)),
    };
    let path = given.text("path");
    let value = whole.pointer(path).ok_or_else(|| {
        let members = whole.as_object().into_iter().flat_map(Map::keys);
        let starts: Vec<_> = members.map(|name| format!("/{name}")).collect();
        Refusal::parameter(
            "path",
            format!("nothing is there. Paths start with {}", starts.join(", ")),
        )
    })?;
    let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let (offset, length, mut room) = (given.number("offset"), text.chars().count(), ROOM);
    let has_room = |c: &char| {
        let escaped = match c {
            '"' | '\\' | '\n' => 2,
            ..' ' => 6,
            _ => c.len_utf8(),
        };
        room.checked_sub(escaped).map(|left| room = left).is_some()
    };
    let part: String = text.chars().skip(offset).take_while(has_room).collect();
    let more = more(offset, part.chars().count(), length);
    Ok(json!({ "text": part, "length": length, "more": more }))
}

fn diagnose_run(runs: &Runs, given: &Arguments) -> Answer {
    let mut diagnosis = examination::diagnosis(runs, given.get("run").unwrap_or("latest"))?;
    let (findings, offset) = (std::mem::take(&mut diagnosis.findings), given.number("offset"));
    let shown = fill(findings.iter().skip(offset).map(|finding| json!(finding)), ROOM - ROOM / 8);
    let mut answer = json!(diagnosis);
    answer["more"] = more(offset, shown.len(), findings.len()).into();
    answer["findings"] = shown.into();
    Ok(answer)
}

fn diff_runs(runs: &Runs, given: &Arguments) -> Answer {
    let (diff, offset) = (examination::difference(runs, given)?, given.number("offset"));
    let line = |it: &Divergence| json!({ "summary": it.summary, "path": it.path });
    let later = diff.divergences.get(1..).unwrap_or_default();
    let shown = fill(later.iter().skip(offset).map(line), ROOM / 3);
    Ok(json!({
        "same": diff.same,
        "first_divergence": abridged(json!(diff.first_divergence), ROOM / 2),
        "divergence_count": diff.divergence_count,
        "later": shown,
        "totals": diff.totals,
        "notes": diff.notes,
        "more": more(offset, shown.len(), later.len()),
    }))
}

fn get_stats(runs: &Runs, given: &Arguments) -> Answer {
    let by = given.get("by").map(str::parse).transpose()?;
    let mut stats = query::stats(runs.store(), &given.filter()?, by)?;
    let (groups, offset) = (std::mem::take(&mut stats.groups), given.number("offset"));
    let shown = fill(groups.iter().skip(offset).map(|group| json!(group)), ROOM);
    let mut answer = json!(stats);
    answer["more"] = more(offset, shown.len(), groups.len()).into();
    answer["groups"] = shown.into();
    Ok(answer)
}

fn more(offset: usize, shown: usize, all: usize) -> Option<String> {
    let next = offset.saturating_add(shown);
    (next < all).then(|| format!("Call again with offset={next} for the rest."))
}

/// Without the `unwanted` members, or those that say nothing.
fn terse(mut value: Value, unwanted: &[&str]) -> Value {
    if let Some(members) = value.as_object_mut() {
        members.retain(|name, value| {
            *value = terse(value.take(), &[]);
            let is_empty = [json!(null), json!(""), json!([]), json!({})].contains(value);
            !is_empty && !unwanted.contains(&name.as_str())
        });
    }
    value
}
