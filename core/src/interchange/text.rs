//! Reads a text file however an editor saved it.

use std::io::{self, Read};
use std::path::Path;

use crate::{Error, Result};

/// UTF-8 without a byte order mark. Bytes that are no text are left for the parser to locate.
pub fn read(path: &Path, max_bytes: u64) -> Result<Vec<u8>> {
    let attempt = || {
        let (file, mut bytes) = (std::fs::File::open(path)?, Vec::new());
        let is_over = file.metadata()?.len() > max_bytes
            || file.take(max_bytes + 1).read_to_end(&mut bytes)? as u64 > max_bytes;
        if is_over {
            return Err(io::Error::other(format!("it is over {} MiB", max_bytes >> 20)));
        }
        Ok(to_utf8(bytes))
    };
    attempt().map_err(Error::file("read", path))
}

fn to_utf8(bytes: Vec<u8>) -> Vec<u8> {
    let wide = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let units: Vec<_> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&units).into_bytes()
    };
    match &bytes[..] {
        [0xEF, 0xBB, 0xBF, rest @ ..] => rest.to_vec(),
        [0xFF, 0xFE, rest @ ..] | rest @ [1..=255, 0, ..] => wide(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] | rest @ [0, 1..=255, ..] => wide(rest, u16::from_be_bytes),
        _ => bytes,
    }
}
