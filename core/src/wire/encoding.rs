//! Undoes a body's `Content-Encoding`, and follows the network's chunk boundaries through it.

use std::borrow::Cow;

use brotli_decompressor::{BrotliDecompressStream, BrotliResult, BrotliState, StandardAlloc};
use flate2::{Decompress, FlushDecompress, Status};
use zstd::stream::raw::{self, Operation};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Decoded {
    pub bytes: Vec<u8>,
    /// The output went on past the limit.
    pub cut: bool,
}

/// More layers than any server applies; each costs up to the limit in work.
const MAX_LAYERS: usize = 5;
/// Room for an inner layer's own framing, so that it still decodes up to the limit.
const INNER_SLACK: usize = 256 << 10;

/// Decodes `body` up to `limit` bytes. A truncated body gives what it holds.
///
/// `ends` are the ascending offsets at which network chunks ended. Each becomes the number of
/// bytes that could be decoded by then. On `None`, for an unknown encoding or bytes that are not
/// in it, they are left as they were.
pub fn decode(encoding: &str, body: &[u8], ends: &mut [usize], limit: usize) -> Option<Decoded> {
    let encoding = encoding.to_ascii_lowercase();
    let names = encoding.split(',').map(str::trim).filter(|name| !matches!(*name, "" | "identity"));
    let layers: Vec<&str> = names.collect();
    if layers.len() > MAX_LAYERS {
        return None;
    }
    let (mut bytes, mut moved, mut cut) = (Cow::Borrowed(body), ends.to_vec(), false);
    for (depth, name) in layers.into_iter().enumerate().rev() {
        let limit = if depth == 0 { limit } else { limit.saturating_add(INNER_SLACK) };
        bytes = Layer::open(name, &bytes)?.decode(&mut moved, limit)?.into();
        cut |= bytes.len() > limit;
    }
    cut |= bytes.len() > limit;
    let bytes = match bytes {
        Cow::Owned(bytes) if bytes.len() <= limit => bytes,
        bytes => bytes[..bytes.len().min(limit)].to_vec(),
    };
    for (end, moved) in ends.iter_mut().zip(moved) {
        *end = moved.min(bytes.len());
    }
    Some(Decoded { bytes, cut })
}

enum Codec {
    Gzip(Decompress),
    Deflate(Decompress),
    Brotli(Box<BrotliState<StandardAlloc, StandardAlloc, StandardAlloc>>),
    Zstd(raw::Decoder<'static>),
}

#[derive(Clone, Copy, PartialEq)]
enum Progress {
    Going,
    Ended,
    Broken,
}

/// One encoding being undone.
struct Layer<'a> {
    codec: Codec,
    input: &'a [u8],
    at: usize,
    /// The input opens with the encoding's magic bytes, so what precedes any damage is real.
    certain: bool,
}

impl<'a> Layer<'a> {
    fn open(name: &str, input: &'a [u8]) -> Option<Self> {
        let zlib = matches!(input, [method, flags, ..]
            if method & 0x8f == 8 && u16::from_be_bytes([*method, *flags]) % 31 == 0);
        let (codec, at, certain) = match name {
            "gzip" | "x-gzip" => (Codec::Gzip(Decompress::new(false)), gzip_header(input)?, true),
            "deflate" => (Codec::Deflate(Decompress::new(zlib)), 0, zlib),
            "br" => {
                let heap = StandardAlloc::default;
                (Codec::Brotli(Box::new(BrotliState::new_strict(heap(), heap(), heap()))), 0, false)
            }
            "zstd" => {
                let certain = input.starts_with(&[0x28, 0xb5, 0x2f, 0xfd]);
                (Codec::Zstd(raw::Decoder::new().ok()?), 0, certain)
            }
            _ => return None,
        };
        // Without magic bytes, text that a client has decoded already can pass for a cut stream.
        (certain || !is_text(input)).then_some(Layer { codec, input, at, certain })
    }

    /// Stops within a buffer's length past `limit`.
    fn decode(mut self, ends: &mut [usize], limit: usize) -> Option<Vec<u8>> {
        let (mut bytes, mut buffer) = (Vec::new(), vec![0; 32 << 10]);
        let (mut progress, mut whole) = (Progress::Going, self.input.len());
        for end in ends.iter_mut().chain([&mut whole]) {
            while progress == Progress::Going && bytes.len() <= limit {
                let (from, written);
                (from, (written, progress)) = (self.at, self.step(*end, &mut buffer));
                bytes.extend_from_slice(&buffer[..written]);
                if written == 0 && self.at == from {
                    break;
                }
            }
            *end = bytes.len();
        }
        let foreign = match progress {
            Progress::Going => false,
            Progress::Ended => !self.certain && self.at < self.input.len(),
            Progress::Broken => !self.certain || bytes.is_empty(),
        };
        (!foreign).then_some(bytes)
    }

    /// Decodes from the input before `end`, and says how much of `output` that filled.
    fn step(&mut self, end: usize, output: &mut [u8]) -> (usize, Progress) {
        let input = &self.input[self.at..end.clamp(self.at, self.input.len())];
        let (read, written, progress) = match &mut self.codec {
            Codec::Gzip(state) | Codec::Deflate(state) => inflate(state, input, output),
            Codec::Brotli(state) => {
                let (mut read, mut written) = (0, 0);
                let progress = match BrotliDecompressStream(
                    &mut input.len(),
                    &mut read,
                    input,
                    &mut output.len(),
                    &mut written,
                    output,
                    &mut 0,
                    state,
                ) {
                    BrotliResult::ResultSuccess => Progress::Ended,
                    BrotliResult::ResultFailure => Progress::Broken,
                    _ => Progress::Going,
                };
                (read, written, progress)
            }
            Codec::Zstd(state) => match state.run_on_buffers(input, output) {
                Ok(status) => (status.bytes_read, status.bytes_written, Progress::Going),
                Err(_) => (0, 0, Progress::Broken),
            },
        };
        self.at += read;
        // Another gzip member may follow this one's checksum and length.
        if let (Codec::Gzip(state), Progress::Ended) = (&mut self.codec, progress)
            && let Some(header) = self.input.get(self.at + 8..).and_then(gzip_header)
        {
            state.reset(false);
            self.at += 8 + header;
            return (written, Progress::Going);
        }
        (written, progress)
    }
}

fn inflate(state: &mut Decompress, input: &[u8], output: &mut [u8]) -> (usize, usize, Progress) {
    let (read, written) = (state.total_in(), state.total_out());
    let progress = match state.decompress(input, output, FlushDecompress::None) {
        Ok(Status::StreamEnd) => Progress::Ended,
        Ok(_) => Progress::Going,
        Err(_) => Progress::Broken,
    };
    ((state.total_in() - read) as usize, (state.total_out() - written) as usize, progress)
}

/// The length of the gzip header that `input` opens with, or of as much as is there (RFC 1952).
fn gzip_header(input: &[u8]) -> Option<usize> {
    const CHECKSUM: u8 = 2;
    const EXTRA: u8 = 4;
    const NAME: u8 = 8;
    const COMMENT: u8 = 16;
    let length = || {
        let has = |flag: u8| input.get(3).is_some_and(|flags| flags & flag != 0);
        let mut at = 10;
        if has(EXTRA) {
            at += 2 + usize::from(u16::from_le_bytes([*input.get(at)?, *input.get(at + 1)?]));
        }
        for _ in [NAME, COMMENT].into_iter().filter(|&flag| has(flag)) {
            at += memchr::memchr(0, input.get(at..)?)? + 1;
        }
        Some(if has(CHECKSUM) { at + 2 } else { at })
    };
    let magic = input.iter().zip([0x1f, 0x8b, 8]).all(|(&byte, expected)| byte == expected);
    magic.then(|| length().map_or(input.len(), |length| length.min(input.len())))
}

fn is_text(input: &[u8]) -> bool {
    let printable = |byte: &u8| !byte.is_ascii_control() || byte.is_ascii_whitespace();
    !input.is_empty() && input.iter().all(printable) && str::from_utf8(input).is_ok()
}
