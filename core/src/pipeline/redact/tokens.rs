//! Finds secrets that are known by their look, wherever they stand.

use std::ops::Range;
use std::sync::LazyLock;

use aho_corasick::{AhoCorasick, MatchKind};

use super::{Rule, Span, assignments, starts_word};

/// Longer runs are encoded data that happens to hold a prefix.
const MAX_KEY_BYTES: usize = 400;

#[derive(Clone, Copy)]
enum Look {
    /// At least this many letters, digits, dashes and underscores.
    Key(usize),
    /// An AWS access key id: exactly 16 capitals and digits.
    AwsId,
    /// A token of any length that may hold dots, slashes and padding.
    Long,
    Jwt,
    PrivateKey,
    /// A command-line option, whose name may announce a secret.
    Flag,
}

const PREFIXES: &[(&str, Look)] = &[
    ("sk-", Look::Key(16)),
    ("sk_live_", Look::Key(16)),
    ("sk_test_", Look::Key(16)),
    ("rk_live_", Look::Key(16)),
    ("whsec_", Look::Key(24)),
    ("gsk_", Look::Key(20)),
    ("xai-", Look::Key(32)),
    ("pplx-", Look::Key(32)),
    ("csk-", Look::Key(32)),
    ("nvapi-", Look::Key(32)),
    ("tvly-", Look::Key(20)),
    ("lsv2_", Look::Key(32)),
    ("pcsk_", Look::Key(32)),
    ("hf_", Look::Key(30)),
    ("r8_", Look::Key(30)),
    ("fw_", Look::Key(22)),
    ("AIza", Look::Key(30)),
    ("GOCSPX-", Look::Key(20)),
    ("ghp_", Look::Key(20)),
    ("gho_", Look::Key(20)),
    ("ghs_", Look::Key(20)),
    ("ghu_", Look::Key(20)),
    ("ghr_", Look::Key(20)),
    ("github_pat_", Look::Key(20)),
    ("glpat-", Look::Key(20)),
    ("npm_", Look::Key(30)),
    ("pypi-", Look::Key(50)),
    ("xoxb-", Look::Key(10)),
    ("xoxp-", Look::Key(10)),
    ("xoxa-", Look::Key(10)),
    ("xapp-", Look::Key(10)),
    ("AKIA", Look::AwsId),
    ("ASIA", Look::AwsId),
    ("ya29.", Look::Long),
    ("Bearer ", Look::Long),
    ("eyJ", Look::Jwt),
    ("PRIVATE KEY-----", Look::PrivateKey),
    (" --", Look::Flag),
    ("\"--", Look::Flag),
    ("'--", Look::Flag),
];

/// Words that follow `sk-` and say whose key it is.
const KEY_FAMILIES: &[&str] = &["proj-", "ant-api03-", "ant-", "or-v1-", "svcacct-", "admin-"];
const SCHEMES: &[&str] = &["Bearer ", "Basic ", "Token ", "Api-Key "];

/// Members whose strings a provider checks when they are sent back.
const SIGNED: &[&[u8]] =
    &[b"ignature", b"encrypted_content", b"encrypted_index", b"redactedContent", b"\"data"];
const MIN_SIGNED_BYTES: usize = 100;

const ANCHOR_BYTES: usize = 3;

/// Where the part of a prefix lies that is searched for. The search slows down wherever text
/// resembles one, so it is a part with a capital or a sign.
fn anchor(prefix: &str) -> usize {
    let has_capital = prefix.bytes().any(|byte| byte.is_ascii_uppercase());
    if has_capital { 0 } else { prefix.len() - ANCHOR_BYTES }
}

static SEARCH: LazyLock<AhoCorasick> = LazyLock::new(|| {
    AhoCorasick::builder()
        .match_kind(MatchKind::LeftmostFirst)
        .build(PREFIXES.iter().map(|(prefix, _)| &prefix[anchor(prefix)..][..ANCHOR_BYTES]))
        .expect("the prefixes are few and short")
});

/// The longest prefix whose anchor is at `at`, and its place.
fn prefix_at(text: &[u8], at: usize) -> Option<(Range<usize>, Look)> {
    let found = PREFIXES.iter().filter_map(|&(prefix, look)| {
        let start = at.checked_sub(anchor(prefix))?;
        text[start..].starts_with(prefix.as_bytes()).then(|| (start..start + prefix.len(), look))
    });
    found.max_by_key(|(place, _)| place.len())
}

pub fn find(text: &[u8], spans: &mut Vec<Span>) {
    let mut done = 0;
    for (place, look) in SEARCH.find_iter(text).filter_map(|hit| prefix_at(text, hit.start())) {
        let (start, body) = (place.start, place.end);
        if start < done {
            continue;
        }
        let span = match look {
            Look::Flag => assignments::after_flag(text, body),
            Look::PrivateKey => private_key(text, start, body),
            _ if !starts_word(text, start) => None,
            look => {
                let (length, is_secret) = token(look, &text[body..]);
                // Looking again inside a long run would take quadratic time.
                done = if length > MAX_KEY_BYTES { body + length } else { done };
                let range = start..body + length;
                (is_secret && !is_signed(text, start)).then_some(Span::new(range, Rule::Token))
            }
        };
        if let Some(span) = span {
            done = span.range.end;
            spans.push(span);
        }
    }
}

/// The length of the run after a prefix, and whether it is a secret.
fn token(look: Look, after: &[u8]) -> (usize, bool) {
    let run = |also: &[u8]| {
        let length =
            after.iter().take_while(|b| b.is_ascii_alphanumeric() || also.contains(b)).count();
        let full_stops = after[..length].iter().rev().take_while(|&&b| b == b'.').count();
        &after[..length - full_stops]
    };
    let (run, is_secret) = match look {
        Look::Key(least) => {
            let run = run(b"-_");
            (run, (least..=MAX_KEY_BYTES).contains(&run.len()) && !is_phrase(run))
        }
        Look::AwsId => {
            let run = run(b"");
            (run, run.len() == 16 && !run.iter().any(u8::is_ascii_lowercase))
        }
        Look::Long => {
            let run = run(b"-_.~+/=");
            (run, run.len() >= 12 && !is_phrase(run) && !run.iter().all(u8::is_ascii_lowercase))
        }
        Look::Jwt => {
            let run = run(b"-_.");
            (run, run.len() >= 30 && memchr::memmem::find(run, b".eyJ").is_some())
        }
        Look::PrivateKey | Look::Flag => (&after[..0], false),
    };
    (run.len(), is_secret)
}

/// Whether this is words joined by dashes, as in a slug or a placeholder, and nothing random.
fn is_phrase(run: &[u8]) -> bool {
    let is_word = |word: &[u8]| {
        word.len() < 16
            && (word.iter().skip(1).all(u8::is_ascii_lowercase)
                && !word.first().is_some_and(u8::is_ascii_digit)
                || word.iter().all(u8::is_ascii_uppercase)
                || word.len() <= 4 && word.iter().all(u8::is_ascii_digit))
    };
    run.split(|byte| !byte.is_ascii_alphanumeric()).all(is_word)
}

fn private_key(text: &[u8], start: usize, body: usize) -> Option<Span> {
    memchr::memmem::find(&text[start.saturating_sub(20)..start], b"BEGIN ")?;
    let rest = &text[body..];
    let inside =
        |b: &u8| b.is_ascii_alphanumeric() || b.is_ascii_whitespace() || b"+/=\\:,-".contains(b);
    let length = (0..rest.len())
        .take_while(|&i| inside(&rest[i]) && !rest[i..].starts_with(b"-----"))
        .count();
    (length >= 16).then_some(Span::new(body..body + length, Rule::PrivateKey))
}

/// Whether a string is a signature, encrypted reasoning or a file, which a mask would only spoil.
pub fn is_encoded(text: &[u8], string: Range<usize>) -> bool {
    text[string.clone()].get(..MIN_SIGNED_BYTES).is_some_and(|start| {
        start.starts_with(b"data:") && memchr::memmem::find(start, b";base64,").is_some()
            || is_signed(text, string.start + 1)
    })
}

/// Whether `at` lies inside a provider's signature or encrypted reasoning.
fn is_signed(text: &[u8], at: usize) -> bool {
    let encoded = |byte: &&u8| byte.is_ascii_alphanumeric() || b"+/=-_".contains(byte);
    let start = at - text[..at].iter().rev().take(1 << 20).take_while(encoded).count();
    let end = at + text[at..].iter().take(1 << 20).take_while(encoded).count();
    let name = || text[..start].strip_suffix(b"\"")?.trim_ascii_end().strip_suffix(b"\":");
    at > start
        && end - start >= MIN_SIGNED_BYTES
        && name().is_some_and(|name| SIGNED.iter().any(|signed| name.ends_with(signed)))
}

/// The credential of an `Authorization` value.
pub fn without_scheme(value: &[u8]) -> &[u8] {
    let scheme = SCHEMES.iter().find(|scheme| {
        value.get(..scheme.len()).is_some_and(|start| start.eq_ignore_ascii_case(scheme.as_bytes()))
    });
    &value[scheme.map_or(0, |scheme| scheme.len())..]
}

/// How many of a secret's first bytes only say what kind it is.
pub fn public_prefix(secret: &[u8]) -> usize {
    let mut rest = without_scheme(secret);
    let vendors =
        PREFIXES.iter().filter(|(_, look)| !matches!(look, Look::Flag | Look::PrivateKey));
    if let Some(body) =
        vendors.into_iter().find_map(|(prefix, _)| rest.strip_prefix(prefix.as_bytes()))
    {
        rest = KEY_FAMILIES
            .iter()
            .find_map(|family| body.strip_prefix(family.as_bytes()))
            .unwrap_or(body);
    }
    secret.len() - rest.len()
}
