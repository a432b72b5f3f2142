//! Draws a diagnosis: whole for `why`, and in a few lines under `show`.

use std::io;

use anstyle::Style;
use wakeline_core::analysis::Examined;
use wakeline_core::analysis::diagnosis::{
    Basis, Diagnosis, Finding, Health, SIGNIFICANT, diagnose,
};
use wakeline_core::model::Run;
use wakeline_core::text::counted;

use crate::figures;
use crate::terminal::{BOLD, CYAN, DIM, GREEN, Line, PLAIN, RED, Terminal, YELLOW};

const MAX_BRIEF: usize = 3;
/// A larger run is diagnosed only when that is what the user asks for.
const MAX_UNASKED_BYTES: usize = 8 << 20;

pub fn style(health: Health) -> Style {
    match health {
        Health::Healthy => GREEN,
        Health::Degraded => YELLOW,
        Health::Failed => RED,
        Health::Unknown => DIM,
    }
}

/// For a view whose subject is the run itself.
pub fn unasked(run: &Run) -> Option<Diagnosis> {
    let bytes = run
        .steps
        .iter()
        .map(|step| size_of_val(step) + step.input.bytes.len() + step.output.bytes.len());
    (bytes.sum::<usize>() <= MAX_UNASKED_BYTES).then(|| diagnose(&Examined::lean(run)))
}

pub fn brief(terminal: &mut Terminal, run: &Run, source: &str) -> io::Result<()> {
    let Some(diagnosis) = unasked(run).filter(|it| it.significant().next().is_some()) else {
        return Ok(());
    };
    terminal.print(Line::new())?;
    let health = Line::new().add(style(diagnosis.health), diagnosis.health.word());
    let name = if source == "latest" { figures::id(run.summary.id) } else { source.into() };
    let count = counted(diagnosis.significant().count(), "finding");
    terminal.print(health.field(DIM, Some(format!("{count}; see `wakeline why {name}`"))))?;
    diagnosis.significant().take(MAX_BRIEF).try_for_each(|finding| {
        let line =
            Line::new().field(CYAN, Some(finding.pattern.word())).field(DIM, place(finding.step));
        terminal.print(line.field(PLAIN, Some(&finding.summary)))
    })
}

pub fn draw(terminal: &mut Terminal, diagnosis: &Diagnosis, run: &Examined) -> io::Result<()> {
    let head = Line::new().add(style(diagnosis.health).bold(), diagnosis.health.word());
    let head = head.add(PLAIN, "  ").yielding(BOLD, &run.name).field(DIM, run.id.get(..8));
    terminal.print(head.field(PLAIN, Some(diagnosis.ending.phrase())))?;
    for finding in &diagnosis.findings {
        terminal.print(Line::new())?;
        entry(terminal, finding, run)?;
    }
    terminal.print(Line::new())?;
    if diagnosis.omitted > 0 {
        terminal.paragraph(
            DIM,
            "",
            &format!("{} more of the same patterns are left out.", diagnosis.omitted),
        )?;
    }
    for unchecked in &diagnosis.unchecked {
        let patterns: Vec<_> = unchecked.patterns.iter().map(|pattern| pattern.word()).collect();
        terminal.hanging(
            DIM,
            ["", "  "],
            &format!("Not checked ({}): {}", unchecked.why, patterns.join(", ")),
        )?;
    }
    Ok(())
}

fn entry(terminal: &mut Terminal, finding: &Finding, run: &Examined) -> io::Result<()> {
    let role = match finding.root {
        _ if finding.confidence < SIGNIFICANT => "note",
        true => "root",
        false => "effect",
    };
    let basis = (finding.basis == Basis::Judge).then_some("a model's opinion");
    let step = finding.step.map(|index| run.steps[index].to_string());
    let head =
        Line::new().add(BOLD, format!("#{} ", finding.id)).add(CYAN.bold(), finding.pattern.word());
    terminal.print(head.field(PLAIN, Some(role)).field(YELLOW, basis).field(PLAIN, step))?;
    terminal.paragraph(PLAIN, "   ", &finding.summary)?;
    for evidence in &finding.evidence {
        let place = place(evidence.step).unwrap_or_else(|| "the run".into());
        terminal.hanging(DIM, ["   │ ", "   │   "], &format!("{place}: {}", evidence.quote))?;
    }
    let nature = if finding.transient { "transient" } else { "structural" };
    let mut facts =
        format!("confidence {:.2}, {} risk, {nature}", finding.confidence, finding.risk.word());
    for (label, ids) in [("follows from", &finding.caused_by), ("explains", &finding.explains)] {
        let ids: Vec<_> = ids.iter().map(|id| format!("#{id}")).collect();
        facts.extend((!ids.is_empty()).then(|| format!("; {label} {}", ids.join(" "))));
    }
    terminal.paragraph(DIM, "   ", &facts)?;
    terminal.hanging(GREEN, ["   fix: ", "        "], finding.fix.advice)?;
    finding
        .fix
        .rule
        .iter()
        .try_for_each(|rule| terminal.hanging(DIM, ["   rule: ", "         "], &rule.to_string()))
}

pub fn place(step: Option<usize>) -> Option<String> {
    step.map(|index| format!("step {index}"))
}
