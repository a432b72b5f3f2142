//! Results as JUnit XML: a suite for each group, and one more for what fails the whole.

use wakeline_core::results::{Case, Metric, Problem, Results, Verdict};

use super::account;
use super::html::escaped;

pub fn write(results: &Results) -> String {
    let overall = overall(results);
    let mut groups = results.groups();
    groups.extend((!overall.is_empty()).then(|| ("overall", overall.iter().collect())));
    let all: Vec<_> = groups.iter().flat_map(|(_, cases)| cases).copied().collect();
    let name = format!("wakeline {}", results.command.word());
    let mut xml = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites name=\"{name}\" {}>\n",
        counts(&all, results.duration_ms)
    );
    for (group, cases) in &groups {
        let suite = attribute(if group.is_empty() { &results.name } else { group });
        let counts = counts(cases, cases.iter().map(|case| case.duration_ms).sum());
        let at = results.started_at.get(..19).unwrap_or_default();
        xml += &format!("  <testsuite name=\"{suite}\" {counts} timestamp=\"{at}\">\n");
        xml.extend(cases.iter().map(|case| test_case(case, &suite)));
        xml += "  </testsuite>\n";
    }
    xml + "</testsuites>\n"
}

/// A reader of JUnit knows only cases, so whatever else decides must be one.
pub(super) fn overall(results: &Results) -> Vec<Case> {
    let case = |name: &str, fails: bool, message: String| Case {
        name: name.into(),
        verdict: if fails { Verdict::Failed } else { Verdict::Passed },
        problems: Vec::from_iter(fails.then(|| Problem::new(name, message))),
        ..Case::default()
    };
    let bounded = results.metrics.iter().filter(|metric| metric.threshold.is_some());
    let mut cases: Vec<_> =
        bounded.map(|it: &Metric| case(&it.name, it.fails(), it.to_string())).collect();
    if !results.cases.iter().any(|case| case.verdict.is_pass() || case.verdict.is_failure()) {
        cases.push(case("no verdict", true, results.summary.clone()));
    }
    cases
}

fn counts(cases: &[&Case], duration_ms: f64) -> String {
    let count = |tag| cases.iter().filter(|case| element(case.verdict) == Some(tag)).count();
    let [failures, errors, skipped] = ["failure", "error", "skipped"].map(count);
    let (tests, time) = (cases.len(), duration_ms / 1000.0);
    format!(
        r#"tests="{tests}" failures="{failures}" errors="{errors}" skipped="{skipped}" time="{time:.3}""#
    )
}

fn element(verdict: Verdict) -> Option<&'static str> {
    match verdict {
        Verdict::Error => Some("error"),
        _ if verdict.is_failure() => Some("failure"),
        _ => (!verdict.is_pass()).then_some("skipped"),
    }
}

fn test_case(case: &Case, suite: &str) -> String {
    let (name, time) = (attribute(&case.title()), case.duration_ms / 1000.0);
    let (word, text) = (case.verdict.word(), escaped(&account(case, true).join("\n")));
    let message = case.problems.first().map_or(word.into(), |it| format!("{word}: {it}"));
    let message = attribute(&message);
    let inside = match element(case.verdict) {
        Some("skipped") => {
            format!("<skipped message=\"{message}\"/><system-out>{text}</system-out>")
        }
        Some(tag) => format!("<{tag} type=\"{word}\" message=\"{message}\">{text}</{tag}>"),
        None => format!("<system-out>{text}</system-out>"),
    };
    format!(
        "    <testcase classname=\"{suite}\" name=\"{name}\" time=\"{time:.3}\">\n      {inside}\n    </testcase>\n"
    )
}

fn attribute(text: &str) -> String {
    escaped(text).replace('\n', "&#10;")
}
