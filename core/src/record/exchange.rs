//! An HTTP exchange in the writer's hands: decoded, redacted, and read as a model call if it is one.

use std::time::{Duration, UNIX_EPOCH};

use serde_json::{Map, Value};

use super::body::Body;
use super::ledger::Ledger;
use super::message::{Headers, News, Outcome, RawRequest};
use crate::model::{
    Api, Call, Cost, ErrorInfo, Fact, Kind, Payload, RequestHead, ResponseHead, Slot, Status,
    Timestamp, Usage, address,
};
use crate::pipeline::redact;
use crate::wire::{Catalog, Reply};
use crate::{json, wire};

pub struct Exchange {
    pub kind: Kind,
    pub api: Option<Api>,
    method: String,
    /// Redacted.
    url: String,
    /// Only to know the provider by, whose host may be masked.
    real_url: String,
    model: Option<String>,
    request_encoding: Option<Value>,
    sent: Payload,
    response: Option<(u16, Headers, Body)>,
}

impl Exchange {
    /// Stores the request's head, and leaves `body` decoded and redacted.
    pub fn begin(request: RawRequest, body: &mut Payload, ledger: &mut Ledger) -> Self {
        let RawRequest { kind, api, method, url, headers, .. } = request;
        let mut head =
            RequestHead { method, url, headers: headers.to_map(), url_masks: Vec::new() };
        let request_encoding = head.headers.get("content-encoding").cloned();
        head.headers.shift_remove("content-length");
        let mut stored = Payload::of(&head);
        ledger.learn_head(&mut stored, &credential_names(&head.headers, ledger));
        let url = json::member(&stored.bytes, "url")
            .and_then(|url| serde_json::from_slice(url).ok())
            .unwrap_or_default();
        note_url_masks(&mut stored);
        ledger.fact(Fact::Value(Slot::Request, stored));

        let mut exchange = Self {
            kind,
            api,
            method: head.method,
            url,
            real_url: head.url,
            model: None,
            request_encoding,
            sent: Payload::default(),
            response: None,
        };
        exchange.read_request(body, ledger);
        exchange
    }

    fn read_request(&mut self, body: &mut Payload, ledger: &mut Ledger) {
        decode(self.request_encoding.as_ref(), body, &mut []);
        self.mend(body);
        ledger.learn(body);
        self.model = self.api.and_then(|api| api.requested_model(&self.url, &body.bytes));
    }

    fn mend(&self, body: &mut Payload) {
        if self.api.is_some() || matches!(body.bytes.first(), Some(b'{' | b'[')) {
            json::mend_surrogates(&mut body.bytes);
        }
    }

    pub fn name(&self) -> String {
        name(self.model.clone(), &self.method, &self.url)
    }

    pub fn add(&mut self, news: News, at: Duration) {
        match (news, &mut self.response) {
            (News::Sent(bytes), _) => self.sent.extend(&bytes),
            (News::Response { status, headers }, response) => {
                *response = Some((status, headers, Body::default()))
            }
            (News::Received(bytes), Some((_, _, body))) => body.add_bytes(bytes, at),
            _ => {}
        }
    }

    pub fn response_body(&self) -> Option<&Body> {
        self.response.as_ref().map(|(_, _, body)| body)
    }

    fn call(
        &self,
        api: Api,
        reply: &Reply,
        billed: bool,
        started: Timestamp,
        catalog: &Catalog,
    ) -> Call {
        let provider = catalog.provider(api, &self.real_url);
        let mut call = call(provider, self.model.as_deref(), reply, billed, started, catalog);
        if self.kind.is_aside() {
            call.cost = Cost::Aside(call.cost.usd());
        }
        call
    }

    /// Settles `ending` by what arrived, with the redacted body as its output.
    pub fn end(
        mut self,
        ending: &mut Outcome,
        started: Timestamp,
        catalog: &Catalog,
        ledger: &mut Ledger,
    ) -> Option<(Call, Reply)> {
        if !self.sent.bytes.is_empty() {
            let mut sent = std::mem::take(&mut self.sent);
            self.read_request(&mut sent, ledger);
            ledger.fact(Fact::Value(Slot::Input, sent));
            ledger.value(Slot::Notes, Payload::of(&serde_json::json!({ "name": self.name() })));
        }
        let Some((status, headers, mut body)) = self.response.take() else {
            return self.api.map(|api| {
                (self.call(api, &Reply::default(), false, started, catalog), Reply::default())
            });
        };
        let mut headers = headers.to_map();
        let announced =
            headers.shift_remove("content-length").and_then(|length| length.as_str()?.parse().ok());
        let is_whole = announced == Some(body.payload.bytes.len());
        headers.shift_remove("transfer-encoding");
        if decode(headers.get("content-encoding"), &mut body.payload, &mut body.ends) {
            headers.shift_remove("content-encoding");
        }
        let names = credential_names(&headers, ledger);
        let mut head = Payload::of(&ResponseHead { status, headers });
        ledger.learn_head(&mut head, &names);
        ledger.fact(Fact::Value(Slot::Response, head));

        self.mend(&mut body.payload);
        match wire::events(self.api, &body.payload.bytes) {
            Some(events) => {
                let documents = events
                    .iter()
                    .filter_map(|event| Some(event.data.first()?.start..event.data.last()?.end));
                ledger.redactor.stream(&mut body.payload, documents, ledger.extra());
                ledger.fact(Fact::Arrivals(body.arrivals(events.iter().map(|event| event.end))));
            }
            None => ledger.redactor.payload(&mut body.payload, ledger.extra()),
        }

        let call = match self.api {
            Some(api) => {
                let response = api.response(status, &body.payload.bytes);
                let is_cut_short = response.stream && !response.finished && !body.payload.is_cut();
                let cut_short = || {
                    error("IncompleteStream", "the stream ended before the provider finished it")
                };
                let failure = response
                    .error
                    .or_else(|| (is_cut_short && ending.status == Status::Ok).then(cut_short));
                // SDKs close a stream at its last event, without reading on to the end of the body.
                settle(ending, failure, response.finished);
                let billed = (200..300).contains(&status);
                let call = Call {
                    stream: response.stream,
                    first_token_micros: response
                        .first_token_end
                        .map(|end| body.arrival_of(end).as_micros() as u64),
                    ..self.call(api, &response.reply, billed, started, catalog)
                };
                Some((call, response.reply))
            }
            None => {
                settle(
                    ending,
                    (status >= 400).then(|| error("HTTPError", &format!("HTTP {status}"))),
                    is_whole,
                );
                None
            }
        };
        ending.output = body.payload;
        call
    }
}

/// The model that was asked for, or else the method and the address without its query.
pub fn name(model: Option<String>, method: &str, url: &str) -> String {
    model.unwrap_or_else(|| format!("{method} {}", address(url)))
}

/// Reads the result of a model call that used no HTTP.
pub fn manual_call(
    request: &[u8],
    ending: &Outcome,
    first_item: Option<Duration>,
    started: Timestamp,
    catalog: &Catalog,
) -> (Call, Reply) {
    let reply = Api::Manual.response(200, &ending.output.bytes).reply;
    let (provider, requested) =
        (wire::provider(Api::Manual, ""), Api::Manual.requested_model("", request));
    let call = Call {
        stream: first_item.is_some(),
        first_token_micros: first_item.map(|at| at.as_micros() as u64),
        ..call(
            provider,
            requested.as_deref(),
            &reply,
            ending.status != Status::Error,
            started,
            catalog,
        )
    };
    (call, reply)
}

fn call(
    provider: &str,
    requested: Option<&str>,
    reply: &Reply,
    billed: bool,
    started: Timestamp,
    catalog: &Catalog,
) -> Call {
    let (usage, answered) = (reply.usage, reply.model.as_deref());
    let at = UNIX_EPOCH + Duration::from_micros(started.0.unsigned_abs());
    let unpriced =
        if billed || usage != Usage::default() { Cost::Unknown } else { Cost::NotBilled };
    let cost = catalog
        .cost(provider, [answered, requested], reply.billed(), at)
        .map_or(unpriced, Cost::Usd);
    let model = answered.or(requested).map(str::to_owned);
    Call { provider: provider.into(), model, stream: false, first_token_micros: None, usage, cost }
}

fn settle(ending: &mut Outcome, failure: Option<ErrorInfo>, is_whole: bool) {
    if let Some(failure) = failure {
        (ending.status, ending.error) = (Status::Error, Payload::of(&failure));
    } else if is_whole && ending.status == Status::Cancelled {
        (ending.status, ending.error) = (Status::Ok, Payload::default());
    }
}

fn error(kind: &str, message: &str) -> ErrorInfo {
    ErrorInfo { kind: kind.into(), message: message.into(), stack: None }
}

/// Whether `body` was in `encoding`, and is now decoded.
pub fn decode(encoding: Option<&Value>, body: &mut Payload, ends: &mut [usize]) -> bool {
    let decoded = encoding
        .and_then(Value::as_str)
        .and_then(|encoding| wire::decode(encoding, &body.bytes, ends, Payload::MAX_BYTES));
    let Some(decoded) = decoded else { return false };
    let is_cut = decoded.cut || body.is_cut();
    *body = Payload::new(decoded.bytes);
    if is_cut {
        body.mark_cut();
    }
    true
}

fn credential_names(headers: &Map<String, Value>, ledger: &Ledger) -> Vec<String> {
    headers.keys().filter(|name| ledger.redactor.hides_header(name)).cloned().collect()
}

/// A reader gets the head without its marks, so those that a replay needs become a member of it.
fn note_url_masks(head: &mut Payload) {
    let mut masks =
        head.masks_with_rules().filter(|(_, rule)| redact::is_optional(rule)).peekable();
    let is_url = |member: &json::Child| &head.bytes[member.key.clone()] == b"url";
    let url = masks.peek().and_then(|_| json::children(&head.bytes, 0).find(is_url));
    let Some(json::Child { value: url, .. }) = url else { return };
    let offset = |at: usize| {
        let start = [&head.bytes[url.start..at], b"\""].concat();
        serde_json::from_slice(&start).ok().map(|start: String| start.len())
    };
    let masks: Vec<_> = (masks.filter(|(span, _)| url.contains(&span.start)))
        .filter_map(|(span, rule)| {
            let start = offset(span.start)?;
            Some((start, offset(span.end)? - start, rule))
        })
        .collect();
    if !masks.is_empty() {
        let member = format!(r#","url_masks":{}}}"#, serde_json::json!(masks));
        head.bytes.pop();
        head.bytes.extend(member.bytes());
    }
}
