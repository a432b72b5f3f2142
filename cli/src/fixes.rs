//! Tries the fixes of a diagnosis on forks, and stages or applies one that works.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use serde::Serialize;
use wakeline_core::analysis::Examined;
use wakeline_core::analysis::diagnosis::{Diagnosis, Finding, Health, diagnose_since};
use wakeline_core::analysis::odds::{Tally, rounded};
use wakeline_core::gate::remedy::{self, Remedy};
use wakeline_core::model::Kind;
use wakeline_core::{Error, record};

use crate::commands::Failure;
use crate::figures;
use crate::forks::{ForkFlags, Forks, Outcome};
use crate::terminal::{self, BOLD, DIM, GREEN, Line, PLAIN, Terminal, YELLOW};

/// The least confidence of a finding whose fix may be applied.
const SURE: f64 = 0.8;
/// A trial is passed if luck would give such a gain at most this often.
const LUCK: f64 = 0.05;
const STAGED: &str = "wakeline.rules.proposed.json";

#[derive(Args)]
#[command(next_help_heading = "Fixes")]
pub struct FixFlags {
    /// Try each fix that is a rule on forks with the live model, and report before and after
    #[arg(long)]
    pub verify: bool,
    /// Write the rules to wakeline.rules.proposed.json for review; after --verify, those that passed
    #[arg(long)]
    pub stage: bool,
    /// Verify, and add the first sure fix that passes to the project's rules
    #[arg(long, requires = "check", conflicts_with = "stage")]
    pub apply: bool,
    /// Forks on each side of a trial
    #[arg(long, value_name = "N", default_value_t = 6, value_parser = clap::value_parser!(u32).range(3..))]
    trials: u32,
    /// Also try this model in place of the one at fault; may be repeated
    #[arg(long, value_name = "MODEL")]
    try_model: Vec<String>,
    /// A shell command, such as your tests, that must still pass once a fix is applied
    #[arg(long, value_name = "CMD", requires = "apply")]
    guard: Option<String>,
}

#[derive(Serialize)]
pub struct Fix {
    /// The id of the finding.
    finding: usize,
    rule: Remedy,
    /// The step that forks begin at.
    from: usize,
    status: Standing,
    before: Option<Tally>,
    after: Option<Tally>,
    p_value: Option<f64>,
    passed: bool,
    /// Forks of the whole run with the rule in the project's file.
    recheck: Option<Tally>,
    note: Option<String>,
    file: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Standing {
    Proposed,
    Staged,
    Applied,
    Reverted,
}

pub struct Bench<'a> {
    pub flags: &'a FixFlags,
    pub fork_flags: &'a ForkFlags,
    pub diagnosis: &'a Diagnosis,
}

impl Bench<'_> {
    /// One for each rule that the project does not have yet, in the order of the findings.
    pub fn proposals(&self, run: &Examined) -> Result<Vec<Fix>, Failure> {
        let (known, mut fixes) = (remedy::read(&rules_file())?, Vec::<Fix>::new());
        let mut propose = |finding: &Finding, rule: Remedy, from: usize| {
            if !known.contains(&rule) && fixes.iter().all(|fix| fix.rule != rule) {
                let (status, passed) = (Standing::Proposed, false);
                let (before, after, p_value, recheck, note, file) = Default::default();
                let finding = finding.id;
                fixes.push(Fix {
                    finding,
                    rule,
                    from,
                    status,
                    before,
                    after,
                    p_value,
                    passed,
                    recheck,
                    note,
                    file,
                });
            }
        };
        for finding in self.diagnosis.significant() {
            if let Some((rule, from)) = finding.fix.rule.clone().zip(finding.fix.from) {
                propose(finding, rule, from);
            }
        }
        if let Some(top) = self.diagnosis.significant().next() {
            let earlier = run.steps.iter().take(top.fix.from.map_or(0, |from| from + 1));
            if let Some(call) = earlier.rev().find(|step| step.kind == Kind::Llm) {
                for name in self.flags.try_model.iter().cloned() {
                    propose(
                        top,
                        Remedy::Model { select: format!("llm:{}", call.name), name },
                        call.index,
                    );
                }
            }
        }
        Ok(fixes)
    }

    pub fn verify(&self, forks: &mut Forks, fixes: &mut [Fix]) -> Result<(), Failure> {
        let mut baselines = std::collections::HashMap::new();
        for fix in fixes {
            fix.from = forks.outermost(fix.from);
            if matches!(fix.rule, Remedy::Retry { .. }) && !self.fork_flags.live_tools {
                fix.note =
                    Some("not tried: a retry runs the tool, which needs --live-tools".into());
                continue;
            }
            terminal::report(&format!("trying from step {}: {}", fix.from, fix.rule));
            // Without a check, success is the absence of this finding, so it differs by fix.
            let key = (fix.from, self.fork_flags.check.is_none().then_some(fix.finding));
            let before = match baselines.get(&key) {
                Some(&known) => known,
                None => self.tally(forks, fix, fix.from, None)?,
            };
            baselines.insert(key, before);
            let mut file =
                tempfile::NamedTempFile::new().map_err(Failure::doing("make a temporary file"))?;
            file.write_all(with_rules([&fix.rule])?.as_bytes())?;
            let after = self.tally(forks, fix, fix.from, Some(file.path()))?;
            let luck = after.luck_above(before);
            (fix.before, fix.after, fix.p_value) = (Some(before), Some(after), Some(rounded(luck)));
            fix.passed =
                rounded(luck) <= LUCK && after.rate() > 0.5 && after.trials == self.flags.trials;
        }
        Ok(())
    }

    fn tally(
        &self,
        forks: &mut Forks,
        fix: &mut Fix,
        from: usize,
        rules: Option<&Path>,
    ) -> Result<Tally, Failure> {
        let pattern = self.diagnosis.findings[fix.finding - 1].pattern;
        let mut tally = Tally::default();
        for _ in 0..2 * self.flags.trials {
            if tally.trials == self.flags.trials {
                break;
            } else if forks.is_over() {
                fix.note = Some("the budget ran out, or the trial was stopped".into());
                break;
            }
            match forks.fork(from, rules)? {
                Outcome::Decided(passes, _) if self.fork_flags.check.is_some() => tally.add(passes),
                Outcome::Decided(exits_well, fork) => {
                    let diagnosis = diagnose_since(&Examined::lean(&fork), from);
                    let recurs = diagnosis.significant().any(|it| it.pattern == pattern);
                    tally.add(exits_well && !recurs && diagnosis.health != Health::Failed);
                }
                Outcome::Undecided(why) => fix.note = Some(format!("a fork was undecided: {why}")),
            }
        }
        Ok(tally)
    }

    pub fn stage(&self, fixes: &mut [Fix]) -> Result<(), Failure> {
        let path = rules_file().with_file_name(STAGED);
        let mut chosen: Vec<_> =
            fixes.iter_mut().filter(|fix| fix.passed || !self.flags.verify).collect();
        if !chosen.is_empty() {
            replace(&path, with_rules(chosen.iter().map(|fix| &fix.rule))?.as_bytes())?;
        }
        chosen
            .iter_mut()
            .for_each(|fix| (fix.status, fix.file) = (Standing::Staged, Some(path.clone())));
        Ok(())
    }

    /// Only one, since each was tried without the others.
    pub fn apply(&self, forks: &mut Forks, fixes: &mut [Fix]) -> Result<(), Failure> {
        for fix in fixes.iter_mut().filter(|fix| fix.passed) {
            let confidence = self.diagnosis.findings[fix.finding - 1].confidence;
            if confidence < SURE {
                fix.note = Some(format!(
                    "not applied: its finding's confidence is under {SURE}. Use --stage"
                ));
            } else if !self.guard_passes(forks)? {
                fix.note = Some("not applied: the guard fails even without it".into());
            } else {
                let path = rules_file();
                let old = path
                    .exists()
                    .then(|| std::fs::read(&path))
                    .transpose()
                    .map_err(Error::file("read", &path))?;
                replace(&path, with_rules([&fix.rule])?.as_bytes())?;
                (fix.status, fix.file) = (Standing::Applied, Some(path.clone()));
                let objection = self.objection(forks, fix);
                if matches!(objection, Ok(None)) {
                    break;
                }
                match old {
                    Some(old) => replace(&path, &old)?,
                    None => std::fs::remove_file(&path).map_err(Error::file("remove", &path))?,
                }
                (fix.status, fix.note) = (Standing::Reverted, objection?.map(Into::into));
            }
        }
        Ok(())
    }

    /// The trial changed only the calls after its fork, but the project's rules reach them all.
    fn objection(&self, forks: &mut Forks, fix: &mut Fix) -> Result<Option<&'static str>, Failure> {
        let first = forks.points().first().map_or(fix.from, |&first| first.min(fix.from));
        let recheck = self.tally(forks, fix, first, Some(&rules_file()))?;
        fix.recheck = Some(recheck);
        let has_fallen = fix.after.is_some_and(|after| after.luck_above(recheck) <= LUCK);
        Ok(match recheck {
            _ if recheck.trials < self.flags.trials => {
                Some("taken back: the recheck could not be finished")
            }
            _ if has_fallen || recheck.rate() <= 0.5 => {
                Some("taken back: the check regressed on whole runs")
            }
            _ if !self.guard_passes(forks)? => Some("taken back: the guard failed with it"),
            _ => None,
        })
    }

    fn guard_passes(&self, forks: &Forks) -> Result<bool, Failure> {
        self.flags.guard.as_ref().map_or(Ok(true), |guard| forks.passes(guard))
    }
}

fn rules_file() -> PathBuf {
    record::current_settings().rules_file()
}

/// The text of the project's rules with these added.
fn with_rules<'a>(added: impl IntoIterator<Item = &'a Remedy>) -> Result<String, Error> {
    let mut rules = remedy::read(&rules_file())?;
    rules.extend(added.into_iter().cloned());
    Ok(remedy::text(&rules))
}

/// An agent that starts meanwhile reads the old file or the new, and never half of one.
fn replace(path: &Path, bytes: &[u8]) -> Result<(), Error> {
    let draft = path.with_extension(format!("{}.tmp", std::process::id()));
    std::fs::write(&draft, bytes)
        .and_then(|()| std::fs::rename(&draft, path))
        .map_err(Error::file("write", path))
}

pub fn draw(terminal: &mut Terminal, fixes: &[Fix]) -> io::Result<()> {
    terminal.print(Line::new())?;
    if fixes.is_empty() {
        return terminal.paragraph(DIM, "", "No finding has a new fix that can be said as a rule.");
    }
    for fix in fixes {
        terminal.hanging(BOLD, ["", "  "], &format!("Fix for #{}: {}", fix.finding, fix.rule))?;
        for (label, tally) in
            [("before", fix.before), ("after", fix.after), ("recheck", fix.recheck)]
        {
            if let Some(tally @ Tally { successes, trials }) = tally {
                let counts = format!("  {label:8}{successes}/{trials} forks succeeded");
                terminal.print(
                    Line::new().add(PLAIN, counts).field(DIM, Some(figures::interval(tally))),
                )?;
            }
        }
        let trial = fix.p_value.map(|p| {
            format!("{} (p = {p}); ", if fix.passed { "passed" } else { "not shown to help" })
        });
        let file = fix.file.as_deref().unwrap_or(Path::new("")).display();
        let standing = match fix.status {
            Standing::Proposed => "only a proposal".into(),
            Standing::Staged => format!("staged in {file}"),
            Standing::Applied => format!("applied in {file}"),
            Standing::Reverted => format!("{file} is as it was"),
        };
        let style = if fix.passed && fix.status != Standing::Reverted { GREEN } else { YELLOW };
        terminal.paragraph(style, "  ", &(trial.unwrap_or_default() + &standing))?;
        fix.note.iter().try_for_each(|note| terminal.paragraph(DIM, "  ", note))?;
    }
    Ok(())
}
