//! Checks on chosen steps of any kind, and on what models were told and said.

use std::fmt;
use std::num::NonZeroUsize;

use serde::Deserialize;
use serde_json::Value;

use super::content::Content;
use super::count::Count;
use super::finding::{Finding, Truth, listed};
use super::host::Host;
use super::pattern::{Name, Needle, Pattern, Sample};
use crate::analysis::run::{Llm, Run, Step};
use crate::analysis::value::{line, text};
use crate::model::{Selector, Status};
use crate::text::counted;

#[derive(Deserialize)]
#[serde(try_from = "String")]
struct Selected(Selector);

impl TryFrom<String> for Selected {
    type Error = crate::Error;

    fn try_from(text: String) -> crate::Result<Self> {
        text.parse().map(Self)
    }
}

/// One thing that may be true of a step.
#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Trait {
    Name(Name),
    Tag(Name),
    Provider(Name),
    Model(Name),
    Status(Status),
    Text(#[serde(deserialize_with = "needle")] Needle),
    Input(Content),
    Output(Content),
    Prompt(Content),
    Reply(Content),
}

fn needle<'de, D: serde::Deserializer<'de>>(given: D) -> Result<Needle, D::Error> {
    Needle::new(Pattern::deserialize(given)?, false).map_err(serde::de::Error::custom)
}

impl Trait {
    fn test(&self, step: &Step, run: &Run, host: &Host) -> Finding {
        let (llm, masks) = (step.llm.as_ref(), step.masks());
        let named = |what: &str, name: &Name, has: Vec<&String>| {
            let shown = if has.is_empty() {
                format!("has no {what}")
            } else {
                format!("has {what} {}", line(&listed(&has, ", ")))
            };
            Finding::new(has.iter().any(|own| name.matches(own)), shown)
        };
        let holds = |what: &str, content: &Content, value: &Value| {
            content
                .test(Sample { value, masks: &masks, host }, run)
                .about(format_args!("has {what} that"))
        };
        match (self, llm) {
            (Self::Name(name), _) => named("name", name, vec![&step.name]),
            (Self::Tag(tag), _) => named("tag", tag, step.tags.iter().collect()),
            (Self::Status(status), _) => {
                Finding::new(step.status == *status, format!("has status {}", step.status.word()))
            }
            (Self::Input(content), _) => holds("an input", content, &step.input),
            (Self::Output(content), _) => holds("an output", content, &step.output),
            (Self::Text(needle), _) => {
                needle.find(Sample { value: &all_text(step).into(), masks: &masks, host })
            }
            (_, None) => Finding::new(false, "is no model call"),
            (Self::Provider(name), Some(llm)) => named("provider", name, vec![&llm.provider]),
            (Self::Model(name), Some(_)) => named("model", name, step.models()),
            (Self::Prompt(content), Some(llm)) => holds("a prompt", content, &llm.prompt().into()),
            (Self::Reply(content), Some(llm)) => {
                holds("a reply", content, &llm.text.as_str().into())
            }
        }
    }
}

fn all_text(step: &Step) -> String {
    let Some(llm) = &step.llm else { return [text(&step.input), text(&step.output)].join("\n") };
    let arguments = llm.tool_calls.iter().map(|call| text(&call.arguments).into_owned());
    [llm.prompt(), llm.text.clone()].into_iter().chain(arguments).collect::<Vec<_>>().join("\n")
}

/// Traits that a step must all have, written as one object.
#[derive(Deserialize)]
#[serde(try_from = "serde_json::Map<String, Value>")]
struct Traits(Vec<Trait>);

impl TryFrom<serde_json::Map<String, Value>> for Traits {
    type Error = serde_json::Error;

    fn try_from(given: serde_json::Map<String, Value>) -> serde_json::Result<Self> {
        if given.is_empty() {
            return Err(serde::de::Error::custom("no condition on the steps is given"));
        }
        given
            .into_iter()
            .map(|member| Trait::deserialize(Value::from_iter([member])))
            .collect::<Result<_, _>>()
            .map(Self)
    }
}

impl Traits {
    fn test(&self, step: &Step, run: &Run, host: &Host) -> Finding {
        Finding::all(self.0.iter().map(|wanted| wanted.test(step, run, host))).about(step)
    }
}

impl fmt::Display for Traits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let each = self.0.iter().map(|wanted| match wanted {
            Trait::Name(name) => format!("name {name}"),
            Trait::Tag(name) => format!("tag {name}"),
            Trait::Provider(name) => format!("provider {name}"),
            Trait::Model(name) => format!("model {name}"),
            Trait::Status(status) => format!("status {}", status.word()),
            Trait::Text(needle) => format!("the text {needle}"),
            Trait::Input(content) => format!("an input that {content}"),
            Trait::Output(content) => format!("an output that {content}"),
            Trait::Prompt(content) => format!("a prompt that {content}"),
            Trait::Reply(content) => format!("a reply that {content}"),
        });
        f.write_str(&listed(each, " and "))
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    selector: Selected,
    r#where: Option<Traits>,
    nth: Option<NonZeroUsize>,
    times: Option<usize>,
    #[serde(alias = "atLeast")]
    at_least: Option<usize>,
    #[serde(alias = "atMost")]
    at_most: Option<usize>,
    all: Option<Traits>,
    none: Option<Traits>,
}

#[derive(Deserialize)]
#[serde(try_from = "Written")]
pub struct Steps {
    selector: Selector,
    filter: Option<Traits>,
    nth: Option<NonZeroUsize>,
    count: Option<Count>,
    all: Option<Traits>,
    none: Option<Traits>,
}

impl TryFrom<Written> for Steps {
    type Error = &'static str;

    fn try_from(written: Written) -> Result<Self, Self::Error> {
        let Written { selector: Selected(selector), r#where: filter, nth, all, none, .. } = written;
        let count = Count::new(written.times, written.at_least, written.at_most)?;
        let count = count.or((all.is_none() && none.is_none()).then_some(Count::SOME));
        Ok(Self { selector, filter, nth, count, all, none })
    }
}

impl Steps {
    pub fn apply(&self, run: &Run, host: &Host) -> Finding {
        let selected = run.select(&self.selector);
        let passes = |step: &&Step| match &self.filter {
            Some(filter) => filter.test(step, run, host),
            None => Finding::new(true, step.to_string()),
        };
        let tests: Vec<_> = selected.iter().map(passes).collect();
        if let Some(open) = tests.iter().find(|test| test.truth == Truth::Unknown) {
            return open.clone();
        }
        let mut chosen: Vec<_> = selected
            .into_iter()
            .zip(&tests)
            .filter(|(_, test)| test.holds())
            .map(|(step, _)| step)
            .collect();
        let seen = listed(
            [counted(chosen.len(), "such step")]
                .into_iter()
                .chain(tests.into_iter().map(|test| test.why)),
            "\n",
        );
        if let Some(nth) = self.nth {
            chosen = chosen.into_iter().skip(nth.get() - 1).take(1).collect();
        }
        if chosen.is_empty() && self.count.is_none() {
            return Finding::unknown(format!("there is no step to test: {seen}"));
        }
        let count = self.count.map(|count| Finding::new(count.allows(chosen.len()), seen));
        let each = |traits: &Option<Traits>| -> Vec<_> {
            traits
                .iter()
                .flat_map(|traits| chosen.iter().map(|step| traits.test(step, run, host)))
                .collect()
        };
        Finding::all(
            count
                .into_iter()
                .chain(each(&self.all))
                .chain(each(&self.none).into_iter().map(|finding| !finding)),
        )
    }

    /// Whether it only asks that enough steps be there.
    pub fn only_seeks(&self) -> bool {
        let is_plain = |wanted: &Trait| match wanted {
            Trait::Input(content)
            | Trait::Output(content)
            | Trait::Prompt(content)
            | Trait::Reply(content) => content.only_seeks(),
            _ => true,
        };
        self.all.is_none()
            && self.none.is_none()
            && self.count.is_some_and(|count| count.max.is_none())
            && self.filter.iter().flat_map(|filter| &filter.0).all(is_plain)
    }
}

impl fmt::Display for Steps {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = self.count.map_or("steps".into(), |count| count.of("step"));
        write!(f, "{count} matching {}", self.selector)?;
        self.filter.iter().try_for_each(|filter| write!(f, " with {filter}"))?;
        self.nth.iter().try_for_each(|nth| write!(f, ", taking only number {nth}"))?;
        self.all.iter().try_for_each(|all| write!(f, ", each with {all}"))?;
        self.none.iter().try_for_each(|none| write!(f, ", none with {none}"))
    }
}

/// A check on prompts or replies: one must meet what is required, and none hold what is forbidden.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Said {
    step: Option<Selected>,
    pub content: Content,
}

impl Said {
    pub fn apply(
        &self,
        what: &str,
        of: impl Fn(&Llm) -> String,
        run: &Run,
        host: &Host,
    ) -> Finding {
        let steps =
            self.step.as_ref().map_or_else(|| run.model_calls(), |step| run.select(&step.0));
        // The latest first, since it is the likeliest to be meant when none fits.
        let said: Vec<_> = (steps.into_iter().rev())
            .filter_map(|step| Some((step, Value::from(of(step.llm.as_ref()?)), step.masks())))
            .filter(|(_, value, _)| value != "")
            .collect();
        if said.is_empty() {
            return Finding::unknown(format!("there is no {what} with text to test"));
        }
        let samples = said.iter().map(|(step, value, masks)| {
            (format!("the {what} of {step}"), Sample { value, masks, host })
        });
        let required = samples
            .clone()
            .map(|(name, sample)| Finding::all(self.content.required(sample, run)).about(name));
        let forbidden = samples.flat_map(|(name, sample)| {
            self.content.forbidden(sample).map(move |finding| finding.about(&name))
        });
        Finding::all([Finding::any(required)].into_iter().chain(forbidden))
    }
}

impl fmt::Display for Said {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.step.iter().try_for_each(|step| write!(f, "of {} ", step.0))?;
        write!(f, "that {}", self.content)
    }
}
