//! Who may use the proxy: whoever has its token, or with none, programs on this machine.

use std::net::IpAddr;

use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode, header};
use wakeline_core::{Error, Result};

use super::Refusal;

const MIN_TOKEN_LENGTH: usize = 8;

/// The token's hash, whose comparison takes the same time wherever it differs.
pub struct Access(Option<blake3::Hash>);

impl Access {
    pub fn new(token: Option<&str>) -> Result<Self> {
        let fits_a_path = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
        if token
            .is_some_and(|token| token.len() < MIN_TOKEN_LENGTH || !token.bytes().all(fits_a_path))
        {
            return Err(Error::Usage(format!(
                "the token must be at least {MIN_TOKEN_LENGTH} letters, digits, dashes or underscores"
            )));
        }
        Ok(Self(token.map(|token| blake3::hash(token.as_bytes()))))
    }

    /// The path without the token, if the request may pass.
    pub(super) fn admit<'a>(
        &self,
        path: &'a str,
        headers: &HeaderMap,
    ) -> std::result::Result<&'a str, Refusal> {
        let Some(token) = self.0 else {
            // A web page can reach loopback too, directly or under a name that it rebinds.
            let names = |name| headers.get(name).map(|value| value.to_str().is_ok_and(is_loopback));
            let is_local =
                names(header::HOST) == Some(true) && names(header::ORIGIN) != Some(false);
            let why =
                "without --token it serves only this machine, as localhost or a loopback address";
            return is_local
                .then_some(path)
                .ok_or_else(|| Refusal(StatusCode::FORBIDDEN, why.into()));
        };
        let first = path.split('/').nth(1).unwrap_or_default();
        if blake3::hash(first.as_bytes()) == token {
            return Ok(&path[1 + first.len()..]);
        }
        let is_given = headers
            .get("x-wakeline-token")
            .is_some_and(|given| blake3::hash(given.as_bytes()) == token);
        let why = "put its token first in the path, or in an x-wakeline-token header";
        is_given.then_some(path).ok_or_else(|| Refusal(StatusCode::UNAUTHORIZED, why.into()))
    }
}

fn is_loopback(address: &str) -> bool {
    let authority = address.split_once("://").map_or(address, |(_, authority)| authority);
    authority.parse::<Authority>().is_ok_and(|authority| {
        let host = authority.host();
        host.eq_ignore_ascii_case("localhost")
            || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback())
    })
}
