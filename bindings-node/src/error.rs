//! Carries the core's errors across, for `errors.ts` to give them their classes.

pub fn throw(error: wakeline_core::Error) -> napi::Error {
    napi::Error::from_reason(format!(
        "{}\0{}\0{}\0{error}",
        error.class(),
        error.code(),
        error.details()
    ))
}
