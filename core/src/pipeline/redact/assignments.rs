//! Finds secrets by the name that they are given: `"password": "…"` at any depth of JSON inside
//! strings, `api_key=…` in a query or a command, `--token …`, and a URL's user part.

use std::ops::Range;

use super::names::{self, Secrecy};
use super::{Rule, Span, starts_word, tokens};
use crate::json;

const MAX_NAME_BYTES: usize = 80;
const MAX_USER_PART_BYTES: usize = 400;

pub fn find(text: &[u8], extra_names: &[String], spans: &mut Vec<Span>) {
    let mut done = 0;
    for separator in memchr::memchr2_iter(b':', b'=', text) {
        if separator < done {
            continue;
        }
        let found = spans.len();
        if text[separator..].starts_with(b"://") {
            spans.extend(user_part(text, separator + 3));
        } else {
            assignment(text, separator, extra_names, spans);
        }
        done = spans[found..].last().map_or(done, |span| span.range.end);
    }
}

/// The values of `names`, where `is_wanted` accepts the `:` or `=` after one, and as options.
pub fn named(
    text: &[u8],
    names: &[String],
    is_wanted: impl Fn(usize) -> bool,
    push: &mut impl FnMut(Range<usize>),
) {
    let mut done = 0;
    for separator in memchr::memchr2_iter(b':', b'=', text) {
        let (before, quoted) = before_separator(text, separator);
        if separator >= done
            && names.iter().any(|name| ends_with_name(before, name, quoted))
            && is_wanted(separator)
        {
            done = values(text, json::skip_space(text, separator + 1), quoted, push);
        }
    }
    for dashes in memchr::memmem::find_iter(text, b"--") {
        let name = flag_name(text, dashes + 2);
        let end = dashes + 2 + name.len();
        if names.iter().any(|known| name.eq_ignore_ascii_case(known.as_bytes())) {
            let value = match text.get(end) {
                Some(b'=') => value_at(text, end + 1, false),
                _ => flag_value(text, end),
            };
            value.into_iter().for_each(|value| push(value.range));
        }
    }
}

/// The text up to the end of the name before `separator`, and whether that is in quotes.
fn before_separator(text: &[u8], separator: usize) -> (&[u8], bool) {
    let mut before = text[..separator].strip_suffix(b" ").unwrap_or(&text[..separator]);
    let quoted = matches!(before.last(), Some(b'"' | b'\''));
    if quoted {
        before = &before[..before.len() - 1];
        while let Some(unescaped) = before.strip_suffix(b"\\") {
            before = unescaped;
        }
    }
    (before, quoted)
}

/// The value at `at`, or all that it holds. Returns how far it read.
fn values(
    text: &[u8],
    at: usize,
    after_quoted_name: bool,
    push: &mut impl FnMut(Range<usize>),
) -> usize {
    match text.get(at) {
        Some(b'{' | b'[') if after_quoted_name => leaves(text, at, push),
        _ => value_at(text, at, after_quoted_name).map_or(at, |Value { range, .. }| {
            push(range.clone());
            range.end
        }),
    }
}

fn assignment(text: &[u8], separator: usize, extra_names: &[String], spans: &mut Vec<Span>) {
    let (before, quoted) = before_separator(text, separator);
    let after = json::skip_space(text, separator + 1);
    if extra_names.iter().any(|name| ends_with_name(before, name, quoted)) {
        values(text, after, quoted, &mut |range| spans.push(Span::new(range, Rule::Own)));
        return;
    }
    if !names::may_be_secret(before) {
        return;
    }
    let start = name_start(before);
    let name = &before[start..];
    let Some(secrecy) = names::secrecy(name) else { return };
    let Some(value) = value_at(text, after, quoted) else { return };
    let secret = &text[value.range.clone()];
    let is_setting = text[separator] == b'='
        && after == separator + 1
        && (matches!(before[..start], [.., b'?' | b'&' | b';'] | [.., b'0', b'0', b'2', b'6'])
            || name.starts_with(b"--")
            || !name.iter().any(u8::is_ascii_lowercase));
    let is_secret = match secrecy {
        // In prose and code, a bare word after "password:" is the sentence going on, or a variable.
        Secrecy::Always => quoted || value.quoted || is_setting || !is_word_or_code(secret),
        Secrecy::IfRandom => looks_random(secret),
        Secrecy::InQuery => is_setting && looks_random(secret),
    };
    if is_secret && !is_placeholder(secret) {
        spans.push(Span::new(value.range, Rule::Name));
    }
}

/// The secret that follows a command-line option whose name starts at `at`.
pub fn after_flag(text: &[u8], at: usize) -> Option<Span> {
    let name = flag_name(text, at);
    let secrecy = names::may_be_secret(name).then(|| names::secrecy(name))??;
    let value = flag_value(text, at + name.len())?;
    let secret = &text[value.range.clone()];
    let is_secret = match secrecy {
        Secrecy::Always => value.quoted || !is_word_or_code(secret),
        Secrecy::IfRandom | Secrecy::InQuery => looks_random(secret),
    };
    (is_secret && !is_placeholder(secret)).then_some(Span::new(value.range, Rule::Name))
}

fn flag_name(text: &[u8], at: usize) -> &[u8] {
    let name = text[at..].iter().take(MAX_NAME_BYTES).take_while(|&&byte| is_name_byte(byte));
    &text[at..at + name.count()]
}

/// The next word of a command, or the next element of an argument list, unless it is an option.
fn flag_value(text: &[u8], name_end: usize) -> Option<Value> {
    let rest = &text[name_end..];
    let closing = rest.iter().take_while(|byte| b"\\\"'".contains(byte)).count();
    let gap = match rest[closing..] {
        [b' ', ..] if closing == 0 => 1,
        [b',', ..] if closing > 0 => closing + 1,
        _ => return None,
    };
    value_at(text, json::skip_space(text, name_end + gap), closing > 0)
        .filter(|value| !text[value.range.clone()].starts_with(b"-"))
}

/// The password of `scheme://user:password@host`, or a lone user that is really a token.
fn user_part(text: &[u8], at: usize) -> Option<Span> {
    let inside = |byte: &&u8| byte.is_ascii_graphic() && !b"/\"\\<>".contains(byte);
    let length = text[at..].iter().take(MAX_USER_PART_BYTES).take_while(inside).count();
    let user_part = &text[at..at + memchr::memrchr(b'@', &text[at..at + length])?];
    let start = match memchr::memchr(b':', user_part) {
        Some(colon) if colon + 1 < user_part.len() && !is_port(&user_part[colon + 1..]) => {
            colon + 1
        }
        _ if looks_random(user_part) && !user_part.contains(&b'?') => 0,
        _ => return None,
    };
    (!is_placeholder(&user_part[start..]))
        .then_some(Span::new(at + start..at + user_part.len(), Rule::Url))
}

/// Whether this is `8080?email=a`, the rest of an address with no user part.
fn is_port(text: &[u8]) -> bool {
    text.iter().find(|byte| !byte.is_ascii_digit()) == Some(&b'?')
}

struct Value {
    range: Range<usize>,
    quoted: bool,
}

/// The string, number or word at `at`. It never reaches past the string that it stands in.
fn value_at(text: &[u8], at: usize, after_quoted_name: bool) -> Option<Value> {
    let rest = text.get(at..)?;
    let escapes = rest.iter().take_while(|&&byte| byte == b'\\').count();
    let quote = *rest.get(escapes)?;
    if quote == b'"' || quote == b'\'' {
        let start = at + escapes + 1;
        let follows_a_string = matches!(
            text.get(json::skip_space(text, start)),
            None | Some(b',' | b'}' | b']' | b':')
        );
        let opens_json_value = after_quoted_name && escapes == 0 && is_bare_quote_before(text, at);
        if follows_a_string && quote == b'"' && !opens_json_value {
            return None;
        }
        return Some(Value { range: start..quoted_end(text, start, quote, escapes), quoted: true });
    }
    if after_quoted_name {
        let digits = number_length(rest);
        return (digits > 0).then_some(Value { range: at..at + digits, quoted: false });
    }
    let scheme = rest.len() - tokens::without_scheme(rest).len();
    let inside = |byte: &&u8| {
        !byte.is_ascii_whitespace() && !byte.is_ascii_control() && !b"\"'`\\&;,)<>".contains(byte)
    };
    let word = &rest[scheme..scheme + rest[scheme..].iter().take_while(inside).count()];
    let length = word.strip_suffix(b".").unwrap_or(word).len();
    (length > 0).then_some(Value { range: at..at + scheme + length, quoted: false })
}

/// Whether the name before the value at `at` closed with an unescaped double quote.
fn is_bare_quote_before(text: &[u8], at: usize) -> bool {
    let before = text[..at].trim_ascii_end();
    let before = before[..before.len() - 1].trim_ascii_end();
    before.ends_with(b"\"") && !json::is_escaped(text, before.len() - 1)
}

/// Where a string ends whose opening quote stood behind `escapes` backslashes. Each level of JSON
/// inside a string doubles the backslashes and adds one.
fn quoted_end(text: &[u8], start: usize, quote: u8, escapes: usize) -> usize {
    for found in memchr::memchr2_iter(quote, b'"', &text[start..]) {
        let at = start + found;
        let run = text[start..at].iter().rev().take_while(|&&byte| byte == b'\\').count();
        let is_inner_quote = match (quote, text[at]) {
            (b'"', _) => (run + 1) % (2 * (escapes + 1)) == 0,
            (_, b'"') => run % 2 == 1,
            _ => false,
        };
        if !is_inner_quote {
            return at - run.min(escapes);
        }
    }
    text.len()
}

/// Every string and number inside the object or array at `at`. Returns how far it read.
fn leaves(text: &[u8], mut at: usize, push: &mut impl FnMut(Range<usize>)) -> usize {
    let mut depth = 0usize;
    while at < text.len() {
        match text[at] {
            b'{' | b'[' => depth += 1,
            b'}' | b']' if depth == 1 => break,
            b'}' | b']' => depth -= 1,
            b'"' | b'\'' | b'\\' | b'0'..=b'9' => {
                let Some(value) = value_at_leaf(text, at) else { break };
                let closing = if value.quoted { value.range.start - at } else { 0 };
                at = value.range.end + closing;
                if text.get(json::skip_space(text, at)) != Some(&b':') {
                    push(value.range);
                }
                continue;
            }
            _ => {}
        }
        at += 1;
    }
    at
}

fn value_at_leaf(text: &[u8], at: usize) -> Option<Value> {
    let escapes = text[at..].iter().take_while(|&&byte| byte == b'\\').count();
    match *text.get(at + escapes)? {
        b'"' if escapes == 0
            && !matches!(text[..at].trim_ascii_end().last(), Some(b'{' | b'[' | b',' | b':')) =>
        {
            None
        }
        quote @ (b'"' | b'\'') => {
            let start = at + escapes + 1;
            Some(Value { range: start..quoted_end(text, start, quote, escapes), quoted: true })
        }
        _ if escapes > 0 => {
            Some(Value { range: at + escapes + 1..at + escapes + 1, quoted: false })
        }
        _ => Some(Value { range: at..at + number_length(&text[at..]), quoted: false }),
    }
}

fn number_length(text: &[u8]) -> usize {
    let digits =
        |text: &[u8]| text.iter().take_while(|b| b.is_ascii_digit() || b"-.".contains(b)).count();
    let mantissa = digits(text);
    match text[mantissa..] {
        [b'e' | b'E', b'+' | b'-' | b'0'..=b'9', ..] if mantissa > 0 => {
            mantissa + 2 + digits(&text[mantissa + 2..])
        }
        _ => mantissa,
    }
}

fn ends_with_name(before: &[u8], name: &str, quoted: bool) -> bool {
    let Some(start) = before.len().checked_sub(name.len()) else { return false };
    let stands_alone = || match quoted {
        true => matches!(before[..start], [.., b'"' | b'\'']),
        false => name_start(before) == start,
    };
    !name.is_empty() && before[start..].eq_ignore_ascii_case(name.as_bytes()) && stands_alone()
}

fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'-'
}

fn name_start(before: &[u8]) -> usize {
    let length =
        before.iter().rev().take(MAX_NAME_BYTES).take_while(|&&byte| is_name_byte(byte)).count();
    let start = before.len() - length;
    // The run may begin with the tail of an escape such as \n.
    (start..before.len().min(start + 6)).find(|&at| starts_word(before, at)).unwrap_or(start)
}

fn looks_random(value: &[u8]) -> bool {
    let value = tokens::without_scheme(value);
    let mixed = value.iter().any(u8::is_ascii_digit) && value.iter().any(u8::is_ascii_alphabetic);
    let is_cookie = value.contains(&b'=');
    (is_cookie || !value.contains(&b' '))
        && !value.starts_with(b"/")
        && value.len() >= if mixed { 8 } else { 20 }
}

fn is_word_or_code(value: &[u8]) -> bool {
    let is_call_or_lookup = value.iter().any(|byte| b"([".contains(byte));
    let is_word = value
        .iter()
        .all(|&byte| byte.is_ascii_alphabetic() || !byte.is_ascii() || b"._*:?".contains(&byte));
    value.len() < 4 || is_call_or_lookup || is_word && value.len() < 20
}

fn is_placeholder(value: &[u8]) -> bool {
    matches!(
        tokens::without_scheme(value),
        [b'<', .., b'>'] | [b'{', .., b'}'] | [b'$', b'{', .., b'}'] | [b'*', b'*', b'*', ..]
    )
}
