//! The server that a fleet's store is on, as its URL names it.

use std::fmt;

use percent_encoding::percent_decode_str;
use reqwest::Url;

const DATABASE: &str = "wakeline";

/// It is displayed without its credentials.
#[derive(Clone, PartialEq)]
pub struct Server {
    /// As it was given, credentials and all.
    pub(crate) given: String,
    /// HTTP or HTTPS, without credentials or a query.
    pub(crate) base: Url,
    pub(crate) user: String,
    pub(crate) password: String,
    pub(crate) route: Route,
}

#[derive(Clone, PartialEq)]
pub(crate) enum Route {
    /// Both names hold only letters, digits and `_`, and a cluster's also `-`.
    Direct { database: String, cluster: Option<String> },
    /// Through `wakeline serve`.
    Relayed,
}

impl Server {
    pub(super) fn parse(given: &str) -> Option<Self> {
        let (scheme, rest) = given.trim().split_once("://")?;
        let (scheme, usual_port, is_relayed) = match scheme.to_lowercase().as_str() {
            "http" | "clickhouse+http" => ("http", None, false),
            "https" | "clickhouse+https" => ("https", None, false),
            "clickhouse" => ("http", Some(8123), false),
            "wakeline+http" => ("http", None, true),
            "wakeline+https" => ("https", None, true),
            _ => return None,
        };
        // Under a scheme that it does not know, the parser keeps any port that was written.
        let url = Url::parse(&format!("store://{rest}")).ok()?;
        let mut base = Url::parse(&format!("{scheme}://{}", url.host_str()?)).ok()?;
        base.set_port(url.port().or(usual_port)).ok()?;
        let decoded = |text| Some(percent_decode_str(text).decode_utf8().ok()?.into_owned());
        let (mut user, mut password) =
            (decoded(url.username())?, decoded(url.password().unwrap_or_default())?);

        let path = url.path().trim_matches('/');
        let mut database = if path.is_empty() { DATABASE } else { path }.to_owned();
        let mut cluster = None;
        for (name, value) in url.query_pairs() {
            match &*name {
                "user" => user = value.into(),
                "password" => password = value.into(),
                "database" if !is_relayed => database = value.into(),
                "cluster" if !is_relayed && is_name(&value.replace('-', "_")) => {
                    cluster = Some(value.into())
                }
                _ => return None,
            }
        }
        // An unescaped `/` or `#` in a password would put the rest of it where it is shown.
        if url.fragment().is_some() || path.contains('@') {
            return None;
        }
        let route = if is_relayed {
            base.set_path(path);
            Route::Relayed
        } else {
            is_name(&database).then_some(Route::Direct { database, cluster })?
        };
        Some(Self { given: given.into(), base, user, password, route })
    }
}

impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let base = self.base.as_str().trim_end_matches('/');
        match &self.route {
            Route::Direct { database, .. } => write!(f, "{base}/{database}"),
            Route::Relayed => write!(f, "wakeline+{base}"),
        }
    }
}

fn is_name(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}
