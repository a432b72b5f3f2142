//! The rules that the settings add to the default ones, and the search that applies them all.

use std::ops::Range;
use std::sync::{Arc, LazyLock, PoisonError, RwLock};

use super::patterns::{self, Pattern};
use super::personal::{self, Kind};
use super::{Extra, Rule, Span, assignments, escapes, keys, starts_word, tokens};
use crate::settings::Privacy;

/// Those of this process's settings, for the messages that the gate words.
static CURRENT: LazyLock<RwLock<Arc<Rules>>> = LazyLock::new(RwLock::default);

#[derive(Default)]
pub struct Rules {
    pub privacy: Privacy,
    pub patterns: Vec<Pattern>,
    excepted_patterns: Vec<regex::Regex>,
    /// Each is a key's name, a kind of personal data or a value.
    excepted_words: Vec<String>,
}

/// What kind of text is searched. Only patterns need to know.
#[derive(Clone, Copy)]
pub enum Form<'a> {
    Document,
    /// The inside of a JSON string.
    Escaped,
    /// A stream, with the ranges of its documents.
    Events(&'a [Range<usize>]),
}

/// Makes `privacy` what messages are masked by.
pub fn adopt(privacy: &Privacy) {
    if Rules::current().privacy != *privacy {
        let rules = Rules::of(privacy);
        *CURRENT.write().unwrap_or_else(PoisonError::into_inner) = rules;
    }
}

impl Rules {
    pub fn current() -> Arc<Self> {
        CURRENT.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Compiles nothing if `privacy` is the adopted one.
    pub fn of(privacy: &Privacy) -> Arc<Self> {
        Some(Self::current()).filter(|rules| rules.privacy == *privacy).unwrap_or_else(|| {
            let mut rules = Self {
                privacy: privacy.clone(),
                patterns: privacy.patterns.iter().filter_map(|it| Pattern::new(it)).collect(),
                ..Self::default()
            };
            for exception in &privacy.exceptions {
                match crate::text::pattern(exception) {
                    Ok(Some(pattern)) => rules.excepted_patterns.push(pattern),
                    _ => rules.excepted_words.push(exception.clone()),
                }
            }
            Arc::new(rules)
        })
    }

    pub fn excepts_name(&self, name: &str) -> bool {
        self.excepted_words.iter().any(|word| word.eq_ignore_ascii_case(name))
    }

    /// What is to be masked in `text`, in order and not overlapping.
    pub fn find(&self, text: &[u8], form: Form, extra: Extra) -> Vec<Span> {
        let mut spans = Vec::new();
        tokens::find(text, &mut spans);
        assignments::find(text, extra.names, &mut spans);
        for known in extra.known {
            let places = memchr::memmem::find_iter(text, &known.value);
            spans.extend(places.filter(|&at| starts_word(text, at)).map(|at| Span {
                kind: known.kind,
                ..Span::new(at..at + known.value.len(), Rule::Repeat)
            }));
        }
        spans.extend(keys::find(text, &self.privacy.keys).map(|at| Span::new(at, Rule::Key)));
        self.find_patterns(text, form, &mut spans);
        if self.privacy.personal {
            personal::find(text, &mut |kind, at| spans.push(Span::new(at, Rule::Personal(kind))));
        }
        spans.retain(|span| !span.range.is_empty());
        if !self.privacy.exceptions.is_empty() && !spans.is_empty() {
            self.make_exceptions(text, &mut spans);
        }
        merge(&mut spans);
        for Span { range, rule, kind } in &mut spans {
            if matches!(rule, Rule::Key | Rule::Own | Rule::Pattern(_))
                && kind.is_none()
                && tokens::public_prefix(&text[range.clone()]) == 0
            {
                *kind = personal::kind_at(text, range.clone());
            }
        }
        spans
    }

    fn find_patterns(&self, text: &[u8], form: Form, spans: &mut Vec<Span>) {
        match form {
            _ if self.patterns.is_empty() => {}
            Form::Document => spans.extend(patterns::find(&self.patterns, text, 0)),
            Form::Escaped => spans.extend(patterns::find_escaped(&self.patterns, text, 1)),
            Form::Events(events) => spans.extend(events.iter().flat_map(|event| {
                let found = patterns::find(&self.patterns, &text[event.clone()], 0);
                found.into_iter().map(|span| span.moved(event.start))
            })),
        }
    }

    /// A step's own `redact` knows no exception: replay blanks those names on any machine.
    fn make_exceptions(&self, text: &[u8], spans: &mut Vec<Span>) {
        let mut named: Vec<_> = keys::find(text, &self.excepted_words).collect();
        named.sort_by_key(|value| value.start);
        let is_excepted = |Span { range, rule, .. }: &Span| {
            let before = named.partition_point(|value| value.start <= range.start);
            let value = escapes::plain(&text[range.clone()]);
            let value = String::from_utf8_lossy(&value).replace("%40", "@");
            let is_meant = |word: &String| {
                *word == value || Kind::named(word).map(Rule::Personal) == Some(*rule)
            };
            named[..before].last().is_some_and(|value| range.end <= value.end)
                || self.excepted_words.iter().any(is_meant)
                || self.excepted_patterns.iter().any(|pattern| pattern.is_match(&value))
        };
        spans.retain(|span| span.rule == Rule::Own || !is_excepted(span));
    }
}

fn merge(spans: &mut Vec<Span>) {
    spans.sort_by_key(|span| (span.range.start, std::cmp::Reverse(span.range.end), span.rule));
    spans.dedup_by(|later, earlier| {
        let overlaps = later.range.start < earlier.range.end;
        if overlaps && later.range.end > earlier.range.end {
            (earlier.range.end, earlier.kind) = (later.range.end, None);
            // Together they are no one rule's value, so in replay anything may stand there.
            if earlier.rule.is_optional() || later.rule.is_optional() {
                earlier.rule = Rule::Key;
            }
        }
        overlaps
    });
}
