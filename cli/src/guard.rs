//! What the proxy and the server ask of a request: a secret, or signs that it is from this machine.

use std::net::IpAddr;

use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, header};

pub const MIN_SECRET_LENGTH: usize = 8;

/// Held as its hash, whose comparison takes the same time wherever it differs.
#[derive(Clone, Copy)]
pub struct Secret(blake3::Hash);

impl Secret {
    pub fn new(secret: &str) -> Self {
        Self(blake3::hash(secret.as_bytes()))
    }

    pub fn is(self, given: &[u8]) -> bool {
        blake3::hash(given) == self.0
    }
}

/// A web page can reach loopback under a name of its own, which it rebinds.
pub fn has_local_host(headers: &HeaderMap) -> bool {
    headers.get(header::HOST).is_some_and(names_loopback)
}

/// A web page can also reach loopback directly.
pub fn has_foreign_origin(headers: &HeaderMap) -> bool {
    headers.get(header::ORIGIN).is_some_and(|origin| !names_loopback(origin))
}

fn names_loopback(value: &HeaderValue) -> bool {
    value.to_str().is_ok_and(is_loopback)
}

/// `address` is an origin, a host with or without a port, or an IP address.
pub fn is_loopback(address: &str) -> bool {
    let is_own = |host: &str| {
        let ip = host.trim_matches(['[', ']']).parse::<IpAddr>();
        host.eq_ignore_ascii_case("localhost") || ip.is_ok_and(|ip| ip.to_canonical().is_loopback())
    };
    let authority = address.split_once("://").map_or(address, |(_, authority)| authority);
    is_own(authority) || authority.parse::<Authority>().is_ok_and(|parsed| is_own(parsed.host()))
}
