//! Writes to standard output: in colour and within the width on a terminal, and always with
//! recorded text made harmless.

use std::io::{self, BufWriter, IsTerminal, Stdout, Write};

use anstream::{AutoStream, ColorChoice};
use anstyle::{AnsiColor, Style};
use unicode_width::UnicodeWidthChar;
use wakeline_core::model::Status;
use wakeline_core::text::{harmless, is_harmful};

use crate::commands::Failure;

pub const PLAIN: Style = Style::new();
pub const BOLD: Style = Style::new().bold();
pub const DIM: Style = Style::new().dimmed();
pub const RED: Style = AnsiColor::Red.on_default();
pub const GREEN: Style = AnsiColor::Green.on_default();
pub const YELLOW: Style = AnsiColor::Yellow.on_default();
pub const CYAN: Style = AnsiColor::Cyan.on_default();

/// Where lines are cut when the output is no terminal.
const PIPE_WIDTH: usize = 200;
const MIN_NAME: usize = 16;

pub fn status_style(status: Status) -> Style {
    match status {
        Status::Ok => GREEN,
        Status::Error | Status::Interrupted => RED,
        Status::Running | Status::Cancelled | Status::Paused => YELLOW,
    }
}

#[derive(Default)]
pub struct Line {
    parts: Vec<(Style, String)>,
    /// The part that is cut first.
    yielding: Option<usize>,
}

impl Line {
    pub fn new() -> Self {
        Self::default()
    }

    #[must_use]
    pub fn add(mut self, style: Style, text: impl AsRef<str>) -> Self {
        self.parts.push((style, harmless(text.as_ref())));
        self
    }

    /// Adds a name, which is cut before the figures after it are.
    #[must_use]
    pub fn yielding(self, style: Style, text: &str) -> Self {
        Self { yielding: Some(self.parts.len()), ..self }.add(style, text)
    }

    fn columns(&self) -> usize {
        self.parts.iter().map(|(_, text)| columns(text)).sum()
    }

    /// Adds `text`, if there is any, after a gap.
    #[must_use]
    pub fn field(self, style: Style, text: Option<impl AsRef<str>>) -> Self {
        match text {
            Some(text) => self.add(PLAIN, "  ").add(style, text),
            None => self,
        }
    }
}

pub struct Terminal {
    out: BufWriter<Stdout>,
    colour: bool,
    width: usize,
    /// Whether the width is known, and paragraphs are broken at it.
    wraps: bool,
}

impl Terminal {
    pub fn new() -> Self {
        let stdout = io::stdout();
        let asked = || std::env::var("COLUMNS").ok()?.parse().ok().filter(|&width| width > 0);
        let width = terminal_size::terminal_size_of(&stdout)
            .map(|(width, _)| width.0.into())
            .or_else(asked);
        // Making the stream also turns on escape sequences in a Windows console.
        let colour = AutoStream::auto(io::stdout()).current_choice() == ColorChoice::AlwaysAnsi;
        Self {
            out: BufWriter::new(stdout),
            colour,
            width: width.unwrap_or(PIPE_WIDTH),
            wraps: width.is_some(),
        }
    }

    pub fn width(&self) -> usize {
        self.width
    }

    /// Prints one line, cut to the width.
    pub fn print(&mut self, mut line: Line) -> io::Result<()> {
        let excess = line.columns().saturating_sub(self.width);
        if let Some((_, name)) = line.yielding.map(|at| &mut line.parts[at]) {
            *name = cut(name, columns(name).saturating_sub(excess).max(MIN_NAME));
        }
        let fits = line.columns() <= self.width;
        let mut room = if fits { self.width } else { self.width.saturating_sub(1) };
        for (style, text) in &line.parts {
            let mut overflows = |c: char| {
                room.checked_sub(c.width().unwrap_or(0)).map(|left| room = left).is_none()
            };
            let end = text.find(&mut overflows);
            self.styled(*style, &text[..end.unwrap_or(text.len())])?;
            if end.is_some() {
                self.styled(*style, "…")?;
                break;
            }
        }
        writeln!(self.out)
    }

    /// Prints text whole, each line after `indent`.
    pub fn paragraph(&mut self, style: Style, indent: &str, text: &str) -> io::Result<()> {
        self.hanging(style, [indent, indent], text)
    }

    /// Like [`paragraph`](Self::paragraph), with one indent for the first line and one for the rest.
    pub fn hanging(
        &mut self,
        style: Style,
        [mut indent, rest]: [&str; 2],
        text: &str,
    ) -> io::Result<()> {
        for line in text.lines() {
            let line = line.split('\t').map(harmless).collect::<Vec<_>>().join("    ");
            let mut line = line.as_str();
            loop {
                let room = if self.wraps {
                    self.width.saturating_sub(columns(indent))
                } else {
                    usize::MAX
                };
                let (start, more) = broken(line, room);
                self.styled(style, if start.is_empty() { indent.trim_end() } else { indent })?;
                self.styled(style, start)?;
                writeln!(self.out)?;
                (indent, line) = (rest, more);
                if line.is_empty() {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Prints one line whole, so that it can be copied.
    pub fn unbroken(&mut self, style: Style, text: &str) -> io::Result<()> {
        self.styled(style, &harmless(text))?;
        writeln!(self.out)
    }

    pub fn json(&mut self, value: &impl serde::Serialize) -> io::Result<()> {
        serde_json::to_writer_pretty(Escaping { out: &mut self.out, escapes: true }, value)?;
        writeln!(self.out)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }

    pub fn finish(mut self) -> Result<i32, Failure> {
        self.out.flush()?;
        Ok(0)
    }

    fn styled(&mut self, style: Style, text: &str) -> io::Result<()> {
        let style = if self.colour { style } else { PLAIN };
        write!(self.out, "{style}{text}{style:#}")
    }
}

pub fn columns(text: &str) -> usize {
    text.chars().map(|c| c.width().unwrap_or(0)).sum()
}

/// Where `text` passes `room` columns, if it does.
fn overflow(text: &str, mut room: usize) -> Option<usize> {
    text.find(|c: char| room.checked_sub(c.width().unwrap_or(0)).map(|left| room = left).is_none())
}

/// Within `room` columns, with an ellipsis if there was more.
pub fn cut(text: &str, room: usize) -> String {
    let end = overflow(text, room).and_then(|_| overflow(text, room.saturating_sub(1)));
    end.map_or_else(|| text.into(), |end| format!("{}…", &text[..end]))
}

/// What fits in `room`, up to a space if one is near, and the rest.
pub fn broken(line: &str, room: usize) -> (&str, &str) {
    let Some(end) = overflow(line, room) else { return (line, "") };
    let next = line.ceil_char_boundary(end + 1);
    match line[..next].rfind(' ').filter(|&space| space > end / 2) {
        Some(space) => (&line[..space], &line[space + 1..]),
        None => line.split_at(if end == 0 { next } else { end }),
    }
}

/// Standard output for JSON, which a pipe gets byte for byte.
pub fn json_output() -> impl Write {
    Escaping { out: BufWriter::new(io::stdout()), escapes: io::stdout().is_terminal() }
}

/// Escapes the control characters that JSON allows as they are. Each write is whole characters.
struct Escaping<W> {
    out: W,
    escapes: bool,
}

impl<W: Write> Write for Escaping<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if !self.escapes || bytes.iter().all(|&byte| byte < 0x7f) {
            return self.out.write_all(bytes).map(|()| bytes.len());
        }
        for c in String::from_utf8_lossy(bytes).chars() {
            match c > ' ' && is_harmful(c) {
                true => write!(self.out, "\\u{:04x}", c as u32)?,
                false => self.out.write_all(c.encode_utf8(&mut [0; 4]).as_bytes())?,
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

/// One line on standard error.
pub fn report(message: &str) {
    writeln!(io::stderr(), "wakeline: {}", harmless(message)).ok();
}

/// Several lines on standard error.
pub fn report_lines(message: &str) {
    let lines: Vec<_> = message.lines().map(harmless).collect();
    writeln!(io::stderr(), "wakeline: {}", lines.join("\n")).ok();
}
