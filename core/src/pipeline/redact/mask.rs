//! Replaces a secret by a stand-in of the same shape. Under one key, equal secrets get equal masks.

use super::tokens;

const MARKER: &[u8] = b"MASKED";
/// The marker is written only where enough keyed characters remain to tell masks apart.
const MIN_MARKED: usize = 14;

pub const DIGITS: &[u8] = b"0123456789";
pub const LOWER: &[u8] = b"abcdefghijklmnopqrstuvwxyz";
const UPPER: &[u8] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZ";
const SYMBOLS: &[u8] = b"!#$%*^~";
/// These give a value its structure, and stay.
const SEPARATORS: &[u8] = b"-_.:/@+=,; \"'\\\n\r\t";

pub fn mask(key: &[u8; 32], secret: &mut [u8]) {
    let public = tokens::public_prefix(secret);
    let secret = &mut secret[public..];
    let length = secret.len();
    let is_number = is_number(secret);
    // Another exponent could put a JSON number out of range.
    let exponent = secret.iter().position(|byte| is_number && b"eE".contains(byte));
    let places = maskable(&mut secret[..exponent.unwrap_or(length)]);
    let original: Vec<u8> = places.iter().map(|&at| secret[at]).collect();
    if original.starts_with(MARKER) || original.is_empty() {
        return;
    }
    let is_hex = original.iter().all(u8::is_ascii_hexdigit);
    let mut noise = blake3::Hasher::new_keyed(key).update(&original).finalize_xof();
    let mut picks = vec![0; original.len()];
    while places.iter().map(|&at| secret[at]).eq(original.iter().copied()) {
        noise.fill(&mut picks);
        for (nth, (&at, pick)) in places.iter().zip(&picks).enumerate() {
            let alphabet = match original[nth] {
                b'a'..=b'f' if is_hex => &LOWER[..6],
                b'A'..=b'F' if is_hex => &UPPER[..6],
                byte => alphabet(byte, nth == 0).unwrap_or(SYMBOLS),
            };
            secret[at] = alphabet[usize::from(*pick) % alphabet.len()];
        }
    }
    if let Some(at) = exponent.filter(|_| !self::is_number(secret)) {
        secret[at..]
            .iter_mut()
            .filter(|byte| byte.is_ascii_digit())
            .for_each(|digit| *digit = b'0');
    }
    if places.len() >= MIN_MARKED && !is_hex {
        places.iter().zip(MARKER).for_each(|(&at, &letter)| secret[at] = letter);
    }
}

fn is_number(text: &[u8]) -> bool {
    matches!(text, [b'0'..=b'9' | b'-', ..])
        && std::str::from_utf8(text).is_ok_and(|text| text.parse().is_ok_and(f64::is_finite))
}

/// What a byte may become; `None` if it stays. A JSON number cannot start with a zero.
pub fn alphabet(byte: u8, is_first: bool) -> Option<&'static [u8]> {
    match byte {
        b'0'..=b'9' => Some(&DIGITS[usize::from(is_first)..]),
        b'A'..=b'Z' => Some(UPPER),
        b'a'..=b'z' | 0x80.. => Some(LOWER),
        _ => (!SEPARATORS.contains(&byte)).then_some(SYMBOLS),
    }
}

/// The offsets that may change. An escaped character outside ASCII becomes an escaped asterisk.
fn maskable(secret: &mut [u8]) -> Vec<usize> {
    let mut places = Vec::with_capacity(secret.len());
    let mut at = 0;
    while at < secret.len() {
        match &mut secret[at..] {
            [b'\\', b'u', digits @ ..]
                if digits.get(..4).is_some_and(|d| d.iter().all(u8::is_ascii_hexdigit)) =>
            {
                digits[..4].copy_from_slice(b"002a");
                at += 5;
            }
            [b'\\', b'n' | b'r' | b't' | b'b' | b'f', ..] => at += 1,
            [byte, ..] if SEPARATORS.contains(byte) => {}
            _ => places.push(at),
        }
        at += 1;
    }
    places
}
