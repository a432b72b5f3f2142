//! Takes a response from bytes to its body, its reply and the way it ended.

use std::borrow::Cow;

use serde_json::Value;

use super::format::{Assembler, Reply};
use super::framing::{self, Event};
use super::{Api, failure, fields};
use crate::model::ErrorInfo;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Response {
    /// The plain body, or a stream assembled into the shape of one, with an error event under
    /// `error`. A body that is not JSON is a string, and an empty one is null.
    pub body: Value,
    pub reply: Reply,
    pub stream: bool,
    /// False for a stream that lacks the provider's ending, and for a plain body that is not
    /// whole JSON.
    pub finished: bool,
    /// A status of 400 or above, or an error that the body reports. A stream that merely stops has
    /// none.
    pub error: Option<ErrorInfo>,
    /// The offset of the end of the first event that carried text, reasoning or a tool call.
    pub first_token_end: Option<usize>,
}

pub(super) fn read(api: Api, status: u16, bytes: &[u8]) -> Response {
    let format = api.format();
    if status >= 400 {
        let mut response = plain(bytes);
        // Some servers frame the error as the one event of the stream that was asked for.
        let framed = || fields::parse(&data(framing::events(None, bytes)?.first()?, bytes));
        let framed = if response.finished { None } else { framed() };
        let body = framed.as_ref().unwrap_or(&response.body);
        response.error = Some(failure::of_status(status, body, bytes));
        return response;
    }
    let mut response = match format.assembler().zip(framing::events(Some(api), bytes)) {
        Some((assembler, events)) => assemble(assembler, &events, bytes),
        None => plain(bytes),
    };
    response.finished |= api == Api::Manual;
    response.reply = format.reply(&response.body);
    response.error = format.error(&response.body);
    response
}

fn plain(bytes: &[u8]) -> Response {
    match fields::parse(bytes) {
        Some(body) => Response { body, finished: true, ..Response::default() },
        None if bytes.is_empty() => Response::default(),
        None => Response { body: String::from_utf8_lossy(bytes).into(), ..Response::default() },
    }
}

fn assemble(mut assembler: Box<dyn Assembler>, events: &[Event], bytes: &[u8]) -> Response {
    let (mut done, mut error, mut first_token_end) = (false, None, None);
    for event in events {
        let data = data(event, bytes);
        if data.trim_ascii() == b"[DONE]" {
            done = true;
            continue;
        }
        let name = event.name.as_deref().unwrap_or_default();
        let value = fields::parse(&data);
        error = error.or_else(|| failure::in_event(name, value.as_ref(), &data));
        if let Some(Value::Object(object)) = value {
            let kind = object.get("type").and_then(Value::as_str).unwrap_or(name).to_owned();
            if assembler.push(&kind, object) {
                first_token_end.get_or_insert(event.end);
            }
        }
    }
    let finished = assembler.finished(done);
    let mut body = assembler.into_body();
    if let Some(error) = error {
        body.insert("error".into(), error);
    }
    Response { body: body.into(), stream: true, finished, first_token_end, ..Response::default() }
}

fn data<'a>(event: &Event, bytes: &'a [u8]) -> Cow<'a, [u8]> {
    match event.data.as_slice() {
        [line] => Cow::Borrowed(&bytes[line.clone()]),
        lines => lines.iter().map(|l| &bytes[l.clone()]).collect::<Vec<_>>().join(&b'\n').into(),
    }
}
