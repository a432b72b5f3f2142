//! Reads the inside of a JSON string as the text that it stands for.

use std::borrow::Cow;

/// The text, with one level of escapes undone.
pub fn unescape(escaped: &[u8]) -> Cow<'_, [u8]> {
    if memchr::memchr(b'\\', escaped).is_none() {
        return escaped.into();
    }
    let mut text = Vec::with_capacity(escaped.len());
    read(escaped, |_, part, _| text.extend_from_slice(part));
    text.into()
}

/// The text, with the escapes of every level undone.
pub fn plain(escaped: &[u8]) -> Vec<u8> {
    (0..super::MAX_NESTING).fold(escaped.to_vec(), |text, _| unescape(&text).into_owned())
}

/// For each byte of the unescaped text, and for its end, the offset in `escaped`.
pub fn offsets(escaped: &[u8]) -> Vec<usize> {
    let mut offsets = Vec::with_capacity(escaped.len() + 1);
    read(escaped, |at, part, is_escape| {
        offsets.extend((0..part.len()).map(|nth| if is_escape { at } else { at + nth }))
    });
    offsets.push(escaped.len());
    offsets
}

pub fn hex(digits: &[u8]) -> Option<u32> {
    digits.iter().try_fold(0, |sum, &digit| Some(sum << 4 | char::from(digit).to_digit(16)?))
}

fn read(escaped: &[u8], mut take: impl FnMut(usize, &[u8], bool)) {
    let mut at = 0;
    while let Some(run) = memchr::memchr(b'\\', &escaped[at..]) {
        take(at, &escaped[at..at + run], false);
        at += run;
        let (character, length) = escape(&escaped[at..]).unwrap_or(('\\', 1));
        take(at, character.encode_utf8(&mut [0; 4]).as_bytes(), true);
        at += length;
    }
    take(at, &escaped[at..], false);
}

fn escape(text: &[u8]) -> Option<(char, usize)> {
    let unit = |at: usize| hex(text.get(at..at + 6)?.strip_prefix(b"\\u")?);
    let simple = match *text.get(1)? {
        b'n' => '\n',
        b'r' => '\r',
        b't' => '\t',
        b'b' => '\u{8}',
        b'f' => '\u{c}',
        same @ (b'"' | b'\\' | b'/') => same.into(),
        _ => {
            let (code, length) = match (unit(0)?, unit(6)) {
                (high @ 0xD800..0xDC00, Some(low @ 0xDC00..0xE000)) => {
                    (0x10000 + ((high - 0xD800) << 10) + low - 0xDC00, 12)
                }
                (code, _) => (code, 6),
            };
            return Some((char::from_u32(code).unwrap_or(char::REPLACEMENT_CHARACTER), length));
        }
    };
    Some((simple, 2))
}
