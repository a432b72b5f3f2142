//! Checks on which tools were called, with what, how often and in which order.

use std::cell::OnceCell;
use std::fmt;

use serde::Deserialize;
use serde_json::{Value, json};

use super::count::Count;
use super::finding::{Finding, Truth, listed};
use super::host::Host;
use super::pattern::{Fit, Name, Pattern, Sample};
use crate::analysis::run::{Run, Step};
use crate::analysis::value::line;
use crate::text::counted;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a tool's name, or `tool` with `args`")]
struct Written {
    tool: Name,
    args: Option<Pattern>,
    #[serde(alias = "exactArgs")]
    exact_args: Option<Pattern>,
    times: Option<usize>,
    #[serde(alias = "atLeast")]
    at_least: Option<usize>,
    #[serde(alias = "atMost")]
    at_most: Option<usize>,
}

/// The calls of a tool that are expected.
#[derive(Deserialize)]
#[serde(try_from = "Value")]
pub struct Calls {
    tool: Name,
    args: Option<(Pattern, Fit)>,
    pub count: Option<Count>,
}

impl TryFrom<Value> for Calls {
    type Error = String;

    fn try_from(given: Value) -> Result<Self, String> {
        let is_name = given.is_string() || given.get("$matches").is_some();
        let given = if is_name { json!({ "tool": given }) } else { given };
        let written = Written::deserialize(given).map_err(|error| error.to_string())?;
        let args = match (written.args, written.exact_args) {
            (Some(_), Some(_)) => return Err("give `args` or `exact_args`, not both".into()),
            (partial, exact) => {
                partial.map(|args| (args, Fit::Partial)).or(exact.map(|args| (args, Fit::Exact)))
            }
        };
        if matches!(&written.tool, Name::Wildcard(name) if name.starts_with("tool:")) {
            return Err(format!("{} is a selector: give the tool's name alone", written.tool));
        }
        Ok(Self {
            tool: written.tool,
            args,
            count: Count::new(written.times, written.at_least, written.at_most)?,
        })
    }
}

impl Calls {
    /// `None` for a call of another tool.
    fn test(&self, step: &Step, host: &Host) -> Option<Finding> {
        self.tool.matches(&step.name).then(|| match &self.args {
            Some((pattern, fit)) => {
                let sample = Sample { value: &step.input, masks: &step.masks(), host };
                pattern.test(sample, *fit).about(format_args!("{step}: its input"))
            }
            None => Finding::new(true, step.to_string()),
        })
    }

    pub fn apply(&self, count: Count, run: &Run, host: &Host) -> Finding {
        let calls: Vec<_> =
            run.tool_calls().iter().filter_map(|step| self.test(step, host)).collect();
        let matching = counted(calls.iter().filter(|call| call.holds()).count(), "such call");
        let why = match calls.is_empty() {
            true => names(&run.tool_calls()),
            false => format!("{matching}\n{}", listed(calls.iter().map(|call| &call.why), "\n")),
        };
        count.judge(&calls, why)
    }
}

impl fmt::Display for Calls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.args {
            None => write!(f, "{}", self.tool),
            Some((args, Fit::Partial)) => write!(f, "{} with {args}", self.tool),
            Some((args, Fit::Exact)) => write!(f, "{} with exactly {args}", self.tool),
        }
    }
}

pub fn only(allowed: &[Name], run: &Run) -> Finding {
    let calls = run.tool_calls();
    let others: Vec<_> =
        calls.iter().filter(|step| !allowed.iter().any(|name| name.matches(&step.name))).collect();
    Finding::new(
        others.is_empty(),
        if others.is_empty() { names(&calls) } else { listed(others, ", ") },
    )
}

fn names(calls: &[&Step]) -> String {
    match calls {
        [] => "no tool calls".into(),
        _ => {
            format!("the tool calls [{}]", listed(calls.iter().map(|step| line(&step.name)), ", "))
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sequence {
    pub calls: Vec<Calls>,
    mode: Option<Mode>,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    #[default]
    Strict,
    Unordered,
    Contains,
    Within,
}

impl Sequence {
    pub fn mode(&self) -> Mode {
        self.mode.unwrap_or_default()
    }

    pub fn apply(&self, run: &Run, host: &Host) -> Finding {
        let made = run.tool_calls();
        let test = |call: usize, step: usize| self.calls[call].test(made[step], host);
        let holds = |call, step| test(call, step).is_some_and(|test| test.holds());
        let Some(flaw) = self.flaw(made.len(), holds) else {
            return Finding::new(true, names(&made));
        };
        let open = OnceCell::new();
        let may_hold = |call, step| match test(call, step) {
            Some(test) if test.truth == Truth::Unknown => {
                open.get_or_init(|| test);
                true
            }
            test => test.is_some_and(|test| test.holds()),
        };
        if let (None, Some(open)) = (self.flaw(made.len(), may_hold), open.into_inner()) {
            return open;
        }
        let (headline, near): (_, Vec<_>) = match flaw {
            Flaw::Missing(call) => (
                format!("missing call {}: {}", call + 1, self.calls[call]),
                (0..made.len()).map(|step| test(call, step)).collect(),
            ),
            Flaw::Extra(step) => (
                format!("unexpected {}", made[step]),
                (0..self.calls.len()).map(|call| test(call, step)).collect(),
            ),
            Flaw::Wrong(at) => (
                format!("call {} is {}, not {}", at + 1, made[at], self.calls[at]),
                vec![test(at, at)],
            ),
        };
        let near =
            near.into_iter().flatten().filter(|test| test.truth == Truth::No).map(|test| test.why);
        Finding::new(false, listed([names(&made), headline].into_iter().chain(near), "\n"))
    }

    /// `fits` says whether an expected call, by its place, could be a call that was made.
    fn flaw(&self, made: usize, fits: impl Fn(usize, usize) -> bool) -> Option<Flaw> {
        let expected = self.calls.len();
        match self.mode() {
            Mode::Strict => ((0..expected.min(made)).find(|&at| !fits(at, at)).map(Flaw::Wrong))
                .or((expected > made).then_some(Flaw::Missing(made)))
                .or((made > expected).then_some(Flaw::Extra(expected))),
            Mode::Contains => {
                let mut rest = 0..made;
                (0..expected).find(|&call| !rest.any(|step| fits(call, step))).map(Flaw::Missing)
            }
            mode => {
                let mut pairs = vec![None; made];
                let unpaired: Vec<_> = (0..expected)
                    .filter(|&call| !pair(call, &fits, &mut pairs, &mut vec![false; made]))
                    .collect();
                let missing = unpaired.first().filter(|_| mode == Mode::Unordered).copied();
                missing
                    .map(Flaw::Missing)
                    .or(pairs.iter().position(Option::is_none).map(Flaw::Extra))
            }
        }
    }
}

enum Flaw {
    Missing(usize),
    Extra(usize),
    Wrong(usize),
}

/// Finds a step for `call`, moving earlier calls to others if need be: taking the first that fits
/// would let a loose call use up the only step that a strict one can have.
fn pair(
    call: usize,
    fits: &impl Fn(usize, usize) -> bool,
    pairs: &mut [Option<usize>],
    tried: &mut [bool],
) -> bool {
    let free = (0..pairs.len()).find(|&step| pairs[step].is_none() && fits(call, step));
    let step = free.or_else(|| {
        (0..pairs.len()).find(|&step| {
            fits(call, step)
                && !std::mem::replace(&mut tried[step], true)
                && pairs[step].is_some_and(|other| pair(other, fits, pairs, tried))
        })
    });
    step.map(|step| pairs[step] = Some(call)).is_some()
}

impl fmt::Display for Sequence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let calls = listed(&self.calls, ", ");
        match self.mode() {
            Mode::Strict => write!(f, "exactly the tool calls [{calls}]"),
            Mode::Unordered => write!(f, "exactly the tool calls [{calls}], in any order"),
            Mode::Contains => write!(f, "the tool calls [{calls}] in that order, among any others"),
            Mode::Within => write!(f, "no tool calls beyond [{calls}]"),
        }
    }
}
