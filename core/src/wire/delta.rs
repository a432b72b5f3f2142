//! Takes a stream's events apart and merges them into a body, moving values and appending in place.
//!
//! Assemblers hold an [`Object`] and go through these functions, because indexing a `Value` for
//! writing panics when an event has put another type there.

use serde_json::Value;
use serde_json::map::Entry;

use super::fields::{Object, is_blank};

/// Removes a member, and keeps the others in order.
pub(super) fn take(object: &mut Object, key: &str) -> Value {
    object.shift_remove(key).unwrap_or_default()
}

pub(super) fn take_object(object: &mut Object, key: &str) -> Object {
    match take(object, key) {
        Value::Object(members) => members,
        _ => Object::new(),
    }
}

/// Removes an array of objects, or a lone one.
pub(super) fn take_objects(object: &mut Object, key: &str) -> impl Iterator<Item = Object> + use<> {
    let items = match take(object, key) {
        Value::Array(items) => items,
        one => vec![one],
    };
    items.into_iter().filter_map(|item| match item {
        Value::Object(members) => Some(members),
        _ => None,
    })
}

pub(super) fn get<'a>(object: &'a Object, key: &str) -> &'a Value {
    object.get(key).unwrap_or(&Value::Null)
}

/// A position that an event names, or 0. It may be huge: use it as a key, never as a length.
pub(super) fn index(object: &Object, key: &str) -> u64 {
    get(object, key).as_u64().unwrap_or(0)
}

pub(super) fn has_any(object: &Object, keys: &[&str]) -> bool {
    keys.iter().any(|key| !is_blank(get(object, key)))
}

pub(super) fn member<'a>(object: &'a mut Object, key: &str) -> &'a mut Value {
    object.entry(key).or_insert(Value::Null)
}

/// The object in `value`, which becomes an empty one if it is anything else.
pub(super) fn object(value: &mut Value) -> &mut Object {
    match value {
        Value::Object(members) => members,
        _ => {
            *value = Object::new().into();
            object(value)
        }
    }
}

/// The array in `value`, which becomes an empty one if it is anything else.
pub(super) fn array(value: &mut Value) -> &mut Vec<Value> {
    match value {
        Value::Array(items) => items,
        _ => {
            *value = Value::Array(Vec::new());
            array(value)
        }
    }
}

/// The element at `index` of the array in `value`. An index past the end adds one element.
pub(super) fn element(value: &mut Value, index: u64) -> &mut Value {
    let items = array(value);
    let index = index.min(items.len() as u64) as usize;
    if index == items.len() {
        items.push(Value::Null);
    }
    &mut items[index]
}

/// Adds a piece to a string, or elements to an array. Anything else that is not blank replaces.
pub(super) fn append(value: &mut Value, piece: Value) {
    match (value, piece) {
        (Value::String(text), Value::String(piece)) => text.push_str(&piece),
        (Value::Array(items), Value::Array(more)) => items.extend(more),
        (value, piece) => replace(value, piece),
    }
}

/// Takes the later value of each member, unless that is blank. For fields that events repeat.
pub(super) fn overlay(target: &mut Object, later: Object) {
    for (key, value) in later {
        replace(target.entry(key).or_insert(Value::Null), value);
    }
}

/// Merges a delta at every depth. Arrays and the strings named in `growing` are appended to.
pub(super) fn accumulate(target: &mut Object, delta: Object, growing: &[&str]) {
    for (key, value) in delta {
        let grows = value.is_array() || growing.contains(&key.as_str());
        match target.entry(key) {
            Entry::Vacant(entry) => drop(entry.insert(value)),
            Entry::Occupied(entry) => match (entry.into_mut(), value) {
                (Value::Object(inner), Value::Object(delta)) => accumulate(inner, delta, growing),
                (slot, value) if grows => append(slot, value),
                (slot, value) => replace(slot, value),
            },
        }
    }
}

fn replace(slot: &mut Value, value: Value) {
    if slot.is_null() || !is_blank(&value) {
        *slot = value;
    }
}
