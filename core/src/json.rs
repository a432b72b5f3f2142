//! Finds where values lie in JSON text without building them.
//!
//! Nothing here validates. On text that is not JSON the functions stop early, and every range
//! that they return is still inside the text.

use std::ops::Range;
use std::sync::LazyLock;

use memchr::memmem::Finder;

/// The deepest nesting that is followed. With the levels that a run adds around a value, it stays
/// under the 128 that common parsers accept.
pub const MAX_DEPTH: usize = 100;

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

/// JSON Pointers to the innermost values that hold the sorted `offsets`, each once.
pub fn pointers(text: &[u8], offsets: &[usize]) -> Vec<String> {
    let mut found = Vec::new();
    collect_pointers(text, 0, offsets, String::new(), 0, &mut found);
    found
}

fn collect_pointers(
    text: &[u8],
    at: usize,
    mut offsets: &[usize],
    path: String,
    depth: usize,
    found: &mut Vec<String>,
) {
    let mut in_no_child = false;
    let keyed = text.get(skip_space(text, at)) == Some(&b'{');
    for (index, child) in children(text, at).enumerate() {
        if offsets.is_empty() || depth == MAX_DEPTH {
            break;
        }
        let (before, rest) = offsets.split_at(offsets.partition_point(|&o| o < child.value.start));
        let (inside, after) = rest.split_at(rest.partition_point(|&o| o < child.value.end));
        in_no_child |= !before.is_empty();
        offsets = after;
        if !inside.is_empty() {
            let name = match keyed {
                true => serde_json::from_slice(&text[child.key.start - 1..=child.key.end])
                    .unwrap_or_default(),
                false => index.to_string(),
            };
            let path = format!("{path}/{}", name.replace('~', "~0").replace('/', "~1"));
            collect_pointers(text, child.value.start, inside, path, depth + 1, found);
        }
    }
    if in_no_child || !offsets.is_empty() {
        found.push(path);
    }
}

/// Rewrites each escaped lone surrogate, which strict parsers refuse, as U+FFFD.
pub fn mend_surrogates(text: &mut [u8]) {
    let unit = |text: &[u8], at: usize| {
        let digits = text.get(at..at + 6)?.strip_prefix(b"\\u")?;
        u16::from_str_radix(std::str::from_utf8(digits).ok()?, 16).ok()
    };
    static ESCAPE: LazyLock<Finder> = LazyLock::new(|| Finder::new(b"\\u"));
    let mut from = 0;
    while let Some(found) = ESCAPE.find(&text[from..]) {
        let at = from + found;
        from = at + 2;
        match unit(text, at).filter(|_| !is_escaped(text, at)) {
            Some(0xD800..=0xDBFF) if matches!(unit(text, at + 6), Some(0xDC00..=0xDFFF)) => {
                from = at + 12
            }
            Some(0xD800..=0xDFFF) => text[at + 2..at + 6].copy_from_slice(b"fffd"),
            _ => {}
        }
    }
}
