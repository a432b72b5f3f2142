//! The personal-data pack. Each finder looks a bounded way around an anchor, so time is linear.

mod email;
mod iban;
mod ip;
mod label;
mod mask;
mod numbers;

use std::ops::Range;

use super::{escapes, starts_word};

pub use label::is_measure;
pub use mask::mask;

const MAX_VALUE_BYTES: usize = 320;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Email,
    Iban,
    Card,
    Ssn,
    Ip,
    Phone,
}

impl Kind {
    pub fn named(word: &str) -> Option<Self> {
        let all = [Self::Email, Self::Iban, Self::Card, Self::Ssn, Self::Ip, Self::Phone];
        all.into_iter().find(|kind| kind.word() == word)
    }

    pub fn word(self) -> &'static str {
        match self {
            Self::Email => "email",
            Self::Iban => "iban",
            Self::Card => "card",
            Self::Ssn => "ssn",
            Self::Ip => "ip",
            Self::Phone => "phone",
        }
    }

    /// Whether `value` would be masked where a label announces this kind.
    pub fn covers(self, value: &[u8]) -> bool {
        value.len() <= MAX_VALUE_BYTES && {
            let text = [self.word().as_bytes(), b": ", value].concat();
            kind_at(&text, text.len() - value.len()..text.len()) == Some(self)
        }
    }
}

pub fn find(text: &[u8], push: &mut impl FnMut(Kind, Range<usize>)) {
    email::find(text).for_each(|range| push(Kind::Email, range));
    ip::find_v6(text).for_each(|range| push(Kind::Ip, range));
    let mut done = 0;
    while let Some(skipped) = text[done..].iter().position(u8::is_ascii_digit) {
        let digit = done + skipped;
        let letters = text[done..digit].iter().rev().take_while(|b| b.is_ascii_alphabetic());
        let start = digit - letters.count();
        done = digit + text[digit..].iter().take_while(|b| b.is_ascii_alphanumeric()).count();
        if let Some((kind, range)) = word_start(text, start..done).and_then(|at| value_at(text, at))
        {
            done = done.max(range.end);
            push(kind, range);
        }
    }
}

/// The kind of the value that is exactly at `range`, given what stands before it.
pub fn kind_at(text: &[u8], range: Range<usize>) -> Option<Kind> {
    let (from, mut found) = (range.start.saturating_sub(label::REACH), None);
    if range.len() <= MAX_VALUE_BYTES {
        find(&text[from..range.end], &mut |kind, at| {
            found = found.or(((from + at.start..from + at.end) == range).then_some(kind));
        });
    }
    found
}

/// A run of letters and digits may begin with the tail of an escape, such as `\n` or `%20`.
fn word_start(text: &[u8], run: Range<usize>) -> Option<usize> {
    let is_percent = text[..run.start].ends_with(b"%")
        && text[run.clone()].get(..2).and_then(escapes::hex).is_some();
    let from = run.start + if is_percent { 2 } else { 0 };
    (from..run.end.min(from + 6)).find(|&at| starts_word(text, at))
}

fn value_at(text: &[u8], at: usize) -> Option<(Kind, Range<usize>)> {
    if !text[at].is_ascii_digit() {
        return iban::end(text, at).map(|end| (Kind::Iban, at..end));
    }
    ip::v4_end(text, at).map(|end| (Kind::Ip, at..end)).or_else(|| numbers::at(text, at))
}

/// Whether what starts at `at` is the tail of an id, a decimal or a version.
fn is_joined_before(text: &[u8], at: usize) -> bool {
    match text[..at] {
        [.., b'_'] => true,
        [.., last, b'-' | b'.'] => last.is_ascii_alphanumeric() && !starts_word(text, at - 1),
        _ => false,
    }
}

fn is_joined_after(text: &[u8], end: usize) -> bool {
    match text[end..] {
        [b'-', next, ..] => next.is_ascii_alphanumeric(),
        [b'.', next, ..] => next.is_ascii_digit(),
        [next, ..] => next.is_ascii_alphanumeric() || next == b'_',
        [] => false,
    }
}
