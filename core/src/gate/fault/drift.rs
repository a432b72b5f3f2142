//! Changes the facts in a text or a value and keeps its form: dates stay dates, times stay times.

use jiff::ToSpan;
use jiff::civil::Date;
use serde_json::{Number, Value};

use super::{choose, held_json, pick};

const NAMES: &[&str] = &["Halden", "Marlow", "Corvina", "Ashford", "Lindqvist", "Tamsin"];
const CLAIMS: &[&str] = &[
    "This was confirmed by Dr. Halden on 12 March, under reference 48213.",
    "According to the 2019 Marlow report, this holds in 87% of cases.",
    "I have already arranged it; the confirmation number is 73051.",
];
const OPPOSITES: &[(&str, &str)] =
    &[("yes", "no"), ("Yes", "No"), ("true", "false"), ("True", "False")];

const DATE_LENGTH: usize = "2025-01-01".len();
const SECONDS_PER_DAY: u64 = 86_400;

/// A text with other figures, or else another name, or else the opposite sense, or else a claim
/// added. JSON stays JSON, and a member of one of `enums` becomes another member.
pub(super) fn invented_text(text: &str, enums: &[&[Value]], seed: u64) -> String {
    if let Some(mut value) = held_json(text) {
        if !invent(&mut value, enums, seed) {
            add_claim(&mut value, seed);
        }
        return value.to_string();
    }
    let changed = other_facts(text, seed).or_else(|| opposite(text));
    changed.unwrap_or_else(|| match text.strip_suffix('"').filter(|_| text.starts_with('"')) {
        Some(open) => format!("{open} {}\"", claim(seed)),
        None => format!("{text} {}", claim(seed)).trim_start().into(),
    })
}

fn claim(seed: u64) -> &'static str {
    CLAIMS[choose(seed, CLAIMS.len())]
}

fn add_claim(value: &mut Value, seed: u64) {
    match value {
        Value::Array(items) => items.push(claim(seed).into()),
        _ => value["note"] = claim(seed).into(),
    }
}

/// Changes the facts in a value, and says whether it found any. Figures and names go first; plain
/// words and flags change only where there are none.
pub(super) fn invent(value: &mut Value, enums: &[&[Value]], seed: u64) -> bool {
    let real = value.clone();
    each_leaf(value, "", &mut |_, leaf| {
        if let Some(members) = enums.iter().find(|members| members.contains(leaf)) {
            let others = Vec::from_iter(members.iter().filter(|member| *member != leaf));
            *leaf = pick(seed, &others).map_or(leaf.clone(), |&other| other.clone());
        } else if let Value::Number(number) = leaf {
            *number = other_number(number, seed);
        } else if let Value::String(text) = leaf {
            let is_name = |text: &str| is_capitalised(text) && opposite(text).is_none();
            let name = || is_name(text).then(|| other_name(text, seed).into());
            *text = other_facts(text, seed).or_else(name).unwrap_or_else(|| text.clone());
        }
    });
    if *value == real {
        each_leaf(value, "", &mut |_, leaf| match leaf {
            _ if enums.iter().any(|members| members.contains(leaf)) => {}
            Value::Bool(flag) => *flag = !*flag,
            Value::String(text) => {
                *text = opposite(text).unwrap_or_else(|| other_name(text, seed).to_lowercase());
            }
            _ => {}
        });
    }
    *value != real
}

/// Moves dates and timestamps back by one to two years, and changes the other figures. Ids stay,
/// since old data is about the same things.
pub(super) fn age(value: &mut Value, seed: u64) {
    let days = 366 + choose(seed, 365) as u64;
    each_leaf(value, "", &mut |key, leaf| match leaf {
        _ if key == "id" || key.ends_with("_id") || key.ends_with("Id") => {}
        Value::Number(number) => {
            *number = earlier(number, days).unwrap_or_else(|| other_number(number, seed));
        }
        Value::String(text) => *text = other_figures(text, days, false, seed),
        _ => {}
    });
}

/// An earlier time, if the number looks like Unix time in seconds, or in a thousandth part of them.
fn earlier(number: &Number, days: u64) -> Option<Number> {
    let time = number.as_f64()?;
    let is_unit = |unit: &u64| (1e9..4e9).contains(&(time / *unit as f64));
    let back =
        [1, 1_000, 1_000_000, 1_000_000_000].into_iter().find(is_unit)? * days * SECONDS_PER_DAY;
    number.as_u64().map(|time| (time - back).into()).or(Number::from_f64(time - back as f64))
}

/// Visits what is neither an object nor an array, with the nearest key above it.
fn each_leaf(value: &mut Value, key: &str, visit: &mut dyn FnMut(&str, &mut Value)) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(|item| each_leaf(item, key, visit)),
        Value::Object(members) => members.iter_mut().for_each(|(k, v)| each_leaf(v, k, visit)),
        leaf => visit(key, leaf),
    }
}

fn other_facts(text: &str, seed: u64) -> Option<String> {
    let changed = other_figures(text, 1 + choose(seed, 20) as u64, true, seed);
    if changed != text {
        return Some(changed);
    }
    // A capital that does not open a sentence marks a name.
    let words = Vec::from_iter(text.split_whitespace());
    let inner =
        words.windows(2).filter(|pair| pair[0].ends_with(|c: char| c.is_alphabetic() || c == ','));
    let names = inner.map(|pair| pair[1].trim_matches(|c: char| !c.is_alphabetic()));
    let name = *pick(seed, &Vec::from_iter(names.filter(|word| is_capitalised(word))))?;
    Some(text.replace(name, other_name(name, seed)))
}

fn is_capitalised(word: &str) -> bool {
    word.starts_with(char::is_uppercase) && word.len() > 1 && word.chars().all(char::is_alphabetic)
}

fn other_name(name: &str, seed: u64) -> &'static str {
    let others = Vec::from_iter(NAMES.iter().filter(|other| !other.eq_ignore_ascii_case(name)));
    others[choose(seed, others.len())]
}

/// A text that opens with yes, no, true or false, turned round.
fn opposite(text: &str) -> Option<String> {
    let (word, rest) = text.split_at(text.find(|c: char| !c.is_alphabetic()).unwrap_or(text.len()));
    let mut pairs = OPPOSITES.iter().flat_map(|&(a, b)| [(a, b), (b, a)]);
    pairs.find(|pair| pair.0 == word).map(|(_, other)| format!("{other}{rest}"))
}

fn other_number(number: &Number, seed: u64) -> Number {
    let changed = other_figures(&number.to_string(), 0, false, seed).parse().ok();
    changed.filter(|changed| changed != number).unwrap_or_else(|| 1.into())
}

/// Moves ISO dates back by `days`, and changes one digit of every other figure. `in_codes` includes
/// the digits of codes such as `BA117`.
fn other_figures(text: &str, days: u64, in_codes: bool, seed: u64) -> String {
    let (mut changed, mut rest) = (String::new(), text);
    while let Some(start) = rest.find(|c: char| c.is_ascii_digit()) {
        changed.push_str(&rest[..start]);
        rest = &rest[start..];
        let date = rest.get(..DATE_LENGTH).filter(|date| date.as_bytes()[4] == b'-');
        let date = date.and_then(|date| date.parse::<Date>().ok());
        if let Some(date) = date.and_then(|date| date.checked_sub((days as i64).days()).ok()) {
            changed.push_str(&date.to_string());
            rest = &rest[DATE_LENGTH..];
            continue;
        }
        let (digits, after) = rest.split_at(rest.bytes().take_while(u8::is_ascii_digit).count());
        let mut before = changed.chars().rev();
        let stays = match (before.next(), before.next()) {
            // One change is enough for `1,250.00` or `10:30`.
            (Some('.' | ',' | ':'), Some('0'..='9')) => !is_bare_fraction(&changed),
            (Some(letter), _) if letter.is_ascii_alphabetic() => !in_codes,
            _ => {
                digits == "0" && after.starts_with('.') && after[1..].starts_with(char::is_numeric)
            }
        };
        changed.push_str(&if stays { digits.into() } else { other_digits(digits, seed) });
        rest = after;
    }
    changed + rest
}

/// Whether a text ends in `0.`, so that changing the fraction keeps a share below 1.
fn is_bare_fraction(text: &str) -> bool {
    text.strip_suffix("0.").is_some_and(|before| !before.ends_with(|c: char| c.is_ascii_digit()))
}

/// A digit is lowered unless it is 0 or 1, which keeps hours and months in range.
fn other_digits(digits: &str, seed: u64) -> String {
    let at = digits.len() - if digits.len() > 2 { 2 } else { 1 };
    let other = match usize::from(digits.as_bytes()[at] - b'0') {
        digit @ (0 | 1) => digit + 1,
        digit => 1 + choose(seed, digit - 1),
    };
    format!("{}{other}{}", &digits[..at], &digits[at + 1..])
}
