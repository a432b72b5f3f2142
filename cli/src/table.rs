//! Lays rows out in columns that fit the terminal.

use std::io;

use anstyle::Style;
use wakeline_core::text::harmless;

use crate::terminal::{self, DIM, Line, PLAIN, Terminal};

const GAP: &str = "  ";
/// Text that is cut shorter says nothing.
const MIN_TEXT: usize = 10;

#[derive(Clone, Copy, PartialEq)]
pub enum Fit {
    /// To the left, and cut where room is short.
    Text,
    /// To the left.
    Whole,
    /// To the right.
    Number,
}

pub struct Table {
    fits: Vec<Fit>,
    /// The header comes first.
    rows: Vec<Vec<(Style, String)>>,
}

impl Table {
    pub fn new<'a>(columns: impl IntoIterator<Item = (&'a str, Fit)>) -> Self {
        let (header, fits) =
            columns.into_iter().map(|(name, fit)| ((DIM, harmless(name)), fit)).unzip();
        Self { fits, rows: vec![header] }
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = (Style, String)>) {
        self.rows.push(cells.into_iter().map(|(style, text)| (style, harmless(&text))).collect());
    }

    pub fn fits(&self, width: usize) -> bool {
        total(&self.widths(width)) <= width
    }

    pub fn print(&self, terminal: &mut Terminal) -> io::Result<()> {
        let widths = self.widths(terminal.width());
        for row in &self.rows {
            let mut line = Line::new();
            for (at, (style, text)) in row.iter().enumerate() {
                let text = terminal::cut(text, widths[at]);
                let padding = " ".repeat(widths[at].saturating_sub(terminal::columns(&text)));
                line = line.add(PLAIN, if at == 0 { "" } else { GAP });
                line = match self.fits[at] {
                    Fit::Number => line.add(PLAIN, padding).add(*style, text),
                    _ if at + 1 == row.len() => line.add(*style, text),
                    _ => line.add(*style, text).add(PLAIN, padding),
                };
            }
            terminal.print(line)?;
        }
        Ok(())
    }

    /// One line for each cell, for rows that are too wide.
    pub fn print_down(&self, terminal: &mut Terminal) -> io::Result<()> {
        let header = &self.rows[0];
        let widest = header.iter().map(|(_, name)| terminal::columns(name)).max().unwrap_or(0);
        let width = widest.min(terminal.width() / 2);
        for (number, row) in self.rows[1..].iter().enumerate() {
            if number > 0 {
                terminal.print(Line::new())?;
            }
            for ((_, name), (style, text)) in header.iter().zip(row) {
                let name = terminal::cut(name, width);
                terminal.print(
                    Line::new().add(DIM, format!("{name:width$}")).field(*style, Some(text)),
                )?;
            }
        }
        Ok(())
    }

    /// The widest texts give way first.
    fn widths(&self, room: usize) -> Vec<usize> {
        let widest = |at: usize| self.rows.iter().map(|row| terminal::columns(&row[at].1)).max();
        let mut widths: Vec<_> =
            (0..self.fits.len()).map(|at| widest(at).unwrap_or(0).min(room)).collect();
        while total(&widths) > room {
            let texts = widths.iter_mut().zip(&self.fits).filter(|(_, fit)| **fit == Fit::Text);
            match texts.map(|(width, _)| width).max().filter(|width| **width > MIN_TEXT) {
                Some(width) => *width -= 1,
                None => break,
            }
        }
        widths
    }
}

fn total(widths: &[usize]) -> usize {
    widths.iter().sum::<usize>() + GAP.len() * widths.len().saturating_sub(1)
}
