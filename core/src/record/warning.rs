//! Tells the user on stderr, once per cause, what recording could not do.

use std::io::Write;

#[derive(Default)]
pub struct Warnings(Vec<&'static str>);

impl Warnings {
    pub fn once(&mut self, cause: &'static str, text: impl std::fmt::Display) {
        if !self.0.contains(&cause) {
            self.0.push(cause);
            say(text);
        }
    }
}

/// One write, which may fail: a closed stderr is no reason to stop.
pub fn say(text: impl std::fmt::Display) {
    std::io::stderr().write_all(format!("wakeline: {text}\n").as_bytes()).ok();
}
