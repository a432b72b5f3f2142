//! `wakeline serve`.

use std::path::PathBuf;

use clap::Args;

use super::{Failure, StoreOption};
use crate::server::{Address, App, Options, Server};
use crate::signals::Stop;
use crate::terminal::{self, PLAIN, Terminal};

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
    /// Open the viewer in a browser
    #[arg(long)]
    open: bool,
    /// Print the URL as JSON
    #[arg(long)]
    json: bool,
}

impl Serve {
    pub fn execute(self, store: &StoreOption) -> Result<i32, Failure> {
        let app = App::new(Options {
            folder: self.folder,
            dir: store.dir.clone(),
            api_key: self.api_key,
            cors: self.cors,
            base_path: self.base_path.unwrap_or_default(),
            ..Options::default()
        })?;
        let (place, problems) = (app.store().place(), app.store().problems());
        let stop = Stop::watch().map_err(Failure::doing("watch for signals"))?;
        let address = Address { host: &self.host, port: self.port.into() };
        let server = Server::start(app, &address, self.open)?;

        problems.iter().for_each(|problem| terminal::report(&problem.to_string()));
        let mut terminal = Terminal::new();
        match self.json {
            true => terminal.json(&serde_json::json!({ "url": server.url, "store": place }))?,
            false => {
                terminal.paragraph(PLAIN, "", &format!("Serving {place} at {}", server.url))?
            }
        }
        terminal.finish()?;
        stop.wait();
        server.close();
        Ok(0)
    }
}
