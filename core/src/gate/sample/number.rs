//! Numbers within a schema's bounds.

use serde_json::Value;

use super::rules::Rules;

/// How many multiples are tried beyond those that earlier variants took.
const SEARCH: usize = 200;
/// What trying a number against one schema costs of the budget.
const TRIAL: usize = 20;
/// Up to here a float holds every integer.
const EXACT: f64 = (1u64 << 53) as f64;

/// The valid number nearest to 1, or the next for each variant.
pub(super) fn sample(
    rules: &Rules,
    is_integer: bool,
    variant: usize,
    budget: &mut usize,
) -> Option<Value> {
    let low =
        rules.numbers("minimum").chain(rules.numbers("exclusiveMinimum")).fold(f64::MIN, f64::max);
    let high =
        rules.numbers("maximum").chain(rules.numbers("exclusiveMaximum")).fold(f64::MAX, f64::min);
    let step = rules.numbers("multipleOf").fold(0.0, f64::max);
    let step = if step == 0.0 || (is_integer && (1.0 / step).fract() == 0.0) { 1.0 } else { step };
    let start = (1f64.max(step).max(low).min(high) / step).round();
    let offsets = (1..variant + SEARCH).flat_map(|offset| [offset as f64, -(offset as f64)]);
    let multiples = [0.0].into_iter().chain(offsets).map(|offset| rounded((start + offset) * step));
    // A range may hold no integer, or be too far out for steps of 1.
    let between = (2..variant + SEARCH).map(|parts| low + (high - low) / parts as f64);
    let is_valid = |&n: &f64| n.is_finite() && (!is_integer || n.fract() == 0.0) && fits(rules, n);
    let cost = TRIAL * rules.0.len().max(1);
    let is_affordable = |_: &f64| budget.checked_sub(cost).map(|left| *budget = left).is_some();
    let number = multiples
        .chain(between)
        .take_while(is_affordable)
        .filter(is_valid)
        .take(variant + 1)
        .last()?;
    Some(if number.fract() == 0.0 && number.abs() <= EXACT {
        (number as i64).into()
    } else {
        number.into()
    })
}

/// Drops the noise that makes 3 × 0.1 more than 0.3.
fn rounded(number: f64) -> f64 {
    if number.fract() == 0.0 { number } else { format!("{number:.13e}").parse().unwrap_or(number) }
}

pub(super) fn fits(rules: &Rules, number: f64) -> bool {
    // In draft 4 an exclusive bound is a flag beside the bound.
    let is_open = |key| rules.all(key).any(|flag| flag == true);
    rules
        .numbers("minimum")
        .all(|low| number > low || (number == low && !is_open("exclusiveMinimum")))
        && rules
            .numbers("maximum")
            .all(|high| number < high || (number == high && !is_open("exclusiveMaximum")))
        && rules.numbers("exclusiveMinimum").all(|low| number > low)
        && rules.numbers("exclusiveMaximum").all(|high| number < high)
        && rules
            .numbers("multipleOf")
            .all(|step| step <= 0.0 || rounded(number / step).fract() == 0.0)
}
