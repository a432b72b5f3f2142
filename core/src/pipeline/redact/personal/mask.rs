//! Masks that are valid values of their kind. Spacing, case and escapes play no part in the
//! choice, so one value gets one mask however it is written.

use std::net::Ipv4Addr;

use super::{Kind, email, iban, ip, numbers};
use crate::pipeline::redact::mask::{DIGITS, LOWER};

const HEX: &[u8] = b"0123456789abcdef";
/// A long mask ends in a checksum of its start, by which it is known and left as it is. Each part
/// has at least this many possible values, so a real value passes for a mask once in that many.
const MIN_CHOICES: u64 = 100_000_000;

/// The symbols that change: each one's position, and what it may become.
type Places = Vec<(usize, &'static [u8])>;

pub fn mask(key: &[u8; 32], kind: Kind, value: &mut [u8]) {
    let characters: Vec<_> = email::characters(value).collect();
    let is_v4 = kind == Kind::Ip && !value.contains(&b':');
    let is_symbol = |c: char| c.is_alphanumeric() || matches!(kind, Kind::Email | Kind::Ip);
    let characters: Vec<_> = characters.into_iter().filter(|(_, c)| is_symbol(*c)).collect();
    let mut symbols: Vec<u8> =
        characters.iter().map(|(_, c)| (*c as u8).to_ascii_lowercase()).collect();
    let by_class = |at: usize| match symbols[at] {
        _ if characters[at].0.len() > 1 => None,
        b'0'..=b'9' => Some((at, DIGITS)),
        b'a'..=b'z' => Some((at, LOWER)),
        _ => None,
    };
    let count = symbols.len();
    match kind {
        Kind::Email => {
            let ending = symbols.iter().rev().take_while(|&&symbol| symbol != b'.').count();
            let places = (0..count - if ending <= 3 { ending } else { 0 }).filter_map(by_class);
            let places = places.collect();
            scramble(key, 0, &mut symbols, places, |_| true);
        }
        Kind::Card => {
            let places = (4..count).filter_map(by_class).collect();
            scramble(key, 0, &mut symbols, places, |digits| numbers::passes_luhn(digits));
        }
        Kind::Iban => {
            let places = (4..count).filter_map(by_class).collect();
            scramble(key, 0, &mut symbols, places, |symbols| {
                symbols[2..4].fill(b'0');
                let check = 98 - iban::remainder(symbols) as u8;
                symbols[2..4].copy_from_slice(&[b'0' + check / 10, b'0' + check % 10]);
                true
            });
        }
        Kind::Ssn => {
            let places = (0..count).filter_map(by_class).collect();
            // As a JSON number, it cannot start with a zero.
            scramble(key, 0, &mut symbols, places, |it| {
                it[0] != b'0' && numbers::is_issued_ssn(it)
            });
        }
        Kind::Phone => {
            // The country and the area stay, since only some of them exist.
            let has_country =
                value.contains(&b'+') && !value[0].is_ascii_digit() || value[0] == b'%';
            let kept = count.saturating_sub(7).max(if has_country { 4 } else { 2 });
            let places = (kept..count).filter_map(by_class).collect();
            // No North American exchange starts with 0 or 1, or ends in 11.
            scramble(key, kept, &mut symbols, places, |it| it[kept] > b'1' && it[kept + 1] != b'1');
        }
        Kind::Ip if is_v4 => v4(key, &mut symbols),
        Kind::Ip => {
            let places = (5..count).filter(|&at| symbols[at] != b':');
            let places =
                places.map(|at| (at, if symbols[at - 1] == b':' { &HEX[1..] } else { HEX }));
            let places = places.collect();
            scramble(key, 0, &mut symbols, places, |_| true);
        }
    }
    let is_upper = kind == Kind::Ip && value.iter().any(u8::is_ascii_uppercase);
    for ((range, c), symbol) in characters.into_iter().zip(symbols) {
        match &mut value[range] {
            [byte] if is_upper || byte.is_ascii_uppercase() => *byte = symbol.to_ascii_uppercase(),
            [byte] => *byte = symbol,
            _ if c.is_ascii() => {}
            [.., a, b, c, d] => [*a, *b, *c, *d] = *b"00e9",
            bytes => bytes.copy_from_slice("é".as_bytes()),
        }
    }
}

/// Each number keeps its count of digits, and a private address its network.
fn v4(key: &[u8; 32], symbols: &mut [u8]) {
    let Some(original) = ip::parse::<Ipv4Addr>(symbols) else { return };
    let network = |address: Ipv4Addr| match address.octets() {
        [10, ..] => 1,
        [172, 16..32, ..] | [192, 168, ..] | [169, 254, ..] | [100, 64..128, ..] => 2,
        _ => 0,
    };
    let kept = network(original);
    let mut noise = blake3::Hasher::new_keyed(key).update(symbols).finalize_xof();
    loop {
        let (mut octets, mut picks) = (original.octets(), [0; 4]);
        noise.fill(&mut picks);
        for (octet, pick) in octets.iter_mut().zip(picks).skip(kept) {
            *octet = match octet {
                0..10 => 1 + pick % 9,
                10..100 => 10 + pick % 90,
                100.. => 100 + pick % 155,
            };
        }
        let mask = Ipv4Addr::from(octets);
        if mask != original && network(mask) == kept && ip::is_someones(mask) {
            return symbols.copy_from_slice(mask.to_string().as_bytes());
        }
    }
}

/// Draws symbols, keyed by those from `seed` on, until `settle` makes or finds them valid.
fn scramble(
    key: &[u8; 32],
    seed: usize,
    symbols: &mut [u8],
    places: Places,
    settle: impl Fn(&mut [u8]) -> bool,
) {
    let choices = |places: &[(usize, &[u8])]| {
        places.iter().fold(1u64, |all, (_, alphabet)| all.saturating_mul(alphabet.len() as u64))
    };
    let split = (0..places.len()).rfind(|&at| choices(&places[at..]) >= MIN_CHOICES);
    let split = split.filter(|&at| choices(&places[..at]) >= MIN_CHOICES);
    let (drawn, checksum) = places.split_at(split.unwrap_or(places.len()));
    let draw = |symbols: &mut [u8], places: &[(usize, &[u8])], noise: &mut blake3::OutputReader| {
        let mut picks = vec![0; places.len()];
        noise.fill(&mut picks);
        for (&(at, alphabet), pick) in places.iter().zip(picks) {
            symbols[at] = alphabet[usize::from(pick) % alphabet.len()];
        }
    };
    let sign = |symbols: &mut [u8]| {
        if !checksum.is_empty() {
            let start: Vec<u8> = drawn.iter().map(|&(at, _)| symbols[at]).collect();
            draw(symbols, checksum, &mut blake3::Hasher::new().update(&start).finalize_xof());
        }
    };
    let original = symbols.to_vec();
    sign(symbols);
    if places.is_empty() || !checksum.is_empty() && *symbols == original {
        return;
    }
    let mut noise = blake3::Hasher::new_keyed(key).update(&original[seed..]).finalize_xof();
    loop {
        draw(symbols, drawn, &mut noise);
        sign(symbols);
        if settle(symbols) && *symbols != original {
            return;
        }
    }
}
