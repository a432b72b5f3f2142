//! Links findings from cause to effect, and ranks them.

use std::collections::BTreeSet;

use super::SIGNIFICANT;
use super::finding::Pattern::*;
use super::finding::{Finding, Pattern};

/// Ways to end, which anything that went wrong before may explain.
const OUTCOMES: &[Pattern] = &[Error, StoppedEarly, NeverStopped, WrongAnswer, NegativeFeedback];
const BAD_CALLS: &[Pattern] = &[InventedArgument, BadArguments, UnknownTool, Guess];
const REPEATS: &[Pattern] = &[Loop, RepeatedCall, FutileRetry, TrialAndError, DuplicateAction];
const OVERSIGHTS: &[Pattern] = &[IgnoredError, IgnoredEmptyResult, FalseSuccess];
const INVENTIONS: &[Pattern] = &[InventedArgument, InventedFact];

fn leads_to(cause: &Finding, effect: &Finding) -> bool {
    let is_same_tool = cause.tool.is_some() && cause.tool == effect.tool;
    let is_within_reach = effect.step <= cause.reach;
    let is = |patterns: &[Pattern]| patterns.contains(&effect.pattern);
    match cause.pattern {
        _ if cause.pattern == effect.pattern => false,
        _ if is(OUTCOMES) => cause.confidence >= SIGNIFICANT,
        Guess if effect.pattern == CorrectionIgnored => is_same_tool,
        Truncated => is(&[InvalidOutput, BadArguments]) && is_within_reach,
        ContextDropped => is(REPEATS) || is(INVENTIONS) || is(&[Guess, CorrectionIgnored]),
        PromptInjection | UnrelatedRetrieval => is_within_reach,
        it if BAD_CALLS.contains(&it) => is_same_tool && (is(REPEATS) || is(OVERSIGHTS)),
        it if REPEATS.contains(&it) => is_same_tool && (is(REPEATS) || is(OVERSIGHTS)),
        it if OVERSIGHTS.contains(&it) => is(INVENTIONS) && is_within_reach,
        _ => false,
    }
}

pub fn arrange(findings: &mut Vec<Finding>, steps: usize) {
    // Links only point forward in this order, so there is no cycle.
    findings.sort_by_key(|it| {
        let outcome = OUTCOMES.iter().position(|outcome| *outcome == it.pattern);
        (outcome, it.step, it.pattern != Truncated, !BAD_CALLS.contains(&it.pattern), it.pattern)
    });
    let count = findings.len();
    let (mut causes, mut effects) = (vec![Vec::new(); count], vec![BTreeSet::new(); count]);
    for cause in (0..count).rev() {
        for effect in (cause + 1..count).filter(|&at| leads_to(&findings[cause], &findings[at])) {
            let further = effects[effect].clone();
            effects[cause].extend(further.into_iter().chain([effect]));
            causes[effect].push(cause);
        }
    }
    let is_root = |at: usize| causes[at].iter().all(|&it| findings[it].confidence < SIGNIFICANT);
    let weight = |at: usize| {
        let lateness = findings[at].step.unwrap_or(0) as f64 / steps.max(1) as f64;
        let explained = 1.0 + 0.5 * (effects[at].len() as f64).ln_1p();
        findings[at].confidence * explained * (1.0 - 0.25 * lateness)
    };
    let mut order: Vec<_> = (0..count).collect();
    let class = |at: usize| (findings[at].confidence < SIGNIFICANT, !is_root(at));
    order.sort_by(|&a, &b| class(a).cmp(&class(b)).then(weight(b).total_cmp(&weight(a))));
    let mut ids = vec![0; count];
    order.iter().enumerate().for_each(|(place, &at)| ids[at] = place + 1);
    let named = |places: BTreeSet<usize>| {
        Vec::from_iter(places.into_iter().map(|at| ids[at]).collect::<BTreeSet<_>>())
    };
    let ranked = order.iter().map(|&at| Finding {
        id: ids[at],
        root: is_root(at),
        caused_by: named(causes[at].iter().copied().collect()),
        explains: named(effects[at].clone()),
        ..findings[at].clone()
    });
    *findings = ranked.collect();
}
