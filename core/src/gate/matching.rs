//! Reduces a step's input to what counts when it is matched with a recorded one.
//!
//! Key order, white space, `1.0` for `1`, null members, the same within JSON that is inside a
//! string, headers, ports and multipart boundaries do not. Secrets and masks are blanked alike.
//! What the recording's settings masked beyond secrets is left to [`Holes`].

use std::ops::Range;

use aho_corasick::{AhoCorasick, MatchKind};
use foldhash::HashMap;
use serde_json::{Map, Value, json};

use super::holes::{Holes, around_holes};
use super::ignore::Ignore;
use super::question::{Asker, Question};
use super::{recorded, retold};
use crate::model::{Api, Kind, Payload, Step};
use crate::pipeline::redact::{self, Cover};

/// Digits, so that it can stand for a number as well as for a part of a string.
pub const BLANK: &str = "7105031419262243";
/// Stands for one character of a mask, which is as long as the text that it hides.
pub const ANY_CHARACTER: char = '\u{1}';
const ANY_ESCAPED: &str = r"\u0001";

pub struct Matcher {
    ignore: Ignore,
    /// The masks in a recording's outputs, which a replayed program may pass on anywhere.
    masks: Option<AhoCorasick>,
    /// For each of those, that it hides a secret, and is blanked like one.
    is_secret: Vec<bool>,
    /// By the rule of a mask in a recorded input.
    covers: HashMap<String, Option<Cover>>,
    /// The run's model calls were imported without their requests, so only messages can count.
    by_messages: bool,
}

/// What an input is reduced for.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Match,
    /// A mask that stands where no rule looks may be what was recorded unmasked.
    LooseMatch,
    /// What this process's settings mask is blanked too.
    Message,
}

/// Bytes, and their masks with the rule of each.
type Masked<'a> = (&'a [u8], Vec<(Range<usize>, &'a str)>);

struct Input<'a> {
    body: Masked<'a>,
    names: &'a [String],
    api: Option<Api>,
    /// The method and the URL.
    head: Option<(&'a str, Masked<'a>)>,
}

impl<'a> Input<'a> {
    fn of(step: &'a Step) -> Self {
        let head = step.request.as_ref().map(|head| {
            let masks = head.url_masks.iter().filter_map(|(at, length, rule)| {
                let span = *at..at.checked_add(*length)?;
                head.url.get(span.clone()).map(|_| (span, &rule[..]))
            });
            (&head.method[..], (head.url.as_bytes(), masks.collect()))
        });
        let body = (&step.input.bytes[..], step.input.masks_with_rules().collect());
        Self { body, names: &[], api: step.api, head }
    }

    fn rules(self) -> impl Iterator<Item = &'a str> {
        let in_url = self.head.into_iter().flat_map(|(_, (_, masks))| masks);
        self.body.1.into_iter().chain(in_url).map(|(_, rule)| rule)
    }
}

/// What takes the place of a span. Of several that start together, the first does.
#[derive(Clone, Copy)]
enum Filler<'a> {
    Hole(&'a Cover),
    Blank,
    AnyText,
}

impl Matcher {
    pub fn new(ignore: Ignore, steps: &[Step]) -> Self {
        let (masks, is_secret): (Vec<_>, Vec<_>) = (steps.iter().flat_map(recorded::masks))
            .map(|(mask, rule)| (mask, !redact::is_optional(rule)))
            .unzip();
        let search = || AhoCorasick::builder().match_kind(MatchKind::LeftmostLongest).build(&masks);
        let search = (!masks.is_empty()).then(|| search().ok()).flatten();
        redact::keep_masks(masks.into_iter());
        let mut covers = HashMap::default();
        for rule in steps.iter().flat_map(|step| Input::of(step).rules()) {
            covers.entry(rule.to_owned()).or_insert_with(|| Cover::of(rule));
        }
        let by_messages = steps.iter().any(retold::is_retold);
        Self { ignore, masks: search, is_secret, covers, by_messages }
    }

    /// Only steps of one family can match.
    pub fn family(&self, step: &Step) -> String {
        self.family_by(step.kind, &step.name, step.api, step.request.is_some())
    }

    pub fn family_of(&self, question: &Question) -> String {
        self.family_by(question.kind, &question.name, question.api(), question.url().is_some())
    }

    /// An exchange's name comes from its input.
    fn family_by(&self, kind: Kind, name: &str, api: Option<Api>, is_exchange: bool) -> String {
        match is_exchange {
            true if kind.is_aside() => format!("{} {api:?}", kind.word()),
            _ if self.by_messages && api.is_some_and(Api::converses) => "messages".into(),
            true => format!("{api:?}"),
            false => format!("{}:{name}", kind.word()),
        }
    }

    /// Equal to what is asked with the same text, or the same masks.
    pub fn recorded(&self, step: &Step) -> Value {
        self.reduce(Input::of(step), Purpose::Match, None)
    }

    pub fn asked(&self, question: &Question, purpose: Purpose) -> Value {
        let (names, head) = match &question.asker {
            Asker::Site { redact, .. } => (&redact[..], None),
            Asker::Exchange { method, url, .. } => {
                (&[][..], Some((&method[..], (url.as_bytes(), Vec::new()))))
            }
        };
        let body = (&question.input.0[..], Vec::new());
        self.reduce(Input { body, names, api: question.api(), head }, purpose, None)
    }

    /// A recorded input and an asked one, each blanked where the other fits the first's masks.
    pub fn pair(&self, step: &Step, asked: &Value, purpose: Purpose) -> [Value; 2] {
        let (mut holes, mut asked) = (Holes::default(), asked.clone());
        let mut recorded = self.reduce(Input::of(step), purpose, Some(&mut holes));
        holes.fill(&mut recorded, &mut asked);
        [recorded, asked]
    }

    pub fn has_holes(&self, step: &Step) -> bool {
        Input::of(step).rules().any(|rule| self.cover(rule).is_some())
    }

    pub fn holds_mask(&self, question: &Question) -> bool {
        let texts = [&question.input.0, question.url().unwrap_or_default().as_bytes()];
        self.masks.as_ref().is_some_and(|masks| texts.iter().any(|text| masks.is_match(text)))
    }

    fn cover(&self, rule: &str) -> Option<&Cover> {
        self.covers.get(rule)?.as_ref()
    }

    fn reduce<'a>(
        &'a self,
        Input { body, names, api, head }: Input,
        purpose: Purpose,
        mut holes: Option<&mut Holes<'a>>,
    ) -> Value {
        let mut blanked =
            without_boundary(self.blanked(body, names, purpose, holes.as_deref_mut()));
        crate::json::mend_surrogates(&mut blanked);
        let body = Payload::new(blanked).to_value();
        let mut value = match (api, head, body) {
            (Some(api), _, body) if self.by_messages && api.converses() => {
                retold::messages(api, &body)
            }
            (Some(api), Some((_, (url, _))), Value::Object(mut body)) => {
                let url = &String::from_utf8_lossy(url);
                let streams = api.streams(url, &json!({ "stream": body.get("stream") }));
                body.insert("stream".into(), streams.into());
                if !body.contains_key("model") {
                    body.insert("model".into(), api.requested_model(url, b"").into());
                }
                body.into()
            }
            (None, Some((method, url)), body) => {
                let url = self.blanked(url, &[], purpose, holes);
                // No JSON reader undoes the escape here.
                let url = String::from_utf8_lossy(&url).replace(ANY_ESCAPED, "\u{1}");
                let (address, query) = address(&url);
                json!({ "method": method, "url": address, "query": query, "body": body })
            }
            (.., body) => body,
        };
        self.normalise(&mut value);
        self.ignore.paths(&mut value);
        // Python records no arguments as an empty object, and a block records nothing.
        if value.as_object().is_some_and(Map::is_empty) { Value::Null } else { value }
    }

    fn blanked<'a>(
        &'a self,
        (bytes, masks): Masked,
        names: &[String],
        purpose: Purpose,
        mut holes: Option<&mut Holes<'a>>,
    ) -> Vec<u8> {
        let recorded = masks.into_iter().filter_map(|(span, rule)| match self.cover(rule) {
            Some(cover) if holes.is_some() => Some((span, Filler::Hole(cover))),
            _ => (!redact::is_optional(rule)).then_some((span, Filler::Blank)),
        });
        let private = (purpose == Purpose::Message).then(|| redact::private(bytes));
        let found = redact::secrets(bytes, names).chain(private.into_iter().flatten());
        let passed_on = self.masks.iter().flat_map(|masks| masks.find_iter(bytes));
        let passed_on = passed_on.filter_map(|mask| match purpose {
            Purpose::LooseMatch => Some((mask.range(), Filler::AnyText)),
            _ => self.is_secret[mask.pattern()].then_some((mask.range(), Filler::Blank)),
        });
        let mut spans: Vec<_> =
            recorded.chain(found.map(|span| (span, Filler::Blank))).chain(passed_on).collect();
        spans.sort_by_key(|(span, _)| span.start);
        let (mut out, mut done) = (Vec::with_capacity(bytes.len()), 0);
        for (span, filler) in spans {
            if span.start >= done {
                out.extend_from_slice(&bytes[done..span.start]);
                match (filler, &mut holes) {
                    (Filler::Hole(cover), Some(holes)) => {
                        out.extend(holes.add(&bytes[span.clone()], cover).bytes())
                    }
                    (Filler::AnyText, _) => out.extend(ANY_ESCAPED.repeat(span.len()).bytes()),
                    _ => out.extend_from_slice(BLANK.as_bytes()),
                }
            }
            done = done.max(span.end);
        }
        out.extend_from_slice(&bytes[done..]);
        out
    }

    fn normalise(&self, value: &mut Value) {
        match value {
            Value::Object(members) => {
                members.retain(|_, member| !member.is_null());
                members.sort_keys();
                members.values_mut().for_each(|member| self.normalise(member));
            }
            Value::Array(items) => items.iter_mut().for_each(|item| self.normalise(item)),
            Value::Number(number) if number.is_f64() => {
                let whole = number.as_f64().filter(|n| n.fract() == 0.0 && n.abs() < 9e18);
                whole.into_iter().for_each(|whole| *value = (whole as i64).into());
            }
            Value::String(text) => {
                let is_json = text.trim_start().starts_with(['{', '[']);
                match is_json.then(|| serde_json::from_str(text)) {
                    Some(Ok(inside)) => {
                        *value = inside;
                        self.normalise(value);
                    }
                    _ => around_holes(text, |text| self.ignore.text(text)),
                }
            }
            _ => {}
        }
    }
}

pub fn key(family: &str, reduced: &Value) -> blake3::Hash {
    blake3::hash(&serde_json::to_vec(&(family, reduced)).unwrap_or_default())
}

fn without_boundary(body: Vec<u8>) -> Vec<u8> {
    let end = body.starts_with(b"--").then(|| memchr::memmem::find(&body, b"\r\n")).flatten();
    let Some(boundary) = end.filter(|end| (3..=72).contains(end)).map(|end| &body[..end]) else {
        return body;
    };
    let (mut out, mut done) = (Vec::with_capacity(body.len()), 0);
    for at in memchr::memmem::find_iter(&body, boundary) {
        out.extend([&body[done..at], b"--"].concat());
        done = at + boundary.len();
    }
    [&out, body[done..].trim_ascii_end()].concat()
}

/// A URL's host and path, and its query by name.
fn address(url: &str) -> (String, Map<String, Value>) {
    let url = url.split_once("://").map_or(url, |(_, rest)| rest);
    let (address, query) = url.split_once('?').unwrap_or((url, ""));
    let (authority, path) = address.split_once('/').unwrap_or((address, ""));
    let host = authority.rsplit('@').next().unwrap_or_default();
    let port = host.rsplit_once(':').filter(|(_, port)| port.parse::<u16>().is_ok());
    let mut parameters = Map::new();
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        let value = Value::from(value.replace('+', "%20"));
        let slot = parameters.entry(name).or_insert(Value::Null);
        *slot = if slot.is_null() { value } else { json!([slot.take(), value]) };
    }
    (format!("{}/{path}", port.map_or(host, |(host, _)| host)), parameters)
}
