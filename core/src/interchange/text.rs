//! Reads a text file however an editor saved it.

use std::io::{self, Read};
use std::path::Path;

use crate::{Error, Result};

/// Valid UTF-8, without a byte order mark. A code page cannot be told from another, and is refused.
pub fn read(path: &Path, max_bytes: u64) -> Result<Vec<u8>> {
    let attempt = || {
        let (file, mut bytes) = (std::fs::File::open(path)?, Vec::new());
        let is_over = file.metadata()?.len() > max_bytes
            || file.take(max_bytes + 1).read_to_end(&mut bytes)? as u64 > max_bytes;
        if is_over {
            return Err(io::Error::other(format!("it is over {} MiB", max_bytes >> 20)));
        }
        let mut text = to_utf8(bytes);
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
