//! E-mail addresses, also as URLs and JSON escape them.

use std::ops::Range;
use std::sync::LazyLock;

use aho_corasick::AhoCorasick;

use crate::pipeline::redact::escapes::hex;

/// How far an address may reach to either side of its `@`, escapes included.
const REACH: usize = 150;
/// As in `logo@2x.png`.
const FILE_TYPES: &[&str] = &["png", "jpg", "jpeg", "gif", "svg", "webp", "js", "css", "json"];

static SIGNS: LazyLock<AhoCorasick> =
    LazyLock::new(|| AhoCorasick::new(["@", "%40", "\\u0040"]).expect("the signs are few"));

pub fn find(text: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let mut done = 0;
    SIGNS.find_iter(text).filter_map(move |sign| {
        let from = sign.start().saturating_sub(REACH).max(done).min(sign.start());
        let end = sign.end() + domain(&text[sign.end()..text.len().min(sign.end() + REACH)])?;
        let before = &text[from..sign.start()];
        let before = &before[..before.iter().rposition(|&byte| byte != b'\\')? + 1];
        let start = from + local_start(before)?;
        // A URL's user part and a git remote only look like one.
        let leading = &text[start.saturating_sub(REACH)..start];
        let user = leading.iter().rev().take_while(|b| !b"/ \"?=#\\,\n".contains(b)).count();
        let is_login = leading[..leading.len() - user].ends_with(b"://")
            || &text[start..sign.start()] == b"git";
        done = end;
        (!is_login).then_some(start..end)
    })
}

/// Each character with its bytes. An escape of any depth is one character, and so is any byte
/// that is not of interest.
pub fn characters(text: &[u8]) -> impl Iterator<Item = (Range<usize>, char)> {
    let mut at = 0;
    std::iter::from_fn(move || {
        let rest = &text[at..];
        let slashes = rest.iter().take_while(|&&byte| byte == b'\\').count();
        let code = |digits: Range<usize>| char::from_u32(hex(rest.get(digits)?)?);
        let (character, length) = match rest[slashes..] {
            [b'u', ..] if slashes > 0 => {
                code(slashes + 1..slashes + 5).map_or(('\\', slashes), |c| (c, slashes + 5))
            }
            [b'n' | b'r' | b't' | b'b' | b'f', ..] if slashes > 0 => ('\n', slashes + 1),
            _ if slashes > 0 => ('\\', slashes),
            [b'%', ..] => code(1..3).map_or(('%', 1), |c| (if c.is_ascii() { c } else { '%' }, 3)),
            [lead @ 0xC3..=0xC5, next @ 0x80..=0xBF, ..] => {
                (char::from_u32(u32::from(lead & 0x1F) << 6 | u32::from(next & 0x3F))?, 2)
            }
            [byte, ..] => (if byte.is_ascii() { byte.into() } else { '\0' }, 1),
            [] => return None,
        };
        at += length;
        Some((at - length..at, character))
    })
}

/// Only Latin letters count: Chinese and Japanese prose runs up to an address without a space.
fn is_letter_or_digit(c: char) -> bool {
    c.is_ascii_alphanumeric() || ('\u{c0}'..'\u{180}').contains(&c) && c.is_alphabetic()
}

fn local_start(before: &[u8]) -> Option<usize> {
    let (mut start, mut previous) = (None, ' ');
    for (range, c) in characters(before) {
        start = match c {
            _ if is_letter_or_digit(c) || c == '_' => start.or(Some(range.start)),
            '.' if previous != '.' => start,
            '+' | '-' => start,
            // O'Brien has one, but so has prose before an address in quotes.
            '\'' if previous.is_alphabetic() => start,
            _ => None,
        };
        previous = c;
    }
    start
}

/// The length of the domain that `text` starts with.
fn domain(text: &[u8]) -> Option<usize> {
    let (mut end, mut label, mut dots) = (None, 0..0, 0);
    for (range, c) in characters(text).chain([(text.len()..text.len(), ' ')]) {
        if is_letter_or_digit(c) || c == '-' && !label.is_empty() {
            label.end = range.end;
            continue;
        }
        let name = text[label.clone()].split(|&byte| byte == b'-').next().unwrap_or_default();
        if dots > 0 && name.len() >= 2 && name.iter().all(u8::is_ascii_alphabetic) {
            let is_file = FILE_TYPES.iter().any(|it| name.eq_ignore_ascii_case(it.as_bytes()));
            end = (!is_file).then_some(label.start + name.len());
        }
        if c != '.' || label.is_empty() {
            break;
        }
        (label, dots) = (range.end..range.end, dots + 1);
    }
    end
}
