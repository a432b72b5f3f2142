//! The built-in exporters: standard error, a file, HTTP POST and OTLP.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use reqwest::blocking::{Client, ClientBuilder};

use super::outbox::{Failure, Outbox};
use super::{Form, collector};
use crate::settings::{Exports, Target};

const HTTP_TIMEOUT: Duration = Duration::from_secs(10);

/// Starts the exporter's thread. If there is none to be had, the buffer fills and says so.
pub fn start(target: Target, settings: &Exports, warn: fn(String)) -> Arc<Outbox> {
    let form = match target {
        Target::Otlp(_) => Form::Span { content: settings.otlp_content },
        _ => Form::Line,
    };
    let outbox = Outbox::new(name(&target), form, warn);
    let (own, headers, mut client) = (outbox.clone(), settings.headers.clone(), None);
    let deliver = move || {
        while let Some(batch) = own.next(true) {
            match &target {
                Target::Stderr => own.settle(to_stderr(&batch).map_err(passing)),
                Target::File(path) => own.settle(append(path, &batch).map_err(passing)),
                Target::Http(url) => own.settle(post(&mut client, url, &headers, batch)),
                Target::Otlp(to) => collector::deliver(&mut client, to, &batch, &own),
            }
        }
    };
    std::thread::Builder::new().name("wakeline-export".into()).spawn(deliver).ok();
    outbox
}

/// Of a URL only the host, since any other part may be a credential.
fn name(target: &Target) -> String {
    let origin = |url| {
        reqwest::Url::parse(url).map_or("http".into(), |url| url.origin().ascii_serialization())
    };
    match target {
        Target::Stderr => "stderr".into(),
        Target::File(path) => path.display().to_string(),
        Target::Http(url) => origin(url),
        Target::Otlp(collector) => format!("otlp {}", origin(&collector.url)),
    }
}

/// Past Rust's lock on the stream: a full pipe must not hold up the writer's warnings, and a
/// forked child must not inherit that lock held.
fn to_stderr(batch: &str) -> std::io::Result<()> {
    #[cfg(unix)]
    let own = std::os::fd::AsFd::as_fd(&std::io::stderr()).try_clone_to_owned()?;
    #[cfg(windows)]
    let own = std::os::windows::io::AsHandle::as_handle(&std::io::stderr()).try_clone_to_owned()?;
    let (mut stream, mut rest) = (std::fs::File::from(own), batch.as_bytes());
    while !rest.is_empty() {
        match stream.write(rest) {
            Ok(written) => rest = &rest[written..],
            // Node makes a pipe non-blocking. Starting over would repeat half a line.
            Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => {
                std::thread::sleep(Duration::from_millis(5))
            }
            Err(error) if error.kind() == std::io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// Opened for each batch, so that a rotated file is made anew, and in one write, so that the lines
/// of several processes stay whole.
fn append(path: &Path, batch: &str) -> std::io::Result<()> {
    let mut options = std::fs::OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    path.parent().map(std::fs::create_dir_all).transpose()?;
    options.create(true).append(true).open(path)?.write_all(batch.as_bytes())
}

fn post(
    client: &mut Option<Client>,
    url: &str,
    headers: &BTreeMap<String, String>,
    batch: String,
) -> Result<(), Failure> {
    let client = match client {
        Some(client) => client,
        None => client.insert(builder().timeout(HTTP_TIMEOUT).build().map_err(unsent)?),
    };
    let request = client.post(url).header("content-type", "application/x-ndjson").body(batch);
    let request =
        headers.iter().fold(request, |request, (name, value)| request.header(name, value));
    match request.send().map_err(unsent)?.status().as_u16() {
        200..300 => Ok(()),
        status => Err(Failure {
            why: format!("HTTP {status}"),
            is_final: !matches!(status, 408 | 429 | 500..),
        }),
    }
}

pub(super) fn builder() -> ClientBuilder {
    crate::tls::install();
    // A redirect would take the headers to a host that nobody configured.
    Client::builder().redirect(reqwest::redirect::Policy::none())
}

pub(super) fn unsent(error: reqwest::Error) -> Failure {
    let (is_final, error) = (error.is_builder(), error.without_url());
    let causes = std::iter::successors(Some(&error as &dyn std::error::Error), |it| it.source());
    Failure { why: causes.last().map(ToString::to_string).unwrap_or_default(), is_final }
}

fn passing(error: std::io::Error) -> Failure {
    Failure { why: error.to_string(), is_final: false }
}
