//! What a value or a text is expected to look like. In JSON, `{"$matches": "..."}` is a regular
//! expression, and `{"$function": 0}` one of the user's functions.

use std::fmt;

use regex::{Regex, RegexBuilder};
use serde::Deserialize;
use serde_json::Value;

use super::finding::{Finding, listed};
use super::host::{Function, Host};
use crate::analysis::value::{brief, contrast, line, plain_number, structured, text};
use crate::model::wildcard_matches;
use crate::pipeline::redact::Redactor;

/// A value under test.
#[derive(Clone, Copy)]
pub struct Sample<'a> {
    pub value: &'a Value,
    /// The values of its step that hold a mask.
    pub masks: &'a [&'a Value],
    pub host: &'a Host<'a>,
}

impl Sample<'_> {
    pub fn satisfies(self, function: Function) -> Finding {
        let Some(holds) = self.host.apply(function, self.value) else {
            return Finding::unknown("needs a function, which only code can give");
        };
        let verb = if holds { "accepts" } else { "rejects" };
        Finding::new(holds, format!("is {}, which the function {verb}", brief(self.value)))
    }

    /// Whether a mask may stand where `wanted` was. Masks keep the length of what they replace.
    fn may_hide(self, wanted: &str) -> bool {
        self.masks.iter().any(|mask| text(mask).len() == wanted.len())
            || !self.masks.is_empty() && Redactor::new([0; 32]).text(wanted) != wanted
    }
}

#[derive(Clone, Deserialize)]
#[serde(try_from = "Value")]
pub enum Pattern {
    Scalar(Value),
    Regex(Regex),
    Function(Function),
    Array(Vec<Pattern>),
    Object(Vec<(String, Pattern)>),
}

/// Whether an object may have members that its pattern does not name.
#[derive(Clone, Copy, PartialEq)]
pub enum Fit {
    Partial,
    Exact,
}

impl TryFrom<Value> for Pattern {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        if let Some(source) = value["$matches"].as_str() {
            return compile(source, false).map(Self::Regex);
        }
        if let Some(number) = value["$function"].as_u64() {
            return Ok(Self::Function(Function { number }));
        }
        match value {
            Value::Array(items) => {
                items.into_iter().map(Self::try_from).collect::<Result<_, _>>().map(Self::Array)
            }
            Value::Object(members) => (members.into_iter())
                .map(|(key, member)| Ok((key, member.try_into()?)))
                .collect::<Result<_, _>>()
                .map(Self::Object),
            scalar => Ok(Self::Scalar(plain_number(&scalar).unwrap_or(scalar))),
        }
    }
}

impl Pattern {
    pub fn test(&self, sample: Sample, fit: Fit) -> Finding {
        self.test_at("", sample, fit)
    }

    fn test_at(&self, path: &str, sample: Sample, fit: Fit) -> Finding {
        let value = sample.value;
        let here = |finding: Finding| {
            if path.is_empty() { finding } else { finding.about(format!("at {}", line(path))) }
        };
        let is = |holds| here(Finding::new(holds, format!("is {}", brief(value))));
        let inside = |key: &str, pattern: &Self, value: &Value| {
            let path = if path.is_empty() { key.into() } else { format!("{path}.{key}") };
            pattern.test_at(&path, Sample { value, ..sample }, fit)
        };
        match self {
            Self::Scalar(wanted) if plain_number(value).as_ref().unwrap_or(value) == wanted => {
                is(true)
            }
            Self::Scalar(wanted)
                if sample.masks.contains(&value) && text(value).len() == text(wanted).len() =>
            {
                here(Finding::unknown("is masked"))
            }
            Self::Scalar(wanted) => {
                here(Finding::new(false, format!("is {}", contrast(value, wanted)[0])))
            }
            Self::Regex(regex) => is(!value.is_null() && regex.is_match(&text(value))),
            Self::Function(function) => here(sample.satisfies(*function)),
            Self::Array(patterns) => match structured(value).as_array() {
                Some(items) if items.len() == patterns.len() => {
                    let pairs = patterns.iter().zip(items).enumerate();
                    let each =
                        pairs.map(|(at, (pattern, item))| inside(&at.to_string(), pattern, item));
                    Finding::all([is(true)].into_iter().chain(each))
                }
                _ => is(false),
            },
            Self::Object(patterns) => {
                let read = structured(value);
                // A call without arguments is `{}` in Python, and nothing in JavaScript.
                let Some(members) = read.as_object() else {
                    return is(value.is_null() && path.is_empty() && patterns.is_empty());
                };
                let each = patterns.iter().map(|(key, pattern)| match members.get(key) {
                    Some(member) => inside(key, pattern, member),
                    None => here(Finding::new(false, format!("lacks {:?}", line(key)))),
                });
                let is_extra = |key: &&String| {
                    fit == Fit::Exact && patterns.iter().all(|(named, _)| named != *key)
                };
                let extra = members
                    .keys()
                    .find(is_extra)
                    .map(|key| here(Finding::new(false, format!("also has {:?}", line(key)))));
                Finding::all([is(true)].into_iter().chain(each).chain(extra))
            }
        }
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Scalar(value) => f.write_str(&brief(value)),
            Self::Regex(regex) => write!(f, "/{regex}/"),
            Self::Function(_) => f.write_str("<function>"),
            Self::Array(items) => write!(f, "[{}]", listed(items, ",")),
            Self::Object(members) => {
                write!(
                    f,
                    "{{{}}}",
                    listed(members.iter().map(|(key, member)| format!("{key:?}:{member}")), ",")
                )
            }
        }
    }
}

pub fn compile(source: &str, ignore_case: bool) -> Result<Regex, String> {
    RegexBuilder::new(source).case_insensitive(ignore_case).build().map_err(|error| {
        let error = error.to_string();
        let why = error.lines().last().unwrap_or_default().trim_start_matches("error: ");
        format!(
            "cannot use the pattern /{source}/: {why}. A function can test what a pattern cannot"
        )
    })
}

/// Something to look for in a text: a string, or a regular expression.
pub struct Needle {
    regex: Regex,
    literal: Option<String>,
}

impl Needle {
    /// From one string or regular expression, or a list of them.
    pub fn list(given: Option<Pattern>, ignore_case: bool) -> Result<Vec<Self>, String> {
        match given {
            None => Ok(Vec::new()),
            Some(Pattern::Array(items)) if !items.is_empty() => {
                items.into_iter().map(|item| Self::new(item, ignore_case)).collect()
            }
            Some(one) => Ok(vec![Self::new(one, ignore_case)?]),
        }
    }

    pub fn new(given: Pattern, ignore_case: bool) -> Result<Self, String> {
        let (source, literal) = match given {
            Pattern::Scalar(Value::String(text)) if !text.is_empty() => {
                (regex::escape(&text), Some(text))
            }
            Pattern::Regex(regex) if !regex.as_str().is_empty() => (regex.to_string(), None),
            other => {
                return Err(format!(
                    "cannot look for {other} in a text: give a string that is not empty, or a pattern"
                ));
            }
        };
        Ok(Self { regex: compile(&source, ignore_case)?, literal })
    }

    pub fn find(&self, sample: Sample) -> Finding {
        match self.regex.find(&text(sample.value)) {
            Some(found) => {
                Finding::new(true, format!("contains {}", brief(&found.as_str().into())))
            }
            None if self.literal.as_ref().is_some_and(|wanted| sample.may_hide(wanted)) => {
                Finding::unknown("holds a mask, which may hide that text")
            }
            None => Finding::new(false, format!("lacks {self}: it is {}", brief(sample.value))),
        }
    }
}

impl fmt::Display for Needle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.literal {
            Some(text) => f.write_str(&brief(&text.as_str().into())),
            None => write!(f, "/{}/", self.regex),
        }
    }
}

/// A whole name, in which `*` stands for any text, or a regular expression.
#[derive(Deserialize)]
#[serde(try_from = "Pattern")]
pub enum Name {
    Wildcard(String),
    Regex(Regex),
}

impl TryFrom<Pattern> for Name {
    type Error = String;

    fn try_from(given: Pattern) -> Result<Self, String> {
        match given {
            Pattern::Scalar(Value::String(name)) if !name.is_empty() => Ok(Self::Wildcard(name)),
            Pattern::Regex(regex) => Ok(Self::Regex(regex)),
            other => Err(format!("{other} is not a name: give a string or a pattern")),
        }
    }
}

impl Name {
    pub fn matches(&self, name: &str) -> bool {
        match self {
            Self::Wildcard(pattern) => wildcard_matches(pattern, name),
            Self::Regex(regex) => regex.is_match(name),
        }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Wildcard(name) => f.write_str(name),
            Self::Regex(regex) => write!(f, "/{regex}/"),
        }
    }
}
