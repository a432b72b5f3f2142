//! Takes `wakeline scan` from its flags to its reports.

use std::io::Write;
use std::path::Path;

use serde_json::json;
use wakeline_core::Error;
use wakeline_core::document::Document;
use wakeline_core::gate::{MockOptions, Options, Original};
use wakeline_core::interchange::{recording, text};
use wakeline_core::judge::{Client, Judge, Model};
use wakeline_core::model::{Kind, Selector, Source};
use wakeline_core::pipeline::redact::for_message;
use wakeline_core::record::{self, Setup};
use wakeline_core::results::{Case, Origin, Results, Verdict};
use wakeline_core::text::{clipped, counted};

use super::again::{describe, rescan};
use super::agent::Agent;
use super::plan::{Cell, Plan};
use super::strays::Strays;
use super::tool_loop::ToolLoop;
use super::{Scan, Subject, TAG, fixes, signatures};
use crate::commands::{Failure, ScanFlags, recorded_command};
use crate::hooks::Home;
use crate::reports;
use crate::signals::Stop;
use crate::{launch, rules, terminal};

const MAX_INPUTS_BYTES: u64 = 4 << 20;
const ADVICE: &str = "Record the run again, or leave what varies out with --ignore";
const INTERRUPTED: i32 = 130;

/// `dir` is the store's folder, if a flag gave it.
pub fn execute(mut flags: ScanFlags, dir: Option<&Path>, home: &Home) -> Result<i32, Failure> {
    let settings = record::current_settings();
    if settings.disabled || !settings.stores || settings.privacy.structure_only {
        return Err(usage("a scan reads its runs from the store, which must keep them in full"));
    }
    if flags.reports.is_json() && flags.fix_prompt == Some(None) {
        return Err(usage("--json and --fix-prompt cannot share standard output. Give one a file"));
    }
    flags.live.extend(flags.model.is_some().then(|| "llm".into()));
    flags.input.extend(flags.inputs.as_deref().map(read_inputs).transpose()?.into_iter().flatten());
    let is_recorded = flags.run.is_some() || flags.input.is_empty() && flags.tools.is_none();
    let run =
        is_recorded.then(|| find_run(flags.run.as_deref().unwrap_or("latest"))).transpose()?;
    if is_recorded && (flags.input.len() > 1 || flags.input.is_empty() && flags.tools.is_some()) {
        return Err(usage("with a run, give as --input the one input that it was recorded on"));
    }
    let _strays = Strays::adopt();
    let scan = prepare(&mut flags, run.as_ref().map(|(original, _)| original), home)?;
    let name =
        run.as_ref().map_or_else(|| scan.agent.name(), |it| it.0.run.summary.root.name.clone());
    let mut results = Results::begin(Origin::Scan, name);
    let subjects = match run {
        Some((original, source)) => {
            subject(&scan, &flags, original, source, flags.input.first()).map(|it| vec![it])
        }
        None => flags.input.iter().map(|input| record_subject(&scan, &flags, input)).collect(),
    };
    let plan = Plan {
        only: flags.only.clone(),
        faults: flags.faults.clone(),
        is_quick: flags.quick,
        spares_model: flags.tools.is_some(),
    };
    let cases = subjects.and_then(|subjects| {
        let selects = |only: &&Selector| {
            let steps = |it: &'_ Subject| {
                only.select(it.original.run.steps.iter().map(|it| (it.kind, &it.name[..])))
            };
            subjects.iter().any(|it| !steps(it).is_empty())
        };
        if let Some(only) = flags.only.iter().find(|only| !selects(only)) {
            return Err(usage(format!(
                "no step matches --only {only}. `wakeline show` draws them"
            )));
        }
        results.subject = subjects
            .first()
            .filter(|_| subjects.len() == 1)
            .map(|it| it.original.run.summary.id.to_string());
        results.notes.extend(subjects.iter().filter_map(|it| inferred(&it.original)).map(
            |names| {
                format!("No fault was tried at the inferred tools {names}. Mark them with `tool`.")
            },
        ));
        let cells = subjects
            .iter()
            .flat_map(|it| plan.cells(&it.original.run).into_iter().map(move |cell| (it, cell)));
        let describe =
            |subject: &Subject, cell: &Cell, seed| describe(&flags, dir, subject, cell, seed);
        scan.run(&cells.collect::<Vec<_>>(), describe)
    });
    if scan.stop.is_asked() {
        terminal::report("the scan was stopped");
        return Ok(INTERRUPTED);
    }
    results.cases = cases?;
    // A scan that tried nothing must not take the place of the run's last one.
    results.subject.take_if(|_| results.cases.is_empty());
    results.notes.extend(notes(&results.cases, scan.judge.is_some()));
    let results = results.finish();
    let Some(path) = &flags.fix_prompt else { return flags.reports.write(&results) };
    let prompt = fixes::write(
        &results,
        &for_message(&rescan(&flags, dir, results.subject.as_deref().filter(|_| is_recorded))),
    );
    match path {
        Some(path) => {
            let status = flags.reports.write(&results);
            reports::save(path, &prompt).map_or_else(|error| Err(error.into()), |()| status)
        }
        None => {
            flags.reports.write_files(&results)?;
            std::io::stdout().write_all(prompt.as_bytes())?;
            Ok(i32::from(!results.passed))
        }
    }
}

fn usage(why: impl Into<String>) -> Failure {
    Error::Usage(why.into()).into()
}

fn read_inputs(path: &Path) -> Result<Vec<String>, Failure> {
    let inputs: Vec<String> = match wakeline_core::document::is_named_so(path) {
        true => Document::read(path)?.get()?,
        false => String::from_utf8_lossy(&text::read(path, MAX_INPUTS_BYTES)?)
            .lines()
            .filter(|line| !line.trim().is_empty())
            .map(Into::into)
            .collect(),
    };
    match inputs.is_empty() {
        true => Err(usage(format!("{} holds no inputs", path.display()))),
        false => Ok(inputs),
    }
}

/// After a scan, the latest run is one of its cells, and stands for the run that was scanned.
fn find_run(name: &str) -> Result<(Original, String), Failure> {
    let mut original = Setup::original(name, ADVICE.into())?;
    let notes = &original.run.summary.root.notes;
    if let Some(parent) =
        notes.parent.clone().filter(|_| name == "latest" && notes.tags.iter().any(|it| it == TAG))
    {
        original = Setup::original(&parent, ADVICE.into())?;
    }
    let source = if recording::is_named_by(name) {
        name.into()
    } else {
        original.run.summary.id.to_string()
    };
    Ok((original, source))
}

fn prepare<'a>(
    flags: &mut ScanFlags,
    run: Option<&Original>,
    home: &'a Home,
) -> Result<Scan<'a>, Failure> {
    let mut mock = flags.mock.clone().map(rules::read_mock).transpose()?;
    let is_live = |kind: &str| flags.live.iter().any(|it| it == kind);
    let agent = match (&flags.tools, run) {
        (Some(path), _) => {
            let tools = signatures::find(path)?;
            let is_mocked = mock.as_ref().is_some_and(|mock| mock.llm.is_some());
            if !is_mocked && !is_live("llm") {
                let names: Vec<_> = tools.iter().map(|tool| &tool.function[..]).collect();
                let names = names.join(", ");
                return Err(usage(format!(
                    "the loop around {names} needs a model. Give --model, or --mock"
                )));
            }
            for tool in tools.iter().filter(|_| !is_live("tool")) {
                let mocks = &mut mock.get_or_insert_with(MockOptions::default).tools;
                mocks.entry(&tool.function).or_insert(json!({ "value": tool.sample_result() }));
            }
            if flags.input.is_empty() {
                flags.input = tools.iter().map(signatures::Tool::request).collect();
            }
            let named = flags.model.clone().or(is_mocked.then(|| "mock".into()));
            let model = named.map_or_else(|| Model::default().or_configured(), Model::named);
            Agent::Tools(Box::new(ToolLoop {
                tools,
                client: Client::new(&model, Kind::Llm)?,
                home,
            }))
        }
        _ if !flags.command.is_empty() => {
            Agent::Command { words: flags.command.clone(), folder: None, home }
        }
        (None, Some(original)) => {
            let (words, folder) = recorded_command(original)?;
            Agent::Command { words, folder: Some(folder), home }
        }
        (None, None) => return Err(usage("give the command that takes the inputs, after --")),
    };
    match &agent {
        Agent::Command { words, folder, .. } if flags.input.is_empty() => {
            record::set_command(launch::text(words), folder.clone())
        }
        // It would not run again without its input.
        _ => record::set_command(Vec::new(), None),
    }
    let judge = flags.judge.as_ref().map(|name| Judge::new(Model::named(name)).map(Some));
    Ok(Scan {
        agent,
        rules: Options {
            live_on_miss: flags.live.clone(),
            ignore: flags.ignore.clone(),
            mock,
            ..Options::default()
        },
        judge: judge.unwrap_or_else(Judge::configured)?,
        timeout: flags.timeout,
        max_extra_calls: flags.max_extra_calls as usize,
        repeat: flags.repeat,
        jobs: flags.jobs.or(std::thread::available_parallelism().ok()).map_or(1, usize::from),
        stop: Stop::watch_all().map_err(Failure::doing("watch for signals"))?,
    })
}

fn record_subject(scan: &Scan, flags: &ScanFlags, input: &String) -> Result<Subject, Failure> {
    let shown = for_message(&clipped(input, 80));
    terminal::report(&format!("recording a run on {shown:?}"));
    let outcome =
        scan.record(input, Options { mock: scan.rules.mock.clone(), ..Options::default() })?;
    if let Some(why) = outcome.objection() {
        return Err(Failure::Lines(for_message(&format!(
            "the agent fails on {shown:?} without any fault: {why}"
        ))));
    }
    let (original, source) = find_run(&outcome.run.summary.id.to_string())?;
    subject(scan, flags, original, source, Some(input))
}

fn subject(
    scan: &Scan,
    flags: &ScanFlags,
    original: Original,
    source: String,
    input: Option<&String>,
) -> Result<Subject, Failure> {
    let (label, consents) =
        (original.label.clone(), flags.allow_inferred || flags.live.contains(&"tool".into()));
    if let Some(names) = inferred(&original).filter(|_| !consents) {
        return Err(usage(format!(
            "{label} has inferred tools, which would really execute in every cell: {names}. \
             Mark them with `tool` and record again, or consent with --allow-inferred"
        )));
    }
    let subject = scan.subject(original, source, input.cloned())?;
    match subject.objection() {
        Some(why) => Err(Failure::Lines(for_message(&format!(
            "cannot scan {label}, which fails without any fault: {why}"
        )))),
        None => Ok(subject),
    }
}

fn inferred(original: &Original) -> Option<String> {
    let steps = original.run.steps.iter().filter(|step| step.source == Source::Inferred);
    let names: std::collections::BTreeSet<_> = steps.map(|step| &step.name[..]).collect();
    (!names.is_empty()).then(|| Vec::from_iter(names).join(", "))
}

fn notes(cases: &[Case], has_judge: bool) -> Vec<String> {
    let count = |verdict| cases.iter().filter(|case| case.verdict == verdict).count();
    let open = [(Verdict::NeedsModel, "the model", "llm"), (Verdict::NeedsTool, "a tool", "tool")];
    let open = open.into_iter().filter(|(verdict, ..)| count(*verdict) > 0).map(
        |(verdict, whom, kind)| {
            let cells = counted(count(verdict), "cell");
            format!(
                "In {cells} the agent asked {whom} something unrecorded. --live {kind} lets it."
            )
        },
    );
    let unjudged = !has_judge && count(Verdict::Handled) > 0;
    open.chain(
        unjudged.then(|| "No judge looked for invented facts. Name one with --judge.".into()),
    )
    .chain(cases.is_empty().then(|| "No fault fits any tool or model step that was chosen.".into()))
    .collect()
}
