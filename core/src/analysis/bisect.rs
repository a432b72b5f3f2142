//! A noisy binary search for the point after which a run can no longer succeed.
//!
//! A fork at a point makes the choice there anew. So forks up to the culprit succeed with one
//! chance, and later ones with a much lower one. Neither chance is known: the search keeps a
//! posterior over both and the culprit, and forks where the result is expected to tell most.

use super::odds::Tally;

const BEFORE: [f64; 7] = [0.12, 0.25, 0.4, 0.55, 0.7, 0.85, 0.97];
/// Each with its prior weight. It is never 0, so that one fluke rules nothing out.
const AFTER: [(f64, f64); 4] = [(0.003, 0.55), (0.05, 0.2), (0.15, 0.15), (0.3, 0.1)];
/// The prior share of runs that no fork saves.
const HOPELESS: f64 = 0.1;
/// The fewest forks on each side of an answer.
const WITNESSES: u32 = 3;

pub struct Search {
    /// The chances of success before and after the culprit.
    chances: Vec<(f64, f64)>,
    /// A row for each number of points from which a fork can succeed, over `chances`.
    weights: Vec<Vec<f64>>,
    tallies: Vec<Tally>,
    /// Points at which forks give no result.
    closed: Vec<bool>,
    confidence: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    /// The last point from which a fork can succeed; `None` if there is none.
    pub culprit: Option<usize>,
    pub probability: f64,
}

impl Search {
    /// Over `points`, until the answer has the probability `confidence`.
    pub fn new(points: usize, confidence: f64) -> Self {
        let pairs = BEFORE.iter().flat_map(|&before| AFTER.map(|after| (before, after)));
        let (chances, prior): (Vec<_>, Vec<_>) = pairs
            .filter(|&(before, (after, _))| before > 2.0 * after + 0.05)
            .map(|(before, (after, weight))| ((before, after), weight))
            .unzip();
        let row = |open: usize| {
            let share = if open == 0 { HOPELESS } else { (1.0 - HOPELESS) / points as f64 };
            prior.iter().map(|weight| weight * share).collect()
        };
        let mut search = Self {
            chances,
            weights: (0..=points).map(row).collect(),
            tallies: vec![Tally::default(); points],
            closed: vec![false; points],
            confidence,
        };
        search.normalise();
        search
    }

    /// Where to fork next; `None` once the answer is sure, or no fork could make it surer.
    pub fn next(&self) -> Option<usize> {
        let Estimate { culprit, probability } = self.estimate();
        if probability < self.confidence {
            return self.most_telling();
        }
        let sides = culprit.into_iter().chain([culprit.map_or(0, |point| point + 1)]);
        sides
            .filter(|&point| self.closed.get(point) == Some(&false))
            .find(|&point| self.tallies[point].trials < WITNESSES)
    }

    pub fn record(&mut self, point: usize, is_success: bool) {
        self.tallies[point].add(is_success);
        for (open, row) in self.weights.iter_mut().enumerate() {
            for (weight, &(before, after)) in row.iter_mut().zip(&self.chances) {
                let chance = if point < open { before } else { after };
                *weight *= if is_success { chance } else { 1.0 - chance };
            }
        }
        self.normalise();
    }

    /// Asks for no more forks at `point`.
    pub fn close(&mut self, point: usize) {
        self.closed[point] = true;
    }

    pub fn estimate(&self) -> Estimate {
        let shares = self.shares().enumerate();
        let (open, probability) = shares.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
        Estimate { culprit: open.checked_sub(1), probability }
    }

    /// The probability that each point is the culprit.
    pub fn probabilities(&self) -> Vec<f64> {
        self.shares().skip(1).collect()
    }

    pub fn tallies(&self) -> &[Tally] {
        &self.tallies
    }

    fn shares(&self) -> impl Iterator<Item = f64> {
        self.weights.iter().map(|row| row.iter().sum())
    }

    fn normalise(&mut self) {
        let sum: f64 = self.shares().sum();
        self.weights.iter_mut().flatten().for_each(|weight| *weight /= sum);
    }

    /// The point whose result shares the most information with the culprit's place.
    fn most_telling(&self) -> Option<usize> {
        // For each row and side: its part of the chance of success, and of the doubt that remains.
        let parts = |row: &Vec<f64>| {
            let share = row.iter().sum::<f64>().max(f64::MIN_POSITIVE);
            [0, 1].map(|side| {
                let each = row.iter().zip(&self.chances);
                let success: f64 = each.map(|(weight, it)| weight * [it.0, it.1][side]).sum();
                (success, share * entropy(success / share))
            })
        };
        let parts: Vec<_> = self.weights.iter().map(parts).collect();
        let (mut success, mut doubt) =
            parts.iter().fold((0.0, 0.0), |sum, [before, _]| (sum.0 + before.0, sum.1 + before.1));
        let mut best = (1e-6, None);
        for (point, [before, after]) in parts[..self.tallies.len()].iter().enumerate() {
            (success, doubt) = (success - before.0 + after.0, doubt - before.1 + after.1);
            let information = entropy(success) - doubt;
            if information > best.0 && !self.closed[point] {
                best = (information, Some(point));
            }
        }
        best.1
    }
}

fn entropy(chance: f64) -> f64 {
    [chance, 1.0 - chance].iter().filter(|&&it| it > 0.0).map(|it| -it * it.ln()).sum()
}
