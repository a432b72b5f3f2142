//! Scores a run from 0 to 100. `docs/policies.md` gives the formula.

use std::collections::HashSet;

use super::expect::Subject;
use super::policy::Policy;
use super::run::Run;
use crate::Result;
use crate::model::{self, Status};
use crate::results::{Metric, Problem, Results};
use crate::text::counted;

const PARTS: [(&str, f64); 3] = [("correctness", 0.5), ("resilience", 0.3), ("efficiency", 0.2)];

/// A share from 0 to 1 if it was measured, and what that rests on.
type Part = (Option<f64>, String);

/// The score, and then its parts. `problems` are what `policy` found, and `scan` is of this run.
pub fn score(
    run: &model::Run,
    policy: Option<&Policy>,
    problems: &[Problem],
    scan: Option<&Results>,
) -> Result<Vec<Metric>> {
    let run = &Subject::of(run)?.0;
    let rules = policy.into_iter().flat_map(Policy::rules);
    let (limits, others): (Vec<_>, Vec<_>) =
        rules.partition(|rule| rule.trim_start_matches("per_turn.").starts_with("max_"));
    let kept = |rules: Vec<&str>| -> Vec<_> {
        rules.iter().map(|rule| problems.iter().all(|problem| problem.rule != *rule)).collect()
    };
    let parts =
        [correctness(run, kept(others)), resilience(run, scan), efficiency(run, &kept(limits))];

    let measured =
        PARTS.iter().zip(&parts).filter_map(|((_, weight), part)| Some((weight, part.0?)));
    let (sum, weights) = measured
        .fold((0.0, 0.0), |(sum, all), (weight, share)| (sum + weight * share, all + weight));
    let metric = |name: &str, share: Option<f64>, reason| Metric {
        name: name.into(),
        value: share.map(|share| (share * 1000.0).round() / 10.0),
        reason,
        ..Metric::default()
    };
    let each =
        PARTS.iter().zip(parts).map(|((name, _), (share, why))| metric(name, share, Some(why)));
    // Efficiency alone says nothing of whether the agent works.
    let whole = (weights > 0.0 && run.gap().is_none()).then(|| sum / weights);
    Ok([metric("score", whole, run.gap().map(Into::into))].into_iter().chain(each).collect())
}

fn share(holds: &[bool]) -> f64 {
    holds.iter().filter(|holds| **holds).count() as f64 / holds.len() as f64
}

fn correctness(run: &Run, mut checks: Vec<bool>) -> Part {
    if let Some(gap) = run.gap() {
        return (None, gap.into());
    }
    if run.status != Status::Ok {
        return (Some(0.0), format!("the run has status {}", run.status.word()));
    }
    checks.push(true);
    let replies = run.model_calls().into_iter().filter_map(|step| step.llm.as_ref());
    let calls: Vec<_> = (replies.filter(|llm| !llm.tools.is_empty()))
        .flat_map(|llm| llm.tool_calls.iter().map(move |call| (call, &llm.tools)))
        .map(|(call, offered)| offered.iter().any(|tool| tool.name == call.name))
        .collect();
    checks.extend((!calls.is_empty()).then(|| !calls.contains(&false)));
    let held = checks.iter().filter(|holds| **holds).count();
    (Some(share(&checks)), format!("{held} of {} held", counted(checks.len(), "check")))
}

fn resilience(run: &Run, scan: Option<&Results>) -> Part {
    let verdicts = scan.into_iter().flat_map(|scan| &scan.cases).map(|case| case.verdict);
    let cells: Vec<_> =
        verdicts.filter(|it| it.is_pass() || it.is_failure()).map(|it| it.is_pass()).collect();
    if let Some(scan) = scan.filter(|_| !cells.is_empty()) {
        return (Some(share(&cells)), format!("its scan found {}", scan.summary));
    }
    let calls = run.model_calls().into_iter().chain(run.tool_calls());
    match calls.filter(|step| step.status == Status::Error).count() {
        failed if failed == 0 || run.gap().is_some() => {
            (None, "it has no scan, and no call in it failed".into())
        }
        failed => (
            Some(f64::from(run.status == Status::Ok)),
            format!("it ended {} after {}", run.status.word(), counted(failed, "failed call")),
        ),
    }
}

fn efficiency(run: &Run, limits: &[bool]) -> Part {
    let mut made = HashSet::new();
    let calls = run.model_calls().into_iter().chain(run.tool_calls());
    let are_new: Vec<_> = (calls.filter(|step| step.status == Status::Ok))
        .map(|step| made.insert(blake3::hash(format!("{} {}", step.name, step.input).as_bytes())))
        .collect();
    if are_new.is_empty() {
        return (None, "no model call or tool call succeeded".into());
    }
    let mut why =
        format!("{} of {} repeated", are_new.len() - made.len(), counted(are_new.len(), "call"));
    let broken = limits.iter().filter(|holds| !**holds).count();
    why.extend(
        (broken > 0).then(|| format!(", {broken} of {} broken", counted(limits.len(), "limit"))),
    );
    (Some(share(&are_new) * if limits.is_empty() { 1.0 } else { share(limits) }), why)
}
