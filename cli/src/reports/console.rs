//! Results for a person at a terminal, or reading a log.

use std::io;

use anstyle::Style;
use wakeline_core::results::{Case, Origin, Results, Verdict};

use super::matrix::Matrix;
use super::{account, joined};
use crate::figures;
use crate::table::{Fit, Table};
use crate::terminal::{self, BOLD, DIM, GREEN, Line, PLAIN, RED, Terminal, YELLOW};

const MAX_ROW_NAME: usize = 40;

pub fn print(results: &Results, is_verbose: bool, terminal: &mut Terminal) -> io::Result<()> {
    for (group, cases) in results.groups() {
        if !group.is_empty() {
            terminal.paragraph(BOLD, "", group)?;
        }
        let matrix = Matrix::of(&cases);
        matrix.iter().try_for_each(|matrix| print_matrix(matrix, terminal))?;
        for case in cases {
            // A scan's cells differ in little but their fault, and there are many.
            let is_cell = results.command == Origin::Scan;
            let is_told = is_verbose || case.verdict.is_failure();
            if is_told || !is_cell && (matrix.is_none() || !case.metrics.is_empty()) {
                print_case(case, is_told, is_verbose || !is_cell, terminal)?;
            }
        }
        terminal.print(Line::new())?;
    }
    results.notes.iter().try_for_each(|note| terminal.paragraph(YELLOW, "", note))?;
    for metric in &results.metrics {
        let reason = metric.reason.as_ref().map_or(String::new(), |it| format!(": {it}"));
        let style = if metric.fails() { RED } else { PLAIN };
        terminal.paragraph(style, "", &format!("{metric}{reason}"))?;
    }
    let (style, word) = if results.passed { (GREEN, "passed") } else { (RED, "failed") };
    let took = figures::duration((results.duration_ms * 1000.0) as u64);
    let last = format!("{} {word} in {took}: {}", results.command.word(), results.summary);
    terminal.paragraph(style.bold(), "", &last)
}

fn print_case(case: &Case, is_told: bool, with_turns: bool, out: &mut Terminal) -> io::Result<()> {
    let line = Line::new().add(style(case.verdict), case.verdict.word()).add(PLAIN, "  ");
    let figures = (!is_told && !case.metrics.is_empty()).then(|| joined(&case.metrics));
    out.print(line.yielding(PLAIN, &case.title()).field(DIM, figures))?;
    for line in account(case, with_turns).iter().filter(|_| is_told) {
        match line.starts_with("reproduce: ") {
            true => out.unbroken(DIM, &format!("    {line}"))?,
            false => out.hanging(PLAIN, ["    ", "      "], line)?,
        }
    }
    Ok(())
}

/// In as many tables as the width calls for.
fn print_matrix(matrix: &Matrix, terminal: &mut Terminal) -> io::Result<()> {
    let table = |start: usize, end: usize| {
        let header = matrix.columns[start..end].iter().map(|name| (*name, Fit::Whole));
        let mut table = Table::new([("", Fit::Whole)].into_iter().chain(header));
        for (name, cells) in &matrix.rows {
            let cells = cells[start..end].iter().map(|cell| match cell {
                Some(case) => (style(case.verdict), case.verdict.word().to_owned()),
                None => (DIM, "-".into()),
            });
            table.row([(PLAIN, terminal::cut(name, MAX_ROW_NAME))].into_iter().chain(cells));
        }
        table
    };
    let mut start = 0;
    while start < matrix.columns.len() {
        let ends = start + 2..=matrix.columns.len();
        let end = ends.take_while(|&end| table(start, end).fits(terminal.width())).last();
        let end = end.unwrap_or(start + 1);
        table(start, end).print(terminal)?;
        terminal.print(Line::new())?;
        start = end;
    }
    Ok(())
}

fn style(verdict: Verdict) -> Style {
    match verdict {
        _ if verdict.is_pass() => GREEN,
        _ if verdict.is_failure() => RED,
        _ => YELLOW,
    }
}
