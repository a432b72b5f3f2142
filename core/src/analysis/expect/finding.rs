//! Whether something holds, and why. What cannot be told passes neither a check nor its negation.

/// In order, so that "and" is the least and "or" the greatest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Truth {
    No,
    Unknown,
    Yes,
}

#[derive(Clone)]
pub struct Finding {
    pub truth: Truth,
    /// What was seen, in words.
    pub why: String,
}

const MAX_LISTED: usize = 20;

impl Finding {
    pub fn new(holds: bool, why: impl Into<String>) -> Self {
        Self { truth: if holds { Truth::Yes } else { Truth::No }, why: why.into() }
    }

    pub fn unknown(why: impl Into<String>) -> Self {
        Self { truth: Truth::Unknown, why: why.into() }
    }

    /// The first that fails, or else the first that cannot be told, or else the first.
    pub fn all(findings: impl IntoIterator<Item = Self>) -> Self {
        let mut worst: Option<Self> = None;
        for finding in findings {
            if finding.truth == Truth::No {
                return finding;
            }
            if worst.as_ref().is_none_or(|worst| finding.truth < worst.truth) {
                worst = Some(finding);
            }
        }
        worst.unwrap_or_else(|| Self::new(true, ""))
    }

    pub fn any(findings: impl IntoIterator<Item = Self>) -> Self {
        !Self::all(findings.into_iter().map(|finding| !finding))
    }

    pub fn holds(&self) -> bool {
        self.truth == Truth::Yes
    }

    /// Says what it is about.
    pub fn about(self, subject: impl std::fmt::Display) -> Self {
        let why = if self.why.is_empty() {
            subject.to_string()
        } else {
            format!("{subject} {}", self.why)
        };
        Self { why, ..self }
    }
}

impl std::ops::Not for Finding {
    type Output = Self;

    fn not(self) -> Self {
        match self.truth {
            Truth::Unknown => self,
            truth => Self::new(truth == Truth::No, self.why),
        }
    }
}

/// The first few, and how many more there are.
pub fn listed(items: impl IntoIterator<Item = impl ToString>, separator: &str) -> String {
    let mut items = items.into_iter();
    let mut shown: Vec<_> = items.by_ref().take(MAX_LISTED).map(|item| item.to_string()).collect();
    shown.extend(
        Some(items.count()).filter(|&more| more > 0).map(|more| format!("and {more} more")),
    );
    shown.join(separator)
}
