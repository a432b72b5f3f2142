//! How many of something there may be.

use super::finding::{Finding, Truth};
use crate::text::counted;

#[derive(Clone, Copy)]
pub struct Count {
    pub min: usize,
    pub max: Option<usize>,
}

impl Count {
    pub const SOME: Self = Self { min: 1, max: None };
    pub const NONE: Self = Self { min: 0, max: Some(0) };

    /// `None` if no bound is given.
    pub fn new(
        times: Option<usize>,
        at_least: Option<usize>,
        at_most: Option<usize>,
    ) -> Result<Option<Self>, &'static str> {
        match (times, at_least, at_most) {
            (None, None, None) => Ok(None),
            (Some(min), None, None) => Ok(Some(Self { min, max: times })),
            (Some(_), ..) => Err("give `times` or a range, not both"),
            (_, Some(0), None) => Err("at least 0 always holds"),
            (_, Some(min), Some(max)) if min > max => Err("the range is empty"),
            (_, min, max) => Ok(Some(Self { min: min.unwrap_or(0), max })),
        }
    }

    pub fn allows(self, count: usize) -> bool {
        (self.min..=self.max.unwrap_or(usize::MAX)).contains(&count)
    }

    /// Whether the right number of `candidates` hold, whichever way the unknown ones would go.
    pub fn judge(self, candidates: &[Finding], why: String) -> Finding {
        let sure = candidates.iter().filter(|finding| finding.holds()).count();
        let possible = candidates.iter().filter(|finding| finding.truth != Truth::No).count();
        let max = self.max.unwrap_or(usize::MAX);
        let (holds, fails) =
            (sure >= self.min && possible <= max, possible < self.min || sure > max);
        let open = candidates.iter().find(|finding| finding.truth == Truth::Unknown);
        open.filter(|_| !holds && !fails).cloned().unwrap_or_else(|| Finding::new(holds, why))
    }

    /// As in "at least 1 call" and "2 to 3 calls".
    pub fn of(self, noun: &str) -> String {
        match (self.min, self.max) {
            (_, Some(0)) => format!("no {noun}"),
            (min, None) => format!("at least {}", counted(min, noun)),
            (min, Some(max)) if min == max => format!("exactly {}", counted(max, noun)),
            (0, Some(max)) => format!("at most {}", counted(max, noun)),
            (min, Some(max)) => format!("{min} to {}", counted(max, noun)),
        }
    }
}
