//! A turn, or a conversation, as a run of its own. The run around it may hold more: the judge's
//! calls, and in a test that has its own recording, anything else that the test did.

use wakeline_core::model::{Kind, Run, RunSummary, Step, Totals};

/// In a turn's metadata, it tells the conversations of one process apart.
pub const MARK: &str = "conversation";

pub fn turns(run: &Run, mark: u64) -> Vec<usize> {
    let is_turn = |step: &Step| {
        step.kind == Kind::Agent
            && step.notes.tags == ["turn"]
            && step.notes.metadata.get(MARK).is_some_and(|it| *it == mark)
    };
    (0..run.steps.len()).filter(|&index| is_turn(&run.steps[index])).collect()
}

/// All beneath `turns`, with the first one's input and the last one's ending.
pub fn beneath(run: &Run, turns: &[usize]) -> Option<Run> {
    let (first, last) = (&run.steps[*turns.first()?], &run.steps[*turns.last()?]);
    let (mut moved, mut steps, mut totals) =
        (vec![None; run.steps.len()], vec![], Totals::default());
    for (index, step) in run.steps.iter().enumerate() {
        let Some(parent) = step.parent.filter(|it| moved[*it].is_some() || turns.contains(it))
        else {
            continue;
        };
        moved[index] = Some(steps.len());
        steps.push(Step { parent: moved[parent], ..step.clone() });
        step.call.iter().for_each(|call| totals.add_call(call));
    }
    totals.steps = steps.len() as u64;
    let micros = turns.iter().map(|&turn| run.steps[turn].micros).sum();
    let root = Step {
        parent: None,
        input: first.input.clone(),
        started: first.started,
        micros,
        ..last.clone()
    };
    Some(Run { summary: RunSummary { root, totals, ..run.summary.clone() }, steps })
}

/// The turn's steps, and the judge's after them.
pub fn span(run: &Run, turn: usize) -> std::ops::Range<usize> {
    let is_beyond =
        |step: &Step| step.parent.is_none_or(|it| it < turn) && step.kind != Kind::Judge;
    let rest = &run.steps[turn + 1..];
    turn..turn + 1 + rest.iter().position(is_beyond).unwrap_or(rest.len())
}
