//! Keeps the values that are not to be captured out of the other places where they can turn up.

use serde_json::json;

use super::message::Site;
use crate::json;
use crate::model::Payload;
use crate::pipeline::redact;
use crate::wire::Reply;

/// A message or a stack can repeat any argument or result, so only the type stays.
pub fn error(site: Option<&Site>, error: Payload) -> Payload {
    let is_private = site.is_some_and(|site| !site.capture_input || !site.capture_output);
    if is_private { redact::error_type(&error) } else { error }
}

/// What a generator returns after its items comes as a note of its own.
pub fn notes(site: Option<&Site>, notes: Payload) -> Payload {
    let is_result = || json::member(json::member(&notes.bytes, "metadata")?, "returned");
    let is_private = site.is_some_and(|site| !site.capture_output) && is_result().is_some();
    if is_private { Payload::default() } else { notes }
}

/// What a model said, to be hashed in place of a body whose ids and times always differ.
pub fn said(reply: &Reply) -> Option<Vec<u8>> {
    let calls: Vec<_> = reply
        .tool_calls
        .iter()
        .chain(&reply.other_calls)
        .map(|call| (&call.name, &call.arguments))
        .collect();
    (!reply.text.is_empty() || !calls.is_empty())
        .then(|| json!([reply.text, calls]).to_string().into())
}
