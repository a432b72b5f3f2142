//! Content encodings: whole, cut, oversized, mislabelled, and with their chunk boundaries.

use std::io::Write;

use flate2::write::{DeflateEncoder, GzEncoder, ZlibEncoder};
use flate2::{Compression, GzBuilder};
use wakeline_core::wire::{Decoded, decode};

const PIECES: [&[u8]; 2] = [b"data: one\n\n", b"data: two\n\n"];
const TEXT: &[u8] = b"data: one\n\ndata: two\n\n";
/// The pieces, flushed one by one. The crate has no Brotli encoder.
const BROTLI_CHUNKS: [&[u8]; 2] = [
    b"\x0b\x05\x80\x64\x61\x74\x61\x3a\x20\x6f\x6e\x65\x0a\x0a",
    b"\xa1\x00\x80\x5f\x5a\xe1\x8d\xee\x4e\x11\xa2\x4a\x04\x60\x0b",
];
/// 16 MiB of zeros.
const BROTLI_ZEROS: &[u8] = b"\xcb\xff\xff\x3f\xf8\x27\x00\xe2\xb1\x40\x20\xf7\xfe\x2f\
    \xff\xff\xff\xf0\x4f\x00\xc4\x61\x11\x80\xee\xfd\x1f";

/// A body, and the offsets at which its chunks end.
type Chunked = (Vec<u8>, Vec<usize>);

/// Flushes after each piece, as a streaming server does.
fn encoded(format: &str, pieces: &[&[u8]]) -> Chunked {
    macro_rules! through {
        ($encoder:expr) => {{
            let (mut encoder, mut ends) = ($encoder, Vec::new());
            for piece in pieces {
                encoder.write_all(piece).unwrap();
                encoder.flush().unwrap();
                ends.push(encoder.get_ref().len());
            }
            (encoder.finish().unwrap(), ends)
        }};
    }
    let level = Compression::fast();
    match format {
        "gzip" => through!(GzEncoder::new(Vec::new(), level)),
        "zlib" => through!(ZlibEncoder::new(Vec::new(), level)),
        "raw" => through!(DeflateEncoder::new(Vec::new(), level)),
        _ => through!(zstd::Encoder::new(Vec::new(), 1).unwrap()),
    }
}

fn samples() -> [(&'static str, Chunked); 5] {
    let brotli = BROTLI_CHUNKS.concat();
    [
        ("gzip", encoded("gzip", &PIECES)),
        ("deflate", encoded("zlib", &PIECES)),
        ("deflate", encoded("raw", &PIECES)),
        ("zstd", encoded("zstd", &PIECES)),
        ("br", (brotli.clone(), vec![BROTLI_CHUNKS[0].len(), brotli.len()])),
    ]
}

fn whole(bytes: &[u8]) -> Option<Decoded> {
    Some(Decoded { bytes: bytes.to_vec(), cut: false })
}

#[test]
fn chunk_ends_move_to_the_decoded_bytes() {
    for (encoding, (body, mut ends)) in samples() {
        assert_eq!(decode(encoding, &body, &mut ends, TEXT.len()), whole(TEXT), "{encoding}");
        assert_eq!(ends, [11, 22], "{encoding}");
    }
}

#[test]
fn a_body_that_arrives_byte_by_byte_decodes_the_same() {
    for (encoding, (body, _)) in samples() {
        let mut ends: Vec<_> = (1..=body.len()).collect();
        assert_eq!(decode(encoding, &body, &mut ends, usize::MAX), whole(TEXT), "{encoding}");
        assert!(ends.is_sorted() && ends.last() == Some(&TEXT.len()), "{encoding}");
    }
}

#[test]
fn a_truncated_body_gives_what_had_arrived() {
    for (encoding, (body, ends)) in samples() {
        assert_eq!(decode(encoding, &body[..ends[0]], &mut [], 99), whole(PIECES[0]), "{encoding}");
        for length in 0..body.len() {
            let decoded = decode(encoding, &body[..length], &mut [], 99);
            assert!(decoded.is_none_or(|d| TEXT.starts_with(&d.bytes)), "{encoding} {length}");
        }
    }
}

#[test]
fn output_stops_at_the_limit() {
    let zeros = vec![0; 1 << 20];
    let bodies = [
        ("gzip", encoded("gzip", &[&zeros]).0),
        ("zstd", encoded("zstd", &[&zeros]).0),
        ("br", BROTLI_ZEROS.to_vec()),
        ("identity", zeros),
    ];
    for (encoding, body) in bodies {
        let mut ends = [body.len()];
        let decoded = decode(encoding, &body, &mut ends, 100_000).unwrap();
        assert_eq!((decoded.bytes.len(), decoded.cut, ends), (100_000, true, [100_000]));
    }
}

#[test]
fn a_list_of_encodings_is_undone_last_first() {
    let (inner, inner_ends) = encoded("gzip", &PIECES);
    let (first, second) = inner.split_at(inner_ends[0]);
    let (body, mut ends) = encoded("zstd", &[first, second]);
    assert_eq!(decode("GZip, identity,zstd", &body, &mut ends, 22), whole(TEXT));
    assert_eq!(ends, [11, 22]);
}

#[test]
fn gzip_may_have_several_members_and_optional_headers() {
    let builder = GzBuilder::new().filename("a").comment("b").extra([1, 2, 3]);
    let mut named = builder.write(Vec::new(), Compression::fast());
    named.write_all(PIECES[0]).unwrap();
    let body = [named.finish().unwrap(), encoded("gzip", &PIECES[1..]).0].concat();
    assert_eq!(decode("gzip", &body, &mut [], 99), whole(TEXT));
}

#[test]
fn bytes_that_are_not_in_the_encoding_are_refused_and_their_ends_kept() {
    for encoding in ["gzip", "deflate", "br", "zstd", "compress"] {
        for body in [TEXT, br#"{"a":1}"#, &[0xff; 40]] {
            let mut ends = [3, 7];
            assert_eq!(decode(encoding, body, &mut ends, 99), None, "{encoding}");
            assert_eq!(ends, [3, 7]);
        }
    }
}
