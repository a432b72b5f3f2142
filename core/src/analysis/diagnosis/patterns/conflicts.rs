//! Branches that run at the same time and write to the same resource.

use std::collections::VecDeque;

use foldhash::HashMap;

use crate::analysis::diagnosis::finding::Risk::High;
use crate::analysis::diagnosis::finding::{Finding, Pattern};
use crate::analysis::diagnosis::language::{Effect, is_named, name_words};
use crate::analysis::diagnosis::story::{Story, Use};
use crate::analysis::run::Step;
use crate::analysis::traits::{digest, leaves};
use crate::analysis::value::text;

/// The last words of the names of arguments that say what is written to.
const LOCATORS: &[&str] = &[
    "path",
    "file",
    "filename",
    "key",
    "namespace",
    "id",
    "url",
    "uri",
    "resource",
    "document",
    "doc",
    "record",
    "table",
    "name",
    "write",
];
/// These add to a resource, so that no write undoes another.
const ADDING: &[&str] = &["append", "add", "insert", "send", "post", "push", "log"];
const COMPARED: usize = 8;
const MAX_DEPTH: usize = 64;

pub fn find(story: &Story, findings: &mut Vec<Finding>) {
    let mut writes = HashMap::<Vec<String>, VecDeque<&Use>>::default();
    let is_write = |it: &&Use| {
        it.effect == Effect::Changes && it.error().is_none() && !is_named(it.name, ADDING)
    };
    for it in story.uses.iter().filter(is_write) {
        let mut resource = Vec::new();
        for (key, value) in it.arguments.as_object().into_iter().flatten() {
            if name_words(key).last().is_some_and(|word| LOCATORS.contains(&word.as_str())) {
                leaves(value, key, &mut |_, part| resource.push(text(part).into_owned()));
            }
        }
        // JavaScript records several arguments without their names, and the target comes first.
        resource.extend(it.arguments[0].as_str().map(str::to_owned));
        if resource.is_empty() {
            continue;
        }
        let shown = resource.join(" ");
        resource.sort();
        let earlier = writes.entry(resource).or_default();
        let written =
            |it: &Use| (digest(it.arguments), it.arguments.get("write").map(|_| it.ending()));
        let rival = earlier
            .iter()
            .filter(|old| written(old) != written(it))
            .find_map(|old| Some((*old, rivals(&story.run.steps, [old.step, it.step])?)));
        if let Some((old, [a, b])) = rival {
            let summary = format!(
                "{} and {} ran at the same time, and both wrote to {shown}.",
                a.name, b.name
            );
            let finding = Finding::new(Pattern::WriteConflict, it.step, (0.7, High), summary);
            findings.push(
                finding.quoting(old.step, old.told()).quoting(it.step, it.told()).about(it.name),
            );
            earlier.clear();
        }
        earlier.truncate(COMPARED - 1);
        earlier.push_front(it);
    }
}

/// The branches that two steps are in, if those overlap in time.
fn rivals(steps: &[Step], pair: [usize; 2]) -> Option<[&Step; 2]> {
    let [mut a, mut b] = pair.map(|index| &steps[index]);
    for _ in 0..MAX_DEPTH {
        if a.parent == b.parent {
            let ((start_a, end_a), (start_b, end_b)) = a.span().zip(b.span())?;
            return (a.index != b.index && start_a < end_b && start_b < end_a).then_some([a, b]);
        }
        // A parent's index is below its children's, so the higher one cannot be the common parent.
        let deeper = if a.parent > b.parent { &mut a } else { &mut b };
        *deeper = &steps[deeper.parent?];
    }
    None
}
