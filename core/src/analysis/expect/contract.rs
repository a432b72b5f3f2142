//! A reusable description of a good answer, which gives one an explained score.

use std::fmt;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::content::has_field;
use super::finding::{Finding, Truth, listed};
use super::host::Function;
use super::pattern::{Needle, Pattern, Sample};
use super::presets::Preset;
use crate::analysis::run::Run;
use crate::analysis::value::text;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a contract, or the name of a preset")]
struct Written {
    name: Option<String>,
    preset: Option<Preset>,
    fields: Option<Vec<String>>,
    keywords: Option<Pattern>,
    #[serde(alias = "keywordShare")]
    keyword_share: Option<f64>,
    forbidden: Option<Pattern>,
    validator: Option<Function>,
    threshold: Option<f64>,
}

#[derive(Deserialize)]
#[serde(try_from = "Value")]
pub struct Contract {
    name: Option<String>,
    preset: Option<Preset>,
    fields: Vec<String>,
    keywords: Vec<Needle>,
    keyword_share: f64,
    forbidden: Vec<Needle>,
    validator: Option<Function>,
    threshold: f64,
}

#[derive(Serialize)]
pub struct Score {
    score: f64,
    threshold: f64,
    passed: bool,
    parts: Vec<Part>,
    #[serde(skip)]
    is_settled: bool,
}

#[derive(Serialize)]
struct Part {
    name: &'static str,
    score: f64,
    reason: String,
}

impl TryFrom<Value> for Contract {
    type Error = String;

    fn try_from(given: Value) -> Result<Self, String> {
        let given = if given.is_string() { json!({ "preset": given }) } else { given };
        let written = Written::deserialize(given).map_err(|error| error.to_string())?;
        let share = |name, given: Option<f64>| {
            Some(given.unwrap_or(1.0))
                .filter(|&share| share > 0.0 && share <= 1.0)
                .ok_or(format!("`{name}` must be above 0 and at most 1"))
        };
        let contract = Self {
            name: written.name,
            preset: written.preset,
            fields: written.fields.unwrap_or_default(),
            keywords: Needle::list(written.keywords, true)?,
            keyword_share: share("keyword_share", written.keyword_share)?,
            forbidden: Needle::list(written.forbidden, true)?,
            validator: written.validator,
            threshold: share("threshold", written.threshold)?,
        };
        let is_empty = contract.fields.is_empty()
            && contract.keywords.is_empty()
            && contract.forbidden.is_empty();
        match contract.preset {
            None if is_empty && contract.validator.is_none() => {
                Err("the contract asks for nothing".into())
            }
            Some(Preset::InScope) if contract.keywords.is_empty() => {
                Err("in_scope needs the scope's `keywords`".into())
            }
            _ => Ok(contract),
        }
    }
}

impl Contract {
    /// The mean of its parts; but 0 for an empty answer or a forbidden one, which nothing outweighs.
    pub fn score(&self, sample: Sample, run: &Run) -> Score {
        let found: Vec<_> = self.keywords.iter().map(|keyword| keyword.find(sample)).collect();
        let mut tally = Tally { parts: Vec::new(), is_settled: true };
        for (name, finding) in
            self.preset.iter().flat_map(|preset| preset.rules(sample.value, run, &found))
        {
            tally.rule(name, finding);
        }
        let present: Vec<_> =
            self.fields.iter().map(|path| has_field(sample.value, path)).collect();
        tally.share("fields", &self.fields, &present, 1.0);
        if self.preset != Some(Preset::InScope) {
            tally.share("keywords", &self.keywords, &found, self.keyword_share);
        }
        if let Some(validator) = self.validator {
            tally.rule("validator", sample.satisfies(validator));
        }
        let sum: f64 = tally.parts.iter().map(|part| part.score).sum();
        let mean = if tally.parts.is_empty() { 1.0 } else { sum / tally.parts.len() as f64 };
        let is_blank = text(sample.value).trim().is_empty();
        let forbidden = Finding::all(self.forbidden.iter().map(|needle| !needle.find(sample)));
        let score = if is_blank || forbidden.truth == Truth::No { 0.0 } else { rounded(mean) };
        if is_blank {
            tally.rule("answer", Finding::new(false, "is empty"));
        } else if !self.forbidden.is_empty() {
            tally.rule(
                "forbidden",
                if forbidden.holds() { Finding::new(true, "none found") } else { forbidden },
            );
        }
        let Tally { parts, is_settled } = tally;
        Score {
            score,
            threshold: self.threshold,
            passed: is_settled && score >= self.threshold,
            parts,
            is_settled,
        }
    }
}

struct Tally {
    parts: Vec<Part>,
    is_settled: bool,
}

impl Tally {
    fn rule(&mut self, name: &'static str, finding: Finding) {
        self.is_settled &= finding.truth != Truth::Unknown;
        self.parts.push(Part { name, score: f64::from(finding.holds()), reason: finding.why });
    }

    /// Scores 1 once the share `enough` of what is `wanted` is found.
    fn share(
        &mut self,
        name: &'static str,
        wanted: &[impl fmt::Display],
        found: &[Finding],
        enough: f64,
    ) {
        if wanted.is_empty() {
            return;
        }
        let missing: Vec<_> = wanted
            .iter()
            .zip(found)
            .filter(|(_, found)| !found.holds())
            .map(|(item, _)| item)
            .collect();
        let count = wanted.len() - missing.len();
        let mut reason = format!("has {count} of {}", wanted.len());
        if !missing.is_empty() {
            reason += &format!(", and lacks {}", listed(missing, ", "));
        }
        self.parts.push(Part {
            name,
            score: rounded((count as f64 / wanted.len() as f64 / enough).min(1.0)),
            reason,
        });
    }
}

fn rounded(score: f64) -> f64 {
    (score * 1e4).round() / 1e4
}

impl From<Score> for Finding {
    fn from(score: Score) -> Self {
        let parts = score
            .parts
            .iter()
            .map(|part| format!("\n{:.2} {}: {}", part.score, part.name, part.reason));
        let why = format!("scores {}{}", score.score, parts.collect::<String>());
        if score.is_settled { Self::new(score.passed, why) } else { Self::unknown(why) }
    }
}

impl fmt::Display for Contract {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name =
            self.name.as_ref().map(|name| json!(name)).or(self.preset.map(|preset| json!(preset)));
        write!(
            f,
            "the contract{} with a score of {}",
            name.map(|name| format!(" {name}")).unwrap_or_default(),
            self.threshold
        )
    }
}
