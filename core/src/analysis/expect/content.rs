//! Conditions on a prompt, a reply, an input or an output.

use std::fmt;

use jsonschema::Validator;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use super::contract::Contract;
use super::finding::{Finding, listed};
use super::host::Function;
use super::judged::{Bounds, Judged};
use super::pattern::{Fit, Needle, Pattern, Sample, compile};
use crate::analysis::run::Run;
use crate::analysis::value::{at, brief, line, structured};
use crate::judge::Model;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "conditions, such as `contains` or `equals`")]
struct Written {
    contains: Option<Pattern>,
    #[serde(alias = "notContains")]
    not_contains: Option<Pattern>,
    matches: Option<Pattern>,
    #[serde(alias = "ignoreCase")]
    ignore_case: Option<bool>,
    #[serde(default, deserialize_with = "even_null")]
    equals: Option<Pattern>,
    fields: Option<Pattern>,
    schema: Option<Value>,
    contract: Option<Contract>,
    satisfies: Option<Function>,
    means: Option<String>,
    scores: Option<Bounds>,
    judge: Option<Model>,
}

fn even_null<'de, D: Deserializer<'de>>(given: D) -> Result<Option<Pattern>, D::Error> {
    Pattern::deserialize(given).map(Some)
}

#[derive(Deserialize)]
#[serde(try_from = "Written")]
pub struct Content {
    required: Vec<Condition>,
    forbidden: Vec<Needle>,
}

enum Condition {
    Contains(Needle),
    Equals(Pattern),
    Fields(Pattern),
    Field(String),
    Schema(Box<Validator>),
    Contract(Contract),
    Satisfies(Function),
    Judged(Judged, Box<Model>),
}

impl TryFrom<Written> for Content {
    type Error = String;

    fn try_from(written: Written) -> Result<Self, String> {
        let ignore_case = written.ignore_case.unwrap_or_default();
        let matches = match written.matches {
            Some(Pattern::Scalar(Value::String(source))) => {
                Some(Pattern::Regex(compile(&source, false)?))
            }
            Some(Pattern::Array(_)) => return Err("`matches` takes one pattern".into()),
            other => other,
        };
        let needles = Needle::list(written.contains, ignore_case)?
            .into_iter()
            .chain(Needle::list(matches, ignore_case)?);
        let mut required: Vec<_> = needles.map(Condition::Contains).collect();
        required.extend(written.equals.map(Condition::Equals));
        required.extend(written.fields.map(fields).transpose()?.into_iter().flatten());
        required.extend(written.schema.as_ref().map(schema).transpose()?);
        required.extend(written.contract.map(Condition::Contract));
        // Last, so that a function sees only values that meet the rest.
        required.extend(written.satisfies.map(Condition::Satisfies));
        let judged = [written.means.map(Judged::Means), written.scores.map(Judged::Scores)];
        for judged in judged.into_iter().flatten() {
            let model = written.judge.clone().unwrap_or_default();
            required.push(Condition::Judged(judged.checked()?, model.into()));
        }
        let forbidden = Needle::list(written.not_contains, ignore_case)?;
        if required.is_empty() && forbidden.is_empty() {
            return Err("no condition is given, such as `contains` or `equals`".into());
        }
        Ok(Self { required, forbidden })
    }
}

fn fields(given: Pattern) -> Result<Vec<Condition>, &'static str> {
    let refusal = "`fields` takes a list of names, or names with their values";
    match given {
        Pattern::Object(ref members) if !members.is_empty() => Ok(vec![Condition::Fields(given)]),
        Pattern::Array(paths) if !paths.is_empty() => (paths.into_iter())
            .map(|path| match path {
                Pattern::Scalar(Value::String(path)) => Ok(Condition::Field(path)),
                _ => Err(refusal),
            })
            .collect(),
        _ => Err(refusal),
    }
}

fn schema(schema: &Value) -> Result<Condition, String> {
    // A schema ignores keywords that it does not know, so these would accept anything.
    if ["\"$function\":", "\"$matches\":"].iter().any(|marker| schema.to_string().contains(marker))
    {
        return Err(
            "`schema` takes a JSON Schema as plain data, without functions or compiled patterns"
                .into(),
        );
    }
    let validator = jsonschema::options().should_validate_formats(true).build(schema);
    validator
        .map(|validator| Condition::Schema(validator.into()))
        .map_err(|error| format!("cannot use the schema: {error}"))
}

impl Content {
    pub fn test(&self, sample: Sample, run: &Run) -> Finding {
        Finding::all(self.required(sample, run).chain(self.forbidden(sample)))
    }

    pub fn required(&self, sample: Sample, run: &Run) -> impl Iterator<Item = Finding> {
        self.required.iter().map(move |condition| condition.test(sample, run))
    }

    pub fn forbidden(&self, sample: Sample) -> impl Iterator<Item = Finding> {
        self.forbidden.iter().map(move |needle| !needle.find(sample))
    }

    pub fn forbids(&self) -> bool {
        !self.forbidden.is_empty()
    }

    /// Whether it only looks for text or meaning, which stays found however much else was cut.
    pub fn only_seeks(&self) -> bool {
        !self.forbids()
            && self.required.iter().all(|condition| {
                matches!(condition, Condition::Contains(_) | Condition::Judged(..))
            })
    }
}

impl Condition {
    fn test(&self, sample: Sample, run: &Run) -> Finding {
        match self {
            Self::Contains(needle) => needle.find(sample),
            Self::Equals(pattern) => pattern.test(sample, Fit::Exact),
            Self::Fields(pattern) => pattern.test(sample, Fit::Partial),
            Self::Field(path) => has_field(sample.value, path),
            Self::Schema(validator) => match validator.validate(&structured(sample.value)) {
                Ok(()) => Finding::new(true, format!("is {}", brief(sample.value))),
                Err(error) => {
                    let why = format!("#{}: {}", error.instance_path(), error);
                    Finding::new(false, format!("breaks the schema at {}", line(&why)))
                }
            },
            Self::Contract(contract) => contract.score(sample, run).into(),
            Self::Satisfies(function) => sample.satisfies(*function),
            Self::Judged(judged, model) => judged.test(model, sample, run),
        }
    }
}

pub fn has_field(value: &Value, path: &str) -> Finding {
    let holds = at(&structured(value), path).is_some();
    Finding::new(holds, format!("{} the field {path:?}", if holds { "has" } else { "lacks" }))
}

impl fmt::Display for Content {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let required = self.required.iter().map(|condition| match condition {
            Condition::Contains(needle) => format!("contains {needle}"),
            Condition::Equals(pattern) => format!("equals {pattern}"),
            Condition::Fields(pattern) => format!("has the fields {pattern}"),
            Condition::Field(path) => format!("has the field {path:?}"),
            Condition::Schema(_) => "fits the schema".into(),
            Condition::Contract(contract) => format!("meets {contract}"),
            Condition::Satisfies(_) => "satisfies the function".into(),
            Condition::Judged(judged, _) => judged.to_string(),
        });
        let forbidden = self.forbidden.iter().map(|needle| format!("never contains {needle}"));
        f.write_str(&listed(required.chain(forbidden), " and "))
    }
}
