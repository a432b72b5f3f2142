//! Changes that mostly leave JSON valid, which random bytes seldom do.

use wakeline_core::json;

const ODD_VALUES: &[&str] = &[
    "null",
    "true",
    "0",
    "1",
    "-1",
    "1e308",
    "-1e308",
    "4294967296",
    "9223372036854775807",
    "-9223372036854775808",
    "18446744073709551615",
    r#""""#,
    r#""é🚆\u0000""#,
    r#""18446744073709551615""#,
    r#""9999-12-30T00:00:00Z""#,
    r#""-009999-01-03T00:00:00Z""#,
    "[]",
    "[null]",
    "[[]]",
    "[{}]",
    "{}",
];

/// Replaces one value with an odd one or with another of the same text, or else changes one byte.
pub fn mutate(data: &[u8], mut seed: u64) -> Vec<u8> {
    let mut below = |limit: usize| {
        seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (seed >> 33) as usize % limit.max(1)
    };
    let starts: Vec<_> = (0..data.len()).filter(|&at| b":[".contains(&data[at])).collect();
    let value = |n: usize| {
        let start = json::skip_space(data, starts.get(n)? + 1);
        Some(start..json::value_end(data, start)?)
    };
    let mut changed = data.to_vec();
    match (value(below(starts.len())), value(below(starts.len())), below(8)) {
        (Some(old), Some(other), 1..4) => drop(changed.splice(old, data[other].iter().copied())),
        (Some(old), _, 1..7) => {
            drop(changed.splice(old, ODD_VALUES[below(ODD_VALUES.len())].bytes()))
        }
        _ if data.is_empty() => {}
        // The largest number that postcard writes.
        (.., 0) => {
            let at = below(data.len());
            changed.splice(at..=at, [0xff; 9].into_iter().chain([1]));
        }
        _ => changed[below(data.len())] = below(256) as u8,
    }
    changed
}
