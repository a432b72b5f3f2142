//! A run that a file holds from start to end. It is written once, however often it comes.

use crate::Result;
use crate::interchange::recording::Recorded;
use crate::model::{Run, RunId, RunSummary, Status, Step, StepId, StepIds, Totals};
use crate::record::{Form, Intake};

pub struct Whole {
    pub summary: RunSummary,
    pub follows: Option<String>,
    /// Made as they are written: a conversation's requests are far larger than the conversation.
    pub steps: Box<dyn Iterator<Item = Step>>,
    pub form: Form,
}

impl Whole {
    pub fn new(
        id: RunId,
        root: Step,
        steps: impl Iterator<Item = Step> + 'static,
        form: Form,
    ) -> Self {
        let totals = Totals::default();
        let summary = RunSummary { id, root, complete: true, totals, process: None };
        Self { summary, follows: None, steps: Box::new(steps), form }
    }

    /// Returns how many steps were added, or `None` if the store has the run. An import that was
    /// interrupted goes on where it stopped.
    pub fn write(self, stored: Option<&Run>, intake: &mut Intake) -> Result<Option<u64>> {
        let Self { mut summary, follows, steps, form } = self;
        let (run, status, micros) = (summary.id, summary.root.status, summary.root.micros.take());
        let id = StepId::of_index;
        let last = |stored: &Run| {
            let indexes = stored.steps.iter().map(|step| step.ids.own.0.wrapping_sub(id(run, 0).0));
            indexes.filter(|&index| index < stored.steps.len() as u64).max()
        };
        let done = match stored {
            None => {
                intake.describe(&summary, follows);
                intake.add(run, summary.root, form)?;
                0
            }
            Some(stored) if stored.summary.root.status != Status::Interrupted => return Ok(None),
            Some(stored) if stored.steps.is_empty() => 0,
            Some(stored) => match last(stored) {
                Some(index) => index as usize + 1,
                None => return Ok(None),
            },
        };
        let mut added = 0;
        for (index, step) in steps.enumerate().skip(done) {
            let parent = step.parent.map_or(StepId::ROOT, |parent| id(run, parent));
            added += intake.add(
                run,
                Step { ids: StepIds { own: id(run, index), parent }, ..step },
                form,
            )?;
        }
        micros.into_iter().for_each(|micros| intake.end(run, status, micros));
        Ok((stored.is_none() || added > 0 || micros.is_some()).then_some(added))
    }
}

impl From<Recorded> for Whole {
    fn from(Recorded { run, follows, is_unedited }: Recorded) -> Self {
        let (steps, form) = (Box::new(run.steps.into_iter()), Form::Recorded { is_unedited });
        Self { summary: run.summary, follows, steps, form }
    }
}
