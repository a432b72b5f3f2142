//! Counts each call once. A framework and the client beneath it often both report the same call,
//! one span inside the other. The inner one stays the call, unless the outer one was stored first.

use foldhash::{HashMap, HashSet};

use super::end;
use crate::interchange::import::call::{SPAN_NAME, either};
use crate::model::{Kind, Step, StepId, Usage};

/// How many levels may lie between two reports of one call.
const MAX_BETWEEN: usize = 32;
/// How many spans are compared with one whose ancestors have not all arrived.
const MAX_COMPARED: usize = 64;

/// Makes plain steps of those among `new` that only repeat another call.
pub fn demote_repeats(new: &mut [Step], stored: &[Step]) {
    let all: Vec<&Step> = new.iter().chain(stored).collect();
    let positions: HashMap<StepId, usize> =
        all.iter().enumerate().map(|(at, step)| (step.ids.own, at)).collect();
    let parent = |&at: &usize| positions.get(&all[at].ids.parent).copied();
    let chain = |at: usize| std::iter::successors(Some(at), parent).take(MAX_BETWEEN);
    let top = |at: usize| chain(at).last().map(|top| all[top].ids.parent);
    let mut by_usage = HashMap::<_, Vec<usize>>::default();
    for (at, step) in all.iter().enumerate() {
        tokens(step).into_iter().for_each(|tokens| by_usage.entry(tokens).or_default().push(at));
    }

    let mut inside = HashMap::<usize, Vec<usize>>::default();
    for (at, step) in
        all.iter().enumerate().filter(|(_, it)| matches!(it.kind, Kind::Llm | Kind::Tool))
    {
        // What a tool or an agent does is a call of its own.
        let above = chain(at).skip(1).find(|&above| all[above].kind != Kind::Step);
        let by_tokens = || {
            let alike = by_usage.get(&tokens(step)?)?.iter().copied().take(MAX_COMPARED);
            let surrounds = |it: &Step| it.started < step.started && end(it) >= end(step);
            let missing =
                top(at).filter(|id| *id != StepId::ROOT && !positions.contains_key(id))?;
            alike.filter(|&it| surrounds(all[it])).find(|&it| top(it) != Some(missing))
        };
        let is_same = |outer: &Step| {
            outer.api == step.api
                && outer.kind == step.kind
                && (step.api.is_some() || outer.name == step.name)
        };
        if let Some(outer) = above.or_else(by_tokens).filter(|&it| it != at && is_same(all[it])) {
            inside.entry(outer).or_default().push(at);
        }
    }

    let (mut demoted, mut lent) = (Vec::new(), Vec::new());
    for (&outer, inner) in &inside {
        let usage = all[outer].call.as_ref().map(|call| call.usage).unwrap_or_default();
        if outer < new.len() {
            demoted.push(outer);
            lent.extend(
                Some((inner[0], usage)).filter(|_| inner.len() == 1 && inner[0] < new.len()),
            );
        } else {
            // Tokens matter more than the number of calls.
            let is_counted =
                |at: &&usize| tokens(all[outer]).is_some() || tokens(all[**at]).is_none();
            demoted.extend(inner.iter().filter(|&&at| at < new.len()).filter(is_counted));
        }
    }
    for (at, usage) in lent {
        new[at].call.iter_mut().for_each(|call| call.usage = either(call.usage, usage));
    }
    demoted.into_iter().for_each(|at| demote(&mut new[at]));
}

fn tokens(step: &Step) -> Option<(u64, Option<u64>)> {
    let Usage { input_tokens, output_tokens, .. } = step.call.as_ref()?.usage;
    Some((input_tokens.filter(|&count| count > 0)?, output_tokens))
}

fn demote(step: &mut Step) {
    (step.kind, step.api, step.call) = (Kind::Step, None, None);
    if let Some(serde_json::Value::String(name)) = step.notes.metadata.shift_remove(SPAN_NAME) {
        step.name = name;
    }
}

/// Makes tools of the plain steps that have the name of a tool which a model called.
pub fn find_tools(spans: &mut [Step]) {
    let replies = spans.iter().filter_map(Step::read_response);
    let mut names: HashSet<_> =
        replies.flat_map(|it| it.reply.tool_calls).map(|it| it.name).collect();
    spans
        .iter()
        .filter(|span| span.kind == Kind::Tool)
        .for_each(|tool| _ = names.remove(&tool.name));
    let is_tool = |span: &&mut Step| span.kind == Kind::Step && names.contains(&span.name);
    spans.iter_mut().filter(is_tool).for_each(|span| span.kind = Kind::Tool);
}
