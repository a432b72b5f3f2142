//! Conditions and templates that users write, in Jinja's syntax. They see the data that they are
//! given and nothing else: no file, variable or function of the host, and only so many operations.

use minijinja::value::Serde;
use minijinja::{Environment, UndefinedBehavior};
use serde_json::Value;

const FUEL: u64 = 100_000;

type Result<T> = std::result::Result<T, String>;

fn environment<'a>() -> Environment<'a> {
    let mut environment = Environment::new();
    environment.set_undefined_behavior(UndefinedBehavior::SemiStrict);
    environment.set_fuel(Some(FUEL));
    environment
}

fn said(error: minijinja::Error) -> String {
    let kind = error.kind();
    error.detail().map_or(kind.to_string(), |detail| format!("{kind}: {detail}"))
}

pub fn check(expression: &str) -> Result<()> {
    environment().compile_expression(expression).map(drop).map_err(said)
}

pub fn holds(condition: &str, data: &Value) -> Result<bool> {
    Ok(evaluate(condition, data)?.is_true())
}

fn evaluate(expression: &str, data: &Value) -> Result<minijinja::Value> {
    environment().compile_expression(expression).and_then(|it| it.eval(Serde(data))).map_err(said)
}

pub fn check_template(template: &str) -> Result<()> {
    environment().template_from_str(template).map(drop).map_err(said)
}

pub fn render(template: &str, data: &Value) -> Result<String> {
    environment().render_str(template, Serde(data)).map_err(said)
}

/// Renders each string in a value. One that is a single `{{ expression }}` keeps its result's type.
pub fn fill(value: &Value, data: &Value) -> Result<Value> {
    Ok(match value {
        Value::String(text) => {
            let inside = text.trim().strip_prefix("{{").and_then(|it| it.strip_suffix("}}"));
            match inside.filter(|inside| check(inside).is_ok()) {
                Some(inside) => match evaluate(inside, data)? {
                    found if found.is_undefined() => return Err("undefined value".into()),
                    found => serde_json::to_value(found).map_err(|error| error.to_string())?,
                },
                None => render(text, data)?.into(),
            }
        }
        Value::Array(items) => items.iter().map(|item| fill(item, data)).collect::<Result<_>>()?,
        Value::Object(members) => {
            let filled = members.iter().map(|(key, member)| Ok((key.clone(), fill(member, data)?)));
            Value::Object(filled.collect::<Result<_>>()?)
        }
        scalar => scalar.clone(),
    })
}
