//! Users' regular expressions: where they match, masks that they still match, and what a
//! recording may say of them.

use std::ops::Range;

use regex::bytes::Regex;
use regex_syntax::hir::{Class, Hir, HirKind};

use super::{MAX_NESTING, Rule, Span, escapes, mask, personal, tokens};
use crate::json;

/// Fitting a mask tries the pattern for each character.
const MAX_FITTED_BYTES: usize = 256;
/// A class this small spells a letter out, as under `(?i)`.
const SPELLING_CLASS: usize = 4;

pub struct Pattern {
    regex: Regex,
    /// What is masked: the capture groups, or else the whole.
    part: Hir,
    /// Matches a value that is all of `part`.
    whole: Regex,
    /// It is written against JSON itself, as in `"pin": (\d+)`.
    names_a_member: bool,
}

impl Pattern {
    pub fn new(source: &str) -> Option<Self> {
        let (regex, hir) = (Regex::new(source).ok()?, regex_syntax::parse(source).ok()?);
        let mut groups = Vec::new();
        collect_groups(&hir, &mut groups);
        let names_a_member = !groups.is_empty() && source.contains('"');
        let part = if groups.is_empty() { hir } else { Hir::alternation(groups) };
        // At the size limit the pattern must still mask, if with a mask that fits less well.
        let whole = Regex::new(&format!("^(?:{part})$")).unwrap_or_else(|_| regex.clone());
        Some(Self { regex, part, whole, names_a_member })
    }

    fn find(&self, text: &[u8], mut push: impl FnMut(Range<usize>)) {
        if self.regex.captures_len() == 1 {
            return self.regex.find_iter(text).for_each(|found| push(found.range()));
        }
        for found in self.regex.captures_iter(text) {
            let mut groups = found.iter().skip(1).flatten().peekable();
            // In `a-(\d+)|b-\d+`, the second branch has no group to narrow it.
            match groups.peek() {
                Some(_) => groups.for_each(|group| push(group.range())),
                None => push(found.get_match().range()),
            }
        }
    }

    pub fn matches(&self, value: &[u8]) -> bool {
        self.whole.is_match(value)
    }

    /// A mask of `value` that keeps the pattern's fixed text. `None` if that is most of the value.
    pub fn fitted(&self, key: &[u8; 32], value: &[u8]) -> Option<Vec<u8>> {
        if value.len() > MAX_FITTED_BYTES || !value.is_ascii() || value.contains(&b'\\') {
            return None;
        }
        let mut picks = vec![0; value.len()];
        blake3::Hasher::new_keyed(key).update(value).finalize_xof().fill(&mut picks);
        let (mut fitted, mut places, mut free) = (value.to_vec(), 0, 0);
        for (at, pick) in picks.into_iter().enumerate() {
            let leads = value[at] != b'0' && value[..at].iter().all(|&byte| byte == b'-');
            let Some(alphabet) = mask::alphabet(value[at], leads) else { continue };
            let round = alphabet.iter().cycle().skip(pick.into()).take(alphabet.len());
            let mut fitting = round.copied().filter(|&byte| {
                fitted[at] = byte;
                self.matches(&fitted)
            });
            let first = fitting.next().unwrap_or(value[at]);
            free += usize::from(first != value[at] || fitting.next().is_some());
            (fitted[at], places) = (first, places + 1);
        }
        (fitted != value && (free >= 4 || 2 * free >= places)).then_some(fitted)
    }

    /// An expression for what may stand where `mask` does. A pattern can itself be the secret, so
    /// of its fixed text this has only what the mask shows, and the shape of the rest.
    pub fn outline(&self, mask: &[u8]) -> String {
        outline(&self.part, &String::from_utf8_lossy(mask))
    }
}

fn collect_groups(hir: &Hir, groups: &mut Vec<Hir>) {
    match hir.kind() {
        HirKind::Capture(group) => groups.push(without_groups(&group.sub)),
        kind => kind.subs().iter().for_each(|sub| collect_groups(sub, groups)),
    }
}

fn without_groups(hir: &Hir) -> Hir {
    let each = |subs: &[Hir]| subs.iter().map(without_groups).collect();
    match hir.kind() {
        HirKind::Capture(group) => without_groups(&group.sub),
        HirKind::Repetition(repeat) => Hir::repetition(repeat.with(without_groups(&repeat.sub))),
        HirKind::Concat(subs) => Hir::concat(each(subs)),
        HirKind::Alternation(subs) => Hir::alternation(each(subs)),
        _ => hir.clone(),
    }
}

fn outline(hir: &Hir, mask: &str) -> String {
    const BEYOND_ASCII: &str = "[:^ascii:]";
    let spelt = |c: char| match c {
        _ if c.is_ascii_alphanumeric() => c.to_string(),
        _ => format!("\\x{:02x}", u32::from(c)),
    };
    let shape = |c: char| match c {
        'a'..='z' => "a-z".into(),
        'A'..='Z' => "A-Z".into(),
        '0'..='9' => "0-9".into(),
        _ if c.is_ascii() => spelt(c),
        _ => BEYOND_ASCII.to_owned(),
    };
    let each = |subs: &[Hir]| subs.iter().map(|sub| outline(sub, mask)).collect::<Vec<_>>();
    match hir.kind() {
        HirKind::Empty | HirKind::Look(_) => String::new(),
        HirKind::Literal(literal) => match String::from_utf8_lossy(&literal.0) {
            text if mask.contains(&*text) => regex::escape(&text),
            text => text.chars().map(|c| format!("[{}]", shape(c))).collect(),
        },
        HirKind::Class(class) => {
            let class = match class {
                Class::Unicode(class) => Some(class.clone()),
                Class::Bytes(class) => class.to_unicode_class(),
            };
            let ranges = || class.iter().flat_map(|class| class.iter());
            let members = || ranges().flat_map(|range| range.start()..=range.end());
            let inside: String = if members().nth(SPELLING_CLASS).is_none() {
                members().map(shape).collect()
            } else {
                let ascii = ranges().take_while(|range| range.start().is_ascii());
                ascii
                    .map(|it| format!("{}-{}", spelt(it.start()), spelt(it.end().min('\x7f'))))
                    .chain(
                        ranges()
                            .last()
                            .map(|range| range.end())
                            .filter(|c| !c.is_ascii())
                            .map(shape),
                    )
                    .collect()
            };
            format!("[{inside}]")
        }
        HirKind::Repetition(repeat) => {
            let most = repeat.max.map(|most| most.to_string()).unwrap_or_default();
            format!("(?:{}){{{},{most}}}", outline(&repeat.sub, mask), repeat.min)
        }
        HirKind::Capture(group) => outline(&group.sub, mask),
        HirKind::Concat(subs) => each(subs).concat(),
        HirKind::Alternation(subs) => format!("(?:{})", each(subs).join("|")),
    }
}

/// Matches in a document. JSON is searched value by value, so that no mask can break it.
pub fn find(patterns: &[Pattern], text: &[u8], depth: usize) -> Vec<Span> {
    let mut spans = Vec::new();
    let is_json = matches!(text.trim_ascii_start().first(), Some(b'{' | b'[' | b'"'))
        && serde_json::from_slice::<serde::de::IgnoredAny>(text).is_ok();
    // A value that is only a number must stay one.
    let is_json = is_json || depth == 0 && serde_json::from_slice::<f64>(text).is_ok();
    let is_literal = depth == 0 && matches!(text, b"true" | b"false" | b"null");
    let search = |text: &[u8], wanted: fn(&Pattern) -> bool| {
        let mut found = Vec::new();
        for (nth, pattern) in patterns.iter().enumerate().filter(|(_, pattern)| wanted(pattern)) {
            pattern.find(text, |range| found.push(Span::new(range, Rule::Pattern(nth))));
        }
        found
    };
    if !is_json && !is_literal {
        spans = search(text, |_| true);
    }
    if !is_json && memchr::memchr(b'\\', text).is_none() {
        return spans;
    }
    let scalars = scalars(text);
    for scalar in &scalars {
        let value = &text[scalar.clone()];
        if !text[..scalar.start].ends_with(b"\"") {
            let is_whole = |span: &Span| {
                is_json
                    && span.range.len() == value.len()
                    && !personal::is_measure(text, scalar.start)
            };
            let whole = search(value, |_| true).into_iter().filter(is_whole);
            spans.extend(whole.map(|span| span.moved(scalar.start)));
        } else if depth < MAX_NESTING && !tokens::is_encoded(text, scalar.clone()) {
            let inside = find_escaped(patterns, value, depth + 1);
            spans.extend(inside.into_iter().map(|span| span.moved(scalar.start)));
        }
    }
    if is_json {
        let is_inside_a_value = |Span { range, .. }: &Span| {
            let scalar = scalars.get(scalars.partition_point(|scalar| scalar.end < range.end));
            scalar.is_some_and(|scalar| {
                scalar == range
                    || scalar.start <= range.start
                        && text[..scalar.start].ends_with(b"\"")
                        && !text[range.start.saturating_sub(5).max(scalar.start)..range.end]
                            .contains(&b'\\')
            })
        };
        spans.extend(search(text, |it| it.names_a_member).into_iter().filter(is_inside_a_value));
    }
    spans
}

/// Matches in the inside of a JSON string.
pub fn find_escaped(patterns: &[Pattern], escaped: &[u8], depth: usize) -> Vec<Span> {
    let text = escapes::unescape(escaped);
    let mut spans = find(patterns, &text, depth);
    if text.len() != escaped.len() && !spans.is_empty() {
        let offsets = escapes::offsets(escaped);
        for Span { range, .. } in &mut spans {
            *range = offsets[range.start]..offsets[range.end];
        }
    }
    spans
}

/// The insides of the strings, and the numbers that have no exponent.
fn scalars(text: &[u8]) -> Vec<Range<usize>> {
    let (mut scalars, mut at) = (Vec::new(), 0);
    while let Some(&byte) = text.get(at) {
        if byte == b'"' {
            let end = json::string_end(text, at).map_or(text.len(), |end| end - 1);
            scalars.push(at + 1..end);
            at = end + 1;
        } else if byte.is_ascii_digit() {
            let inside = |byte: &&u8| byte.is_ascii_digit() || b".eE+-".contains(byte);
            let number = at..at + text[at..].iter().take_while(inside).count();
            at = number.end;
            if !text[number.clone()].iter().any(u8::is_ascii_alphabetic) {
                scalars.push(number);
            }
        } else {
            at += 1;
        }
    }
    scalars
}
