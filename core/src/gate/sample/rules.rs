//! The schemas that one value must satisfy at once, read as one.

use serde_json::Value;

/// In the order of preference.
const KINDS: [&str; 7] = ["object", "array", "string", "integer", "number", "boolean", "null"];

/// The keywords that imply a type where none is stated.
const HINTS: &[(&str, &[&str])] = &[
    ("object", &["properties", "required", "additionalProperties"]),
    ("array", &["items", "prefixItems", "minItems"]),
    ("number", &["minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf"]),
];

/// How many members of an `enum` or of `examples` are looked at.
const MAX_CANDIDATES: usize = 256;

#[derive(Clone, Default)]
pub(super) struct Rules<'a>(pub Vec<&'a Value>);

/// A keyword, also in snake_case as Google's SDK sends it.
pub(super) fn keyword<'a>(schema: &'a Value, key: &str) -> Option<&'a Value> {
    let snake = || {
        let (head, tail) = key.split_at(key.find(char::is_uppercase)?);
        schema.get(format!("{head}_{}", tail.to_lowercase()))
    };
    schema.get(key).or_else(snake)
}

impl<'a> Rules<'a> {
    pub fn all(&self, key: &'static str) -> impl Iterator<Item = &'a Value> {
        self.0.iter().filter_map(move |schema| keyword(schema, key))
    }

    /// Gemini writes counts as strings.
    pub fn numbers(&self, key: &'static str) -> impl Iterator<Item = f64> {
        self.all(key).filter_map(|value| value.as_f64().or_else(|| value.as_str()?.parse().ok()))
    }

    /// The tightest bounds on a count.
    pub fn range(&self, least: &'static str, most: &'static str) -> (usize, usize) {
        let least = self.numbers(least).fold(0.0, f64::max);
        (least as usize, self.numbers(most).fold(f64::INFINITY, f64::min) as usize)
    }

    fn allows(&self, kind: &str) -> bool {
        let names = |name: &Value| {
            let name = name.as_str().unwrap_or_default().to_ascii_lowercase();
            name == kind || (name == "number" && kind == "integer") || !KINDS.contains(&&*name)
        };
        self.all("type").all(|stated| match stated {
            Value::Array(stated) => stated.iter().take(KINDS.len()).any(names),
            stated => names(stated),
        })
    }

    /// The types to try.
    pub fn kinds(&self) -> Vec<&'static str> {
        let mut kinds = Vec::from_iter(KINDS.into_iter().filter(|kind| self.allows(kind)));
        if kinds.len() == KINDS.len() {
            let hinted =
                HINTS.iter().find(|(_, keys)| keys.iter().any(|k| self.all(k).next().is_some()));
            return vec![hinted.map_or("string", |(kind, _)| kind)];
        }
        if kinds.contains(&"number") {
            kinds.retain(|&kind| kind != "integer");
        }
        kinds
    }

    /// The value that the schemas name themselves: a default or an example that fits, or a member
    /// of their `const` or `enum`. `Some(None)` if they have members and none fits.
    pub fn given(&self, variant: usize) -> Option<Option<&'a Value>> {
        let lists = |key| self.all(key).filter_map(Value::as_array).flatten().take(MAX_CANDIDATES);
        let mut offered = self.all("default").chain(lists("examples")).chain(self.all("example"));
        if variant == 0
            && let Some(found) = offered.find(|v| !v.is_null() && self.fits(v))
        {
            return Some(Some(found));
        }
        let mut members = Vec::from_iter(self.all("const").chain(lists("enum")));
        if members.is_empty() {
            return None;
        }
        members.sort_by_key(|member| member.is_null());
        let turn = variant % members.len();
        members.rotate_left(turn);
        Some(members.into_iter().find(|member| self.fits(member)))
    }

    /// Whether a value passes the rules that do not look inside it. Authors' defaults often do not.
    fn fits(&self, value: &Value) -> bool {
        let within = |count, (least, most)| (least..=most).contains(&count);
        let is_listed = |members: &Value| members.as_array().is_none_or(|all| all.contains(value));
        let fits_kind = match value {
            Value::Null => self.allows("null"),
            Value::Bool(_) => self.allows("boolean"),
            Value::Number(number) => number.as_f64().is_some_and(|number| {
                self.allows(if number.fract() == 0.0 { "integer" } else { "number" })
                    && super::number::fits(self, number)
            }),
            Value::String(text) => {
                let is_placeholder = text.is_empty()
                    && self.all("pattern").chain(self.all("format")).next().is_some();
                self.allows("string")
                    && !is_placeholder
                    && within(text.chars().count(), self.range("minLength", "maxLength"))
            }
            Value::Array(items) => {
                self.allows("array") && within(items.len(), self.range("minItems", "maxItems"))
            }
            Value::Object(members) => {
                let mut required = self.all("required").filter_map(Value::as_array).flatten();
                self.allows("object")
                    && required.all(|name| name.as_str().is_none_or(|n| members.contains_key(n)))
            }
        };
        fits_kind && self.all("const").all(|only| only == value) && self.all("enum").all(is_listed)
    }

    pub fn property(&self, name: &str) -> Vec<&'a Value> {
        let of = |schema: &&'a Value| {
            schema["properties"].get(name).or_else(|| keyword(schema, "additionalProperties"))
        };
        self.0.iter().filter_map(of).collect()
    }

    pub fn item(&self, index: usize) -> Vec<&'a Value> {
        let of = |schema: &&'a Value| match schema.get("items") {
            Some(Value::Array(tuple)) => tuple.get(index).or(schema.get("additionalItems")),
            rest => keyword(schema, "prefixItems").and_then(|tuple| tuple.get(index)).or(rest),
        };
        self.0.iter().filter_map(of).collect()
    }

    pub fn tuple_length(&self) -> usize {
        let tuples = self.all("prefixItems").chain(self.all("items")).filter_map(Value::as_array);
        tuples.map(Vec::len).max().unwrap_or(0)
    }
}
