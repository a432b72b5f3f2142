//! Copies JavaScript strings out of V8.

use napi::bindgen_prelude::*;
use napi::{JsValue, sys};

/// Empty for what is no string. It copies in one pass: asking V8 for its length in UTF-8 would take another.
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

pub fn text(string: Unknown) -> String {
    // SAFETY: V8 writes whole characters, and U+FFFD for a lone surrogate.
    unsafe { String::from_utf8_unchecked(utf8(string)) }
}
