//! The texts that a run holds, as they read: unescaped, and with streams assembled. Searching and
//! indexing both go through here, so they cannot disagree.

use std::borrow::Cow;
use std::sync::LazyLock;

use foldhash::HashSet;
use regex::{Captures, Regex};

use crate::json;
use crate::model::{Api, Kind, Payload, Run, Step};

/// How many times JSON inside a string is unescaped.
const MAX_NESTING: usize = 4;
const MIN_MEDIA_BYTES: usize = 1024;

#[derive(Clone, Copy)]
pub struct Place {
    /// `None` for the run itself.
    pub step: Option<usize>,
    /// In a prompt or a state, which are handed on whole from step to step.
    pub is_carried: bool,
}

/// Shows `visit` each text in order. It says whether that was the one wanted; JSON is shown whole
/// only if none of its parts was. A carried string that was carried before may be left out.
pub fn each(run: &Run, skip_repeats: bool, visit: &mut dyn FnMut(Place, &str) -> bool) {
    let place = Place { step: None, is_carried: false };
    let mut walk = Walk { place, carried: skip_repeats.then(HashSet::default), visit };
    walk.step(None, &run.summary.root);
    for (index, step) in run.steps.iter().enumerate() {
        walk.step(Some(index), step);
    }
}

/// Whose JSON it is. A provider's keys and numbers are in every call, and tell none apart.
#[derive(Clone, Copy, PartialEq)]
enum Author {
    Provider,
    User,
}

struct Walk<'a> {
    place: Place,
    carried: Option<HashSet<&'a [u8]>>,
    visit: &'a mut dyn FnMut(Place, &str) -> bool,
}

impl<'a> Walk<'a> {
    fn step(&mut self, index: Option<usize>, step: &'a Step) {
        self.place = Place { step: index, is_carried: false };
        if let Some(error) = &step.error {
            self.text(&format!("{}: {}", error.kind, error.message));
            error.stack.iter().for_each(|stack| _ = self.text(stack));
        }
        let response = step.read_response();
        if let Some(response) = &response {
            self.prose(&response.reply.text);
            for call in &response.reply.tool_calls {
                self.value(&Payload::of(&call.arguments).bytes, Author::User);
            }
            self.value(&Payload::of(&response.body).bytes, Author::Provider);
        }
        let holds_state = index.is_some() && matches!(step.kind, Kind::Step | Kind::Agent);
        self.place.is_carried = holds_state || step.api.is_some();
        let is_wire = step.api.is_some_and(|api| api != Api::Manual);
        self.payload(&step.input, if is_wire { Author::Provider } else { Author::User });
        if response.is_none() {
            self.payload(&step.output, Author::User);
        }
        self.place.is_carried = false;
        let notes = &step.notes;
        let ids = [&notes.session, &notes.user, &notes.request_id].into_iter().flatten();
        let url = step.request.iter().map(|request| &request.url);
        for text in [&step.name].into_iter().chain(ids).chain(&notes.tags).chain(url) {
            self.text(text);
        }
        if !notes.metadata.is_empty() {
            self.value(&Payload::of(&notes.metadata).bytes, Author::User);
        }
    }

    fn payload(&mut self, payload: &'a Payload, author: Author) {
        let bytes = &payload.bytes[..];
        if !self.place.is_carried || !is_container(bytes) {
            return self.value(bytes, author);
        }
        for token in tokens(bytes, author) {
            if self.carried.as_mut().is_none_or(|carried| carried.insert(token)) {
                self.token(token, 0);
            }
        }
    }

    fn value(&mut self, bytes: &[u8], author: Author) {
        let is_string = bytes.starts_with(b"\"") && json::string_end(bytes, 0) == Some(bytes.len());
        let is_events = bytes.starts_with(b"data:") || bytes.starts_with(b"event:");
        let has_parts = is_string || is_events || is_container(bytes);
        let found = has_parts && self.parts(bytes, author, 0);
        if !found && !is_string && author == Author::User && bytes != b"null" {
            self.prose(&String::from_utf8_lossy(bytes));
        }
    }

    fn parts(&mut self, bytes: &[u8], author: Author, depth: usize) -> bool {
        tokens(bytes, author).fold(false, |found, token| self.token(token, depth) | found)
    }

    fn token(&mut self, token: &[u8], depth: usize) -> bool {
        let text = unescaped(token);
        let is_nested = depth < MAX_NESTING && is_container(text.as_bytes());
        is_nested && self.parts(text.as_bytes(), Author::User, depth + 1) || self.prose(&text)
    }

    /// A prompt may quote JSON that was written in ASCII.
    fn prose(&mut self, text: &str) -> bool {
        static ESCAPES: LazyLock<Regex> =
            LazyLock::new(|| Regex::new(r"(?:\\u[0-9a-fA-F]{4})+").expect("the pattern is valid"));
        let decode =
            |escapes: &Captures| unescaped(format!("\"{}\"", &escapes[0]).as_bytes()).into_owned();
        self.text(text) || text.contains("\\u") && self.text(&ESCAPES.replace_all(text, decode))
    }

    fn text(&mut self, text: &str) -> bool {
        !text.is_empty() && !is_media(text) && (self.visit)(self.place, text)
    }
}

fn is_container(bytes: &[u8]) -> bool {
    matches!(bytes.trim_ascii_start().first(), Some(b'{' | b'['))
}

/// The strings, with their quotes, and the numbers. The last string may have been cut.
fn tokens(bytes: &[u8], author: Author) -> impl Iterator<Item = &[u8]> {
    let mut at = 0;
    std::iter::from_fn(move || {
        loop {
            let start =
                at + bytes[at..].iter().position(|b| matches!(b, b'"' | b'-' | b'0'..=b'9'))?;
            let is_string = bytes[start] == b'"';
            at = json::value_end(bytes, start).unwrap_or(bytes.len());
            let is_key = bytes.get(json::skip_space(bytes, at)) == Some(&b':');
            if author == Author::User || is_string && !is_key {
                return Some(&bytes[start..at]);
            }
        }
    })
}

fn unescaped(token: &[u8]) -> Cow<'_, str> {
    let Some(inside) = token.strip_prefix(b"\"") else { return String::from_utf8_lossy(token) };
    let inside = inside.strip_suffix(b"\"").unwrap_or(inside);
    let decoded = memchr::memchr(b'\\', inside).and_then(|_| {
        let mut whole = [b"\"", inside, b"\""].concat();
        json::mend_surrogates(&mut whole);
        serde_json::from_slice(&whole).ok()
    });
    decoded.map_or_else(|| String::from_utf8_lossy(inside), Cow::Owned)
}

/// Base64 holds every short word by chance.
fn is_media(text: &str) -> bool {
    if text.len() < MIN_MEDIA_BYTES {
        return false;
    }
    let labelled = text.strip_prefix("data:").and_then(|rest| rest.split_once(";base64,"));
    let data = labelled.map(|(_, data)| data).or(text.strip_prefix("base64:")).unwrap_or(text);
    let kinds = [u8::is_ascii_uppercase, u8::is_ascii_lowercase, u8::is_ascii_digit];
    data.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+/=".contains(&byte))
        && kinds.iter().all(|is_kind| data.bytes().any(|byte| is_kind(&byte)))
}
