//! `wakeline serve`.

use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;
use wakeline_core::Error;
use wakeline_core::model::{RunId, random};

use super::{Failure, StoreOption};
use crate::server::{Address, App, KEY_VARIABLE, Options, Server, Workbench};
use crate::signals::Stop;
use crate::terminal::{self, PLAIN, Terminal};
use crate::{Home, guard};

#[derive(Args)]
pub struct Serve {
    /// A folder of recordings to show instead of the store
    folder: Option<PathBuf>,
    /// The port; 0 picks a free one
    #[arg(long, default_value_t = 4243)]
    port: u16,
    /// The address to listen on; any but loopback needs an API key
    #[arg(long, default_value = "127.0.0.1")]
    host: String,
    /// A secret that clients send as Authorization: Bearer KEY [default: $WAKELINE_API_KEY]
    #[arg(long, value_name = "KEY")]
    api_key: Option<String>,
    /// Let pages of this origin call the API; may be repeated
    #[arg(long, value_name = "ORIGIN")]
    cors: Vec<String>,
    /// Serve under this path, as in /tools/wakeline
    #[arg(long, value_name = "PATH")]
    base_path: Option<String>,
    /// Also let the viewer and the API edit and run this folder's scenarios. Only on loopback, and
    /// with a key, which is made up if none is given
    #[arg(long, conflicts_with_all = ["folder", "cors"])]
    allow_run: bool,
    /// Open the viewer in a browser
    #[arg(long)]
    open: bool,
    /// Print the URL as JSON
    #[arg(long)]
    json: bool,
}

impl Serve {
    pub fn execute(self, store: &StoreOption, home: &Home) -> Result<i32, Failure> {
        let has_key =
            self.api_key.is_some() || std::env::var(KEY_VARIABLE).is_ok_and(|it| !it.is_empty());
        let token = (self.allow_run && !has_key).then(|| RunId(random()).to_string());
        let workbench = self.allow_run.then(|| self.workbench(store, home)).transpose()?;
        let mut app = App::new(Options {
            folder: self.folder,
            dir: store.dir.clone(),
            api_key: self.api_key.or(token.clone()),
            cors: self.cors,
            base_path: self.base_path.unwrap_or_default(),
            ..Options::default()
        })?;
        workbench.iter().for_each(|workbench| app.allow_run(workbench.clone()));
        let (place, problems) = (app.store().place(), app.store().problems());
        let stop = Stop::watch().map_err(Failure::doing("watch for signals"))?;
        let address = Address { host: &self.host, port: self.port.into() };
        let server = Server::start(app, &address, self.open)?;

        problems.iter().for_each(|problem| terminal::report(&problem.to_string()));
        let mut terminal = Terminal::new();
        let mut told = serde_json::json!({ "url": server.url, "store": place });
        token.iter().for_each(|token| told["api_key"] = token.as_str().into());
        let key = token.map(|token| format!("#key={token}")).unwrap_or_default();
        match self.json {
            true => terminal.json(&told)?,
            false => {
                terminal.unbroken(PLAIN, &format!("Serving {place} at {}{key}", server.url))?
            }
        }
        terminal.finish()?;
        stop.wait();
        server.close();
        workbench.iter().for_each(|workbench| workbench.close());
        Ok(0)
    }

    fn workbench(&self, store: &StoreOption, home: &Home) -> Result<Arc<Workbench>, Failure> {
        if !guard::is_loopback(&self.host) {
            let why = "--allow-run lets a client run programs, so it listens only on loopback";
            return Err(Error::Usage(why.into()).into());
        }
        store.location()?;
        Workbench::new(home.clone())
            .map(Arc::new)
            .map_err(Failure::doing("find the working folder"))
    }
}
