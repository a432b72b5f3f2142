//! Which names announce a secret. Names match by whole words: `db_password` and `openaiApiKey` do,
//! `password_hint` and `max_tokens` do not.

/// How surely a name's value is a secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Secrecy {
    Always,
    /// The name has innocent uses, so the value must also look like a credential.
    IfRandom,
    /// As `IfRandom`, and only in a URL's query or the environment's style.
    InQuery,
}

const ALWAYS: &[&str] = &[
    "password",
    "passwd",
    "passphrase",
    "pgpassword",
    "secret",
    "clientsecret",
    "apikey",
    "apisecret",
    "secretkey",
    "privatekey",
    "accesskey",
    "accountkey",
    "signingkey",
    "encryptionkey",
    "masterkey",
    "subscriptionkey",
    "wakelinekey",
    "accesstoken",
    "refreshtoken",
    "idtoken",
    "authtoken",
    "apitoken",
    "bearertoken",
    "sessiontoken",
    "securitytoken",
    "proxyauthorization",
    "setcookie",
];

/// A token of these kinds is a position in a list.
const CURSORS: &[&str] = &["page", "next", "continuation", "pagination", "sync", "cursor"];

/// A quick test that rules out nearly every name, by its last three letters.
pub fn may_be_secret(before: &[u8]) -> bool {
    before.last_chunk::<3>().is_some_and(|ending| {
        matches!(
            &ending.map(|byte| byte | 0x20),
            b"key"
                | b"ken"
                | b"ord"
                | b"swd"
                | b"pwd"
                | b"ase"
                | b"ret"
                | b"ion"
                | b"kie"
                | b"uth"
                | b"ial"
                | b"als"
                | b"sig"
                | b"ure"
        )
    })
}

pub fn secrecy(name: &[u8]) -> Option<Secrecy> {
    let (before, last) = last_word(name);
    let (_, previous) = last_word(before);
    let is = |word: &[u8], known: &str| word.eq_ignore_ascii_case(known.as_bytes());
    let ends_with = |known: &&str| {
        is(last, known)
            || known
                .split_at_checked(previous.len())
                .is_some_and(|(a, b)| is(previous, a) && is(last, b))
    };
    let last_is = |known: &[&str]| known.iter().any(|known| is(last, known));
    if ALWAYS.iter().any(ends_with) || is(name, "authorization") || name.ends_with(b"APIKey") {
        Some(Secrecy::Always)
    } else if last_is(&[
        "token",
        "auth",
        "authorization",
        "cookie",
        "credential",
        "credentials",
        "pwd",
    ]) {
        (!CURSORS.iter().any(|cursor| is(previous, cursor))).then_some(Secrecy::IfRandom)
    } else {
        last_is(&["key", "sig", "signature"]).then_some(Secrecy::InQuery)
    }
}

/// Whether an HTTP header carries a credential. Headers are no one's prose, so any doubt is a yes.
pub fn is_credential_header(name: &str) -> bool {
    let name = name.as_bytes();
    may_be_secret(name) && secrecy(name).is_some() && !name.ends_with(b"idempotency-key")
}

/// Splits off the last word of a name in snake, kebab or camel case.
pub fn last_word(name: &[u8]) -> (&[u8], &[u8]) {
    let separators = name.iter().rev().take_while(|byte| !byte.is_ascii_alphanumeric()).count();
    let name = &name[..name.len() - separators];
    let starts_word = |at: usize| {
        !name[at - 1].is_ascii_alphanumeric()
            || name[at].is_ascii_uppercase()
                && (!name[at - 1].is_ascii_uppercase()
                    || name.get(at + 1).is_some_and(u8::is_ascii_lowercase))
    };
    name.split_at((1..name.len()).rev().find(|&at| starts_word(at)).unwrap_or(0))
}
