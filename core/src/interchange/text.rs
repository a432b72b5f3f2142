//! Reads a text file however an editor saved it.

use std::io::{self, Cursor, Read};
use std::path::Path;

use crate::{Error, Result};

const BLOCK: u64 = 64 << 10;

/// Valid UTF-8, without a byte order mark. A code page cannot be told from another, and is refused.
pub fn read(path: &Path, max_bytes: u64) -> Result<Vec<u8>> {
    let attempt = || {
        let (file, mut bytes) = (std::fs::File::open(path)?, Vec::new());
        let is_over = file.metadata()?.len() > max_bytes
            || file.take(max_bytes + 1).read_to_end(&mut bytes)? as u64 > max_bytes;
        if is_over {
            return Err(io::Error::other(format!("it is over {} MiB", max_bytes >> 20)));
        }
        let mut text = Vec::with_capacity(bytes.len());
        decoding(&bytes[..])?.read_to_end(&mut text)?;
        if !text.contains(&b'\n') {
            text.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
        }
        match std::str::from_utf8(&text) {
            Ok(_) => Ok(text),
            Err(error) => {
                let line = text[..error.valid_up_to()].split(|&byte| byte == b'\n').count();
                Err(io::Error::other(format!("line {line} is not UTF-8. Save the file as UTF-8")))
            }
        }
    };
    attempt().map_err(Error::file("read", path))
}

/// The same text without a byte order mark, and in UTF-8 if it was in UTF-16.
pub fn decoding<'a>(mut input: impl Read + 'a) -> io::Result<Box<dyn Read + 'a>> {
    let mut start = Vec::new();
    input.by_ref().take(3).read_to_end(&mut start)?;
    let (rest, unit): (_, Option<Unit>) = match &start[..] {
        [0xEF, 0xBB, 0xBF, rest @ ..] => (rest, None),
        [0xFF, 0xFE, rest @ ..] | rest @ [1..=255, 0, ..] => (rest, Some(u16::from_le_bytes)),
        [0xFE, 0xFF, rest @ ..] | rest @ [0, 1..=255, ..] => (rest, Some(u16::from_be_bytes)),
        rest => (rest, None),
    };
    let input = Cursor::new(rest.to_vec()).chain(input);
    Ok(match unit {
        Some(unit) => Box::new(Wide { input, unit, units: Vec::new(), text: Cursor::default() }),
        None => Box::new(input),
    })
}

type Unit = fn([u8; 2]) -> u16;

struct Wide<R> {
    input: R,
    unit: Unit,
    /// Between reads, the first half of a pair whose second is yet to come.
    units: Vec<u16>,
    text: Cursor<String>,
}

impl<R: Read> Read for Wide<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.text.position() == self.text.get_ref().len() as u64 {
            let mut bytes = Vec::new();
            let is_last = self.input.by_ref().take(BLOCK).read_to_end(&mut bytes)? < BLOCK as usize;
            self.units.extend(bytes.as_chunks().0.iter().copied().map(self.unit));
            let half = self.units.pop_if(|unit| !is_last && (0xD800..0xDC00).contains(unit));
            self.text = Cursor::new(String::from_utf16_lossy(&self.units));
            self.units = Vec::from_iter(half);
        }
        self.text.read(into)
    }
}
