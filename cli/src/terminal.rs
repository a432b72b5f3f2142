//! Writes to standard output: in colour and within the width on a terminal, and always with
//! recorded text made harmless.

use std::io::{self, BufWriter, Stdout, Write};

use anstream::{AutoStream, ColorChoice};
use anstyle::{AnsiColor, Style};
use unicode_width::UnicodeWidthChar;
use wakeline_core::model::Status;
use wakeline_core::text::harmless;

use crate::commands::Failure;

pub const PLAIN: Style = Style::new();
pub const BOLD: Style = Style::new().bold();
pub const DIM: Style = Style::new().dimmed();
pub const RED: Style = AnsiColor::Red.on_default();
pub const YELLOW: Style = AnsiColor::Yellow.on_default();
pub const CYAN: Style = AnsiColor::Cyan.on_default();

/// Where lines are cut when the output is no terminal.
const PIPE_WIDTH: usize = 200;

pub fn status_style(status: Status) -> Style {
    match status {
        Status::Ok => AnsiColor::Green.on_default(),
        Status::Error | Status::Interrupted => RED,
        Status::Running | Status::Cancelled | Status::Paused => YELLOW,
    }
}

#[derive(Default)]
pub struct Line(Vec<(Style, String)>);

impl Line {
    pub fn new() -> Self {
        Self::default()
    }

    #[must_use]
    pub fn add(mut self, style: Style, text: impl AsRef<str>) -> Self {
        self.0.push((style, harmless(text.as_ref())));
        self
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
}

impl Terminal {
    pub fn new() -> Self {
        let stdout = io::stdout();
        let width = terminal_size::terminal_size_of(&stdout)
            .map_or(PIPE_WIDTH, |(width, _)| width.0.into());
        // Making the stream also turns on escape sequences in a Windows console.
        let colour = AutoStream::auto(io::stdout()).current_choice() == ColorChoice::AlwaysAnsi;
        Self { out: BufWriter::new(stdout), colour, width }
    }

    /// Prints one line, cut to the width.
    pub fn print(&mut self, line: Line) -> io::Result<()> {
        let columns = |text: &str| text.chars().map(|c| c.width().unwrap_or(0)).sum::<usize>();
        let fits = line.0.iter().map(|(_, text)| columns(text)).sum::<usize>() <= self.width;
        let mut room = if fits { self.width } else { self.width.saturating_sub(1) };
        for (style, text) in &line.0 {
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
        for line in text.lines() {
            write!(self.out, "{indent}")?;
            self.styled(style, &harmless(line))?;
            writeln!(self.out)?;
        }
        Ok(())
    }

    pub fn json(&mut self, value: &impl serde::Serialize) -> io::Result<()> {
        serde_json::to_writer_pretty(&mut self.out, value)?;
        writeln!(self.out)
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

/// One line on standard error.
pub fn report(message: &str) {
    writeln!(io::stderr(), "wakeline: {}", harmless(message)).ok();
}

/// Several lines on standard error.
pub fn report_lines(message: &str) {
    let lines: Vec<_> = message.lines().map(harmless).collect();
    writeln!(io::stderr(), "wakeline: {}", lines.join("\n")).ok();
}
