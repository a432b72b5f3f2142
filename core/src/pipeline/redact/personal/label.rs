//! What the words before a number say it is: a member's name, or the prose that leads up to it.

use super::Kind;
use crate::pipeline::redact::names::last_word;

/// How far back a label is looked for.
pub const REACH: usize = 48;

const FILLERS: &[&str] =
    &["number", "numbers", "no", "nr", "num", "is", "was", "me", "us", "on", "at", "to", "now"];
const IDS: &[&str] = &[
    "id",
    "ids",
    "order",
    "invoice",
    "tracking",
    "ticket",
    "ref",
    "reference",
    "sku",
    "serial",
    "part",
    "item",
    "product",
    "transaction",
    "confirmation",
    "booking",
    "isbn",
    "imei",
    "seed",
];
const MEASURES: &[&str] = &[
    "created",
    "updated",
    "timestamp",
    "time",
    "ms",
    "ns",
    "duration",
    "tokens",
    "count",
    "index",
    "status",
    "pid",
    "price",
    "cost",
    "total",
];
const VERSIONS: &[&str] =
    &["version", "versions", "ver", "v", "build", "release", "firmware", "section", "oid"];

/// The two words before a place, nearest first.
pub struct Label<'a>([&'a [u8]; 2]);

impl<'a> Label<'a> {
    pub fn before(text: &'a [u8], at: usize) -> Self {
        let near = &text[at.saturating_sub(REACH)..at];
        // A full stop after a short word is an abbreviation's, as in "tel." and "no.".
        let ends_clause = |at: usize| match near[..=at] {
            [.., a, b, c, d, b'.', b' ' | b'\\'] => {
                [a, b, c, d].iter().all(u8::is_ascii_alphabetic)
            }
            _ => b",;{}?!".contains(&near[at]),
        };
        let mut rest = &near[(0..near.len()).rfind(|&at| ends_clause(at)).map_or(0, |at| at + 1)..];
        let words = std::iter::from_fn(|| {
            let (before, word) = last_word(rest);
            rest = before;
            let escape = usize::from(before.ends_with(b"\\"));
            (!word.is_empty()).then(|| &word[escape..])
        });
        let mut words = words.filter(|word| !word.is_empty() && !is_in(word, FILLERS));
        Self([(); 2].map(|()| words.next().unwrap_or_default()))
    }

    pub fn announces(&self, kind: Kind) -> bool {
        let cues: &[&str] = match kind {
            Kind::Phone => {
                &["phone", "phones", "telephone", "tel", "mobile", "cell", "fax", "whatsapp"]
            }
            Kind::Card => &["card", "cc", "pan", "visa", "mastercard", "amex"],
            Kind::Ssn if self.is(["security", "social"]) || self.is(["id", "tax"]) => return true,
            Kind::Ssn => &["ssn", "itin"],
            Kind::Ip => {
                &["ip", "ips", "ipv4", "addr", "address", "host", "client", "server", "for"]
            }
            Kind::Email | Kind::Iban => &[],
        };
        is_in(self.0[0], cues)
    }

    /// As in "call me on", which also comes before numbers that are no phone's.
    pub fn invites_a_call(&self) -> bool {
        is_in(self.0[0], &["call", "text", "reach", "contact", "dial"])
    }

    pub fn is_id_or_measure(&self) -> bool {
        is_in(self.0[0], IDS) || is_in(self.0[0], MEASURES)
    }

    pub fn is_version(&self) -> bool {
        self.0.iter().any(|word| is_in(word, VERSIONS))
    }

    fn is(&self, words: [&str; 2]) -> bool {
        self.0.iter().zip(words).all(|(word, known)| is_in(word, &[known]))
    }
}

/// Whether the number at `at` is a time, a count or a price, which usage and replay depend on.
pub fn is_measure(text: &[u8], at: usize) -> bool {
    is_in(Label::before(text, at).0[0], MEASURES)
}

fn is_in(word: &[u8], known: &[&str]) -> bool {
    known.iter().any(|known| word.eq_ignore_ascii_case(known.as_bytes()))
}
