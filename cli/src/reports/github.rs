//! Failures as workflow commands, which GitHub Actions shows as annotations.

use wakeline_core::results::{Case, Problem, Results};
use wakeline_core::text::harmless;

use super::junit::overall;

pub fn write(results: &Results) -> String {
    let overall = overall(results);
    let failed = results.cases.iter().chain(&overall).filter(|case| case.verdict.is_failure());
    let lines = failed.flat_map(|case| match &case.problems[..] {
        [] => vec![annotation(case, &Problem::new(case.verdict.word(), "no reason was given"))],
        problems => problems.iter().map(|problem| annotation(case, problem)).collect(),
    });
    lines.collect()
}

fn annotation(case: &Case, problem: &Problem) -> String {
    let title = format!("{}: {}", case.verdict.word(), case.title());
    let properties = [
        problem.file.as_ref().map(|file| format!("file={}", property(file))),
        problem.line.map(|line| format!("line={line}")),
        Some(format!("title={}", property(&title))),
    ];
    let properties: Vec<_> = properties.into_iter().flatten().collect();
    let again = case.reproduce.as_ref().map_or(String::new(), |it| format!("\nreproduce: {it}"));
    format!("::error {}::{}\n", properties.join(","), data(&format!("{problem}{again}")))
}

fn data(text: &str) -> String {
    text.replace('%', "%25").split('\n').map(harmless).collect::<Vec<_>>().join("%0A")
}

fn property(text: &str) -> String {
    data(text).replace(':', "%3A").replace(',', "%2C")
}
