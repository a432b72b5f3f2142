//! The viewer as one page, whose policy lets nothing run or load but what is built into it.

use std::sync::LazyLock;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use ring::digest::{SHA256, digest};

use super::Response;

struct Viewer {
    script: String,
    style: String,
    policy: String,
}

static VIEWER: LazyLock<Viewer> = LazyLock::new(|| {
    // A browser hashes the text after it has turned CRLF, which a checkout may have, into LF.
    let style = include_str!("../../../viewer/built/viewer.css").replace("\r\n", "\n");
    let script = include_str!("../../../viewer/built/viewer.js").replace("\r\n", "\n");
    // In a bundle these occur only in literals, where the escape means the same.
    let script = script.replace("</script", "\\x3C/script").replace("<!--", "\\x3C!--");
    let hash = |text: &str| BASE64_STANDARD.encode(digest(&SHA256, text.as_bytes()));
    let policy = format!(
        "default-src 'none'; script-src 'sha256-{}'; style-src 'sha256-{}'; img-src data:; \
         base-uri 'none'; form-action 'none'",
        hash(&script),
        hash(&style)
    );
    Viewer { script, style, policy }
});

pub const HTML: &str = "text/html; charset=utf-8";

pub fn viewer() -> Response {
    let policy = format!("{}; connect-src 'self'; frame-ancestors 'self'", VIEWER.policy);
    Response::of(HTML, page("", "")).with("content-security-policy", policy)
}

/// A page that needs no server. `json` holds a `<` only in strings, where it can be escaped.
pub fn with_data(json: &str) -> String {
    let policy = &VIEWER.policy;
    let json = json.replace('<', "\\u003c");
    page(
        &format!(r#"<meta http-equiv="Content-Security-Policy" content="{policy}">"#),
        &format!(r#"<script type="application/json" id="data">{json}</script>"#),
    )
}

fn page(policy: &str, data: &str) -> String {
    let Viewer { script, style, .. } = &*VIEWER;
    format!(
        r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">{policy}
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="referrer" content="no-referrer">
<title>wakeline</title>
<link rel="icon" href="data:,">
<style>{style}</style>
<div id="app"></div>{data}
<script>{script}</script>
</html>
"#
    )
}
