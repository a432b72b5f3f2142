//! The ids and figures that a model has been given so far.

use std::collections::VecDeque;

use foldhash::HashSet;

use crate::analysis::traits::hash;

/// Among more figures than this, nearly any number is the sum of two.
const RECENT: usize = 16;

#[derive(Default)]
pub struct Ground {
    words: HashSet<u64>,
    /// In hundredths.
    figures: HashSet<i64>,
    recent: VecDeque<f64>,
}

impl Ground {
    pub fn add(&mut self, text: &str) {
        for token in tokens(text).filter(|token| is_marked(token)) {
            self.words.insert(bare(token));
            self.words.extend(runs(token).map(bare));
        }
        for (_, figure) in figures(text) {
            self.add_figure(figure);
        }
    }

    pub fn add_figure(&mut self, figure: f64) {
        // People round.
        let forms = [figure, figure.round(), (figure * 10.0).round() / 10.0];
        self.figures.extend(forms.map(hundredths));
        if !self.recent.contains(&figure) {
            self.recent.truncate(RECENT - 1);
            self.recent.push_front(figure);
        }
    }

    /// Whether it was given: whole, in its parts, or as a number that has since got a prefix.
    pub fn has_id(&self, id: &str) -> bool {
        let has = |word: &str| self.words.contains(&bare(word));
        let number = id.trim_start_matches(|c: char| !c.is_ascii_digit());
        let mut parts = runs(id).filter(|run| is_marked(run)).peekable();
        has(id)
            || !id.contains('@')
                && (parts.peek().is_some() && parts.all(has) || number.len() >= 3 && has(number))
    }

    /// Also in cents, or as a percentage.
    pub fn has_figure(&self, figure: f64) -> bool {
        let is_exact = |scaled: f64| (scaled * 100.0 - (scaled * 100.0).round()).abs() < 1e-6;
        let forms = [figure, figure / 100.0, figure * 100.0].into_iter();
        forms
            .enumerate()
            .any(|(at, it)| (at == 0 || is_exact(it)) && self.figures.contains(&hundredths(it)))
    }

    pub fn recent(&self) -> impl Iterator<Item = f64> {
        self.recent.iter().copied()
    }
}

/// Whether one step of arithmetic, or a sum of neighbours, gives `figure` from `others`.
pub fn follows(figure: f64, others: &[f64]) -> bool {
    let slack = if figure.fract() == 0.0 && others.iter().any(|it| it.fract() != 0.0) {
        0.5
    } else {
        0.051
    };
    let is_it = |value: f64| (value - figure).abs() <= slack;
    others.iter().enumerate().any(|(at, &a)| {
        let mut sums = others[at..].iter().scan(0.0, |sum, it| {
            *sum += it;
            Some(*sum)
        });
        sums.any(is_it)
            || (2..10).any(|times| is_it(a * f64::from(times)))
            || others.iter().any(|&b| {
                let share = a * b / 100.0;
                [a + b, a - b, a * b, a / b, share, a + share, a - share, 100.0 * a / b]
                    .into_iter()
                    .any(is_it)
            })
    })
}

/// Runs of the characters that ids and addresses are made of.
pub fn tokens(text: &str) -> impl Iterator<Item = &str> {
    let is_part = |c: char| c.is_ascii_alphanumeric() || "_-.@+".contains(c);
    let tokens = text.split(move |c| !is_part(c));
    tokens
        .map(|it| it.trim_matches(|c: char| !c.is_ascii_alphanumeric()))
        .filter(|it| !it.is_empty())
}

/// Each number with the range of its text. Commas that group thousands are part of it.
pub fn figures(text: &str) -> impl Iterator<Item = (std::ops::Range<usize>, f64)> {
    let (bytes, mut at) = (text.as_bytes(), 0);
    let digits =
        move |from: usize| bytes.iter().skip(from).take_while(|it| it.is_ascii_digit()).count();
    std::iter::from_fn(move || {
        let start = at + bytes[at..].iter().position(u8::is_ascii_digit)?;
        at = start + digits(start);
        while bytes.get(at) == Some(&b',') && digits(at + 1) == 3 {
            at += 4;
        }
        if bytes.get(at) == Some(&b'.') && digits(at + 1) > 0 {
            at += 1 + digits(at + 1);
        }
        Some((start..at, text[start..at].replace(',', "").parse().unwrap_or(0.0)))
    })
}

fn is_marked(token: &str) -> bool {
    token.bytes().any(|byte| byte.is_ascii_digit() || byte == b'@')
}

fn runs(token: &str) -> impl Iterator<Item = &str> {
    token.split(|c: char| !c.is_ascii_alphanumeric()).filter(|run| !run.is_empty())
}

/// Without case and punctuation.
fn bare(token: &str) -> u64 {
    let letters = token.bytes().filter(u8::is_ascii_alphanumeric);
    letters.fold(0, |sum, letter| hash((sum, letter.to_ascii_lowercase())))
}

fn hundredths(figure: f64) -> i64 {
    (figure.abs() * 100.0).round() as i64
}
