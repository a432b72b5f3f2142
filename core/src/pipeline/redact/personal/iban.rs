//! International bank account numbers.

/// Each country with the length of its numbers.
const COUNTRIES: &[u8] = b"AD24AE23AL28AT20AZ28BA20BE16BG22BH22BI27BR29BY28CH21CR22CY28CZ24DE22\
    DJ27DK18DO28EE20EG29ES24FI18FK18FO18FR27GB22GE22GI23GL18GR27GT28HN28HR21HU28IE22IL23IQ23IS26\
    IT27JO30KW30KZ20LB28LC32LI21LT20LU20LV21LY25MC27MD24ME22MK19MN20MR27MT31MU30NI28NL18NO15OM23\
    PK24PL28PS29PT25QA29RO24RS22RU33SA24SC31SD18SE24SI19SK24SM27SO23ST25SV28TL23TN24TR26UA29VA22\
    VG24XK20YE30";

/// Where the number ends that starts at `at`, written whole or in fours.
pub fn end(text: &[u8], mut at: usize) -> Option<usize> {
    let start = text.get(at..at + 4).filter(|start| start[2..].iter().all(u8::is_ascii_digit))?;
    let country = COUNTRIES.chunks(4).find(|it| it[..2].eq_ignore_ascii_case(&start[..2]))?;
    let length = usize::from(10 * (country[2] - b'0') + country[3] - b'0');
    let mut symbols = Vec::with_capacity(length);
    while symbols.len() < length {
        at += match text[at..] {
            _ if symbols.len() % 4 != 0 => 0,
            [b' ' | b'-' | b'+', ..] => 1,
            [b'%', b'2', b'0', ..] => 3,
            _ => 0,
        };
        symbols.push(*text.get(at).filter(|byte| byte.is_ascii_alphanumeric())?);
        at += 1;
    }
    (remainder(&symbols) == 1 && !text.get(at).is_some_and(u8::is_ascii_alphanumeric)).then_some(at)
}

/// The checksum, which is 1 for a valid number.
pub fn remainder(symbols: &[u8]) -> u32 {
    let values = symbols[4..].iter().chain(&symbols[..4]);
    values
        .filter_map(|&symbol| char::from(symbol).to_digit(36))
        .fold(0, |sum, value| (sum * if value > 9 { 100 } else { 10 } + value) % 97)
}
