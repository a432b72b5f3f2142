//! Walks two runs side by side. A step's input comes before its children and its result after
//! them, so the first divergence is a cause, and not a parent that only passed one on.

use foldhash::HashSet;
use serde::Serialize;
use serde_json::Value;

use super::align::{Pair, Sibling, align};
use super::changes::{self, Change};
use super::form::{Forms, Print};
use crate::analysis::run::{Run, Step};
use crate::analysis::traits::{digest, hash};
use crate::analysis::value::line;
use crate::model::{self, Source};

const MAX_LISTED: usize = 200;
const MAX_CHANGES: usize = 20;
/// Reading a whole conversation for what is new in its differences is done this often at most.
const MAX_REREAD: usize = 100;

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    Operation,
    Input,
    Output,
    Error,
    /// Only the first run has the step.
    Missing,
    /// Only the second has.
    Extra,
    Order,
}

#[derive(Clone, Serialize)]
pub struct Divergence {
    pub kind: Kind,
    /// Its index in the first run, or failing that in the second. Null for the run itself.
    pub step: Option<usize>,
    pub a: Option<Side>,
    pub b: Option<Side>,
    pub summary: String,
    /// That of the first change.
    pub path: Option<String>,
    pub changes: Vec<Change>,
}

#[derive(Clone, Serialize)]
pub struct Side {
    pub step: usize,
    pub kind: model::Kind,
    pub name: String,
}

#[derive(Serialize)]
pub struct Row {
    pub a: Option<usize>,
    pub b: Option<usize>,
    pub depth: usize,
    pub differs: Vec<Kind>,
}

pub struct Walk<'a> {
    runs: [&'a Run; 2],
    forms: &'a Forms,
    children: [Vec<Vec<usize>>; 2],
    prints: [Vec<Print>; 2],
    /// The changes that were listed, which a conversation carries into every later call.
    listed: HashSet<u64>,
    reread: usize,
    pub rows: Vec<Row>,
    pub divergences: Vec<Divergence>,
    pub count: usize,
}

enum Task {
    Enter(Pair, usize),
    /// With its row.
    Leave([usize; 2], usize),
}

impl<'a> Walk<'a> {
    pub fn new(runs: [&'a Run; 2], forms: &'a Forms) -> Self {
        Self {
            runs,
            forms,
            children: runs.map(Run::children),
            prints: runs.map(|run| run.steps.iter().map(|step| forms.print(step)).collect()),
            listed: HashSet::default(),
            reread: 0,
            rows: Vec::new(),
            divergences: Vec::new(),
            count: 0,
        }
    }

    pub fn runs(&mut self) {
        self.walk(self.below([0; 2], 0));
        let (runs, forms) = (self.runs, self.forms);
        let own = [
            (Kind::Input, runs.map(|run| forms.value("input", &run.input))),
            (Kind::Error, runs.map(|run| forms.error(run.status, run.error.as_ref()))),
            (Kind::Output, runs.map(|run| forms.value("output", &run.output))),
        ];
        for (kind, [a, b]) in own.into_iter().filter(|(_, [a, b])| digest(a) != digest(b)) {
            let found = changes::between(&a, &b, kind.word()).into_iter().take(MAX_CHANGES);
            self.note(kind, [None; 2], found.map(changes::Found::describe).collect());
        }
    }

    pub fn steps(&mut self, [a, b]: [usize; 2]) {
        self.walk(vec![Task::Enter(Pair::Both(a, b), 0)]);
    }

    fn walk(&mut self, mut tasks: Vec<Task>) {
        while let Some(task) = tasks.pop() {
            match task {
                Task::Enter(pair, depth) => self.enter(pair, depth, &mut tasks),
                Task::Leave(pair, row) => {
                    let [a, b] = self.prints_of(pair);
                    if a.error != b.error {
                        self.compare(Kind::Error, pair, row);
                    } else if a.output != b.output {
                        self.compare(Kind::Output, pair, row);
                    }
                }
            }
        }
    }

    fn enter(&mut self, pair: Pair, depth: usize, tasks: &mut Vec<Task>) {
        let (sides, mut kind) = match pair {
            Pair::Both(a, b) => ([Some(a), Some(b)], None),
            Pair::Moved(a, b) => ([Some(a), Some(b)], Some(Kind::Order)),
            Pair::OnlyA(a) => ([Some(a), None], Some(Kind::Missing)),
            Pair::OnlyB(b) => ([None, Some(b)], Some(Kind::Extra)),
        };
        let both = sides[0].zip(sides[1]).map(<[usize; 2]>::from);
        if both.map(|it| self.prints_of(it)).is_some_and(|[a, b]| a.operation != b.operation) {
            kind = Some(Kind::Operation);
        }
        let row = self.rows.len();
        self.rows.push(Row { a: sides[0], b: sides[1], depth, differs: Vec::from_iter(kind) });
        kind.into_iter().for_each(|kind| self.note(kind, sides, Vec::new()));
        let Some(both) = both.filter(|_| kind != Some(Kind::Operation)) else {
            return (0..2).for_each(|side| self.lone_children(side, sides[side], depth + 1));
        };
        let [a, b] = self.prints_of(both);
        if a.input != b.input {
            self.compare(Kind::Input, both, row);
        }
        tasks.push(Task::Leave(both, row));
        // A step that the gate answered has none of the children that it was recorded with.
        let is_answered = |side: usize| {
            let source = self.runs[side].steps[both[side]].source;
            matches!(source, Some(Source::Replay | Source::Mock | Source::Fault))
                && self.children[side][both[side] + 1].is_empty()
        };
        if !is_answered(0) && !is_answered(1) {
            tasks.extend(self.below(both.map(|index| index + 1), depth + 1));
        }
    }

    /// Rows for all that lies beneath a step without a partner.
    fn lone_children(&mut self, side: usize, parent: Option<usize>, depth: usize) {
        let children = |index: usize, depth: usize| {
            self.children[side][index + 1].iter().rev().map(move |&child| (child, depth))
        };
        let mut waiting: Vec<_> = parent.into_iter().flat_map(|it| children(it, depth)).collect();
        while let Some((index, depth)) = waiting.pop() {
            let [a, b] = [0, 1].map(|own| (own == side).then_some(index));
            self.rows.push(Row { a, b, depth, differs: vec![[Kind::Missing, Kind::Extra][side]] });
            waiting.extend(children(index, depth + 1));
        }
    }

    /// The tasks for two lists of children, last first.
    fn below(&self, lists: [usize; 2], depth: usize) -> Vec<Task> {
        let [a, b] = [0, 1].map(|side| &self.children[side][lists[side]]);
        if a.is_empty() && b.is_empty() {
            return Vec::new();
        }
        let steps = |pair| match pair {
            Pair::Both(x, y) => Pair::Both(a[x], b[y]),
            Pair::Moved(x, y) => Pair::Moved(a[x], b[y]),
            Pair::OnlyA(x) => Pair::OnlyA(a[x]),
            Pair::OnlyB(y) => Pair::OnlyB(b[y]),
        };
        let pairs = align(&self.siblings(0, a), &self.siblings(1, b));
        pairs.into_iter().rev().map(|pair| Task::Enter(steps(pair), depth)).collect()
    }

    /// Steps are parallel if their times overlap, or if one reply asked for them together.
    fn siblings(&self, side: usize, indexes: &[usize]) -> Vec<Sibling> {
        let (mut wave, mut busy_until, mut asked, mut was_asked) = (0, i64::MIN, 0, false);
        let sibling = |&index: &usize| {
            let (step, print) = (&self.runs[side].steps[index], self.prints[side][index]);
            let is_asked = step.kind == model::Kind::Tool && asked > 0;
            let span = step.span();
            let overlaps = span.is_some_and(|(start, _)| start < busy_until);
            wave += usize::from(!(overlaps || is_asked && was_asked));
            busy_until = busy_until.max(span.map_or(i64::MIN, |(_, end)| end));
            asked =
                step.llm.as_ref().map_or(asked - usize::from(is_asked), |it| it.tool_calls.len());
            was_asked = is_asked;
            let call = hash((print.operation, print.occasion));
            Sibling { keys: [hash((call, print.output, print.error)), call, print.operation], wave }
        };
        indexes.iter().map(sibling).collect()
    }

    fn prints_of(&self, pair: [usize; 2]) -> [Print; 2] {
        [0, 1].map(|side| self.prints[side][pair[side]])
    }

    fn compare(&mut self, kind: Kind, pair: [usize; 2], row: usize) {
        self.rows[row].differs.push(kind);
        let steps = [0, 1].map(|side| &self.runs[side].steps[pair[side]]);
        let may_be_carried = kind == Kind::Input && steps[0].llm.is_some() && self.count > 0;
        self.reread += usize::from(may_be_carried);
        if may_be_carried && self.reread > MAX_REREAD {
            return;
        }
        if self.count >= MAX_LISTED {
            return self.count += 1;
        }
        let [a, b] = steps.map(|step| self.form(kind, step));
        let mut found = changes::between(&a, &b, kind.word());
        found.retain(|it| self.listed.insert(it.digest()) || !may_be_carried);
        if !(may_be_carried && found.is_empty()) {
            let changes = found.into_iter().take(MAX_CHANGES).map(changes::Found::describe);
            self.note(kind, pair.map(Some), changes.collect());
        }
    }

    fn form(&self, kind: Kind, step: &Step) -> Value {
        match kind {
            Kind::Input => self.forms.input(step),
            Kind::Error => self.forms.error(step.status, step.error.as_ref()),
            _ => self.forms.output(step),
        }
    }

    fn note(&mut self, kind: Kind, indexes: [Option<usize>; 2], changes: Vec<Change>) {
        self.count += 1;
        if self.count > MAX_LISTED && indexes != [None; 2] {
            return;
        }
        let steps = [0, 1].map(|side| indexes[side].map(|index| &self.runs[side].steps[index]));
        let [a, b] = steps.map(|step| {
            step.map(|it| Side { step: it.index, kind: it.kind, name: it.name.clone() })
        });
        let (step, path) = (indexes[0].or(indexes[1]), changes.first().map(|it| it.path.clone()));
        let summary = summary(kind, steps);
        self.divergences.push(Divergence { kind, step, a, b, summary, path, changes });
    }
}

fn summary(kind: Kind, steps: [Option<&Step>; 2]) -> String {
    let how = match kind {
        Kind::Error => "ended differently".into(),
        kind => format!("has another {}", kind.word()),
    };
    match (kind, steps) {
        (_, [None, None]) => format!("the run {how}"),
        (_, [Some(a), None]) => format!("{a} of A is missing from B"),
        (_, [None, Some(b)]) => format!("{b} of B is extra"),
        (Kind::Operation, [Some(a), Some(b)]) => {
            format!("in place of {a}, B has {} {}", b.kind.word(), line(&b.name))
        }
        (Kind::Order, [Some(a), Some(b)]) => {
            format!("{a} comes out of order, as step {} of B", b.index)
        }
        (_, [Some(a), Some(b)]) if a.index == b.index => format!("{a} {how}"),
        (_, [Some(a), Some(b)]) => format!("{a}, which is step {} of B, {how}", b.index),
    }
}

impl Kind {
    pub fn word(self) -> &'static str {
        match self {
            Self::Operation => "operation",
            Self::Input => "input",
            Self::Output => "output",
            Self::Error => "error",
            Self::Missing => "missing",
            Self::Extra => "extra",
            Self::Order => "order",
        }
    }
}
