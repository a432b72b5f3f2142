//! A value that the agent can no longer change, and whose JSON may be left for the writer to write.

use super::Payload;

pub enum Capture {
    Ready(Payload),
    Deferred {
        /// The memory that `write` holds.
        bytes: usize,
        write: Box<dyn FnOnce() -> Payload + Send>,
    },
}

impl Capture {
    /// `write` runs on any thread, so it must not call into the host language.
    pub fn deferred(bytes: usize, write: impl FnOnce() -> Payload + Send + 'static) -> Self {
        Self::Deferred { bytes, write: Box::new(write) }
    }

    pub fn into_payload(self) -> Payload {
        match self {
            Self::Ready(payload) => payload,
            Self::Deferred { write, .. } => write(),
        }
    }

    pub fn size(&self) -> usize {
        match self {
            Self::Ready(payload) => payload.size(),
            Self::Deferred { bytes, .. } => *bytes,
        }
    }
}

impl Default for Capture {
    fn default() -> Self {
        Self::Ready(Payload::default())
    }
}
