//! Cards, social security numbers and phone numbers: digits in groups.

use std::ops::{Range, RangeInclusive};

use super::label::Label;
use super::{Kind, is_joined_after, is_joined_before};
use crate::pipeline::redact::starts_word;

const MAX_GROUPS: usize = 8;
const MAX_DIGITS: usize = 19;
const MIN_DIGITS: usize = 7;

/// A card's first four digits, and the lengths that its issuer uses.
const ISSUERS: &[(RangeInclusive<u32>, &[usize])] = &[
    (2200..=2204, &[16]),         // Mir
    (2221..=2720, &[16]),         // Mastercard
    (3000..=3059, &[14, 16]),     // Diners Club
    (3400..=3499, &[15]),         // American Express
    (3528..=3589, &[16]),         // JCB
    (3600..=3699, &[14, 16]),     // Diners Club
    (3700..=3799, &[15]),         // American Express
    (3800..=3999, &[14, 16]),     // Diners Club
    (4000..=4999, &[13, 16, 19]), // Visa
    (5018..=5038, &[16, 18, 19]), // Maestro, Dankort
    (5100..=5599, &[16]),         // Mastercard
    (6011..=6011, &[16, 19]),     // Discover
    (6200..=6299, &[16, 19]),     // UnionPay
    (6440..=6599, &[16, 19]),     // Discover, RuPay
    (6759..=6763, &[16, 18, 19]), // Maestro
];
const CARD_LAYOUTS: &[&[usize]] =
    &[&[4, 4, 4, 4], &[4, 6, 5], &[4, 6, 4], &[4, 4, 4, 4, 3], &[4, 4, 4, 3], &[4, 4, 4, 1]];

/// The groups of digits that follow one another from some place on.
#[derive(Default)]
struct Groups {
    count: usize,
    lengths: [usize; MAX_GROUPS],
    ends: [usize; MAX_GROUPS],
    /// What stands after each: a space, a dash, a dot or a bracket.
    gaps: [u8; MAX_GROUPS],
    digits: [u8; MAX_DIGITS],
}

impl Groups {
    fn read(text: &[u8], mut at: usize) -> Self {
        let (mut groups, mut total) = (Self::default(), 0);
        while groups.count < MAX_GROUPS {
            let length =
                text[at..].iter().take(MAX_DIGITS + 1).take_while(|b| b.is_ascii_digit()).count();
            if length == 0 || total + length > MAX_DIGITS {
                break;
            }
            groups.digits[total..total + length].copy_from_slice(&text[at..at + length]);
            (total, at) = (total + length, at + length);
            let (gap, width) = match text[at..] {
                [b')', b' ' | b'-', ..] => (b')', 2),
                [b' ', b'(', ..] => (b'(', 2),
                [gap @ (b' ' | b'-' | b'.' | b'(' | b')'), ..] => (gap, 1),
                // Spaces, as URLs and forms write them.
                [b'+', ..] => (b' ', 1),
                [b'%', b'2', b'0', ..] => (b' ', 3),
                _ => (0, 0),
            };
            let nth = groups.count;
            (groups.lengths[nth], groups.ends[nth], groups.gaps[nth]) = (length, at, gap);
            (groups.count, at) = (nth + 1, at + width);
        }
        groups
    }

    fn digits(&self, count: usize) -> &[u8] {
        &self.digits[..self.lengths[..count].iter().sum()]
    }

    /// Whether the first groups have these lengths, with one of `gaps` between them all.
    fn has(&self, layout: &[usize], gaps: &[u8]) -> bool {
        self.lengths.starts_with(layout)
            && gaps.iter().any(|gap| self.gaps[..layout.len() - 1].iter().all(|it| it == gap))
    }

    /// Where the first `count` groups end, if a value can end there.
    fn end(&self, text: &[u8], count: usize) -> Option<usize> {
        Some(self.ends[count - 1]).filter(|&end| !is_joined_after(text, end))
    }
}

/// The value whose first digit is at `at`.
pub fn at(text: &[u8], at: usize) -> Option<(Kind, Range<usize>)> {
    let groups = Groups::read(text, at);
    let is_decimal = groups.gaps[0] == b'.' && groups.lengths[1] > 0 && groups.gaps[1] != b'.';
    if groups.digits(groups.count).len() < MIN_DIGITS || is_decimal {
        return None;
    }
    let label = Label::before(text, at);
    let is_other = is_joined_before(text, at) || label.is_id_or_measure();
    let may_be = |kind| label.announces(kind) || !is_other;
    let found = |kind, end: Option<usize>| end.filter(|_| may_be(kind)).map(|end| (kind, at..end));
    found(Kind::Card, card(text, &groups))
        .or_else(|| found(Kind::Ssn, ssn(text, &groups, &label)))
        .or_else(|| {
            Some((Kind::Phone, phone(text, at, &groups, &label)?)).filter(|_| may_be(Kind::Phone))
        })
}

fn card(text: &[u8], groups: &Groups) -> Option<usize> {
    let layouts = CARD_LAYOUTS.iter().filter(|layout| groups.has(layout, b" -"));
    let mut counts = [1].into_iter().chain(layouts.map(|layout| layout.len()));
    groups.end(text, counts.find(|&count| is_card(groups.digits(count)))?)
}

fn is_card(digits: &[u8]) -> bool {
    let start = digits.iter().take(4).fold(0, |sum, digit| sum * 10 + u32::from(digit - b'0'));
    ISSUERS.iter().any(|(range, lengths)| range.contains(&start) && lengths.contains(&digits.len()))
        && passes_luhn(digits)
}

pub fn passes_luhn(digits: &[u8]) -> bool {
    let weigh = |(nth, digit): (usize, &u8)| match usize::from(digit - b'0') {
        digit if nth % 2 == 0 => digit,
        digit => 2 * digit / 10 + 2 * digit % 10,
    };
    digits.iter().rev().enumerate().map(weigh).sum::<usize>() % 10 == 0
}

fn ssn(text: &[u8], groups: &Groups, label: &Label) -> Option<usize> {
    if groups.has(&[3, 2, 4], b"-") && is_issued_ssn(groups.digits(3)) {
        return groups.end(text, 3);
    }
    let layout = [&[3, 2, 4][..], &[9]].into_iter().find(|layout| groups.has(layout, b" -."))?;
    groups.end(text, layout.len()).filter(|_| label.announces(Kind::Ssn))
}

pub fn is_issued_ssn(digits: &[u8]) -> bool {
    !matches!(&digits[..3], b"000" | b"666" | [b'9', ..])
        && &digits[3..5] != b"00"
        && &digits[5..] != b"0000"
}

fn phone(text: &[u8], at: usize, groups: &Groups, label: &Label) -> Option<Range<usize>> {
    let is_date = [[4, 2, 2], [2, 2, 4]].iter().any(|layout| groups.has(layout, b"-."));
    let closes_bracket = groups.gaps[0] == b')' && groups.count > 1;
    let bracket = usize::from(closes_bracket && text[..at].ends_with(b"("));
    // How much of a plus sign is part of the value. A JSON escape stays outside it.
    let (plus, sign) = match text[..at] {
        [.., b'(', b'+'] if closes_bracket => (Some(2), at - 2),
        [.., b'+'] => (Some(1), at - 1),
        [.., b'%', b'2', b'B' | b'b'] => (Some(3), at - 3),
        [.., b'\\', b'u', b'0', b'0', b'2', b'B' | b'b'] => (Some(0), at - 6),
        _ => (None, at),
    };
    let plus = plus.filter(|_| starts_word(text, sign) && groups.digits[0] != b'0');
    let longest = |lengths: RangeInclusive<usize>| {
        let fits = |&count: &usize| lengths.contains(&groups.digits(count).len());
        (1..=groups.count).rev().filter(fits).find_map(|count| groups.end(text, count))
    };
    let is_announced = label.announces(Kind::Phone);
    let end = match plus {
        _ if is_date => None,
        Some(_) if groups.digits[0] == b'1' => longest(11..=11),
        Some(_) => longest(10..=15),
        None => north_american(text, groups, bracket == 1),
    };
    let is_invited = label.invites_a_call() && groups.count > 1;
    let announced =
        || longest(MIN_DIGITS..=15).filter(|_| !is_date && (is_announced || is_invited));
    Some(at - plus.unwrap_or(bracket)..end.or_else(announced)?)
}

/// As in `(415) 555-2671`, `415.555.2671` and `1-415-555-2671`.
fn north_american(text: &[u8], groups: &Groups, is_in_bracket: bool) -> Option<usize> {
    let first = usize::from(groups.lengths[0] == 1 && groups.digits[0] == b'1');
    let is_written_so = match groups.gaps[first..] {
        [b'-', b'-', ..] | [b'.', b'.', ..] => true,
        [b')', b'-' | b' ' | b'.', ..] => is_in_bracket || first == 1,
        _ => false,
    };
    (is_written_so
        && groups.lengths[first..].starts_with(&[3, 3, 4])
        && groups.digits[first] > b'1')
        .then(|| groups.end(text, first + 3))?
}
