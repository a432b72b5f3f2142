//! What wakeline records: runs, steps, and the normal form of a model call.

mod llm;

pub use llm::{ErrorInfo, Message, Part, ToolCall, ToolDefinition, Usage};
