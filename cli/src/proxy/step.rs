//! The step that one request through the proxy makes.

use wakeline_core::model::{ErrorInfo, Payload, Status};
use wakeline_core::record::{Ending, Scope};

/// Dropped unfinished, as when the client hangs up, it is cancelled.
pub struct Step(pub Option<Scope>);

impl Step {
    pub fn end(&mut self, ending: Ending) {
        if let Some(scope) = self.0.take() {
            scope.end(ending);
        }
    }

    /// Returns the error's causes, without the URL, which may hold a key.
    pub fn fail(self, error: reqwest::Error) -> String {
        let error = error.without_url();
        let causes =
            std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
        let message = causes.map(ToString::to_string).collect::<Vec<_>>().join(": ");
        self.break_off("ConnectionError", message)
    }

    pub fn break_off(mut self, kind: &str, message: String) -> String {
        let error = ErrorInfo { kind: kind.into(), message, stack: None };
        self.end(Ending { error: Payload::of(&error), ..Ending::new(Status::Error) });
        error.message
    }
}

impl Drop for Step {
    fn drop(&mut self) {
        self.end(Ending::new(Status::Cancelled));
    }
}
