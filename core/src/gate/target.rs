//! A selector applied to steps as they arrive.

use super::question::Question;
use crate::Result;
use crate::model::Selector;

pub struct Target {
    pub selector: Selector,
    seen: usize,
    pub has_fired: bool,
}

impl Target {
    pub fn new(selector: &str) -> Result<Self> {
        Ok(Self { selector: selector.parse()?, seen: 0, has_fired: false })
    }

    /// Must see each step once. `index` is that of the step that this one stands for.
    pub fn takes(&mut self, question: &Question, index: Option<usize>) -> bool {
        let takes = match self.selector {
            // A retry stands for the same step again.
            Selector::Index(wanted) => index == Some(wanted) && !self.has_fired,
            Selector::Steps { nth, .. } => {
                let is_covered = self.selector.covers(question.kind, &question.name);
                self.seen += usize::from(is_covered);
                is_covered && nth.is_none_or(|nth| nth == self.seen)
            }
        };
        self.has_fired |= takes;
        takes
    }
}
