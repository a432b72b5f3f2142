//! Matches a recorded input that has masks with an asked one. Each mask is a hole, which takes
//! the mask itself or any value that its rule would mask; the text around it must be the same.

use serde_json::{Map, Value};

use super::ignore::IGNORED;
use super::matching::{ANY_CHARACTER, BLANK};
use crate::pipeline::redact::Cover;

/// A hole is this and its number: digits, so that it can stand for a JSON number too.
const HOLE: &str = "710503141927";
const NUMBER_DIGITS: usize = 6;
/// How many ends of a value are tried, and how many ways to have filled the holes so far.
const MAX_ENDS: usize = 64;
const MAX_WAYS: usize = 8;
/// For a miss, a value is looked for this far without the text after it to go by.
const MAX_GUESSED_BYTES: usize = 128;

#[derive(Default)]
pub struct Holes<'a>(Vec<(String, &'a Cover)>);

impl<'a> Holes<'a> {
    /// Returns the text that stands for the new hole.
    pub fn add(&mut self, mask: &[u8], cover: &'a Cover) -> String {
        self.0.push((String::from_utf8_lossy(mask).into_owned(), cover));
        format!("{HOLE}{:0NUMBER_DIGITS$}", self.0.len() - 1)
    }

    /// Blanks the holes in `recorded`, and in `asked` what fills them.
    pub fn fill(&self, recorded: &mut Value, asked: &mut Value) {
        if !self.0.is_empty() {
            self.align(recorded, asked);
            blank(recorded);
        }
    }

    fn align(&self, recorded: &mut Value, asked: &mut Value) {
        let scalar = |value: &Value| match value {
            Value::String(text) => Some(text.clone()),
            Value::Number(number) => Some(number.to_string()),
            _ => None,
        };
        match (recorded, asked) {
            (Value::Object(recorded), Value::Object(asked)) => self.align_members(recorded, asked),
            (Value::Array(recorded), Value::Array(asked)) => {
                recorded.iter_mut().zip(asked).for_each(|(old, new)| self.align(old, new))
            }
            (recorded, asked) => {
                let Some(template) = scalar(recorded).filter(|it| it.contains(HOLE)) else {
                    return;
                };
                let takes_anything = matches!(pieces(&template)[..], [("", Some(hole)), ("", None)]
                    if self.0.get(hole).is_some_and(|(_, cover)| cover.is_any()));
                let filled = match scalar(asked) {
                    _ if takes_anything => Some(blanked(&template)),
                    Some(text) if asked.is_string() == recorded.is_string() => {
                        Some(self.filled(&template, &text))
                    }
                    _ => None,
                };
                filled.into_iter().for_each(|filled| *asked = filled.into());
            }
        }
    }

    /// A member's name can be masked too. It pairs with a name that fits, by its value if it can.
    fn align_members(&self, recorded: &mut Map<String, Value>, asked: &mut Map<String, Value>) {
        let masked: Vec<_> = recorded.keys().filter(|name| name.contains(HOLE)).cloned().collect();
        for (nth, template) in masked.into_iter().enumerate() {
            let (old, name) =
                (recorded.shift_remove(&template).unwrap_or_default(), blanked(&template));
            let fitting = asked.iter().filter(|(it, _)| {
                !recorded.contains_key(*it) && self.filled(&template, it) == name
            });
            let differs = |(_, new): &(&String, &Value)| {
                let (mut old, mut new) = (old.clone(), (*new).clone());
                self.fill(&mut old, &mut new);
                old != new
            };
            let partner = fitting.take(MAX_ENDS).min_by_key(differs).map(|(it, _)| it.clone());
            let name = format!("{}#{nth}", name.replace(BLANK, "[masked]"));
            let new = partner.and_then(|partner| asked.shift_remove(&partner));
            asked.extend(new.map(|new| (name.clone(), new)));
            recorded.insert(name, old);
        }
        for (name, old) in recorded {
            asked.get_mut(name).into_iter().for_each(|new| self.align(old, new));
        }
    }

    /// `text`, with its start replaced by as much of the blanked `template` as it fits.
    fn filled(&self, template: &str, text: &str) -> String {
        let pieces = pieces(template);
        let Some(start) = skip(text, 0, pieces[0].0) else { return text.into() };
        let (mut done, mut ways) = (pieces[0].0.to_owned(), vec![start]);
        for pair in pieces.windows(2) {
            let [(before, Some(hole)), (after, next)] = *pair else { break };
            let takes = |start: usize, end: usize| self.takes(hole, before, &text[start..end]);
            let mut further = Vec::new();
            for &start in &ways {
                let places = text[start..].char_indices().map(|(at, _)| start + at).skip(1);
                let ends = places.chain([text.len()]).filter_map(|end| {
                    let rest = skip(text, end, after)?;
                    (next.is_some() || rest == text.len()).then_some((end, rest))
                });
                let found = ends.take(MAX_ENDS).find(|&(end, _)| takes(start, end));
                let Some((first, rest)) = found else { continue };
                further.push(rest);
                // The value may go on past the first end that fits, as in `ann@x.co.uk.`
                let near = (first + 1..text.len().min(first + MAX_GUESSED_BYTES))
                    .filter(|&end| next.is_some() && text.is_char_boundary(end));
                further.extend(
                    near.filter_map(|end| skip(text, end, after).filter(|_| takes(start, end))),
                );
            }
            further.sort_unstable();
            further.dedup();
            further.truncate(MAX_WAYS);
            if further.is_empty() {
                let start = ways[0];
                let mut ends = (start + 1..=text.len().min(start + MAX_GUESSED_BYTES)).rev();
                return match ends.find(|&end| text.is_char_boundary(end) && takes(start, end)) {
                    Some(end) => [&done, BLANK, &text[end..]].concat(),
                    None => done + &text[start..],
                };
            }
            done.extend([BLANK, after]);
            ways = further;
        }
        done
    }

    fn takes(&self, hole: usize, before: &str, value: &str) -> bool {
        let Some((mask, cover)) = self.0.get(hole) else { return false };
        // In `pin=1234` a name's value is one word, and in `pin="12 34"` it ends at the quote.
        let stays_in_place = match before.chars().next_back() {
            Some(quote @ ('"' | '\'')) => !value.replace(&format!("\\{quote}"), "").contains(quote),
            _ => mask.contains(' ') || !value.contains(char::is_whitespace),
        };
        let is_stand_in = value.contains(BLANK) || value.contains(IGNORED);
        !value.is_empty()
            && (value.chars().all(|c| c == ANY_CHARACTER)
                || (stays_in_place || !is_stand_in && !cover.is_any())
                    && (is_stand_in || cover.includes(value, mask)))
    }
}

/// Applies `change` to the text around the holes.
pub fn around_holes(text: &mut String, change: impl Fn(&mut String)) {
    if !text.contains(HOLE) {
        return change(text);
    }
    let changed = pieces(text).into_iter().map(|(piece, hole)| {
        let mut piece = piece.to_owned();
        change(&mut piece);
        piece + &hole.map(|hole| format!("{HOLE}{hole:0NUMBER_DIGITS$}")).unwrap_or_default()
    });
    *text = changed.collect();
}

/// The fixed texts of a template, each with the hole after it. The last has none.
fn pieces(mut template: &str) -> Vec<(&str, Option<usize>)> {
    let mut pieces = Vec::new();
    while let Some((before, rest)) = template.split_once(HOLE)
        && let Some((number, rest)) = rest.split_at_checked(NUMBER_DIGITS)
        && let Ok(hole) = number.parse()
    {
        pieces.push((before, Some(hole)));
        template = rest;
    }
    pieces.push((template, None));
    pieces
}

fn blanked(template: &str) -> String {
    pieces(template).into_iter().map(|(piece, _)| piece).collect::<Vec<_>>().join(BLANK)
}

fn blank(value: &mut Value) {
    match value {
        Value::Object(members) => members.values_mut().for_each(blank),
        Value::Array(items) => items.iter_mut().for_each(blank),
        Value::String(text) if text.contains(HOLE) => *text = blanked(text),
        Value::Number(number) if number.to_string().contains(HOLE) => {
            *value = blanked(&number.to_string()).into()
        }
        _ => {}
    }
}

/// The offset past `fixed`, if `text` has that at `at`.
fn skip(text: &str, at: usize, fixed: &str) -> Option<usize> {
    let mut rest = text[at..].chars();
    let is_there =
        fixed.chars().all(|c| rest.next().is_some_and(|it| it == c || it == ANY_CHARACTER));
    is_there.then(|| text.len() - rest.as_str().len())
}
