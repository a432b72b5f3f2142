//! What a route or an MCP tool takes. One definition both checks a value and describes it.

use serde_json::{Map, Value, json};
use wakeline_core::model::{Status, Timestamp};
use wakeline_core::store::Filter;
use wakeline_core::text::clipped;

pub use super::message::Refusal;
use super::runs::parse_cursor;

#[derive(Clone, Copy)]
pub struct Parameter {
    pub name: &'static str,
    pub about: &'static str,
    pub shape: Shape,
    pub is_required: bool,
}

#[derive(Clone, Copy)]
pub enum Shape {
    Text,
    Time,
    Status,
    Cursor,
    OneOf(&'static [&'static str]),
    /// A whole number from 0, which is also its default.
    Index,
    Limit {
        default: usize,
        max: usize,
    },
}

pub const FILTERS: &[Parameter] = &[
    optional("status", Shape::Status, "Only runs with this status"),
    optional("since", Shape::Time, "Started since then: an age such as 1h or 7d, or a date"),
    optional("until", Shape::Time, "Started until then"),
    optional("name", Shape::Text, "With this name"),
    optional("tag", Shape::Text, "With this tag"),
    optional("model", Shape::Text, "That called this model"),
    optional("session", Shape::Text, "Of this session"),
    optional("user", Shape::Text, "Of this user"),
    optional("request_id", Shape::Text, "With this request id"),
];
pub const CURSOR: Parameter = optional("cursor", Shape::Cursor, "The `next` of the page before");
pub const GROUPING: Parameter =
    optional("by", Shape::OneOf(&["model", "tool", "tag", "day", "hour"]), "What to group by");

pub const fn optional(name: &'static str, shape: Shape, about: &'static str) -> Parameter {
    Parameter { name, about, shape, is_required: false }
}

pub const fn required(name: &'static str, shape: Shape, about: &'static str) -> Parameter {
    Parameter { name, about, shape, is_required: true }
}

pub const fn limit(default: usize, max: usize) -> Parameter {
    optional("limit", Shape::Limit { default, max }, "At most this many")
}

impl Shape {
    pub fn schema(self) -> Value {
        match self {
            Self::Text | Self::Time | Self::Cursor => json!({ "type": "string" }),
            Self::Status => json!({ "type": "string", "enum": Status::ALL }),
            Self::OneOf(words) => json!({ "type": "string", "enum": words }),
            Self::Index => json!({ "type": "integer", "minimum": 0 }),
            Self::Limit { default, max } => {
                json!({ "type": "integer", "minimum": 1, "maximum": max, "default": default })
            }
        }
    }

    fn check(self, text: &str) -> Result<(), String> {
        let must_be = |fits: bool, what: String| {
            fits.then_some(())
                .ok_or_else(|| format!("it must be {what}, not {:?}", clipped(text, 80)))
        };
        let number = text.parse::<usize>().ok();
        match self {
            Self::Text => Ok(()),
            Self::Time => Timestamp::parse(text).map(drop).map_err(|error| error.to_string()),
            Self::Status => text.parse::<Status>().map(drop).map_err(|error| error.to_string()),
            Self::Cursor => must_be(parse_cursor(text).is_some(), "the `next` of a page".into()),
            Self::OneOf(words) => {
                must_be(words.contains(&text), format!("one of {}", words.join(", ")))
            }
            Self::Index => must_be(number.is_some(), "a whole number from 0".into()),
            Self::Limit { max, .. } => must_be(
                number.is_some_and(|number| (1..=max).contains(&number)),
                format!("a whole number from 1 to {max}"),
            ),
        }
    }
}

/// Values that fit their parameters.
pub struct Arguments(Vec<(Parameter, Option<String>)>);

impl Arguments {
    /// A blank value is one that was not given, as a form sends it.
    pub fn check(
        parameters: &[&[Parameter]],
        given: impl Iterator<Item = (String, String)>,
    ) -> Result<Self, Refusal> {
        let mut slots: Vec<_> =
            parameters.concat().into_iter().map(|known| (known, None)).collect();
        for (name, value) in given {
            let Some((known, slot)) = slots.iter_mut().find(|(known, _)| known.name == name) else {
                let names: Vec<_> = slots.iter().map(|(known, _)| known.name).collect();
                let names = if names.is_empty() { "none".into() } else { names.join(", ") };
                return Err(Refusal::parameter(
                    &name,
                    format!("it is unknown. This takes {names}"),
                ));
            };
            if !value.trim().is_empty() {
                known.shape.check(&value).map_err(|why| Refusal::parameter(&name, why))?;
                if slot.replace(value).is_some() {
                    return Err(Refusal::parameter(&name, "it is given twice"));
                }
            }
        }
        match slots.iter().find(|(known, value)| known.is_required && value.is_none()) {
            Some((missing, _)) => Err(Refusal::parameter(missing.name, "it is required")),
            None => Ok(Self(slots)),
        }
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(known, _)| known.name == name)?.1.as_deref()
    }

    /// The value, or empty if there is none.
    pub fn text(&self, name: &str) -> &str {
        self.get(name).unwrap_or_default()
    }

    pub fn number(&self, name: &str) -> usize {
        let default = self.0.iter().find_map(|(known, _)| match known.shape {
            Shape::Limit { default, .. } if known.name == name => Some(default),
            _ => None,
        });
        self.text(name).parse().ok().or(default).unwrap_or(0)
    }

    pub fn filter(&self) -> wakeline_core::Result<Filter> {
        let options: Map<_, _> =
            FILTERS.iter().map(|known| (known.name.into(), self.get(known.name).into())).collect();
        let after = self.get(CURSOR.name).and_then(parse_cursor);
        Ok(Filter { after, ..Filter::from_options(&options)? })
    }
}
