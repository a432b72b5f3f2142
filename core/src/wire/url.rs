//! Takes a request's URL apart without validating it.

/// The authority and the path, without query, fragment or trailing slash.
fn split(url: &str) -> (&str, &str) {
    let url = &url[..memchr::memchr2(b'?', b'#', url.as_bytes()).unwrap_or(url.len())];
    let rest = url.split_once("://").map_or(url, |(_, rest)| rest);
    let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    (authority, path.trim_end_matches('/'))
}

pub(super) fn path(url: &str) -> &str {
    split(url).1
}

pub(super) fn host_and_port(url: &str) -> (&str, Option<u16>) {
    let authority = split(url).0;
    let address = authority.rsplit_once('@').map_or(authority, |(_, address)| address);
    match address.rsplit_once(':') {
        Some((host, port)) if !port.ends_with(']') => (host, port.parse().ok()),
        _ => (address, None),
    }
}

/// Splits Google's `.../models/name:method` into the resource and the method.
pub(super) fn google_method(path: &str) -> Option<(&str, &str)> {
    let name = path.trim_end_matches(|c: char| c.is_ascii_alphabetic());
    // The `A` of an escaped colon is a letter too.
    let (resource, method) = match name.strip_suffix("%3") {
        Some(resource) => (resource, path[name.len()..].strip_prefix(['A', 'a'])?),
        None => (name.strip_suffix(':')?, &path[name.len()..]),
    };
    Some((resource, method))
}

/// The model in a path of Google's, Bedrock's or Azure's.
pub(super) fn model(url: &str) -> Option<String> {
    let path = path(url);
    let name = if let Some((resource, _)) = google_method(path) {
        resource.rsplit_once('/')?.1
    } else if let Some((_, rest)) = path.split_once("/model/") {
        // An ARN holds slashes, which not every client escapes.
        rest.rsplit_once('/')?.0
    } else {
        let (_, rest) = path.split_once("/deployments/").or(path.split_once("/engines/"))?;
        rest.split_once('/')?.0
    };
    (!name.is_empty()).then(|| percent_decode(name))
}

fn percent_decode(text: &str) -> String {
    let digit = |byte: u8| char::from(byte).to_digit(16);
    let (mut decoded, mut rest) = (Vec::new(), text.as_bytes());
    while let [byte, after @ ..] = rest {
        if let (b'%', [high, low, after @ ..]) = (byte, after)
            && let (Some(high), Some(low)) = (digit(*high), digit(*low))
        {
            decoded.push((high * 16 + low) as u8);
            rest = after;
        } else {
            decoded.push(*byte);
            rest = after;
        }
    }
    String::from_utf8_lossy(&decoded).into_owned()
}
