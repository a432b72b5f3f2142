//! Which steps lie inside which, and which ran at the same time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::model::{Status, Step};

/// Starts and durations come from different clocks, so less than this is no overlap.
const SLACK_MICROS: i64 = 500;
/// The most steps that an overlap names.
pub const MAX_NAMED: usize = 3;

/// The children of the run, and then those of each step: a step's are at its index plus one.
pub fn children(steps: &[Step]) -> Vec<Vec<usize>> {
    let mut children = vec![Vec::new(); steps.len() + 1];
    for (index, step) in steps.iter().enumerate() {
        children[step.parent.map_or(0, |parent| parent + 1)].push(index);
    }
    children
}

/// The siblings that ran at the same time as a step.
#[derive(Clone, Default)]
pub struct Overlap {
    pub count: usize,
    /// Empty if there are more than [`MAX_NAMED`].
    pub steps: Vec<usize>,
}

/// One for each step.
pub fn overlaps(steps: &[Step]) -> Vec<Overlap> {
    let mut overlaps = vec![Overlap::default(); steps.len()];
    for siblings in children(steps) {
        let mut open = BinaryHeap::new();
        for (at, &index) in siblings.iter().enumerate() {
            let (start, end) = (steps[index].started.0, end(&steps[index]));
            while open.peek().is_some_and(|&Reverse((end, _))| end <= start) {
                open.pop();
            }
            let later = &siblings[at + 1..];
            let later = &later[..later.partition_point(|&next| steps[next].started.0 < end)];
            let overlap = &mut overlaps[index];
            overlap.count = open.len() + later.len();
            if overlap.count <= MAX_NAMED {
                overlap.steps.extend(open.iter().map(|Reverse((_, index))| index).chain(later));
                overlap.steps.sort_unstable();
            }
            open.push(Reverse((end, index)));
        }
    }
    overlaps
}

/// Splits siblings wherever all that came before had ended.
pub fn waves<'a>(steps: &[Step], siblings: &'a [usize]) -> Vec<&'a [usize]> {
    let mut busy_until = i64::MIN;
    let waves = siblings.chunk_by(|&before, &next| {
        busy_until = busy_until.max(end(&steps[before]));
        steps[next].started.0 < busy_until
    });
    waves.collect()
}

fn end(step: &Step) -> i64 {
    match step.status {
        Status::Running => i64::MAX,
        _ => step
            .started
            .0
            .saturating_add_unsigned(step.micros.unwrap_or(0))
            .saturating_sub(SLACK_MICROS),
    }
}
