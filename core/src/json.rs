//! Finds where values lie in JSON text without building them.
//!
//! Nothing here validates. On text that is not JSON the functions stop early, and every range
//! that they return is still inside the text.

use std::ops::Range;

/// A member of an object, or an element of an array.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Child {
    /// The key between its quotes, still escaped. Empty for an element.
    pub key: Range<usize>,
    pub value: Range<usize>,
}

/// The children of the object or array that starts at `at`, white space aside.
pub fn children(text: &[u8], at: usize) -> impl Iterator<Item = Child> + '_ {
    let open = skip_space(text, at);
    let keyed = text.get(open) == Some(&b'{');
    let mut next = (keyed || text.get(open) == Some(&b'[')).then_some(open + 1);
    std::iter::from_fn(move || {
        let mut at = skip_space(text, next.take()?);
        let mut key = at..at;
        if keyed {
            if *text.get(at)? != b'"' {
                return None;
            }
            key = at + 1..string_end(text, at)? - 1;
            let colon = skip_space(text, key.end + 1);
            if *text.get(colon)? != b':' {
                return None;
            }
            at = skip_space(text, colon + 1);
        }
        let end = value_end(text, at)?;
        let after = skip_space(text, end);
        next = (text.get(after) == Some(&b',')).then_some(after + 1);
        Some(Child { key, value: at..end })
    })
}

/// The text of the member `key` of the object that `text` holds.
pub fn member<'a>(text: &'a [u8], key: &str) -> Option<&'a [u8]> {
    children(text, 0)
        .find(|child| &text[child.key.clone()] == key.as_bytes())
        .map(|c| &text[c.value])
}

/// The offset just past the value that starts at `at`.
pub fn value_end(text: &[u8], at: usize) -> Option<usize> {
    match *text.get(at)? {
        b'"' => string_end(text, at),
        b'{' | b'[' => container_end(text, at),
        _ => {
            let ends = |byte: &u8| matches!(byte, b',' | b'}' | b']') || byte.is_ascii_whitespace();
            let length = text[at..].iter().take_while(|byte| !ends(byte)).count();
            (length > 0).then_some(at + length)
        }
    }
}

/// The offset just past the string whose opening quote is at `at`.
pub fn string_end(text: &[u8], at: usize) -> Option<usize> {
    let mut from = at + 1;
    loop {
        let quote = from + memchr::memchr(b'"', text.get(from..)?)?;
        if !is_escaped(text, quote) {
            return Some(quote + 1);
        }
        from = quote + 1;
    }
}

/// Whether an odd number of backslashes stands before `at`.
pub fn is_escaped(text: &[u8], at: usize) -> bool {
    text[..at].iter().rev().take_while(|&&byte| byte == b'\\').count() % 2 == 1
}

pub fn skip_space(text: &[u8], mut at: usize) -> usize {
    while text.get(at).is_some_and(u8::is_ascii_whitespace) {
        at += 1;
    }
    at
}

fn container_end(text: &[u8], mut at: usize) -> Option<usize> {
    let mut depth = 0usize;
    loop {
        match *text.get(at)? {
            b'"' => {
                at = string_end(text, at)?;
                continue;
            }
            b'{' | b'[' => depth += 1,
            b'}' | b']' if depth == 1 => return Some(at + 1),
            b'}' | b']' => depth -= 1,
            _ => {}
        }
        at += 1;
    }
}
