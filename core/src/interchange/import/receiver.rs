//! Stores the spans that arrive over OTLP.

use std::io::Read;

use flate2::read::MultiGzDecoder;
use prost::Message;

use super::gathering::Gathering;
use super::report::Report;
use super::spans::otlp;
use super::values::{self, MAX_VALUES};
use crate::interchange::otlp::Encoding;
use crate::interchange::otlp::messages::{PartialSuccess, Request, Response};
use crate::record::Intake;
use crate::settings::Settings;

pub struct Receiver {
    settings: Settings,
    intake: Option<Intake>,
}

pub enum Rejection {
    TooLarge(String),
    Malformed(String),
    /// The same request may succeed later.
    Store(crate::Error),
}

impl Receiver {
    /// Of a request's body, also once it is decompressed.
    pub const MAX_BYTES: usize = 32 << 20;

    pub fn new(settings: Settings) -> Self {
        Self { settings, intake: None }
    }

    /// Returns the body of the answer, once the spans are stored.
    pub fn receive(
        &mut self,
        mut body: Vec<u8>,
        encoding: Encoding,
        is_gzip: bool,
    ) -> Result<Vec<u8>, Rejection> {
        if is_gzip {
            let packed = std::mem::take(&mut body);
            let read = MultiGzDecoder::new(&packed[..])
                .take(Self::MAX_BYTES as u64 + 1)
                .read_to_end(&mut body);
            read.map_err(|error| {
                Rejection::Malformed(format!("the body is not valid gzip: {error}"))
            })?;
        }
        if body.len() > Self::MAX_BYTES {
            return Err(Self::too_large());
        }
        let (mut gathering, mut problems) = (Gathering::default(), Vec::new());
        let mut read = |resource| problems.extend(otlp::read(resource, &mut gathering.traces));
        let malformed = |why| Rejection::Malformed(format!("the body is not OTLP, because {why}"));
        match encoding {
            Encoding::Json => {
                let text = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&body);
                let mut request = values::parse(text).map_err(malformed)?;
                let resources = values::take(&mut request, &["resourceSpans", "resource_spans"]);
                if !request.is_object() || !(resources.is_array() || resources.is_null()) {
                    return Err(malformed("it has no list of resourceSpans".into()));
                }
                values::items(resources).into_iter().for_each(&mut read)
            }
            Encoding::Protobuf if !Request::is_within(&body, MAX_VALUES / 2) => {
                return Err(Rejection::TooLarge(format!(
                    "the body holds over {} messages",
                    MAX_VALUES / 2
                )));
            }
            Encoding::Protobuf => {
                let request = Request::decode(&body[..]).map_err(|it| malformed(it.to_string()))?;
                request.resource_spans.into_iter().for_each(|it| read(serde_json::json!(it)))
            }
        }
        drop(body);
        self.write(gathering).map_err(Rejection::Store)?;
        let rejected_spans = problems.len() as i64;
        let first = problems.into_iter().next();
        let partial_success =
            first.map(|error_message| PartialSuccess { rejected_spans, error_message });
        Ok(encoding.encode(&Response { partial_success }))
    }

    pub fn too_large() -> Rejection {
        Rejection::TooLarge(format!("the body is over {} MiB", Self::MAX_BYTES >> 20))
    }

    fn write(&mut self, mut gathering: Gathering) -> crate::Result<()> {
        if gathering.is_empty() {
            return Ok(());
        }
        // One that failed may hold a part of the request.
        let mut intake = self.intake.take().map_or_else(|| Intake::open(&self.settings), Ok)?;
        gathering.write(&mut intake, &mut Report::default())?;
        intake.rest(self.settings.retention);
        self.intake = Some(intake);
        Ok(())
    }
}
