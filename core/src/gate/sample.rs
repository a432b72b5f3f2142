//! Makes a value that is valid for a JSON Schema, for the arguments and the structured outputs of
//! the automatic model. The same schema always gives the same value.
//!
//! `not`, `if`, `contains`, `patternProperties` and the exclusiveness of `oneOf` are not heeded.

mod number;
mod pattern;
mod rules;
mod text;

use serde_json::{Map, Value};

use rules::{Rules, keyword};

const MAX_DEPTH: usize = 48;
/// Bounds time and memory alike: a schema visited costs `VISIT`, and a byte made costs 1.
const BUDGET: usize = 1_000_000;
const VISIT: usize = 40;

/// A value for `schema`, which may also be a string that holds one. Null if none was found.
pub fn sample(schema: &Value) -> Value {
    if let Some(Ok(held @ Value::Object(_))) = schema.as_str().map(serde_json::from_str) {
        return sample(&held);
    }
    let attempt = |is_lean| {
        let mut sampler = Sampler { root: schema, is_lean, budget: BUDGET, followed: Vec::new() };
        sampler.value(vec![schema], 0, 0)
    };
    attempt(false).or_else(|| attempt(true)).unwrap_or_default()
}

struct Sampler<'a> {
    root: &'a Value,
    /// Leaves out all that is optional, after a fuller value has proved too large.
    is_lean: bool,
    budget: usize,
    /// The references that lead to the value being made.
    followed: Vec<&'a str>,
}

impl<'a> Sampler<'a> {
    fn spend(&mut self, cost: usize) -> Option<()> {
        self.budget = self.budget.saturating_sub(cost);
        (self.budget > 0).then_some(())
    }

    /// A value for all of `schemas`. Each `variant` gives another, as far as they allow.
    fn value(&mut self, schemas: Vec<&'a Value>, variant: usize, depth: usize) -> Option<Value> {
        self.resolve(schemas, Rules::default(), Vec::new(), variant, depth)
    }

    /// Gathers `pending` and what it refers to into `rules`, and tries each open choice.
    fn resolve(
        &mut self,
        mut pending: Vec<&'a Value>,
        mut rules: Rules<'a>,
        mut choices: Vec<&'a [Value]>,
        variant: usize,
        depth: usize,
    ) -> Option<Value> {
        self.spend(VISIT + rules.0.len() + choices.len()).filter(|()| depth < MAX_DEPTH)?;
        let followed = self.followed.len();
        let value = self.gather(&mut pending, &mut rules, &mut choices).and_then(|()| {
            let Some(branches) = choices.pop() else { return self.make(&rules, variant, depth) };
            self.spend(branches.len())?;
            let mut branches = Vec::from_iter(branches);
            branches.sort_by_key(|branch| (branch["type"] == "null") != self.is_lean);
            // Branches that are constants can vary only among themselves.
            if branches.iter().all(|branch| branch.get("const").is_some()) {
                let turn = variant % branches.len();
                branches.rotate_left(turn);
            }
            branches.into_iter().find_map(|branch| {
                self.spend(1)?;
                self.resolve(vec![branch], rules.clone(), choices.clone(), variant, depth + 1)
            })
        });
        self.followed.truncate(followed);
        value
    }

    fn gather(
        &mut self,
        pending: &mut Vec<&'a Value>,
        rules: &mut Rules<'a>,
        choices: &mut Vec<&'a [Value]>,
    ) -> Option<()> {
        while let Some(schema) = pending.pop() {
            self.spend(VISIT).filter(|()| *schema != false)?;
            rules.0.push(schema);
            // Gemini writes it without the sign.
            if let Some(reference) = schema["$ref"].as_str().or(schema["ref"].as_str()) {
                pending.extend(self.follow(reference)?);
            }
            let list =
                |key| keyword(schema, key).and_then(Value::as_array).filter(|l| !l.is_empty());
            let all = list("allOf").map_or(&[][..], Vec::as_slice);
            self.spend(all.len())?;
            pending.extend(all);
            choices.extend(["anyOf", "oneOf"].into_iter().filter_map(list).map(Vec::as_slice));
        }
        Some(())
    }

    /// What a reference points to, if that is in the schema. Fails once it has recurred too often.
    fn follow(&mut self, reference: &'a str) -> Option<Option<&'a Value>> {
        self.spend(self.followed.len() + reference.len())?;
        let times = self.followed.iter().filter(|&&earlier| earlier == reference).count();
        self.followed.push(reference);
        let target = reference.strip_prefix('#').and_then(|pointer| self.root.pointer(pointer));
        (times < if self.is_lean { 6 } else { 2 }).then_some(target)
    }

    fn make(&mut self, rules: &Rules<'a>, variant: usize, depth: usize) -> Option<Value> {
        self.spend(VISIT * rules.0.len())?;
        let value = match rules.given(variant) {
            Some(given) => given?.clone(),
            None => {
                let mut kinds = rules.kinds().into_iter();
                return kinds.find_map(|kind| self.of_kind(kind, rules, variant, depth));
            }
        };
        self.spend(value.to_string().len()).map(|()| value)
    }

    fn of_kind(
        &mut self,
        kind: &str,
        rules: &Rules<'a>,
        variant: usize,
        depth: usize,
    ) -> Option<Value> {
        match kind {
            "object" => self.object(rules, variant, depth + 1),
            "array" => self.array(rules, variant, depth + 1),
            "integer" | "number" => {
                number::sample(rules, kind == "integer", variant, &mut self.budget)
            }
            "boolean" => Some(variant.is_multiple_of(2).into()),
            "null" => Some(Value::Null),
            _ => text::sample(rules, variant, &mut self.budget).map(Value::from),
        }
    }

    /// The required members, or all where the schema has no list of them.
    fn object(&mut self, rules: &Rules<'a>, variant: usize, depth: usize) -> Option<Value> {
        let required = rules.all("required").filter_map(Value::as_array).flatten();
        let required = Vec::from_iter(required.filter_map(Value::as_str));
        let declared = rules.all("properties").filter_map(Value::as_object).flat_map(Map::keys);
        let declared = Vec::from_iter(declared.map(String::as_str));
        self.spend(required.len() + declared.len())?;
        let mut members = Map::new();
        for name in required {
            self.spend(name.len())?;
            members.insert(name.into(), self.value(rules.property(name), variant, depth)?);
        }
        let (least, most) = rules.range("minProperties", "maxProperties");
        let is_full = !self.is_lean && rules.all("required").next().is_none();
        let wanted = if is_full { declared.len().clamp(least.min(most), most) } else { least };
        let invented = (1..=least).map(|number| format!("key{number}"));
        for name in declared.into_iter().map(str::to_owned).chain(invented) {
            self.spend(name.len() + 1)?;
            if members.len() < wanted && !members.contains_key(&name) {
                let value = self.value(rules.property(&name), variant, depth);
                members.extend(value.map(|value| (name, value)));
            }
        }
        (members.len() >= least && self.budget > 0).then(|| members.into())
    }

    /// As few items as are allowed, but at least one, and all of a tuple's.
    fn array(&mut self, rules: &Rules<'a>, variant: usize, depth: usize) -> Option<Value> {
        let (least, most) = rules.range("minItems", "maxItems");
        let wanted = if self.is_lean { least } else { rules.tuple_length().max(1).max(least) };
        let is_unique = rules.all("uniqueItems").any(|unique| unique == true);
        let (mut items, mut next) = (Vec::new(), variant);
        while items.len() < wanted.min(most) {
            let Some(item) = self.value(rules.item(items.len()), next, depth) else { break };
            if is_unique {
                self.spend(items.len() + next)?;
                next += 1;
            }
            if !is_unique || !items.contains(&item) {
                items.push(item);
            } else if items.len() >= least {
                break;
            }
        }
        (items.len() >= least && self.budget > 0).then(|| items.into())
    }
}
