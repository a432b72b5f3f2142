//! Begins and ends runs and steps. A scope crosses as a short string: a native object for every
//! step would cost more in finalizers than all the rest.

use std::collections::HashMap;

use napi::bindgen_prelude::*;
use napi::{JsString, JsValue, sys};
use napi_derive::napi;
use wakeline_core::model::{Capture, Payload, Status};
use wakeline_core::record::{self, Begun, Ending, Headers, Request, Scope, Site};

use crate::error::throw;
use crate::strings::{text, utf8};

#[allow(clippy::too_many_arguments, reason = "reading an object's members would cost more")]
#[napi(catch_unwind)]
pub fn site<'env>(
    env: &'env Env,
    kind: String,
    name: String,
    is_run: bool,
    redact: Vec<String>,
    capture_input: bool,
    capture_output: bool,
    is_hook: Option<bool>,
    replay: Option<bool>,
    form: Option<String>,
) -> Result<Unknown<'env>> {
    let kind = kind.parse().map_err(throw)?;
    crate::site::wrap(
        env,
        Site {
            kind,
            name,
            is_run,
            is_hook: is_hook.unwrap_or(false),
            replay: replay.unwrap_or(false),
            form: form.as_deref().unwrap_or("call").parse().map_err(throw)?,
            redact,
            capture_input,
            capture_output,
        },
    )
}

#[napi(catch_unwind)]
pub fn begin<'env>(
    env: &'env Env,
    site: Unknown,
    parent: Unknown,
    input: Unknown,
    notes: Unknown,
) -> Result<JsString<'env>> {
    let parent = scope(parent);
    let begun = record::begin(parent, crate::site::unwrap(&site)?, || capture(input), given(notes));
    token(env, parent, begun)
}

/// `body` is a string, bytes, or nothing for a stream.
#[allow(clippy::too_many_arguments, reason = "reading an object's members would cost more")]
#[napi(catch_unwind)]
pub fn begin_exchange<'env>(
    env: &'env Env,
    parent: Unknown,
    method: String,
    url: String,
    headers: Unknown,
    body: Unknown,
    run_notes: Unknown,
    asked: Option<bool>,
) -> Result<Option<JsString<'env>>> {
    let body = match body.get_type()? {
        ValueType::String => Some(utf8(body)),
        _ => Uint8ArraySlice::from_unknown(body).ok().map(|bytes| bytes.to_vec()),
    };
    let request = Request {
        method: &method,
        url: &url,
        body: body.as_deref(),
        group: None,
        is_asked_for: asked.unwrap_or(true),
    };
    let parent = scope(parent);
    let begun = record::begin_exchange(parent, request, Headers(utf8(headers)), given(run_notes));
    begun.map(|begun| token(env, parent, begun)).transpose()
}

#[napi(catch_unwind)]
pub fn wants_exchange(method: String, url: String, parent: Unknown) -> bool {
    record::wants_exchange(&method, &url, scope(parent))
}

#[napi(catch_unwind)]
pub fn child_environment(token: Unknown) -> HashMap<String, String> {
    let variables = record::child_environment(scope(token)).into_iter();
    variables.map(|(name, value)| (name.to_owned(), value.to_string_lossy().into_owned())).collect()
}

#[napi(catch_unwind)]
pub fn note_crash(error: Unknown) {
    record::note_crash(snapshot(error));
}

#[napi(catch_unwind)]
pub fn annotate(token: Unknown, notes: Unknown, error: Unknown) {
    scope(token).into_iter().for_each(|scope| scope.annotate(snapshot(notes), snapshot(error)));
}

#[napi(catch_unwind)]
pub fn item(token: Unknown, item: Unknown) {
    scope(token).into_iter().for_each(|scope| scope.item(snapshot(item)));
}

#[napi(catch_unwind)]
pub fn sent(token: Unknown, chunk: &[u8]) {
    scope(token).into_iter().for_each(|scope| scope.sent(chunk));
}

#[napi(catch_unwind)]
pub fn respond(token: Unknown, status: u16, headers: Unknown) {
    scope(token).into_iter().for_each(|scope| scope.respond(status, Headers(utf8(headers))));
}

#[napi(catch_unwind)]
pub fn receive(token: Unknown, chunk: &[u8]) {
    scope(token).into_iter().for_each(|scope| scope.receive(chunk.to_vec()));
}

#[napi(catch_unwind)]
pub fn end(token: Unknown, output: Unknown) {
    scope(token)
        .into_iter()
        .for_each(|scope| scope.end(Ending { output: capture(output), ..Ending::new(Status::Ok) }));
}

#[napi(catch_unwind)]
pub fn stop(token: Unknown, status: String, error: Unknown, output: Unknown) -> Result<()> {
    let ending = ending(&status, error, output)?;
    if let Some(scope) = scope(token) {
        scope.end(ending);
    }
    Ok(())
}

pub(crate) fn ending(status: &str, error: Unknown, output: Unknown) -> Result<Ending> {
    Ok(Ending {
        status: status.parse().map_err(throw)?,
        output: capture(output),
        error: snapshot(error),
    })
}

fn capture(tape: Unknown) -> Capture {
    let tape = text(tape);
    Capture::deferred(tape.capacity(), move || crate::tape::snapshot(&tape))
}

pub(crate) fn snapshot(tape: Unknown) -> Payload {
    crate::tape::snapshot(&text(tape))
}

fn given(notes: Unknown) -> Option<Payload> {
    notes.get_type().is_ok_and(|kind| kind == ValueType::String).then(|| snapshot(notes))
}

/// An answer follows its scope in the same string.
fn token(env: &Env, parent: Option<Scope>, Begun { scope, answer }: Begun) -> Result<JsString<'_>> {
    crate::tracing::join(parent, scope);
    let token = scope.to_token();
    match answer {
        None => env.create_string_latin1(token),
        Some(answer) => {
            env.create_string(String::from_utf8_lossy(&token) + answer.to_json().as_str())
        }
    }
}

pub(crate) fn scope(token: Unknown) -> Option<Scope> {
    let (mut buffer, mut length) = ([0u8; Scope::TOKEN_BYTES + 1], 0);
    // SAFETY: the handles are live, and at most the buffer's size is written. What is no string
    // leaves the length at 0.
    unsafe {
        sys::napi_get_value_string_latin1(
            token.value().env,
            token.raw(),
            buffer.as_mut_ptr().cast(),
            buffer.len(),
            &mut length,
        );
    }
    Scope::from_token(&buffer[..length])
}
