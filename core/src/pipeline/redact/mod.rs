//! Masks secrets, and what the settings add to them, before anything leaves the writer.
//!
//! The rules read raw bytes, so they reach JSON inside strings, URLs, stacks and bodies of any
//! format alike. A mask is as long as what it replaces and leaves quotes and escapes alone, so JSON
//! stays valid and a stream keeps its framing.

mod assignments;
mod escapes;
mod keys;
mod mask;
mod names;
mod originals;
mod patterns;
mod personal;
mod recorded;
mod rules;
mod streams;
mod structure;
mod tokens;

use std::borrow::Cow;

use std::ops::Range;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};

use crate::model::{Mark, MarkKind, Payload};
use crate::settings::Privacy;
use personal::Kind;
use rules::{Form, Rules};

pub use originals::{Originals, Swap};
pub use recorded::{Cover, is_optional, keep_masks, whole_masks};
pub use rules::adopt;
pub use structure::{Structure, error_type};

const MAX_KNOWN: usize = 64;
/// The deepest JSON inside strings whose escapes are undone.
const MAX_NESTING: usize = 6;

static DEFAULT: LazyLock<Arc<Rules>> = LazyLock::new(Arc::default);

/// What to mask in one step, beyond the rules.
#[derive(Clone, Copy, Default)]
pub struct Extra<'a> {
    /// Names whose values are masked, whatever they hold.
    pub names: &'a [String],
    pub known: &'a [Known],
}

/// A value masked earlier in a step, which a reply or an error may repeat in any context.
pub struct Known {
    value: Vec<u8>,
    kind: Option<Kind>,
}

/// Of two that find the same span, the earlier is recorded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Rule {
    /// A name in the settings.
    Key,
    Token,
    PrivateKey,
    /// A name in [`Extra`].
    Own,
    Name,
    Url,
    Pattern(usize),
    Personal(Kind),
    Repeat,
}

impl Rule {
    fn is_optional(self) -> bool {
        matches!(self, Self::Key | Self::Pattern(_) | Self::Personal(_))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Span {
    range: Range<usize>,
    rule: Rule,
    /// Personal data keeps its shape, whichever rule found it.
    kind: Option<Kind>,
}

impl Span {
    fn new(range: Range<usize>, rule: Rule) -> Self {
        Self { range, rule, kind: if let Rule::Personal(kind) = rule { Some(kind) } else { None } }
    }

    fn moved(self, by: usize) -> Self {
        Self { range: self.range.start + by..self.range.end + by, ..self }
    }
}

pub struct Redactor {
    key: [u8; 32],
    rules: Arc<Rules>,
    /// What was masked since it was last taken, if that is wanted.
    swaps: Mutex<Option<Vec<Swap>>>,
}

impl Redactor {
    /// With the default rules alone.
    pub fn new(key: [u8; 32]) -> Self {
        Self { key, rules: DEFAULT.clone(), swaps: Mutex::default() }
    }

    /// It notes what each mask hides, for [`take_swaps`](Self::take_swaps).
    pub fn remembering(self) -> Self {
        Self { swaps: Some(Vec::new()).into(), ..self }
    }

    pub fn take_swaps(&self) -> Vec<Swap> {
        self.swaps().as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// Like [`Redactor::learn`], for headers. No run needs their credentials back.
    pub fn learn_head(&self, head: &mut Payload, names: &[String], known: &mut Vec<Known>) {
        let swaps = self.swaps().take();
        self.learn(head, names, known);
        *self.swaps() = swaps;
    }

    pub fn with(self, privacy: &Privacy) -> Self {
        Self { rules: Rules::of(privacy), ..self }
    }

    /// What takes the content out of facts, if the settings want none kept.
    pub fn structure(&self) -> Option<Structure> {
        self.rules.privacy.structure_only.then(|| Structure::new(&self.key))
    }

    pub fn hides_header(&self, name: &str) -> bool {
        names::is_credential_header(name) && !self.rules.excepts_name(name)
    }

    pub fn payload(&self, payload: &mut Payload, extra: Extra) {
        let spans = self.rules.find(&payload.bytes, Form::Document, extra);
        self.apply(payload, spans);
    }

    /// Masks like [`Redactor::payload`], and adds what it masked to `known`.
    pub fn learn(&self, payload: &mut Payload, names: &[String], known: &mut Vec<Known>) {
        let spans = self.rules.find(&payload.bytes, Form::Document, Extra { names, known });
        for &Span { ref range, rule, kind } in &spans {
            let value = tokens::without_scheme(&payload.bytes[range.clone()]);
            // A plain word that served as a password is a secret only where it is named as one.
            let distinctive =
                value.len() >= if value.iter().any(u8::is_ascii_digit) { 6 } else { 16 };
            // Customers' data is plentiful, and must leave room for the secrets.
            let room = if rule.is_optional() { MAX_KNOWN / 2 } else { MAX_KNOWN };
            let is_evident = || {
                matches!(rule, Rule::Personal(_))
                    && personal::kind_at(value, 0..value.len()).is_some()
            };
            if distinctive
                && known.len() < room
                && !known.iter().any(|known| known.value == value)
                && !is_evident()
            {
                known.push(Known { value: value.to_vec(), kind });
            }
        }
        self.apply(payload, spans);
    }

    /// Masks a stream, also where a secret is spread over the deltas of several `events`, each of
    /// which is the range of one JSON document.
    pub fn stream(
        &self,
        payload: &mut Payload,
        events: impl Iterator<Item = Range<usize>>,
        extra: Extra,
    ) {
        let events: Vec<_> = events.collect();
        let mut spans = self.rules.find(&payload.bytes, Form::Events(&events), extra);
        let channels = streams::channels(&payload.bytes, events.into_iter());
        // A delta alone can look like a phone number that the whole text shows it is not.
        let needs_whole = |span: &Span| matches!(span.rule, Rule::Pattern(_) | Rule::Personal(_));
        if spans.iter().any(needs_whole) {
            let mut deltas: Vec<_> = channels.iter().flat_map(streams::Channel::deltas).collect();
            deltas.sort_by_key(|delta| delta.start);
            spans.retain(|span| {
                let next = deltas.get(deltas.partition_point(|delta| delta.end < span.range.end));
                !needs_whole(span) || next.is_none_or(|delta| delta.start > span.range.start)
            });
        }
        for channel in channels {
            let mut text = channel.text(&payload.bytes);
            for span in self.rules.find(&text, Form::Escaped, extra) {
                let original = text[span.range.clone()].to_vec();
                let rule = self.mask(&span, &mut text);
                let is_new = text[span.range.clone()] != original;
                for (from, to) in channel.locate(span.range) {
                    if is_new {
                        self.note(
                            to.start,
                            &text[from.clone()],
                            payload.bytes[to.clone()].to_vec(),
                        );
                    }
                    payload.bytes[to.clone()].copy_from_slice(&text[from]);
                    spans.retain(|span| span.range.start < to.start || span.range.end > to.end);
                    payload.marks.push(mark(to, rule.clone()));
                }
            }
        }
        self.apply(payload, spans);
    }

    pub fn text(&self, text: &str) -> String {
        let mut payload = Payload::new(text);
        self.payload(&mut payload, Extra::default());
        String::from_utf8(payload.bytes)
            .unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned())
    }

    fn apply(&self, payload: &mut Payload, spans: Vec<Span>) {
        for span in spans {
            let original = payload.bytes[span.range.clone()].to_vec();
            let rule = self.mask(&span, &mut payload.bytes);
            // A mask that a replay handed on stays as it is, and has no original here.
            if payload.bytes[span.range.clone()] != original {
                self.note(span.range.start, &payload.bytes[span.range.clone()], original);
            }
            payload.marks.push(mark(span.range, rule));
        }
    }

    fn swaps(&self) -> MutexGuard<'_, Option<Vec<Swap>>> {
        self.swaps.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn note(&self, at: usize, mask: &[u8], original: Vec<u8>) {
        if let Some(swaps) = &mut *self.swaps() {
            swaps.push(Swap { at, mask: mask.to_vec(), original });
        }
    }

    /// Masks a span of `text`, and returns its rule as a mark records it.
    fn mask(&self, span: &Span, text: &mut [u8]) -> Cow<'static, str> {
        let value = &mut text[span.range.clone()];
        match span.kind {
            _ if span.rule.is_optional() && recorded::is_replayed(value) => {}
            Some(kind) => personal::mask(&self.key, kind, value),
            None if matches!(span.rule, Rule::Token | Rule::PrivateKey) => {
                mask::mask(&self.key, value)
            }
            None => self.mask_to_fit(value),
        }
        match span.rule {
            Rule::Key => "key",
            Rule::Token => "token",
            Rule::PrivateKey => "private_key",
            Rule::Own | Rule::Name => "name",
            Rule::Url => "url",
            Rule::Personal(kind) => kind.word(),
            Rule::Repeat => "repeat",
            Rule::Pattern(nth) => {
                let outline = self.rules.patterns[nth].outline(value);
                return format!("{}{outline}", recorded::PATTERN).into();
            }
        }
        .into()
    }

    /// The pattern is chosen by the value and not by the rule, so that equal values stay equal.
    fn mask_to_fit(&self, value: &mut [u8]) {
        let pattern = self.rules.patterns.iter().find(|pattern| pattern.matches(value));
        let original = pattern.map(|pattern| (pattern, value.to_vec()));
        mask::mask(&self.key, value);
        if let Some((pattern, original)) = original
            && !pattern.matches(value)
            && let Some(fitted) = pattern.fitted(&self.key, &original)
        {
            value.copy_from_slice(&fitted);
        }
    }
}

/// Where the default rules would mask `text`, with `names` as a step's own.
pub fn secrets(text: &[u8], names: &[String]) -> impl Iterator<Item = Range<usize>> + use<> {
    let spans = DEFAULT.find(text, Form::Document, Extra { names, known: &[] });
    spans.into_iter().map(|span| span.range)
}

/// Where this process's settings would mask `text`.
pub fn private(text: &[u8]) -> impl Iterator<Item = Range<usize>> + use<> {
    Rules::current().find(text, Form::Document, Extra::default()).into_iter().map(|span| span.range)
}

/// Masks text that is shown and not stored, by this process's settings and under a key that nobody
/// keeps.
pub fn for_message(text: &str) -> String {
    Redactor { rules: Rules::current(), ..Redactor::new(crate::model::random()) }.text(text)
}

fn mark(range: Range<usize>, rule: Cow<'static, str>) -> Mark {
    Mark { at: range.start, kind: MarkKind::Mask { len: range.len(), rule } }
}

/// Whether `at` follows something other than a word, counting the escapes of JSON and URLs.
fn starts_word(text: &[u8], at: usize) -> bool {
    if text[..at].ends_with(b"\\") && matches!(text[at], b'n' | b'r' | b't' | b'b' | b'f' | b'u') {
        return false;
    }
    match text[..at] {
        [] | [.., b'\\', b'n' | b'r' | b't'] | [.., b'\\', b'u', _, _, _, _] => true,
        [.., b'%', high, low] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => true,
        [.., last] => !last.is_ascii_alphanumeric() || ends_escape_sequence(&text[..at]),
    }
}

/// As a coloured log has before a value.
fn ends_escape_sequence(text: &[u8]) -> bool {
    let Some((_, before)) = text.split_last().filter(|(last, _)| last.is_ascii_alphabetic()) else {
        return false;
    };
    let parameters =
        before.iter().rev().take(24).take_while(|byte| matches!(byte, b'0'..=b'9' | b';')).count();
    let openings: [&[u8]; 3] = [b"\x1b[", br"\u001b[", br"\x1b["];
    openings.iter().any(|opening| before[..before.len() - parameters].ends_with(opening))
}
