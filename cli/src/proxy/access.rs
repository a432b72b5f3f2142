//! Who may use the proxy: whoever has its token, or with none, programs on this machine.

use axum::http::{HeaderMap, StatusCode};
use wakeline_core::{Error, Result};

use super::Refusal;
use crate::guard::{self, MIN_SECRET_LENGTH, Secret};

pub struct Access(Option<Secret>);

impl Access {
    pub fn new(token: Option<&str>) -> Result<Self> {
        let fits_a_path = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
        if token
            .is_some_and(|token| token.len() < MIN_SECRET_LENGTH || !token.bytes().all(fits_a_path))
        {
            return Err(Error::Usage(format!(
                "the token must be at least {MIN_SECRET_LENGTH} letters, digits, dashes or underscores"
            )));
        }
        Ok(Self(token.map(Secret::new)))
    }

    /// The path without the token, if the request may pass.
    pub(super) fn admit<'a>(
        &self,
        path: &'a str,
        headers: &HeaderMap,
    ) -> std::result::Result<&'a str, Refusal> {
        let Some(token) = self.0 else {
            let is_local = guard::has_local_host(headers) && !guard::has_foreign_origin(headers);
            let why =
                "without --token it serves only this machine, as localhost or a loopback address";
            return is_local
                .then_some(path)
                .ok_or_else(|| Refusal(StatusCode::FORBIDDEN, why.into()));
        };
        let first = path.split('/').nth(1).unwrap_or_default();
        if token.is(first.as_bytes()) {
            return Ok(&path[1 + first.len()..]);
        }
        let is_given =
            headers.get("x-wakeline-token").is_some_and(|given| token.is(given.as_bytes()));
        let why = "put its token first in the path, or in an x-wakeline-token header";
        is_given.then_some(path).ok_or_else(|| Refusal(StatusCode::UNAUTHORIZED, why.into()))
    }
}
