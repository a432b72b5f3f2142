//! IP addresses. Loopback, broadcast and the like are nobody's, and stay.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::ops::Range;
use std::str::FromStr;

use super::label::Label;
use super::{Kind, is_joined_before};
use crate::pipeline::redact::names::last_word;
use crate::pipeline::redact::starts_word;

pub fn parse<T: FromStr>(text: &[u8]) -> Option<T> {
    std::str::from_utf8(text).ok()?.parse().ok()
}

pub fn is_someones(address: Ipv4Addr) -> bool {
    !matches!(address.octets()[0], 0 | 127 | 224..)
}

pub fn v4_end(text: &[u8], at: usize) -> Option<usize> {
    let run = text[at..].iter().take(17).take_while(|b| b.is_ascii_digit() || **b == b'.').count();
    let full_stops = text[at..at + run].iter().rev().take_while(|&&byte| byte == b'.').count();
    let end = at + run - full_stops;
    let address = (end - at >= 7).then(|| parse(&text[at..end]))??;
    // A dash may lead to the other end of a range, or to a version's suffix.
    let goes_on = match text[end..] {
        [b'-', next, ..] => next.is_ascii_alphabetic(),
        [next, ..] => next.is_ascii_alphanumeric() || next == b'_',
        [] => false,
    };
    let before = &text[at.saturating_sub(24)..at];
    let is_version = match before {
        [.., last, b'-'] if last.is_ascii_digit() => false,
        [.., b'=' | b'>' | b'<' | b'~', b'='] => true,
        // As in Chrome/120.0.0.0.
        [.., last, b'/'] if last.is_ascii_alphabetic() => {
            last_word(before).1.first().is_some_and(u8::is_ascii_uppercase)
        }
        _ => is_joined_before(text, at),
    };
    let label = Label::before(text, at);
    // Four single digits are more often a version or a heading.
    let looks_like_one = end - at > 7 && !label.is_version() || before.ends_with(b"://");
    (is_someones(address)
        && !goes_on
        && !is_version
        && (looks_like_one || label.announces(Kind::Ip)))
    .then_some(end)
}

/// Global, unique local and link-local addresses.
pub fn find_v6(text: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let mut done = 0;
    memchr::memchr_iter(b':', text).filter_map(move |colon| {
        let at = colon.checked_sub(4).filter(|&at| at >= done)?;
        if !matches!(text[at], b'2' | b'3' | b'f' | b'F') || !starts_word(text, at) {
            return None;
        }
        let inside = |byte: &&u8| byte.is_ascii_hexdigit() || **byte == b':';
        let run = &text[at..at + text[at..].iter().take(41).take_while(inside).count()];
        let run = run.strip_suffix(b":").filter(|run| !run.ends_with(b":")).unwrap_or(run);
        let first = parse::<Ipv6Addr>(run)?.segments()[0];
        let groups = run.split(|&byte| byte == b':').filter(|group| !group.is_empty()).count();
        let end = at + run.len();
        // A slice such as [2000::2] has two groups and no letter.
        let is_address = matches!(first, 0x2000..0x4000 | 0xfc00..0xfec0)
            && (groups > 2 || groups == 2 && run.iter().any(u8::is_ascii_alphabetic))
            && !text.get(end).is_some_and(|&next| next.is_ascii_alphanumeric() || next == b'_');
        is_address.then(|| {
            done = end;
            at..end
        })
    })
}
