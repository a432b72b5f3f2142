//! Pairs the steps of two lists of siblings: first those that are alike in everything, and at last
//! those that only stand in the same place.

use std::collections::VecDeque;
use std::ops::Range;

use foldhash::{HashMap, HashSet};
use similar::{Algorithm, DiffOp};

/// Longer lists are aligned by a quicker method, which may pair fewer steps.
const MAX_EXACT: usize = 2000;

pub struct Sibling {
    /// From all of the step down to its operation alone.
    pub keys: [u64; 3],
    /// Neighbours that ran in parallel have the same number.
    pub wave: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Pair {
    /// In the same place, or in another among parallel steps.
    Both(usize, usize),
    /// The same step at another point of a sequence.
    Moved(usize, usize),
    OnlyA(usize),
    OnlyB(usize),
}

struct Alignment<'a> {
    sides: [&'a [Sibling]; 2],
    /// The pairs that rise on both sides.
    anchors: Vec<[usize; 2]>,
    /// For each step of the first side.
    pairs: Vec<Option<Pair>>,
    is_taken: Vec<bool>,
}

pub fn align(a: &[Sibling], b: &[Sibling]) -> Vec<Pair> {
    let (pairs, is_taken) = (vec![None; a.len()], vec![false; b.len()]);
    let mut alignment = Alignment { sides: [a, b], anchors: Vec::new(), pairs, is_taken };
    for level in 0..3 {
        alignment.anchor(|free| {
            let keys = |side: usize| free[side].iter().map(move |&at| [a, b][side][at].keys[level]);
            common(&keys(0).collect::<Vec<_>>(), &keys(1).collect::<Vec<_>>())
        });
        alignment.cross(level, true);
    }
    alignment.cross(1, false);
    alignment.anchor(|[a, b]| (0..a.len().min(b.len())).map(|at| [at; 2]).collect());
    alignment.in_order()
}

impl Alignment<'_> {
    fn gaps(&self) -> Vec<[Range<usize>; 2]> {
        let starts = [[0; 2]].into_iter().chain(self.anchors.iter().map(|it| it.map(|at| at + 1)));
        let ends = self.anchors.iter().copied().chain([self.sides.map(<[_]>::len)]);
        starts.zip(ends).map(|(start, end)| [start[0]..end[0], start[1]..end[1]]).collect()
    }

    fn free(&self, [a, b]: [Range<usize>; 2]) -> [Vec<usize>; 2] {
        [
            a.filter(|&at| self.pairs[at].is_none()).collect(),
            b.filter(|&at| !self.is_taken[at]).collect(),
        ]
    }

    /// Pairs steps within each gap. `choose` answers with positions among those that are free.
    fn anchor(&mut self, choose: impl Fn(&[Vec<usize>; 2]) -> Vec<[usize; 2]>) {
        for gap in self.gaps().into_iter().filter(|[a, b]| !a.is_empty() && !b.is_empty()) {
            let free = self.free(gap);
            for [a, b] in choose(&free).into_iter().map(|[a, b]| [free[0][a], free[1][b]]) {
                (self.pairs[a], self.is_taken[b]) = (Some(Pair::Both(a, b)), true);
                self.anchors.push([a, b]);
            }
        }
        self.anchors.sort_unstable();
    }

    /// Pairs steps across anchors.
    fn cross(&mut self, level: usize, only_parallel: bool) {
        /// How many steps with the same key are tried.
        const TRIED: usize = 64;
        let [free_a, free_b] = self.free(self.sides.map(|side| 0..side.len()));
        let mut waiting = HashMap::<u64, VecDeque<usize>>::default();
        for b in free_b {
            waiting.entry(self.sides[1][b].keys[level]).or_default().push_back(b);
        }
        for a in free_a {
            let Some(queue) = waiting.get_mut(&self.sides[0][a].keys[level]) else { continue };
            let fits = |&b: &usize| !only_parallel || self.is_parallel([a, b]);
            if let Some(b) = queue.iter().take(TRIED).position(fits).and_then(|at| queue.remove(at))
            {
                let pair = if only_parallel { Pair::Both(a, b) } else { Pair::Moved(a, b) };
                (self.pairs[a], self.is_taken[b]) = (Some(pair), true);
            }
        }
    }

    /// Whether, in either run, the step ran in parallel with all that it would change places with.
    fn is_parallel(&self, pair: [usize; 2]) -> bool {
        let [a, b] = [0, 1].map(|side| self.anchors.partition_point(|it| it[side] < pair[side]));
        let crossed = &self.anchors[a.min(b)..a.max(b)];
        [0, 1].into_iter().any(|side| {
            let wave = |at: usize| self.sides[side][at].wave;
            let ends = [crossed.first(), crossed.last()];
            ends.into_iter().flatten().all(|anchor| wave(anchor[side]) == wave(pair[side]))
        })
    }

    fn in_order(self) -> Vec<Pair> {
        let mut ordered = Vec::new();
        for (at, [a, b]) in self.gaps().into_iter().enumerate() {
            ordered.extend(a.map(|a| self.pairs[a].unwrap_or(Pair::OnlyA(a))));
            ordered.extend(b.filter(|&b| !self.is_taken[b]).map(Pair::OnlyB));
            ordered.extend(self.anchors.get(at).map(|&[a, b]| Pair::Both(a, b)));
        }
        ordered
    }
}

/// The positions of a long common subsequence. No clock bounds it, so it is always the same.
pub fn common(a: &[u64], b: &[u64]) -> Vec<[usize; 2]> {
    let head = a.iter().zip(b).take_while(|(a, b)| a == b).count();
    let backwards = a[head..].iter().rev().zip(b[head..].iter().rev());
    let tail = backwards.take_while(|(a, b)| a == b).count();
    let shared = |own: &[u64], other: &[u64]| -> (Vec<usize>, Vec<u64>) {
        let other: HashSet<_> = other[head..other.len() - tail].iter().collect();
        (head..own.len() - tail).map(|at| (at, own[at])).filter(|it| other.contains(&it.1)).unzip()
    };
    let ((places_a, keys_a), (places_b, keys_b)) = (shared(a, b), shared(b, a));
    let middle = match keys_a.len().max(keys_b.len()) <= MAX_EXACT {
        true => exact(&keys_a, &keys_b),
        false => rising(&keys_a, &keys_b),
    };
    ((0..head).map(|at| [at; 2]))
        .chain(middle.into_iter().map(|[a, b]| [places_a[a], places_b[b]]))
        .chain((1..=tail).rev().map(|back| [a.len() - back, b.len() - back]))
        .collect()
}

fn exact(a: &[u64], b: &[u64]) -> Vec<[usize; 2]> {
    let mut pairs = Vec::new();
    for operation in similar::capture_diff_slices(Algorithm::Myers, a, b) {
        if let DiffOp::Equal { old_index, new_index, len } = operation {
            pairs.extend((0..len).map(|at| [old_index + at, new_index + at]));
        }
    }
    pairs
}

/// Pairs the nth occurrences of each key, and keeps the longest rising series of those.
fn rising(a: &[u64], b: &[u64]) -> Vec<[usize; 2]> {
    let mut places = HashMap::<u64, VecDeque<usize>>::default();
    b.iter().enumerate().for_each(|(at, &key)| places.entry(key).or_default().push_back(at));
    let pair = |(at, key)| Some([at, places.get_mut(key)?.pop_front()?]);
    let pairs: Vec<_> = a.iter().enumerate().filter_map(pair).collect();
    let (mut ends, mut before) = (Vec::<usize>::new(), Vec::new());
    for (at, pair) in pairs.iter().enumerate() {
        let length = ends.partition_point(|&end| pairs[end][1] < pair[1]);
        before.push(length.checked_sub(1).map(|shorter| ends[shorter]));
        match ends.get_mut(length) {
            Some(end) => *end = at,
            None => ends.push(at),
        }
    }
    let series = std::iter::successors(ends.last().copied(), |&at| before[at]);
    let mut series: Vec<_> = series.map(|at| pairs[at]).collect();
    series.reverse();
    series
}
