//! Writes a value's marks by JSON Pointer, which unlike an offset survives an edit of the file.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use crate::json;
use crate::model::{Mark, MarkKind, Payload};

#[skip_serializing_none]
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Written {
    at: String,
    #[serde(rename = "type")]
    tag: Option<String>,
    mask: Option<String>,
    rule: Option<String>,
    cut: Option<bool>,
}

pub fn write<'a>(
    slot: &'a str,
    value: &'a Payload,
    is_json: bool,
) -> impl Iterator<Item = Written> {
    value.located(|_| true).map(move |(path, mark)| {
        let at = format!("{slot}{}", json::pointer(if is_json { &path } else { &[] }));
        match &mark.kind {
            MarkKind::Type(tag) => Written { at, tag: Some(tag.to_string()), ..Written::default() },
            MarkKind::Cut => Written { at, cut: Some(true), ..Written::default() },
            MarkKind::Mask { len, rule } => {
                let mask =
                    value.bytes.get(mark.at..mark.at.saturating_add(*len)).unwrap_or_default();
                let mask = Some(String::from_utf8_lossy(mask).into_owned());
                Written { at, mask, rule: Some(rule.to_string()), ..Written::default() }
            }
        }
    })
}

/// A mark whose value or mask has been edited away is left out.
pub fn read(slot: &str, written: &[Written], bytes: &[u8], is_json: bool) -> Vec<Mark> {
    let mut by_pointer = HashMap::<&str, Vec<&Written>>::default();
    for mark in written {
        mark.at
            .strip_prefix(slot)
            .into_iter()
            .for_each(|at| by_pointer.entry(at).or_default().push(mark));
    }
    let mut marks = Vec::new();
    let mut place = |path: &[String], value: std::ops::Range<usize>| {
        let mut from = value.start;
        for written in by_pointer.remove(json::pointer(path).as_str()).unwrap_or_default() {
            let kinds = (written.tag.clone().map(|tag| MarkKind::Type(tag.into())).into_iter())
                .chain((written.cut == Some(true)).then_some(MarkKind::Cut));
            marks.extend(kinds.map(|kind| Mark { at: value.start, kind }));
            if let Some(mask) = written.mask.as_deref().filter(|mask| !mask.is_empty())
                && let Some(found) = memchr::memmem::find(&bytes[from..value.end], mask.as_bytes())
            {
                let rule = written.rule.clone().unwrap_or_default().into();
                marks.push(Mark {
                    at: from + found,
                    kind: MarkKind::Mask { len: mask.len(), rule },
                });
                from += found + mask.len();
            }
        }
        !by_pointer.is_empty()
    };
    if is_json {
        json::walk(bytes, &mut place);
    } else {
        place(&[], 0..bytes.len());
    }
    marks
}
