//! `wakeline proxy`.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpListener};
use std::time::Duration;

use clap::Args;
use serde_json::{Map, json};
use wakeline_core::Error;
use wakeline_core::model::Status;
use wakeline_core::record::{self, Ending, Setup, Trial};

use super::Failure;
use crate::proxy::{self, Access, Upstreams};
use crate::rules::{self, RuleFlags};
use crate::signals::Stop;
use crate::terminal::{self, PLAIN, Terminal};

#[derive(Args)]
pub struct Proxy {
    /// The port; 0 picks a free one
    #[arg(long, default_value_t = 4242)]
    port: u16,
    /// The address to listen on; any but loopback needs --token
    #[arg(long, default_value_t = Ipv4Addr::LOCALHOST.into())]
    host: IpAddr,
    /// A secret that clients put first in the path, or in an x-wakeline-token header
    #[arg(long, env = "WAKELINE_PROXY_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// Forward /NAME/... to URL/...; may be repeated
    #[arg(long, value_name = "NAME=URL", value_parser = name_and_url)]
    upstream: Vec<(String, String)>,
    /// Calls with no x-wakeline-run or traceparent header share a run until it rests this long
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds)]
    idle: Duration,
    /// Answer from this run or recording, and forward nothing
    #[arg(long, value_name = "RUN")]
    replay: Option<String>,
    #[command(flatten)]
    rules: RuleFlags,
}

impl Proxy {
    pub fn execute(self) -> Result<i32, Failure> {
        if self.token.is_none() && !self.host.is_loopback() {
            let why = format!(
                "listening on {} opens the proxy to other machines, so it needs --token",
                self.host
            );
            return Err(Error::Usage(why).into());
        }
        let access = Access::new(self.token.as_deref())?;
        let mut providers = record::current_settings().catalog.providers;
        providers.extend(self.upstream);
        record::configure(Map::from_iter([("providers".to_owned(), json!(providers))]))?;

        // The proxy's own command line is not the program's, and may hold the token.
        record::set_command(Vec::new(), None);
        let advice = || "If the change is intended, record again".to_owned();
        let original = self.replay.map(|run| Setup::original(&run, advice())).transpose()?;
        let rules = self.rules.options()?;
        let has_rules = original.is_some() || !rules.is_empty();
        let setup = Setup { original, rules, is_runless: true, ..Setup::default() };
        let trial = has_rules.then(|| Trial::begin(None, &setup)).transpose()?;
        trial
            .iter()
            .flat_map(|trial| &trial.warnings)
            .for_each(|warning| terminal::report(warning));

        let address = SocketAddr::new(self.host, self.port);
        let listener =
            TcpListener::bind(address).map_err(Failure::doing(format!("listen on {address}")))?;
        let base = format!(
            "http://{}{}",
            listener.local_addr()?,
            if self.token.is_some() { "/TOKEN" } else { "" }
        );
        let stop = Stop::watch().map_err(Failure::doing("watch for signals"))?;
        let server =
            proxy::start(listener, access, Upstreams::new(providers), self.idle, trial.as_ref())
                .map_err(Failure::doing("start the proxy"))?;

        let mut terminal = Terminal::new();
        terminal.paragraph(
            PLAIN,
            "",
            &format!("OPENAI_BASE_URL={base}/openai/v1\nANTHROPIC_BASE_URL={base}/anthropic"),
        )?;
        terminal.finish()?;
        stop.wait();
        server.shutdown_timeout(Duration::from_secs(1));
        record::close();
        let report = trial.map(|trial| trial.end(Ending::new(Status::Ok))).transpose()?;
        report.iter().for_each(rules::print_report);
        Ok(report.is_some_and(|report| report.failure.is_some()).into())
    }
}

fn name_and_url(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=').map(|(name, url)| (name.into(), url.into())).ok_or("write it as NAME=URL")
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    text.parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or("give a number of seconds")
}
