//! Reads the tape that `tape.ts` makes of a value into a snapshot.

use std::collections::HashSet;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use wakeline_core::model::Payload;
use wakeline_core::record::{Shape, Snapshot};

pub fn snapshot(tape: &str) -> Payload {
    let mut tokens = Tokens(tape);
    match tokens.next() {
        Some(first) => Snapshot::take(|out| write(out, first, &mut tokens)),
        None => Payload::default(),
    }
}

struct Tokens<'a>(&'a str);

impl<'a> Iterator for Tokens<'a> {
    type Item = (u8, &'a str);

    fn next(&mut self) -> Option<Self::Item> {
        let (letter, rest) = (*self.0.as_bytes().get(1)?, self.0.get(2..)?);
        let (content, rest) =
            rest.split_at(memchr::memchr(0, rest.as_bytes()).unwrap_or(rest.len()));
        self.0 = rest;
        Some((letter, content))
    }
}

impl Tokens<'_> {
    /// Skips to the end of the container that is open.
    fn skip_container(&mut self) {
        let mut depth = 1;
        while depth > 0 {
            match self.next() {
                Some((b'[' | b'{' | b'(', _)) => depth += 1,
                Some((b']', _)) | None => depth -= 1,
                Some(_) => {}
            }
        }
    }
}

fn write(out: &mut Snapshot, (letter, content): (u8, &str), tokens: &mut Tokens) {
    match letter {
        b's' => out.string(content),
        b'j' => out.string(&unquoted(content)),
        b'd' => match content.parse() {
            Ok(whole) => out.int(whole),
            Err(_) => out.float(content.parse().unwrap_or(f64::NAN)),
        },
        b't' | b'f' => out.bool(letter == b't'),
        b'[' | b'{' | b'(' => write_container(out, letter, tokens),
        b'#' => {
            out.tag(content.to_owned());
            write(out, tokens.next().unwrap_or_default(), tokens);
        }
        b'?' => out.summary(content),
        b'i' => out.big_int(content),
        b'b' => out.bytes(&BASE64_STANDARD.decode(content).unwrap_or_default()),
        b'c' => out.cycle(),
        _ => out.null(),
    }
}

/// An object's keys are strings; a map's are any values.
fn write_container(out: &mut Snapshot, opening: u8, tokens: &mut Tokens) {
    let shape = if opening == b'[' { Shape::Array } else { Shape::Object };
    if !out.open(shape, 0) {
        return tokens.skip_container();
    }
    let mut taken = None;
    loop {
        let before = tokens.0;
        let Some(first) = tokens.next().filter(|(letter, _)| *letter != b']') else { break };
        if first.0 == b'x' {
            out.exhaust();
        }
        let has_room = match (opening, first) {
            (b'[', _) => out.element(),
            (b'{', (b'j', key)) => out.key(&unquoted(key)),
            (b'{', (_, key)) => out.key(key),
            _ => {
                out.any_key(taken.get_or_insert_with(HashSet::new), |out| write(out, first, tokens))
            }
        };
        if !has_room {
            tokens.0 = before;
            tokens.skip_container();
            break;
        }
        let value = if shape == Shape::Array { first } else { tokens.next().unwrap_or_default() };
        write(out, value, tokens);
    }
    out.close(shape);
}

/// A string that holds a NUL comes as JSON.
fn unquoted(json: &str) -> String {
    serde_json::from_str(json).unwrap_or_default()
}
