//! Finds text whatever its case and spacing, in any script.

use memchr::memmem::Finder;

use crate::{Error, Result};

/// The characters of an excerpt before the match, and from its start on.
const CONTEXT: (usize, usize) = (24, 136);

pub struct Needle(Finder<'static>);

impl Needle {
    pub fn new(text: &str) -> Result<Self> {
        match text.trim() {
            "" => Err(Error::Usage("the text to search for is empty".into())),
            text => Ok(Self(Finder::new(&fold(text)).into_owned())),
        }
    }

    pub fn folded(&self) -> &[u8] {
        self.0.needle()
    }

    /// The first match with what surrounds it, on one line.
    pub fn excerpt(&self, text: &str) -> Option<String> {
        let found = self.0.find(fold(text).as_bytes())?;
        let mut folded = String::new();
        let (start, _) = text.char_indices().find(|&(_, c)| {
            push_folded(&mut folded, c);
            folded.len() > found
        })?;
        let from = text[..start].char_indices().rev().take(CONTEXT.0).last();
        let to = text[start..].char_indices().nth(CONTEXT.1.max(self.folded().len()));
        let (from, to) =
            (from.map_or(0, |(at, _)| at), to.map_or(text.len(), |(at, _)| start + at));
        let dots = |is_cut| if is_cut { "…" } else { "" };
        let words: Vec<_> = text[from..to].split_whitespace().collect();
        Some([dots(from > 0), &words.join(" "), dots(to < text.len())].concat())
    }
}

/// Without case, and with one space for each stretch of white space.
pub fn fold(text: &str) -> String {
    let mut folded = String::with_capacity(text.len());
    text.chars().for_each(|c| push_folded(&mut folded, c));
    folded
}

fn push_folded(folded: &mut String, c: char) {
    match c {
        _ if c.is_whitespace() => folded.extend((!folded.ends_with(' ')).then_some(' ')),
        _ if c.is_ascii() => folded.push(c.to_ascii_lowercase()),
        'İ' => folded.push('i'),
        // By way of capitals, so that ß is ss and ς is σ.
        _ => folded
            .extend(c.to_lowercase().flat_map(char::to_uppercase).flat_map(char::to_lowercase)),
    }
}
