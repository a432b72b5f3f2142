//! What wakeline records: runs, steps, their values, and the normal form of a model call.

mod capture;
mod fact;
mod id;
mod llm;
mod payload;
mod run;
mod selector;
mod time;

pub use capture::Capture;
pub use fact::{Chunk, Fact, Label, Slot};
pub use id::{ProcessId, RunId, StepId, random};
pub use llm::{Api, Call, Cost, ErrorInfo, Message, Part, ToolCall, ToolDefinition, Usage};
pub use payload::{Mark, MarkKind, Payload};
pub use run::{
    Arrival, Kind, Notes, Process, RequestHead, ResponseHead, Run, RunSummary, Source, Status,
    Step, StepIds, Totals, address,
};
pub use selector::{Selector, wildcard_matches};
pub use time::Timestamp;
