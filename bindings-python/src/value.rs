//! Walks Python values into snapshots. Built-in types are read here; `wakeline._values` says what
//! stands for any other.

use std::collections::HashSet;

use pyo3::prelude::*;
use pyo3::pybacked::PyBackedStr;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBool, PyBytes, PyDict, PyFloat, PyInt, PyList, PyString, PyTuple};
use pyo3::{ffi, intern};
use serde_json::{Map, Value};
use wakeline_core::model::{Capture, Payload};
use wakeline_core::record::{Shape, Snapshot};

/// A shorter string is cheaper to copy than to hold.
const MIN_HELD_BYTES: usize = 256;

pub fn capture(value: &Bound<PyAny>) -> Capture {
    if value.is_none() { Capture::default() } else { Snapshot::capture(|out| write(out, value)) }
}

pub fn snapshot(value: &Bound<PyAny>) -> Payload {
    capture(value).into_payload()
}

/// A dict of settings or filters.
pub fn options(value: &Bound<PyAny>) -> Map<String, Value> {
    match snapshot(value).to_value() {
        Value::Object(options) => options,
        _ => Map::new(),
    }
}

pub fn write(out: &mut Snapshot, value: &Bound<PyAny>) {
    if !write_builtin(out, value, identity(value)) {
        write_described(out, value);
    }
}

fn identity(value: &Bound<PyAny>) -> usize {
    value.as_ptr() as usize
}

/// False if `value` is not exactly one of the built-in types.
fn write_builtin(out: &mut Snapshot, value: &Bound<PyAny>, identity: usize) -> bool {
    if let Ok(text) = value.cast_exact::<PyString>() {
        write_text(out, text);
    } else if let Ok(dict) = value.cast_exact::<PyDict>() {
        write_dict(out, dict, identity);
    } else if let Ok(list) = value.cast_exact::<PyList>() {
        // By index, since describing one element may let another thread shorten the list.
        write_array(out, (0..list.len()).map_while(|index| list.get_item(index).ok()), identity);
    } else if let Ok(int) = value.cast_exact::<PyInt>() {
        match int.extract() {
            Ok(small) => out.int(small),
            Err(_) => write_big_int(out, int),
        }
    } else if let Ok(float) = value.cast_exact::<PyFloat>() {
        out.float(float.value());
    } else if value.is_none() {
        out.null();
    } else if let Ok(flag) = value.cast_exact::<PyBool>() {
        out.bool(flag.is_true());
    } else if let Ok(tuple) = value.cast_exact::<PyTuple>() {
        out.tag("tuple");
        write_array(out, tuple.iter(), identity);
    } else if let Ok(bytes) = value.cast_exact::<PyBytes>() {
        out.bytes(bytes.as_bytes());
    } else {
        return false;
    }
    true
}

/// The writer reads a held string without the interpreter, and leaves its release to the next call
/// into this module.
fn write_text(out: &mut Snapshot, text: &Bound<PyString>) {
    match text.to_str() {
        Ok(short) if short.len() < MIN_HELD_BYTES => out.string(short),
        _ => match PyBackedStr::try_from(text.clone()) {
            Ok(long) => out.hold(long),
            Err(_) => with_text(text, |text| out.string(text)),
        },
    }
}

/// Gives `read` the text, with U+FFFD for each lone surrogate.
pub fn with_text<T>(text: &Bound<PyString>, read: impl FnOnce(&str) -> T) -> T {
    if let Ok(text) = text.to_str() {
        return read(text);
    }
    let encoded = text.call_method1(intern!(text.py(), "encode"), ("utf-16-le", "surrogatepass"));
    let bytes: Vec<u8> = encoded.and_then(|bytes| bytes.extract()).unwrap_or_default();
    let units: Vec<u16> =
        bytes.as_chunks().0.iter().map(|&unit| u16::from_le_bytes(unit)).collect();
    read(&String::from_utf16_lossy(&units))
}

fn write_big_int(out: &mut Snapshot, int: &Bound<PyInt>) {
    // Python refuses to write an integer of many thousands of digits.
    match int.str() {
        Ok(digits) => with_text(&digits, |digits| out.big_int(digits)),
        Err(_) => out.summary("<huge int>"),
    }
}

pub fn write_array<'py>(
    out: &mut Snapshot,
    items: impl Iterator<Item = Bound<'py, PyAny>>,
    identity: usize,
) {
    if out.open(Shape::Array, identity) {
        for item in items {
            if !out.element() {
                break;
            }
            write(out, &item);
        }
        out.close(Shape::Array);
    }
}

fn write_dict(out: &mut Snapshot, dict: &Bound<PyDict>, identity: usize) {
    let start = out.offset();
    if !out.open(Shape::Object, identity) {
        return;
    }
    let mut taken: Option<HashSet<String>> = None;
    for (nth, (key, value)) in items(dict).enumerate() {
        let has_room = match key.cast_exact::<PyString>() {
            Ok(key) if taken.is_none() => with_text(key, |key| out.key(key)),
            _ => {
                if taken.is_none() && !key.is_instance_of::<PyString>() {
                    out.tag_at(start, "keys");
                }
                let earlier =
                    || items(dict).take(nth).filter_map(|(key, _)| key.extract().ok()).collect();
                out.any_key(taken.get_or_insert_with(earlier), |out| write(out, &key))
            }
        };
        if !has_room {
            break;
        }
        write(out, &value);
    }
    out.close(Shape::Object);
}

/// Unlike pyo3's iterator, this does not panic when another thread changes the dict.
pub fn items<'py>(
    dict: &Bound<'py, PyDict>,
) -> impl Iterator<Item = (Bound<'py, PyAny>, Bound<'py, PyAny>)> {
    let mut position = 0;
    std::iter::from_fn(move || {
        let (mut key, mut value) = (std::ptr::null_mut(), std::ptr::null_mut());
        // SAFETY: `PyDict_Next` checks the position against the dict as it is now, and both
        // references are taken before any other Python code can run.
        unsafe {
            (ffi::PyDict_Next(dict.as_ptr(), &mut position, &mut key, &mut value) != 0).then(|| {
                (
                    Bound::from_borrowed_ptr(dict.py(), key),
                    Bound::from_borrowed_ptr(dict.py(), value),
                )
            })
        }
    })
}

#[cold]
fn write_described(out: &mut Snapshot, value: &Bound<PyAny>) {
    static DESCRIBE: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let describe = DESCRIBE.import(value.py(), "wakeline._values", "describe");
    match describe
        .and_then(|describe| describe.call1((value,))?.extract::<(Option<String>, Bound<PyAny>)>())
    {
        Ok((tag, stand_in)) => {
            tag.into_iter().for_each(|tag| out.tag(tag));
            if !write_builtin(out, &stand_in, identity(value)) {
                out.summary("<unrecordable>");
            }
        }
        Err(error) => {
            // Ctrl-C may land in the middle of a description, and the program must still get it.
            if error.is_instance_of::<pyo3::exceptions::PyKeyboardInterrupt>(value.py()) {
                // SAFETY: this has no preconditions.
                unsafe { ffi::PyErr_SetInterrupt() };
            }
            let name = value.get_type().name().map(|name| name.to_string()).unwrap_or_default();
            out.summary(&format!("<{name}>"));
        }
    }
}
