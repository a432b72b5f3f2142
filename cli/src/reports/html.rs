//! Results as one page, which has no script and loads nothing.

use std::collections::HashMap;

use wakeline_core::results::{Case, Metric, Results, Turn, Verdict};
use wakeline_core::text::is_harmful;

use super::matrix::Matrix;
use crate::figures;

const STYLE: &str = include_str!("report.css");

pub fn write(results: &Results) -> String {
    let title = escaped(&format!("wakeline {}: {}", results.command.word(), results.name));
    let verdict = badge(if results.passed { Verdict::Passed } else { Verdict::Failed });
    let took = figures::duration((results.duration_ms * 1000.0) as u64);
    let at = escaped(&results.started_at.get(..19).unwrap_or_default().replace('T', " "));
    let mut page = format!(
        "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <title>{title}</title>\n<style>{STYLE}</style>\n<main>\n<h1>{title}</h1>\n\
         <p>{verdict} {} <span class=\"dim\">in {took}, at {at} UTC</span></p>\n{}",
        escaped(&results.summary),
        metrics(&results.metrics),
    );
    page.extend(results.notes.iter().map(|it| format!("<p class=\"note\">{}</p>\n", escaped(it))));
    let numbers: HashMap<_, _> = results.cases.iter().map(std::ptr::from_ref).zip(0..).collect();
    let number = |case: &Case| numbers[&std::ptr::from_ref(case)];
    for (group, mut cases) in results.groups() {
        page.extend((!group.is_empty()).then(|| format!("<h2>{}</h2>\n", escaped(group))));
        page.extend(Matrix::of(&cases).map(|matrix| table(&matrix, number)));
        cases.sort_by_key(|case| !case.verdict.is_failure());
        page.extend(cases.iter().map(|case| details(case, number(case))));
    }
    page + "</main></html>\n"
}

fn table(matrix: &Matrix, number: impl Fn(&Case) -> usize) -> String {
    let mut table = String::from("<div class=\"wide\"><table><tr><td></td>");
    table.extend(matrix.columns.iter().map(|it| format!("<th scope=\"col\">{}</th>", escaped(it))));
    for (name, cells) in &matrix.rows {
        table += &format!("\n<tr><th scope=\"row\">{}</th>", escaped(name));
        table.extend(cells.iter().map(|cell| match cell {
            Some(case) => {
                format!("<td><a href=\"#case-{}\">{}</a></td>", number(case), badge(case.verdict))
            }
            None => "<td></td>".into(),
        }));
    }
    table + "</table></div>\n"
}

fn details(case: &Case, number: usize) -> String {
    let open = if case.verdict.is_failure() { " open" } else { "" };
    let (badge, title) = (badge(case.verdict), escaped(&case.title()));
    // A link to what is inside closed details opens them.
    let mut html =
        format!("<details{open}><summary>{badge} {title}</summary><div id=\"case-{number}\">\n");
    html.extend(case.problems.iter().map(|it| format!("<pre>{}</pre>", escaped(&it.to_string()))));
    html += &metrics(&case.metrics);
    html.extend(case.turns.iter().map(turn));
    for (name, text) in [("Run", &case.run), ("Reproduce", &case.reproduce)] {
        let line =
            |it: &String| format!("<p class=\"dim\">{name} <code>{}</code></p>", escaped(it));
        html.extend(text.iter().map(line));
    }
    html + "</div></details>\n"
}

fn turn(turn: &Turn) -> String {
    let said = |who: &str, text: &Option<String>| {
        let line = |it: &String| format!("<p class=\"said\"><b>{who}</b> {}</p>", escaped(it));
        text.as_ref().map(line).unwrap_or_default()
    };
    let calls = turn
        .calls
        .iter()
        .map(|call| format!("<li class=\"{}\">{}</li>", call.mark(), escaped(&call.to_string())));
    let more = (turn.more_calls > 0).then(|| format!("<li>and {} more</li>", turn.more_calls));
    format!(
        "<section><h3>Turn {}</h3>{}<ol>{}</ol>{}{}</section>\n",
        turn.number,
        said("User", &turn.user),
        calls.chain(more).collect::<String>(),
        said("Model", &turn.reply),
        metrics(&turn.metrics),
    )
}

fn metrics(metrics: &[Metric]) -> String {
    let line = |metric: &Metric| {
        let class = if metric.fails() { "metric bad" } else { "metric" };
        let (figure, reason) = (metric.to_string(), metric.reason.as_deref().unwrap_or_default());
        let [figure, reason] = [&figure, reason].map(escaped);
        format!(
            "<p><span class=\"{class}\">{figure}</span> <span class=\"dim\">{reason}</span></p>"
        )
    };
    metrics.iter().map(line).collect()
}

fn badge(verdict: Verdict) -> String {
    let class = match verdict {
        _ if verdict.is_pass() => "good",
        _ if verdict.is_failure() => "bad",
        _ => "open",
    };
    format!("<span class=\"badge {class}\">{}</span>", verdict.word())
}

/// Fit for HTML and for XML, which cannot hold most control characters in any form.
pub(super) fn escaped(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '&' => safe += "&amp;",
            '<' => safe += "&lt;",
            '>' => safe += "&gt;",
            '"' => safe += "&quot;",
            '\n' | '\t' => safe.push(c),
            _ if is_harmful(c) || matches!(c, '\u{fffe}' | '\u{ffff}') => {
                safe.extend(c.escape_default())
            }
            _ => safe.push(c),
        }
    }
    safe
}
