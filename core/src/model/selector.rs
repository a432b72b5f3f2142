//! The one grammar that names steps: `llm`, `tool:search*`, `tool:search@2`, `7`.

use std::fmt;
use std::str::FromStr;

use super::Kind;
use crate::{Error, Result};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Selector {
    Index(usize),
    Steps {
        /// `None` for `*`.
        kind: Option<Kind>,
        /// `*` in it stands for any text.
        name: Option<String>,
        /// Counted from 1, among the steps of that kind and name.
        nth: Option<usize>,
    },
}

impl Selector {
    /// Whether a step is of those that this counts. An index counts none.
    pub fn covers(&self, step_kind: Kind, step_name: &str) -> bool {
        let Self::Steps { kind, name, .. } = self else { return false };
        kind.is_none_or(|kind| kind == step_kind)
            && name.as_ref().is_none_or(|name| wildcard_matches(name, step_name))
    }

    /// The indexes that this selects among `steps`, each given by its kind and name.
    pub fn select<'a>(&self, steps: impl IntoIterator<Item = (Kind, &'a str)>) -> Vec<usize> {
        let steps = steps.into_iter().enumerate();
        match *self {
            Self::Index(index) => steps.skip(index).take(1).map(|(index, _)| index).collect(),
            Self::Steps { nth, .. } => {
                let covered = steps.filter(|(_, (kind, name))| self.covers(*kind, name));
                let (skipped, taken) = nth.map_or((0, usize::MAX), |nth| (nth - 1, 1));
                covered.skip(skipped).take(taken).map(|(index, _)| index).collect()
            }
        }
    }
}

/// Whether `text` is `pattern`, in which `*` stands for any text.
pub fn wildcard_matches(pattern: &str, text: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('*') else { return pattern == text };
    let (middle, end) = rest.rsplit_once('*').unwrap_or(("", rest));
    let inside = text.strip_prefix(start).and_then(|text| text.strip_suffix(end));
    let after = |text, part| str::split_once(text, part).map(|(_, after)| after);
    inside.and_then(|inside| middle.split('*').try_fold(inside, after)).is_some()
}

impl FromStr for Selector {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let refusal = |why: &str| {
            Error::Usage(format!(
                "{text:?} is not a selector: {why}. Write one as llm, tool:search, tool:search@2 or 7"
            ))
        };
        let written = text.trim();
        if let Ok(index) = written.parse() {
            return Ok(Self::Index(index));
        }
        // A name may hold an @ of its own, as a model's version does.
        let counted =
            written.rsplit_once('@').and_then(|(rest, nth)| Some((rest, nth.parse().ok()?)));
        let (rest, nth) = counted.map_or((written, None), |(rest, nth)| (rest, Some(nth)));
        if nth == Some(0) {
            return Err(refusal("@ counts from 1"));
        }
        let (kind, name) =
            rest.split_once(':').map_or((rest, None), |(kind, name)| (kind, Some(name)));
        if name == Some("") {
            return Err(refusal("the name is missing"));
        }
        let kind = (kind != "*").then(|| kind.parse()).transpose().map_err(|_| {
            let kinds: Vec<_> = Kind::ALL.iter().map(|kind| kind.word()).collect();
            refusal(&format!("it must start with a kind ({})", kinds.join(", ")))
        })?;
        Ok(Self::Steps { kind, name: name.map(str::to_owned), nth })
    }
}

impl fmt::Display for Selector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Index(index) => write!(f, "{index}"),
            Self::Steps { kind, name, nth } => {
                f.write_str(kind.map_or("*", Kind::word))?;
                name.iter().try_for_each(|name| write!(f, ":{name}"))?;
                nth.iter().try_for_each(|nth| write!(f, "@{nth}"))
            }
        }
    }
}
