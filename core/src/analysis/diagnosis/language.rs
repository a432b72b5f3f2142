//! What names and English sentences commonly mean, in any field.

use std::sync::LazyLock;

use foldhash::HashSet;
use regex::Regex;

/// A pattern that ignores case, compiled when it is first used. Word boundaries are ASCII's, which
/// keeps the search fast in any text, and `'` also stands for the typographic apostrophe.
macro_rules! phrase {
    ($($part:literal),+ $(,)?) => {
        std::sync::LazyLock::new(|| $crate::analysis::diagnosis::language::compile(concat!($($part),+)))
    };
}
pub(super) use phrase;

pub type Phrase = LazyLock<Regex>;

pub fn compile(pattern: &str) -> Regex {
    let pattern = pattern.replace(r"\b", r"(?-u:\b)").replace('\'', "['’]");
    let pattern = pattern.replace(r"\w", "[a-z0-9_]").replace(r"\d", "[0-9]");
    Regex::new(&format!("(?i){pattern}")).expect("these patterns are valid")
}

/// An error that may pass by itself.
pub static PASSING: Phrase = phrase!(
    r"time[d ]*out|rate.?limit|too many requests|temporar|try again|overloaded|connection|",
    r"service.?unavailable|bad gateway|internal (server )?error|econn|\b(408|429|50[0234]|529)\b",
);

const CHANGING: &[&str] = &[
    "add", "append", "apply", "approve", "archive", "assign", "book", "buy", "cancel", "change",
    "charge", "close", "commit", "create", "delete", "deploy", "disable", "drop", "edit", "enable",
    "exchange", "forward", "grant", "insert", "invite", "issue", "merge", "modify", "move",
    "patch", "pay", "place", "post", "publish", "purchase", "push", "put", "refund", "register",
    "remove", "rename", "replace", "reserve", "reset", "return", "revoke", "save", "schedule",
    "sell", "send", "set", "store", "submit", "transfer", "update", "upload", "upsert", "write",
];
const READING: &[&str] = &[
    "browse",
    "check",
    "describe",
    "download",
    "fetch",
    "find",
    "get",
    "list",
    "load",
    "look",
    "lookup",
    "query",
    "read",
    "retrieve",
    "retriever",
    "search",
    "select",
    "show",
    "view",
];
const COMMON: &[&str] = &[
    "about", "all", "also", "and", "any", "are", "been", "but", "can", "could", "did", "does",
    "for", "from", "get", "had", "has", "have", "here", "how", "into", "its", "just", "like",
    "many", "may", "more", "much", "need", "not", "our", "out", "please", "should", "some", "tell",
    "than", "that", "the", "their", "them", "then", "there", "these", "they", "this", "want",
    "was", "were", "what", "when", "where", "which", "who", "why", "will", "with", "would", "you",
    "your",
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effect {
    Reads,
    Changes,
    Unknown,
}

/// The words of `sendEmail`, `send_email` or `mail.send`, in lower case.
pub fn name_words(name: &str) -> Vec<String> {
    let (mut words, mut was_lower) = (vec![String::new()], false);
    for c in name.chars() {
        if !c.is_alphanumeric() || c.is_uppercase() && was_lower {
            words.push(String::new());
        }
        if let (true, Some(word)) = (c.is_alphanumeric(), words.last_mut()) {
            word.extend(c.to_lowercase());
        }
        was_lower = c.is_lowercase();
    }
    words.retain(|word| !word.is_empty());
    words
}

pub fn is_named(name: &str, any_of: &[&str]) -> bool {
    name_words(name).iter().any(|word| any_of.contains(&word.as_str()))
}

/// By the verbs in a tool's name. Many that change are also nouns, so one that reads wins.
pub fn effect(tool: &str) -> Effect {
    match name_words(tool) {
        words if words.iter().any(|it| READING.contains(&it.as_str())) => Effect::Reads,
        // Alone, these are a sum and a handover.
        words if words == ["add"] || words.starts_with(&["transfer".into(), "to".into()]) => {
            Effect::Unknown
        }
        words if words.iter().any(|it| CHANGING.contains(&it.as_str())) => Effect::Changes,
        _ => Effect::Unknown,
    }
}

/// The beginnings of the words that carry meaning. Scripts without spaces give pairs of characters.
pub fn stems(text: &str) -> HashSet<String> {
    let mut stems = HashSet::default();
    for word in text.split(|c: char| !c.is_alphanumeric()).filter(|word| word.len() > 2) {
        let word = word.to_lowercase();
        if word.chars().any(|c| c >= '\u{2e80}') {
            let characters: Vec<_> = word.chars().collect();
            stems.extend(characters.windows(2).map(String::from_iter));
        } else if !COMMON.contains(&word.as_str()) {
            stems.insert(word.trim_end_matches('s').chars().take(5).collect());
        }
    }
    stems
}

/// What a reply fails to say can be told only in a language that the rules know.
pub fn is_english(text: &str) -> bool {
    static WORDS: Phrase =
        phrase!(r"\b(the|is|are|was|has|have|you|your|it|and|to|of|for|with|at|here|i'\w+)\b");
    WORDS.is_match(text)
}

/// The start of a text, for a search that need not read all of it.
pub fn head(text: &str, bytes: usize) -> &str {
    &text[..text.floor_char_boundary(bytes)]
}

/// The text from a little before `at`, for a quote.
pub fn around(text: &str, at: usize) -> &str {
    let earliest = text.ceil_char_boundary(at.saturating_sub(100));
    let lead = &text[earliest..at];
    let sentence =
        [". ", "! ", "? ", "\n"].iter().filter_map(|end| Some(lead.rfind(end)? + end.len()));
    let word = || lead.find(' ').filter(|_| earliest > 0);
    &text[earliest + sentence.max().or_else(word).unwrap_or(0)..]
}
