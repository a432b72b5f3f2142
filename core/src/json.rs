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

/// Shows `visit` each value with its path, outermost first. It says whether to look inside.
pub fn walk(text: &[u8], visit: &mut impl FnMut(&[String], Range<usize>) -> bool) {
    let start = skip_space(text, 0);
    if let Some(end) = value_end(text, start) {
        walk_from(text, start..end, &mut Vec::new(), visit);
    }
}

fn walk_from(
    text: &[u8],
    value: Range<usize>,
    path: &mut Vec<String>,
    visit: &mut impl FnMut(&[String], Range<usize>) -> bool,
) {
    if !visit(path, value.clone()) || path.len() > MAX_DEPTH {
        return;
    }
    for (index, child) in children(text, value.start).enumerate() {
        path.push(match text[value.start] {
            b'{' => serde_json::from_slice(&text[child.key.start - 1..=child.key.end])
                .unwrap_or_default(),
            _ => index.to_string(),
        });
        walk_from(text, child.value, path, visit);
        path.pop();
    }
}

/// For each of the sorted `offsets`, the path of the innermost value that holds it.
pub fn paths(text: &[u8], offsets: &[usize]) -> Vec<Vec<String>> {
    let mut paths = vec![Vec::new(); offsets.len()];
    walk(text, &mut |path, value| {
        let [from, to] =
            [value.start, value.end].map(|edge| offsets.partition_point(|&at| at < edge));
        paths[from..to].iter_mut().for_each(|found| path.clone_into(found));
        from < to
    });
    paths
}

pub fn pointer(path: &[String]) -> String {
    path.iter().flat_map(|key| ["/".into(), key.replace('~', "~0").replace('/', "~1")]).collect()
}

/// The text without the white space between its tokens.
pub fn compact(text: &[u8]) -> Vec<u8> {
    let (mut out, mut at) = (Vec::with_capacity(text.len()), 0);
    while let Some(&byte) = text.get(at) {
        let end = if byte == b'"' { string_end(text, at).unwrap_or(text.len()) } else { at + 1 };
        if !byte.is_ascii_whitespace() {
            out.extend_from_slice(&text[at..end]);
        }
        at = end;
    }
    out
}
