//! Opens a file as a stream of UTF-8, whether it is gzipped or in another encoding.

use std::cell::Cell;
use std::io::{self, Cursor, Read};
use std::path::Path;
use std::rc::Rc;

use flate2::read::MultiGzDecoder;

use crate::interchange::text;

/// Real files shrink 5 to 50 times, and a bomb 1,000 times.
const MAX_RATIO: u64 = 200;
/// So much may come out of a file however small it is.
const FREE_BYTES: u64 = 32 << 20;
const START_BYTES: u64 = 8 << 10;

pub struct Source {
    /// The first of the text, to tell its format by. `text` begins with it too.
    pub start: Vec<u8>,
    pub text: Box<dyn Read>,
    /// How many of the file's bytes were read, and its size; 0 for a pipe.
    pub position: Rc<Cell<u64>>,
    pub size: u64,
}

/// `-` is standard input.
pub fn open(path: &Path) -> io::Result<Source> {
    let (file, size): (Box<dyn Read>, _) = match path == Path::new("-") {
        true => (Box::new(io::stdin()), 0),
        false if path.is_dir() => {
            return Err(io::Error::other("it is a folder. Name the files in it"));
        }
        false => (Box::new(std::fs::File::open(path)?), path.metadata()?.len()),
    };
    let position = Rc::new(Cell::new(0));
    let (magic, mut bytes) = peek(Counted { file, position: position.clone() }, 4)?;
    match magic[..] {
        [0x1f, 0x8b, ..] => {
            let gzip = MultiGzDecoder::new(bytes);
            bytes = Box::new(Inflating { gzip, position: position.clone(), inflated: 0 });
        }
        [b'P', b'K', 3, 4] => return Err(io::Error::other("it is a ZIP archive. Unpack it first")),
        _ => {}
    }
    let (start, text) = peek(text::decoding(bytes)?, START_BYTES)?;
    Ok(Source { start, text, position, size })
}

fn peek(mut input: impl Read + 'static, bytes: u64) -> io::Result<(Vec<u8>, Box<dyn Read>)> {
    let mut start = Vec::new();
    input.by_ref().take(bytes).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(input))))
}

struct Counted {
    file: Box<dyn Read>,
    position: Rc<Cell<u64>>,
}

impl Read for Counted {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        self.file.read(into).inspect(|&read| self.position.update(|at| at + read as u64))
    }
}

struct Inflating {
    gzip: MultiGzDecoder<Box<dyn Read>>,
    position: Rc<Cell<u64>>,
    inflated: u64,
}

impl Read for Inflating {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let damaged = |error| io::Error::other(format!("its gzip data is damaged: {error}"));
        let read = self.gzip.read(into).map_err(damaged)?;
        self.inflated += read as u64;
        if self.inflated > FREE_BYTES.max(self.position.get() * MAX_RATIO) {
            return Err(io::Error::other(format!(
                "it expands to over {MAX_RATIO} times its compressed size. If it is real, unpack it first"
            )));
        }
        Ok(read)
    }
}
