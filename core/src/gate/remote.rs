//! Lets child processes ask this one's rules, so that answers and `@N` are counted once.
//!
//! Each question is one line of JSON on a connection of its own to a local socket. Any user can
//! find the socket, so a question must bring the secret that only the children's environment holds.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::num::NonZeroU32;
use std::sync::{LazyLock, OnceLock};

use interprocess::local_socket::prelude::*;
use interprocess::local_socket::{GenericNamespaced, ListenerOptions, Stream};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::answer::Ruling;
use super::debug::Signal;
use super::question::Question;
use super::rules::{RulesId, State};
use super::{decision, guard};
use crate::model::{RunId, ToolCall, random};

/// Where a process finds the rules that it is under: `SOCKET SECRET RULES`.
pub const VARIABLE: &str = "WAKELINE_GATE";
const MAX_ADDRESS_BYTES: u64 = 256;

#[derive(Serialize, Deserialize)]
enum Request<Q> {
    Ask(Q),
    Miss(String),
    Vet(Vec<ToolCall>),
    Debug(Signal),
}

/// The rules that this process was started under.
pub fn inherited() -> Option<RulesId> {
    static RULES: LazyLock<Option<RulesId>> = LazyLock::new(|| {
        let address = std::env::var(VARIABLE).ok().filter(|address| !address.is_empty())?;
        Some(RulesId::add(None, State::Remote(address)))
    });
    *RULES
}

/// The value of [`VARIABLE`] for a child. If no socket can be had, its steps miss.
pub fn address(rules: RulesId) -> String {
    static SERVER: OnceLock<String> = OnceLock::new();
    if Some(rules) == inherited()
        && let Some(State::Remote(address)) =
            rules.chain().first().map(|entry| entry.lock()).as_deref()
    {
        return address.clone();
    }
    let server = SERVER.get_or_init(|| {
        let (socket, secret) = (format!("wakeline-{}", RunId(random())), RunId(random()));
        let server = format!("{socket} {secret}");
        serve(&socket, blake3::hash(server.as_bytes())).ok();
        server
    });
    format!("{server} {}", rules.0)
}

pub(super) fn ask(address: &str, question: &Question) -> io::Result<Ruling> {
    send(address, &Request::Ask(question))
}

pub(super) fn miss(address: &str, why: &str) {
    send::<()>(address, &Request::Miss(why.into())).ok();
}

/// The message with which a guard stops these calls. It cannot be asked only if it is gone.
pub(super) fn vet(address: &str, calls: &[ToolCall]) -> Option<String> {
    let gone = |error| Some(format!("the process that holds the policy is gone: {error}"));
    send(address, &Request::Vet(calls.to_vec())).unwrap_or_else(gone)
}

pub(super) fn debug(address: &str, signal: Signal) -> io::Result<serde_json::Value> {
    send(address, &Request::Debug(signal))
}

fn send<T: DeserializeOwned>(address: &str, request: &Request<&Question>) -> io::Result<T> {
    let socket = address.split(' ').next().unwrap_or_default();
    let mut stream = Stream::connect(socket.to_ns_name::<GenericNamespaced>()?)?;
    stream.write_all(format!("{address}\n{}\n", serde_json::to_string(request)?).as_bytes())?;
    Ok(serde_json::from_str(&line(&mut BufReader::new(stream))?)?)
}

fn serve(socket: &str, expected: blake3::Hash) -> io::Result<()> {
    let name = socket.to_ns_name::<GenericNamespaced>()?;
    let listener = ListenerOptions::new().name(name).create_sync()?;
    let thread = || std::thread::Builder::new().name("wakeline-gate".into());
    thread().spawn(move || {
        for stream in listener.incoming().flatten() {
            thread().spawn(move || reply(stream, expected)).ok();
        }
    })?;
    Ok(())
}

fn reply(stream: Stream, expected: blake3::Hash) -> io::Result<()> {
    let mut stream = BufReader::new(stream);
    let address = line(&mut stream.by_ref().take(MAX_ADDRESS_BYTES))?;
    let rules = (address.trim_end().rsplit_once(' '))
        .filter(|(server, _)| blake3::hash(server.as_bytes()) == expected)
        .and_then(|(_, rules)| rules.parse::<NonZeroU32>().ok());
    let rules = RulesId(rules.ok_or(io::ErrorKind::PermissionDenied)?);
    let reply = match serde_json::from_str(&line(&mut stream)?)? {
        Request::Ask(mut question) => serde_json::to_string(&decision::rule(rules, &mut question)),
        Request::Vet(calls) => serde_json::to_string(&guard::vet(rules, &calls)),
        Request::Debug(signal) => serde_json::to_string(&super::debug::hear(signal)),
        Request::Miss(why) => {
            super::miss(Some(rules), &why);
            serde_json::to_string(&())
        }
    };
    stream.get_mut().write_all(format!("{}\n", reply?).as_bytes())
}

fn line(from: &mut impl BufRead) -> io::Result<String> {
    let mut line = String::new();
    from.read_line(&mut line)?;
    Ok(line)
}
