//! The way from the agent's threads to the writer: lock-free, and bounded in bytes.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread::Thread;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};

use super::message::Message;
use crate::settings::{OnFull, Settings};

/// The writer takes this much at a time, and does not wait for more once it is there.
pub const BATCH_BYTES: usize = 512 << 10;

pub struct Queue {
    sender: Sender<Message>,
    receiver: Receiver<Message>,
    bytes: AtomicUsize,
    limit: AtomicUsize,
    blocks: AtomicBool,
    writer: OnceLock<Thread>,
}

impl Queue {
    pub fn new() -> Self {
        let (sender, receiver) = crossbeam_channel::unbounded();
        Self {
            sender,
            receiver,
            bytes: 0.into(),
            limit: 0.into(),
            blocks: false.into(),
            writer: OnceLock::new(),
        }
    }

    pub fn configure(&self, settings: &Settings) {
        self.limit.store(settings.queue_bytes, Relaxed);
        self.blocks.store(settings.on_full == OnFull::Block, Relaxed);
    }

    /// Hands the message back if there is no room. An empty queue has room for any one message.
    #[expect(
        clippy::result_large_err,
        reason = "boxing would cost an allocation on the agent's thread"
    )]
    pub fn offer(&self, message: Message, must_wait: impl Fn() -> bool) -> Result<(), Message> {
        let size = message.size();
        loop {
            let queued = self.bytes();
            if queued == 0 || queued + size <= self.limit.load(Relaxed) {
                self.push(message, size);
                return Ok(());
            }
            if !self.blocks.load(Relaxed) && !must_wait() {
                return Err(message);
            }
            self.wake();
            std::thread::sleep(Duration::from_micros(500));
        }
    }

    /// Goes past the limit, for the few bytes that close something already let in.
    pub fn force(&self, message: Message) {
        let size = message.size();
        self.push(message, size);
    }

    fn push(&self, message: Message, size: usize) {
        let before = self.bytes.fetch_add(size, AcqRel);
        self.sender.send(message).ok();
        // Waking costs a system call, so it is done only to start a batch or to end one early.
        if before == 0 || before < self.batch_bytes() && before + size >= self.batch_bytes() {
            self.wake();
        }
    }

    pub fn bytes(&self) -> usize {
        self.bytes.load(Acquire)
    }

    pub fn batch_bytes(&self) -> usize {
        BATCH_BYTES.min(self.limit.load(Relaxed) / 2)
    }

    pub fn messages(&self) -> usize {
        self.receiver.len()
    }

    /// The message counts against the limit until its size is [`Queue::release`]d.
    pub fn take(&self) -> Option<Message> {
        self.receiver.try_recv().ok()
    }

    pub fn release(&self, bytes: usize) {
        self.bytes.fetch_sub(bytes, AcqRel);
    }

    pub fn set_writer(&self, writer: Thread) {
        self.writer.get_or_init(|| writer).unpark();
    }

    pub fn wake(&self) {
        if let Some(writer) = self.writer.get() {
            writer.unpark();
        }
    }
}
