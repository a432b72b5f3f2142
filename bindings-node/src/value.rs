//! Takes JavaScript values into snapshots. Plain data comes as JSON; anything else is walked here,
//! with `values.ts` saying what each object is.

use std::collections::HashSet;

use napi::bindgen_prelude::*;
use napi::{JsValue, sys};
use wakeline_core::model::Payload;
use wakeline_core::record::{Shape, Snapshot};

/// A form, a type tag, an identity, and the content.
type Description<'env> = (String, Option<String>, u32, Unknown<'env>);
type Describe<'env> = Function<'env, Unknown<'env>, Description<'env>>;

/// Nothing, a string of JSON, or a value and the function that describes its parts.
pub fn snapshot(encoded: Unknown) -> Payload {
    match encoded.get_type() {
        Ok(ValueType::String) => Payload::new(utf8(encoded)),
        Ok(ValueType::Object) => match <(Unknown, Describe)>::from_unknown(encoded) {
            Ok((value, describe)) => Snapshot::take(|out| write(out, value, &describe)),
            Err(_) => Payload::default(),
        },
        _ => Payload::default(),
    }
}

/// Copies a string in one pass: asking V8 for its length in UTF-8 would take another.
pub fn utf8(string: Unknown) -> Vec<u8> {
    let (env, raw) = (string.value().env, string.raw());
    let mut length = 0;
    // SAFETY: the handles are live, and with no buffer the call only writes the length.
    if unsafe { sys::napi_get_value_string_latin1(env, raw, std::ptr::null_mut(), 0, &mut length) }
        != sys::Status::napi_ok
    {
        return Vec::new();
    }
    // Nearly all text is ASCII. A UTF-16 unit takes at most three bytes.
    let mut bytes = Vec::<u8>::new();
    for capacity in [length + length / 32 + 8, 3 * length + 8] {
        bytes = Vec::with_capacity(capacity);
        let mut written = 0;
        // SAFETY: the call writes at most `capacity` bytes, and reports how many are text.
        unsafe {
            sys::napi_get_value_string_utf8(
                env,
                raw,
                bytes.as_mut_ptr().cast(),
                capacity,
                &mut written,
            );
            bytes.set_len(written);
        }
        // With room left for any character and the final NUL, nothing was left out.
        if written + 5 <= capacity {
            break;
        }
    }
    bytes
}

fn write<'env>(out: &mut Snapshot, value: Unknown<'env>, describe: &Describe<'env>) {
    if try_write(out, value, describe).is_err() {
        out.summary("<unrecordable>");
    }
}

/// Writes no value if it fails.
fn try_write<'env>(
    out: &mut Snapshot,
    value: Unknown<'env>,
    describe: &Describe<'env>,
) -> Result<()> {
    match value.get_type()? {
        ValueType::Undefined | ValueType::Null => out.null(),
        ValueType::Boolean => out.bool(bool::from_unknown(value)?),
        ValueType::String => out.string(&String::from_unknown(value)?),
        ValueType::Number => match f64::from_unknown(value)? {
            whole if whole.fract() == 0.0 && whole.abs() < 1e18 => out.int(whole as i64),
            number => out.float(number),
        },
        _ => {
            let (form, tag, identity, content) = describe.call(value)?;
            tag.into_iter().for_each(|tag| out.tag(tag));
            match form.as_str() {
                "text" => out.string(&String::from_unknown(content)?),
                "summary" => out.summary(&String::from_unknown(content)?),
                "bigint" => out.big_int(&String::from_unknown(content)?),
                "bytes" => out.bytes(&Uint8Array::from_unknown(content)?),
                "scalar" => try_write(out, content, describe)?,
                form => write_container(
                    out,
                    form,
                    identity as usize,
                    &Array::from_unknown(content)?,
                    describe,
                ),
            }
        }
    }
    Ok(())
}

/// The content of an `object` or a `map` is its keys and values in turn.
fn write_container<'env>(
    out: &mut Snapshot,
    form: &str,
    identity: usize,
    content: &Array<'env>,
    describe: &Describe<'env>,
) {
    let shape = if form == "array" { Shape::Array } else { Shape::Object };
    if !out.open(shape, identity) {
        return;
    }
    let mut items = (0..content.len()).map_while(|index| content.get::<Unknown>(index).ok()?);
    let mut taken = HashSet::new();
    while let Some(first) = items.next() {
        let Some(value) = (if shape == Shape::Array { Some(first) } else { items.next() }) else {
            break;
        };
        let has_room = match form {
            "array" => out.element(),
            "object" => out.key(&String::from_unknown(first).unwrap_or_default()),
            _ => out.any_key(&mut taken, |out| write(out, first, describe)),
        };
        if !has_room {
            break;
        }
        write(out, value, describe);
    }
    out.close(shape);
}
