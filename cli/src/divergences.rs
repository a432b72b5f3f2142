//! Draws how two runs differ, and what a group of runs shows.

use std::io;

use wakeline_core::analysis::Examined;
use wakeline_core::analysis::diff::group::GroupDiff;
use wakeline_core::analysis::diff::{Change, Delta, Diff, Edit};
use wakeline_core::text::counted;

use crate::figures;
use crate::table::{Fit, Table};
use crate::terminal::{BOLD, CYAN, DIM, GREEN, Line, PLAIN, RED, Terminal, YELLOW};

const MAX_CHANGES: usize = 5;
const MAX_LATER: usize = 15;

pub fn draw(terminal: &mut Terminal, diff: &Diff, runs: [&Examined; 2]) -> io::Result<()> {
    match &diff.first_divergence {
        None => terminal.paragraph(GREEN, "", "No difference.")?,
        Some(first) => {
            terminal.hanging(BOLD, ["", "  "], &format!("First divergence: {}", first.summary))?;
            first.changes.iter().take(MAX_CHANGES).try_for_each(|it| change(terminal, it))?;
            if first.changes.len() > MAX_CHANGES {
                terminal.paragraph(DIM, "  ", "and more; --json lists them")?;
            }
        }
    }
    if diff.divergence_count > 1 {
        terminal.print(Line::new())?;
        terminal.print(Line::new().add(BOLD, "Then"))?;
        for later in diff.divergences.iter().skip(1).take(MAX_LATER) {
            terminal.print(
                Line::new().field(PLAIN, Some(&later.summary)).field(CYAN, later.path.as_ref()),
            )?;
        }
        if let rest @ 1.. = diff.divergence_count.saturating_sub(1 + MAX_LATER) {
            terminal.paragraph(DIM, "  ", &format!("and {rest} more"))?;
        }
    }
    terminal.print(Line::new())?;
    let [a, b] = [0, 1]
        .map(|side| format!("{} {}", ["A", "B"][side], runs[side].id.get(..8).unwrap_or_default()));
    let mut table = Table::new([
        ("", Fit::Whole),
        (&a, Fit::Number),
        (&b, Fit::Number),
        ("CHANGE", Fit::Number),
    ]);
    let totals = &diff.totals;
    let mut row = |label: &str, Delta { a, b, change }: Delta, shown: fn(f64) -> String| {
        let signed = |it: f64| format!("{}{}", if it < 0.0 { "-" } else { "+" }, shown(it.abs()));
        let change = change.map(|it| if it == 0.0 { "none".into() } else { signed(it) });
        let cells =
            [a.map(shown), b.map(shown), change].map(|it| (PLAIN, it.unwrap_or("?".into())));
        table.row([(DIM, label.into())].into_iter().chain(cells));
    };
    row("steps", totals.steps, |count| count.to_string());
    row("tokens", totals.tokens, |count| count.to_string());
    row("cost", totals.cost_usd, figures::cost);
    row("time", totals.duration_ms, |ms| figures::duration((ms * 1000.0) as u64));
    table.print(terminal)?;
    diff.notes.iter().try_for_each(|note| terminal.paragraph(YELLOW, "", note))
}

/// Changed words are in brackets, as `git diff --word-diff` has them, so that a pipe shows them too.
fn change(terminal: &mut Terminal, change: &Change) -> io::Result<()> {
    terminal.paragraph(CYAN, "  ", &change.path)?;
    let sides =
        [(Edit::Removed, RED, ["  - ", "[-", "-]"]), (Edit::Added, GREEN, ["  + ", "{+", "+}"])];
    let is_partial = change.words.iter().any(|words| words.edit == Edit::Same);
    for (edit, style, [sign, open, close]) in sides {
        let own = change.words.iter().filter(|words| [edit, Edit::Same].contains(&words.edit));
        let text = own.map(|words| match words.edit == edit && is_partial {
            true => format!("{open}{}{close}", words.text),
            false => words.text.clone(),
        });
        let text = text.collect::<String>();
        terminal.hanging(
            style,
            [sign, "    "],
            if text.is_empty() { "(nothing)" } else { &text },
        )?;
    }
    Ok(())
}

pub fn group(terminal: &mut Terminal, group: &GroupDiff) -> io::Result<()> {
    let (failures, percent) = (group.failed.len(), |share: f64| format!("{:.0}%", 100.0 * share));
    let (paths, answers) =
        (counted(group.path_count, "path"), counted(group.answer_count, "answer"));
    terminal.paragraph(
        BOLD,
        "",
        &format!("{} runs, {failures} failed: {paths}, {answers}", group.runs),
    )?;
    let stability = format!(
        "{} take the commonest path, and paths are {} like it. All begin with the same {}.",
        percent(group.stability),
        percent(group.similarity),
        counted(group.shared_steps, "step"),
    );
    terminal.paragraph(PLAIN, "", &stability)?;
    terminal.print(Line::new())?;
    let mut table = Table::new([
        ("RUNS", Fit::Number),
        ("FAILED", Fit::Number),
        ("SUCH AS", Fit::Whole),
        ("PATH", Fit::Text),
    ]);
    for path in &group.paths {
        let example = path.runs[0].chars().take(8).collect();
        let cells = [
            path.runs.len().to_string(),
            path.failures.to_string(),
            example,
            path.operations.join(" → "),
        ];
        table.row(cells.map(|cell| (PLAIN, cell)));
    }
    table.print(terminal)?;
    terminal.print(Line::new())?;
    if failures == 0 || failures == group.runs {
        return terminal.paragraph(
            DIM,
            "",
            "To see what separates failures from successes, name the failures with --failed.",
        );
    } else if group.separators.is_empty() {
        return terminal.paragraph(
            DIM,
            "",
            "Nothing clearly separates the failures from the successes.",
        );
    }
    let mut table = Table::new([
        ("FAILURES", Fit::Number),
        ("SUCCESSES", Fit::Number),
        ("P", Fit::Number),
        ("A RUN THAT", Fit::Text),
    ]);
    for it in &group.separators {
        let [bad, good] = [(it.in_failures, failures), (it.in_successes, group.runs - failures)];
        let cells = [
            format!("{}/{}", bad.0, bad.1),
            format!("{}/{}", good.0, good.1),
            format!("{:.4}", it.p_value),
            it.what.clone(),
        ];
        table.row(cells.map(|cell| (PLAIN, cell)));
    }
    table.print(terminal)
}
