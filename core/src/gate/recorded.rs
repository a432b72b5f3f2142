//! Turns a recorded step into the answer that repeats it.

use super::answer::{Action, Answer, Bytes, Cause, Output};
use crate::model::{ResponseHead, Source, Status, Step};
use crate::pipeline::redact;
use crate::{json, wire};

/// A shorter mask could be any text.
const MIN_MASK_BYTES: usize = 4;

/// The error says why the step cannot be repeated.
pub fn answer(step: &Step, is_paced: bool) -> Result<Answer, &'static str> {
    let mut took = step.micros.map(seconds);
    let action = match (&step.response, &step.error) {
        (Some(head), _) => {
            took = took.filter(|_| step.arrivals.is_empty());
            response(step, head, is_paced)
        }
        (None, Some(error)) if step.status == Status::Error => {
            let is_timeout = error.kind.to_lowercase().contains("timeout");
            let cause = match step.request {
                Some(_) if is_timeout => Cause::Timeout,
                Some(_) => Cause::Connection,
                None => Cause::Recorded,
            };
            let (message, kind) = (error.message.clone(), Some(error.kind.clone()));
            let output = (!step.output.bytes.is_empty()).then(|| Output::from(&step.output));
            Action::Raise { cause, message, kind, status: None, run: None, output }
        }
        // A client that gives up on a request is seen to cancel it.
        _ if step.request.is_some() && step.status == Status::Cancelled => {
            Action::raise(Cause::Timeout, "the recorded request was cancelled")
        }
        _ if step.status == Status::Paused && super::is_approval(step) => {
            Action::raise(Cause::Paused, "")
        }
        _ if step.output.is_withheld() => return Err("its output was not captured"),
        _ if step.status == Status::Ok || !step.output.bytes.is_empty() => {
            let returned = step.notes.metadata.get("returned").cloned();
            Action::Return(Output { returned, ..Output::from(&step.output) })
        }
        _ => return Err("it did not finish"),
    };
    Ok(Answer { wait: took.filter(|_| is_paced), ..action.from(Source::Replay) })
}

fn response(step: &Step, head: &ResponseHead, is_paced: bool) -> Action {
    let mut body = step.output.bytes.clone();
    if step.output.masks().next().is_some() {
        wire::mend_checksums(&mut body);
    }
    // Any other failure is in the response, for the client to find again.
    let cut = step.status == Status::Error
        && head.status < 400
        && step.error.as_ref().is_some_and(|error| error.kind != "IncompleteStream")
        && step.read_response().is_none_or(|response| response.error.is_none());

    let is_sound = |text: &str| text.bytes().all(|byte| (b' '..=b'~').contains(&byte));
    let mut headers: Vec<_> = (head.headers.iter())
        .filter_map(|(name, value)| Some((name.clone(), value.as_str()?.to_owned())))
        .filter(|(name, value)| is_sound(name) && is_sound(value) && !name.contains([' ', ':']))
        .collect();
    if !is_paced && head.status >= 400 {
        headers.retain(|(name, _)| name != "retry-after-ms");
        headers.push(("retry-after-ms".into(), "1".into()));
    }
    if step.arrivals.is_empty() && !cut {
        headers.push(("content-length".into(), body.len().to_string()));
    }
    let chunks = step.events(&body).map(|(micros, event)| {
        (if is_paced { seconds(micros) } else { 0.0 }, Bytes(event.to_vec()))
    });
    Action::Respond { status: head.status, headers, chunks: chunks.collect(), cut }
}

/// The masks that a program gets when the step is repeated, with their rules.
pub fn masks(step: &Step) -> Vec<(Vec<u8>, &str)> {
    let (output, bytes) = (&step.output, &step.output.bytes[..]);
    if output.masks().next().is_none() {
        return Vec::new();
    }
    // In a stream or a generator's items, a mask may lie in pieces.
    let events = match wire::events(step.api, bytes).filter(|_| !step.arrivals.is_empty()) {
        Some(events) => (events.iter())
            .filter_map(|event| Some(event.data.first()?.start..event.data.last()?.end))
            .collect(),
        None if output.types().contains(&(Vec::new(), "generator".into())) => {
            json::children(bytes, 0).map(|item| item.value).collect()
        }
        None => Vec::new(),
    };
    let mut masks = redact::whole_masks(output, events);
    masks.retain(|(mask, _)| mask.len() >= MIN_MASK_BYTES);
    masks
}

fn seconds(micros: u64) -> f64 {
    micros as f64 / 1e6
}
