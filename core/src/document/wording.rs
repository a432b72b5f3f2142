//! Puts the parser's and serde's complaints in the words of someone who edits a file.

use serde_saphyr::budget::BudgetBreach;

use super::{MAX_DEPTH, MAX_VALUES};
use crate::text::{clipped, harmless, nearest};

pub fn shown(text: &str) -> String {
    harmless(&clipped(text, 300))
}

pub fn of_syntax(error: &serde_saphyr::Error) -> String {
    match error.budget_breach() {
        Some(BudgetBreach::Depth { .. }) => format!("it is nested over {MAX_DEPTH} deep"),
        Some(_) => format!(
            "it is too large with its aliases expanded: the limits are {MAX_VALUES} values and \
             16 MiB of text"
        ),
        None => {
            let message = error.render_with_formatter(&serde_saphyr::UserMessageFormatter);
            shown(message.rsplit_once(" at line ").map_or(&message, |(what, _)| what))
        }
    }
}

pub fn unknown_key(message: &str) -> Option<&str> {
    let rest =
        message.strip_prefix("unknown field `").or(message.strip_prefix("unknown variant `"));
    Some(rest?.split_once("`, ")?.0)
}

pub fn of_shape(message: &str) -> String {
    for (theirs, ours) in [("unknown field `", "key"), ("unknown variant `", "value")] {
        let Some(rest) = message.strip_prefix(theirs) else { continue };
        let Some((word, known)) = rest.split_once("`, expected ") else { continue };
        let known: Vec<_> = known.split('`').skip(1).step_by(2).collect();
        let nearest = nearest(word, known.iter().copied()).unwrap_or_default();
        let (word, known) = (shown(word), known.join(", "));
        return format!("unknown {ours} `{word}`. Did you mean `{nearest}`? Known: {known}");
    }
    let Some((found, expected)) = message.rsplit_once(", expected ") else {
        return shown(&message.replacen("missing field", "missing key", 1));
    };
    let Some(found) =
        found.strip_prefix("invalid type: ").or(found.strip_prefix("invalid value: "))
    else {
        return shown(message);
    };
    format!("expected {}, found {}", plain(expected), shown(plain(found)))
}

fn plain(kind: &str) -> &str {
    match kind {
        "u8" | "u16" | "u32" | "u64" | "usize" => "a whole number that is not negative",
        "a nonzero u32" | "a nonzero u64" | "a nonzero usize" => "a whole number above 0",
        "i32" | "i64" => "a whole number",
        "f32" | "f64" => "a number",
        "a boolean" => "true or false",
        "sequence" | "a sequence" => "a list",
        "map" | "a map" => "keys with values",
        _ if kind.starts_with("struct ") => "keys with values",
        _ => kind,
    }
}
