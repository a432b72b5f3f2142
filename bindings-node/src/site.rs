//! Hands a site to JavaScript as a bare external. napi's own `External` tracks borrows on every
//! call, which costs as much as enqueueing the step.

use std::ffi::c_void;
use std::ptr::null_mut;
use std::sync::Arc;

use napi::bindgen_prelude::*;
use napi::{JsValue, check_status, sys};
use wakeline_core::record::Site;

pub fn wrap(env: &Env, site: Site) -> Result<Unknown<'_>> {
    unsafe extern "C" fn finalize(_: sys::napi_env, site: *mut c_void, _: *mut c_void) {
        // SAFETY: this is the box below, and Node finalizes it once.
        drop(unsafe { Box::from_raw(site.cast::<Arc<Site>>()) });
    }
    let (site, mut value) = (Box::into_raw(Box::new(Arc::new(site))), null_mut());
    // SAFETY: the environment is live, and `value` is a handle in it once the call succeeds.
    unsafe {
        check_status!(sys::napi_create_external(
            env.raw(),
            site.cast(),
            Some(finalize),
            null_mut(),
            &mut value
        ))?;
        Ok(Unknown::from_raw_unchecked(env.raw(), value))
    }
}

pub fn unwrap<'a>(value: &'a Unknown) -> Result<&'a Arc<Site>> {
    let mut site = null_mut();
    // SAFETY: only the package calls this private module, and its only externals come from `wrap`.
    // The handle keeps the site from being finalized.
    unsafe {
        check_status!(sys::napi_get_value_external(value.value().env, value.raw(), &mut site))?;
        Ok(&*site.cast::<Arc<Site>>())
    }
}
