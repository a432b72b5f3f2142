//! Adds the runs in a file to a store. A file is a stream of records, and each record's own shape
//! tells its format.

mod call;
mod dialects;
mod gathering;
mod http;
mod reader;
mod receiver;
mod records;
mod report;
mod shapes;
mod source;
mod spans;
mod transcript;
mod values;
mod whole;

use std::io;
use std::path::Path;

use crate::record::Intake;
use crate::settings::Settings;
use crate::store::Progress;
use crate::{Error, Result};
use gathering::Gathering;
use reader::Reader;
pub use receiver::{Receiver, Rejection};
use records::{Record, Records};
pub use report::{Report, Skip};

pub struct Importer {
    settings: Settings,
    /// Opened for the first run, so that a wrong file leaves no store behind.
    intake: Option<Intake>,
}

impl Importer {
    pub fn new(settings: Settings) -> Self {
        Self { settings, intake: None }
    }

    /// What is wrong with the file is in the report, and what came before that is imported. The
    /// error is the store's.
    pub fn file(&mut self, path: &Path, progress: Progress) -> Result<Report> {
        let mut reader = Reader::new(path);
        let stopped = self.read(path, &mut reader, progress)?.err();
        reader.finish();
        self.write(&mut reader.gathering, &mut reader.report)?;
        let mut report = reader.report;
        let why = stopped.map(|error| error.to_string()).or_else(|| {
            (report.runs + report.unchanged == 0).then(|| match report.skips.first() {
                Some(Skip { line, why }) => format!("it holds nothing usable. Line {line}: {why}"),
                None => "it holds no records".into(),
            })
        });
        report.error =
            why.map(|why| Error::File { doing: "import", path: path.into(), why }.to_string());
        Ok(report)
    }

    fn read(
        &mut self,
        path: &Path,
        reader: &mut Reader,
        progress: Progress,
    ) -> Result<io::Result<()>> {
        let source = match source::open(path) {
            Ok(source) => source,
            Err(error) => return Ok(Err(error)),
        };
        if http::cassette::is_yaml(&source.start) {
            return Ok(http::cassette::from_yaml(source.text).map(|found| reader.cassette(found)));
        }
        let mut records = Records::new(source.text);
        loop {
            match records.next() {
                Ok(Some(Record { line, text: Ok(text) })) => reader.record(line, text),
                Ok(Some(Record { line, text: Err(why) })) => reader.report.skip(line, why),
                last => return Ok(last.map(drop)),
            }
            if reader.is_hopeless() {
                return Ok(Ok(()));
            }
            if reader.gathering.is_full() {
                self.write(&mut reader.gathering, &mut reader.report)?;
            }
            progress("importing", source.position.get(), source.size);
        }
    }

    fn write(&mut self, gathering: &mut Gathering, report: &mut Report) -> Result<()> {
        if gathering.is_empty() {
            return Ok(());
        }
        let intake = match &mut self.intake {
            Some(intake) => intake,
            none => none.insert(Intake::open(&self.settings)?),
        };
        gathering.write(intake, report)
    }
}
