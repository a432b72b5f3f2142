//! The other end of a link through `wakeline serve`. It needs no key: what it passes on is already
//! redacted and sealed.

use super::link::{Link, READ_TIMEOUT};
use super::request::Request;
use super::schema::FORMAT;
use crate::settings::Server;
use crate::{Error, Result};

pub struct Relay(Link);

impl Relay {
    pub fn new(server: &Server) -> Self {
        Self(Link::new(server, READ_TIMEOUT))
    }

    /// Gives the server's answer to the body of a client's request.
    pub fn pass(&self, body: &[u8]) -> Result<Vec<u8>> {
        let unreadable = |_| Error::Usage("the body is not a request of wakeline's".into());
        let (format, rest) = postcard::take_from_bytes::<i64>(body).map_err(unreadable)?;
        if format > FORMAT {
            return Err(Error::Usage(format!(
                "the request has format {format}, and this server reads up to {FORMAT}. Upgrade it"
            )));
        }
        self.0.ask(&postcard::from_bytes::<Request>(rest).map_err(unreadable)?)
    }
}
