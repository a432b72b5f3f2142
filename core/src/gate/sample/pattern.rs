//! A string that matches a regular expression. Look-around and back-references are beyond it.

use regex_syntax::hir::{Class, Hir, HirKind};

const PREFERRED: &str = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ1234567890_-. ";
/// What parsing costs of the budget, for each byte of a pattern.
const PARSING: usize = 20;

/// The shortest match, grown towards `least` characters where the pattern repeats.
pub(super) fn sample(
    pattern: &str,
    least: usize,
    variant: usize,
    budget: &mut usize,
) -> Option<String> {
    *budget = budget.checked_sub(pattern.len() * PARSING)?;
    let hir = regex_syntax::parse(pattern).ok()?;
    let mut write = |spare| {
        let mut writer = Writer { text: String::new(), spare, variant, budget };
        writer.write(&hir).map(|()| writer.text)
    };
    let shortest = write(0)?.chars().count();
    let text = write(least.max(1).saturating_sub(shortest))?;
    // A pattern that cannot grow may still be open at one end.
    let padding = "x".repeat(least.saturating_sub(text.chars().count()));
    Some(if pattern.ends_with('$') { padding + &text } else { text + &padding })
}

struct Writer<'a> {
    text: String,
    /// The characters still to add by repeating more than is needed.
    spare: usize,
    /// Spent digit by digit, each choice being one place of a mixed radix.
    variant: usize,
    budget: &'a mut usize,
}

impl Writer<'_> {
    fn write(&mut self, hir: &Hir) -> Option<()> {
        *self.budget = self.budget.checked_sub(1)?;
        match hir.kind() {
            HirKind::Empty | HirKind::Look(_) => {}
            HirKind::Literal(literal) => {
                *self.budget = self.budget.checked_sub(literal.0.len())?;
                self.text.push_str(str::from_utf8(&literal.0).ok()?);
            }
            HirKind::Class(class) => {
                let chosen = *self.choose(&members(class))?;
                self.text.push(chosen);
            }
            HirKind::Capture(group) => self.write(&group.sub)?,
            HirKind::Concat(pieces) => pieces.iter().try_for_each(|piece| self.write(piece))?,
            HirKind::Alternation(branches) => {
                let branch = self.choose(branches)?;
                self.write(branch)?;
            }
            HirKind::Repetition(repeated) => {
                (0..repeated.min).try_for_each(|_| self.write(&repeated.sub))?;
                for _ in repeated.min..repeated.max.unwrap_or(u32::MAX) {
                    let (spare, start) = (std::mem::take(&mut self.spare), self.text.len());
                    if spare > 0 {
                        self.write(&repeated.sub)?;
                    }
                    self.spare = spare.saturating_sub(self.text[start..].chars().count());
                    if self.spare == spare {
                        break;
                    }
                }
            }
        }
        Some(())
    }

    fn choose<'c, T>(&mut self, options: &'c [T]) -> Option<&'c T> {
        let at = self.variant.checked_rem(options.len())?;
        self.variant /= options.len();
        options.get(at)
    }
}

/// The readable members of a class, or else its first.
fn members(class: &Class) -> Vec<char> {
    let ranges: Vec<_> = match class {
        Class::Unicode(class) => class.iter().take(16).map(|r| r.start()..=r.end()).collect(),
        Class::Bytes(class) => class.iter().map(|r| r.start().into()..=r.end().into()).collect(),
    };
    let readable =
        Vec::from_iter(PREFERRED.chars().filter(|c| ranges.iter().any(|r| r.contains(c))));
    if readable.is_empty() { ranges.iter().map(|range| *range.start()).collect() } else { readable }
}
