//! Compiles a policy as it is written into expectations and mocks.

use std::sync::Arc;

use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{Evidence, Policy, Rule};
use crate::Result;
use crate::analysis::expect::{Check, Content, Transitions};
use crate::document::{Document, below};
use crate::gate::MockOptions;
use crate::model::{Kind, Selector};
use crate::text::nearest;

const VERSION: u64 = 1;
const LIMITS: [&str; 5] =
    ["allowed_tools", "max_llm_calls", "max_tool_calls", "max_tokens", "max_cost_usd"];
const OTHERS: [&str; 6] = ["per_turn", "transitions", "assertions", "mocks", "version", "$schema"];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct OnSteps {
    step: String,
    input: Option<Content>,
    output: Option<Content>,
    prompt: Option<Content>,
    reply: Option<Content>,
    #[serde(default)]
    optional: bool,
}

struct Compiler<'a> {
    document: &'a Document,
    root: &'a str,
    rules: Vec<Rule>,
}

pub fn compile(document: &Document, root: &str) -> Result<Policy> {
    if root.is_empty() {
        document.require_version(VERSION)?;
    }
    let mut compiler = Compiler { document, root, rules: Vec::new() };
    let mut mocks = None;
    for (key, at) in compiler.members(root, &[&LIMITS[..], &OTHERS].concat())? {
        match key.as_str() {
            "version" | "$schema" => {}
            "per_turn" => {
                for (key, at) in compiler.members(&at, &LIMITS)? {
                    compiler.limit(&key, &at, true)?;
                }
            }
            "transitions" => {
                let check = Check::Transitions(document.get_at::<Transitions>(&at)?);
                compiler.add(&at, check, false, Evidence::Calls(Kind::Tool));
            }
            "assertions" => {
                for (index, given) in document.get_at::<Vec<Value>>(&at)?.iter().enumerate() {
                    compiler.assertion(given, &below(&at, index))?;
                }
            }
            "mocks" => mocks = Some(compiler.mocks(&at)?),
            _ => compiler.limit(&key, &at, false)?,
        }
    }
    if compiler.rules.is_empty() && mocks.is_none() {
        let why = "this policy has no rules. `wakeline check --draft` writes some from a good run";
        return Err(document.mistake(root, why));
    }
    Ok(Policy { document: Arc::new(document.clone()), rules: Arc::new(compiler.rules), mocks })
}

impl Compiler<'_> {
    /// The keys of the object at `pointer`, each with its own pointer.
    fn members(&self, pointer: &str, known: &[&str]) -> Result<Vec<(String, String)>> {
        let member = |(key, _): (String, Value)| {
            let at = below(pointer, &key);
            if known.is_empty() || known.contains(&key.as_str()) {
                return Ok((key, at));
            }
            let nearest = nearest(&key, known.iter().copied()).unwrap_or_default();
            let known = known.join(", ");
            Err(self
                .document
                .mistake(&at, format!("unknown key. Did you mean `{nearest}`? Known: {known}")))
        };
        self.document.get_at::<Map<String, Value>>(pointer)?.into_iter().map(member).collect()
    }

    fn add(&mut self, pointer: &str, check: Check, is_per_turn: bool, evidence: Evidence) {
        let name = pointer[self.root.len() + 1..].replace('/', ".").replace("~1", "/");
        let pointer = pointer.into();
        self.rules.push(Rule { name, pointer, check, is_per_turn, unless_absent: None, evidence });
    }

    fn check(&self, pointer: &str, check: Value) -> Result<Check> {
        Check::deserialize(check).map_err(|error| self.document.mistake(pointer, error))
    }

    fn limit(&mut self, key: &str, at: &str, is_per_turn: bool) -> Result<()> {
        let document = self.document;
        let most = || document.get_at::<u64>(at);
        let calls = |tool: &str, most: u64| json!({ "called": { "tool": tool, "at_most": most } });
        let (check, evidence) = match key {
            "allowed_tools" => {
                let names: Vec<String> = document.get_at(at)?;
                let tools = Selector::Steps { kind: Some(Kind::Tool), name: None, nth: None };
                (json!({ "only_tools": names }), Evidence::Step(tools))
            }
            "max_tool_calls" if document.value().pointer(at).is_some_and(Value::is_object) => {
                for (tool, at) in self.members(at, &[])? {
                    let check = self.check(&at, calls(&tool, document.get_at(&at)?))?;
                    self.add(&at, check, is_per_turn, Evidence::Calls(Kind::Tool));
                }
                return Ok(());
            }
            "max_tool_calls" => (calls("*", most()?), Evidence::Calls(Kind::Tool)),
            "max_llm_calls" => {
                (json!({ "at_most": ["llm_calls", most()?] }), Evidence::Calls(Kind::Llm))
            }
            "max_tokens" => (json!({ "at_most": ["tokens", most()?] }), Evidence::Spending),
            _ => match document.get_at::<f64>(at)? {
                ..0.0 => return Err(document.mistake(at, "a cost is not negative")),
                usd => (json!({ "at_most": ["cost_usd", usd] }), Evidence::Spending),
            },
        };
        self.add(at, self.check(at, check)?, is_per_turn, evidence);
        Ok(())
    }

    /// Conditions on the steps of a selector, or else any expectation by its name.
    fn assertion(&mut self, given: &Value, at: &str) -> Result<()> {
        let document = self.document;
        let has_several = given.as_object().is_some_and(|members| members.len() > 1);
        if given.get("step").is_none() && !has_several {
            if let Some(key) = ["matches_snapshot", "follows"]
                .iter()
                .find(|key| given.get(**key).or(given["not"].get(**key)).is_some())
            {
                return Err(document.mistake(at, format!("`{key}` is for tests in code")));
            }
            let check: Check = document.get_at(at)?;
            check.misuse().map_or(Ok(()), |why| Err(document.mistake(at, why)))?;
            self.add(at, check, false, Evidence::WholeRun);
            return Ok(());
        }
        let OnSteps { step, input, output, prompt, reply, optional } = document.get_at(at)?;
        let selector: Selector =
            step.parse().map_err(|why| document.mistake(&below(at, "step"), why))?;
        let sides = [("input", input), ("output", output), ("prompt", prompt), ("reply", reply)];
        if sides.iter().all(|(_, content)| content.is_none()) {
            return Err(document.mistake(at, "give conditions on input, output, prompt or reply"));
        }
        for (side, _) in sides.iter().filter(|(_, content)| content.is_some()) {
            let mut steps = json!({ "selector": step, "all": { *side: given[side] } });
            // An attempt that failed has no result to hold against anything.
            if matches!(*side, "output" | "reply") {
                steps["where"] = json!({ "status": "ok" });
            }
            let evidence = match (*side, &selector) {
                ("input" | "prompt", Selector::Steps { nth: None, .. }) => {
                    Evidence::Step(selector.clone())
                }
                _ => Evidence::WholeRun,
            };
            let at = below(at, side);
            self.add(&at, self.check(&at, json!({ "steps": steps }))?, false, evidence);
            if let Some(rule) = self.rules.last_mut().filter(|_| optional) {
                rule.unless_absent = Some(selector.clone());
            }
        }
        Ok(())
    }

    fn mocks(&self, at: &str) -> Result<MockOptions> {
        let mocks = self.document.get_at::<MockOptions>(at)?.as_written();
        mocks.validate().map_err(|why| self.document.mistake(at, why))?;
        Ok(mocks)
    }
}
