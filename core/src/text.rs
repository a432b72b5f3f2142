//! Recorded text, made fit for a message.

/// Spells out the characters that would move the cursor, start an escape sequence or reorder text.
pub fn harmless(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if is_harmful(c) {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
    }
    safe
}

pub fn is_harmful(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{2028}' | '\u{2029}')
}

/// At most `chars` characters, and an ellipsis if there were more.
pub fn clipped(text: &str, chars: usize) -> String {
    text.char_indices()
        .nth(chars)
        .map_or_else(|| text.into(), |(end, _)| format!("{}…", &text[..end]))
}

/// As in "1 step" and "2 steps".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The regular expression of a rule written between slashes.
pub fn pattern(rule: &str) -> crate::Result<Option<regex::Regex>> {
    let inside = rule.strip_prefix('/').and_then(|rule| rule.strip_suffix('/'));
    let compiled = inside.filter(|inside| !inside.is_empty()).map(regex::Regex::new).transpose();
    compiled.map_err(|error| crate::Error::Usage(format!("{rule} is not a valid pattern: {error}")))
}

/// The known word that `word` is most likely a slip for.
pub fn nearest<'a>(word: &str, known: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let likeness = |known: &&str| strsim::jaro_winkler(word, known);
    known.max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}

/// As one word of a POSIX shell.
pub fn shell_word(word: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "%+,-./:=@_".contains(c);
    match !word.is_empty() && word.chars().all(is_plain) {
        true => word.to_owned(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}

/// Whether one wrong, missing, extra or swapped character turns `meant` into `typed`.
pub fn is_slip_for(typed: &str, meant: &str) -> bool {
    meant.len() > 4 && strsim::osa_distance(typed, meant) == 1
}
