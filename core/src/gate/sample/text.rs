//! Strings of a schema's format, pattern and length. Addresses are those reserved for examples.

use serde_json::Value;

use super::pattern;
use super::rules::Rules;

pub(super) fn sample(rules: &Rules, variant: usize, budget: &mut usize) -> Option<String> {
    let (least, most) = rules.range("minLength", "maxLength");
    *budget = budget.saturating_sub(least);
    if least > most || *budget == 0 {
        return None;
    }
    let word = |key| rules.all(key).find_map(Value::as_str);
    // Zod states a format and also a pattern for it, and the format's example is the better one.
    let formatted = word("format").and_then(|format| formatted(format, variant));
    let formatted = formatted.filter(|text| (least..=most).contains(&text.len()));
    let matching = || pattern::sample(word("pattern")?, least, variant, budget);
    Some(formatted.or_else(matching).unwrap_or_else(|| plain(least, most, variant)))
}

fn plain(least: usize, most: usize, variant: usize) -> String {
    let suffix = if variant == 0 { String::new() } else { variant.to_string() };
    let length = ("example".len() + suffix.len()).clamp(least, most);
    let letters = "example".chars().cycle().take(length.saturating_sub(suffix.len()));
    letters.chain(suffix.chars()).take(length).collect()
}

fn formatted(format: &str, variant: usize) -> Option<String> {
    let (number, year) = (variant + 1, 2025 + variant);
    Some(match format {
        "date-time" => format!("{year}-01-15T12:00:00Z"),
        "date" => format!("{year}-01-15"),
        "time" => format!("12:{:02}:00Z", variant % 60),
        "duration" => format!("P{number}D"),
        "email" | "idn-email" => format!("user{number}@example.com"),
        "hostname" | "idn-hostname" => format!("host{number}.example.com"),
        "uri" | "url" | "iri" | "uri-reference" | "iri-reference" | "uri-template" => {
            format!("https://example.com/{number}")
        }
        "uuid" | "uuid4" => format!("00000000-0000-4000-8000-{number:012x}"),
        "ipv4" => format!("192.0.2.{}", number % 256),
        "ipv6" => format!("2001:db8::{number:x}"),
        "json-pointer" => format!("/item{number}"),
        "byte" | "base64" => format!("{number:08}"),
        _ => return None,
    })
}
