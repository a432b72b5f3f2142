//! Holds each step against a policy before it runs. It keeps an outline of the run so far, adds the
//! step to it, and applies the rules that such an outline can break.

use foldhash::HashSet;
use serde_json::Value;

use super::{Evidence, Policy, Rule};
use crate::analysis::Turns;
use crate::analysis::expect::Truth;
use crate::analysis::run::{Llm, Run, Step};
use crate::gate::{Guard, Question};
use crate::model::{Kind, Part, StepId, ToolCall, Totals, Usage};
use crate::pipeline::redact::for_message;
use crate::results::Problem;

/// Reads what the run's stored model calls have used.
pub type Spent = Box<dyn Fn() -> Option<Totals> + Send>;

struct Watch {
    policy: Policy,
    /// The model calls and tool calls so far, by name alone: of the run, and of its last turn.
    so_far: [Run; 2],
    turns: Turns,
    turn: usize,
    /// The tools that have begun, and all steps beneath them.
    in_tools: HashSet<StepId>,
    /// What the model asked for, and no step has been.
    asked: Vec<ToolCall>,
    spent: Spent,
    /// What had been used when the run and its last turn began.
    spent_before: [Option<Totals>; 2],
}

impl Policy {
    pub fn guard(&self, spent: Spent) -> Box<dyn Guard> {
        Box::new(Watch {
            policy: self.clone(),
            so_far: [Run::in_progress(Vec::new()), Run::in_progress(Vec::new())],
            turns: Turns::default(),
            turn: 1,
            in_tools: HashSet::default(),
            asked: Vec::new(),
            spent,
            spent_before: [None; 2],
        })
    }
}

impl Guard for Watch {
    fn reads_store(&self) -> bool {
        self.policy.rules.iter().any(|rule| matches!(rule.evidence, Evidence::Spending))
    }

    fn reads_replies(&self) -> bool {
        self.policy.rules.iter().any(|rule| match &rule.evidence {
            Evidence::Step(selector) => !selector.to_string().starts_with("llm"),
            evidence => matches!(evidence, Evidence::Calls(Kind::Tool)),
        })
    }

    fn admit(&mut self, question: &Question) -> Option<Problem> {
        let is_in_tool = self.in_tools.contains(&question.parent);
        if is_in_tool || question.kind == Kind::Tool {
            self.in_tools.insert(question.step);
        }
        let mut step = Step::begun(question.kind, &question.name, question.value());
        let is_call = matches!(step.kind, Kind::Llm | Kind::Tool);
        let spent = (is_call && self.reads_store()).then(&self.spent).flatten();
        if let (Kind::Llm, Some(api)) = (step.kind, question.api()) {
            let messages = api.request(&step.input).messages;
            self.count_answered(messages.iter().flat_map(|message| &message.parts));
            let llm = Llm { messages: Turns::read(&messages), ..Llm::default() };
            if !is_in_tool && self.turns.advance(&llm.messages) {
                (self.turn, self.spent_before[1]) = (self.turn + 1, spent);
                self.so_far[1].steps.clear();
            }
            step.llm = Some(llm);
        }
        if step.kind == Kind::Tool {
            let by_name = self.asked.iter().position(|call| call.name == step.name);
            let same =
                by_name.or_else(|| self.asked.iter().position(|it| it.arguments == step.input));
            same.map(|at| self.asked.remove(at));
        }
        self.spent_before = self.spent_before.map(|before| before.or(spent));
        self.add(step, spent)
    }

    fn admit_calls(&mut self, calls: &[ToolCall]) -> Option<Problem> {
        let counts = self.so_far.each_ref().map(|run| run.steps.len());
        let problem = calls.iter().find_map(|call| {
            self.add(Step::begun(Kind::Tool, &call.name, call.arguments.clone()), None)
        });
        // They count once they are made, which a call that only carries an answer never is.
        self.so_far.iter_mut().zip(counts).for_each(|(run, count)| run.steps.truncate(count));
        self.asked.extend_from_slice(calls);
        problem
    }
}

impl Watch {
    /// A tool that no decorator or adapter saw is known by its result in a request.
    fn count_answered<'a>(&mut self, parts: impl Iterator<Item = &'a Part>) {
        for part in parts {
            let Part::ToolCallResponse { id, .. } = part else { continue };
            let is_it = |call: &ToolCall| match (&call.id, id) {
                (Some(own), Some(id)) => own == id || call.name == *id,
                _ => true,
            };
            if let Some(at) = self.asked.iter().position(is_it) {
                let name = self.asked.remove(at).name;
                self.note(Kind::Tool, &name);
            }
        }
    }

    fn note(&mut self, kind: Kind, name: &str) {
        let index = self.so_far[0].steps.len();
        for run in &mut self.so_far {
            run.steps.push(Step { index, ..Step::begun(kind, name, Value::Null) });
        }
    }

    fn add(&mut self, step: Step, spent: Option<Totals>) -> Option<Problem> {
        let (kind, name) = (step.kind, step.name.clone());
        if matches!(kind, Kind::Llm | Kind::Tool) {
            self.note(kind, &name);
        }
        let alone = Run::in_progress(vec![step]);
        let broken = |rule: &Rule| {
            let span = usize::from(rule.is_per_turn);
            let finding = match &rule.evidence {
                Evidence::Step(selector) if selector.covers(kind, &name) => {
                    rule.apply_so_far(&alone)
                }
                Evidence::Calls(counted) if *counted == kind => {
                    rule.apply_so_far(&self.so_far[span])
                }
                Evidence::Spending => rule.apply_so_far(&used(spent?, self.spent_before[span]?)),
                _ => None,
            };
            let finding = finding.filter(|finding| finding.truth == Truth::No)?;
            Some(self.policy.problem(rule, &finding, self.turn))
        };
        let problem = self.policy.rules.iter().find_map(broken)?;
        // An outline has no true indexes, so only its first line is fit to show.
        let found = problem.message.lines().next().unwrap_or_default();
        let found = found.replace(&alone.steps[0].to_string(), &format!("{} {name}", kind.word()));
        Some(Problem { message: for_message(&found), ..problem })
    }
}

/// A run of one model call, which used all that was added to the totals.
fn used(now: Totals, before: Totals) -> Run {
    let since = |count: fn(&Usage) -> Option<u64>| {
        Some(count(&now.usage).unwrap_or(0).saturating_sub(count(&before.usage).unwrap_or(0)))
    };
    let (input_tokens, output_tokens) = (since(|it| it.input_tokens), since(|it| it.output_tokens));
    let llm = Llm {
        usage: Usage { input_tokens, output_tokens, ..Usage::default() },
        cost_usd: Some(now.priced_usd.unwrap_or(0.0) - before.priced_usd.unwrap_or(0.0)),
        ..Llm::default()
    };
    Run::in_progress(vec![Step { llm: Some(llm), ..Step::begun(Kind::Llm, "", Value::Null) }])
}
