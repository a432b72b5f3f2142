//! The core through its public surface. One binary, since each takes seconds to link.

mod bisect;
mod document;
mod faults;
mod fuzzed;
mod providers;
mod redaction;
mod sample;
mod snapshot;
mod store;
mod wire_corpus;
mod wire_encoding;
mod wire_framing;
mod wire_recognise;
mod wire_render;
mod wire_requests;
mod wire_responses;
