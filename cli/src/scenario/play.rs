//! Plays a scenario in one variant: sets the rules of each conversation, and gives the verdicts.

use std::path::PathBuf;
use std::time::Instant;

use serde_json::{Map, Value, json};
use wakeline_core::Result;
use wakeline_core::gate::{Options, Report};
use wakeline_core::interchange::recording;
use wakeline_core::model::{Capture, Payload, Run, Status, Totals};
use wakeline_core::record::{Ending, Setup, Trial};
use wakeline_core::results::{Case, Metric, Problem, Verdict};

use super::conversation::{Break, Conversation, ID_PATTERN, Transcript};
use super::read::agent::{Agent, Variant};
use super::read::{Scenario, names_rule};
use super::toolbox::Listed;
use super::{Stage, scoring};
use crate::reports::shell;

/// A case, with each of its turns as a run.
pub struct Played {
    pub case: Case,
    pub turns: Vec<Run>,
    /// As they were said: neither cut nor masked.
    pub messages: Vec<Value>,
    recording: Option<(Run, PathBuf)>,
    /// The rules that it broke as expected.
    broken: Vec<String>,
}

/// A case for each conversation. Several get one more, which holds their averages.
pub fn play(scenario: &Scenario, variant: &Variant, stage: &Stage) -> Vec<Played> {
    let count = scenario.user.as_ref().and_then(|user| user.conversations).unwrap_or(1);
    let (listed, mut played) = (Listed::new(), Vec::new());
    for number in (1..=count).take_while(|_| !stage.halt.is_asked()) {
        let mut one = blank(scenario, variant, stage);
        one.case.name.extend((count > 1).then(|| format!(" #{number}")));
        let started = Instant::now();
        if let Err(error) = converse(scenario, variant, number, stage, &listed, &mut one) {
            one.case.problems.push(Problem::new(error.code(), error.to_string()));
            one.case.verdict = Verdict::Error;
        }
        one.case.duration_ms = started.elapsed().as_secs_f64() * 1000.0;
        played.push(one);
    }
    let (metrics, problems) = overall(scenario, &played);
    let worst = played.iter().map(|it| it.case.verdict).max().unwrap_or(Verdict::Skipped);
    if played.len() != 1 || count > 1 {
        played.push(blank(scenario, variant, stage));
    }
    if let Some(Played { case, .. }) = played.last_mut() {
        case.verdict =
            worst.max(if problems.is_empty() { Verdict::Passed } else { Verdict::Failed });
        if count > 1 && worst.is_failure() {
            case.problems.push(Problem::new("conversations", "not all of them passed"));
        }
        case.problems.extend(problems);
        case.metrics = metrics;
    }
    let has_passed = played.iter().all(|it| it.case.verdict.is_pass());
    for Played { case, recording, .. } in &mut played {
        let saved = recording.take().filter(|_| has_passed);
        if let Some(Err(error)) = saved.map(|(run, path)| recording::save(run, &path)) {
            case.problems.push(Problem::new(error.code(), error.to_string()));
            case.verdict = Verdict::Error;
        }
    }
    played
}

fn blank(scenario: &Scenario, variant: &Variant, stage: &Stage) -> Played {
    let path = scenario.place.document.path().display().to_string();
    let is_file =
        !matches!(scenario.agent, Agent::Given) && scenario.place.document.line("").is_some();
    let mut words = vec!["wakeline", "test", &path, "--name", &scenario.name];
    words.extend(variant.name.iter().flat_map(|name| ["--variant", name]));
    words.extend(stage.mode.iter().flat_map(|mode| ["--mode", mode]));
    let case = Case {
        reproduce: is_file.then(|| shell(words)),
        group: path,
        name: scenario.name.clone(),
        variant: variant.name.clone(),
        ..Case::default()
    };
    Played { case, turns: Vec::new(), messages: Vec::new(), recording: None, broken: Vec::new() }
}

/// What only all conversations together can show.
fn overall(scenario: &Scenario, played: &[Played]) -> (Vec<Metric>, Vec<Problem>) {
    let turns: Vec<_> = played.iter().map(|it| &it.case.turns[..]).collect();
    let (mut metrics, problems): (Vec<_>, Vec<_>) =
        scenario.metrics.iter().map(|metric| scoring::average(metric, &turns)).unzip();
    let mut problems: Vec<_> = problems.into_iter().flatten().collect();
    if played.iter().all(|it| it.case.verdict.is_pass()) {
        let unmeasured = metrics.iter().zip(&scenario.metrics);
        for (metric, written) in unmeasured.filter(|(it, _)| it.value.is_none() && it.fails()) {
            problems.push(written.place.problem(&metric.name, "no turn came to be judged"));
        }
        for (name, place) in &scenario.violations {
            if !played.iter().flat_map(|it| &it.broken).any(|rule| names_rule(name, rule)) {
                let what = if name.is_empty() { "the policy" } else { name };
                let why = format!("expected the agent to break {what}, but it did not");
                problems.push(place.problem("expect_violation", why));
            }
        }
    }
    if scenario.variants.len() > 1 {
        let mut used = Totals::default();
        let steps = played.iter().flat_map(|it| &it.turns).flat_map(|turn| &turn.steps);
        steps.flat_map(|step| &step.call).for_each(|call| used.add_call(call));
        let tokens =
            used.usage.input_tokens.zip(used.usage.output_tokens).map(|(a, b)| (a + b) as f64);
        let figures = [("tokens", tokens), ("cost_usd", used.cost_usd())];
        metrics.extend(figures.map(|(name, value)| Metric {
            name: name.into(),
            value,
            ..Metric::default()
        }));
    }
    (metrics, problems)
}

fn setup(scenario: &Scenario, variant: &Variant, title: &str, stage: &Stage) -> Result<Setup> {
    let test = stage
        .mode
        .as_ref()
        .map(|mode| json!({ "file": scenario.place.document.path(), "name": title, "mode": mode }));
    let setup = Setup::parse(Map::from_iter([("test".into(), test.into())]))?;
    let mut mock = scenario.mock.clone();
    if let Some(theirs) = scenario.policy.as_ref().and_then(|policy| policy.mocks.clone()) {
        mock.tools = theirs.tools.into_iter().chain(mock.tools).collect();
        (mock.llm, mock.judge) = (mock.llm.or(theirs.llm), mock.judge.or(theirs.judge));
        (mock.user, mock.unmocked) =
            (mock.user.or(theirs.user), mock.unmocked.max(theirs.unmocked));
    }
    let mut edit = variant.tuning.model.settings.clone();
    edit.extend(variant.tuning.model.model.clone().map(|model| ("model".into(), model.into())));
    edit.extend(variant.tuning.prompt.clone().map(|prompt| ("$system".into(), prompt.into())));
    let is_edited = !edit.is_empty() && !matches!(scenario.agent, Agent::Endpoint);
    let rules = Options {
        live: stage.live.clone(),
        ignore: [&scenario.ignore[..], &[ID_PATTERN.into()]].concat(),
        edit: is_edited.then(|| ("llm".into(), edit.into())).into_iter().collect(),
        mock: Some(mock),
        ..Options::default()
    };
    Ok(Setup { name: Some(title.into()), rules, policy: scenario.policy.clone(), ..setup })
}

fn converse(
    scenario: &Scenario,
    variant: &Variant,
    number: usize,
    stage: &Stage,
    listed: &Listed,
    played: &mut Played,
) -> Result<()> {
    let title = played.case.title();
    let mut setup = setup(scenario, variant, &title, stage)?;
    let recording = setup.record.take();
    let trial = Trial::begin(stage.outer, &setup)?.without_final_judgement();
    if stage.outer.map(|outer| outer.run()) != trial.id() {
        let metadata = json!({ "scenario": scenario.name, "variant": variant.name });
        let notes = Payload::of(&json!({ "tags": ["scenario"], "metadata": metadata }));
        trial.scope().annotate(notes, Payload::default());
    }
    let mut transcript = Transcript::default();
    let conversation =
        Conversation { scenario, variant, number, title: &title, stage, trial: &trial };
    let broke = conversation.play(listed, &mut transcript).err();
    let Report { failure, warnings, violations, .. } =
        trial.end(ending(&transcript, &broke, stage))?;

    let Played { case, turns, broken, .. } = played;
    let (mut problems, last) = (transcript.problems, transcript.turns.last().map(|it| it.number));
    let was_stopped = !violations.is_empty();
    let stopped = violations.into_iter().map(|it| Problem { turn: last, ..it });
    let is_expected =
        |it: &Problem| scenario.violations.iter().any(|(name, _)| names_rule(name, &it.rule));
    let (expected, others): (Vec<_>, Vec<_>) =
        stopped.chain(transcript.violations).partition(is_expected);
    problems.extend(others);
    let is_error = matches!(broke, Some(Break::Test(_))) && failure.is_none();
    match (failure, broke) {
        // What the agent made of either says less.
        _ if was_stopped => {}
        (Some(miss), _) => problems.push(Problem { turn: last, ..Problem::new("miss", miss) }),
        (None, Some(Break::Agent(problem) | Break::Test(problem))) => problems.push(problem),
        (None, None) if warnings.iter().any(|it| it.starts_with("the edit for")) => {
            let why = "it changes model calls, but the agent made none that wakeline saw";
            problems.push(variant.place.problem("variant", why));
        }
        (None, None) => {}
    }
    case.verdict = match problems.is_empty() {
        true => Verdict::Passed,
        false if is_error => Verdict::Error,
        false => Verdict::Failed,
    };
    (case.run, case.problems) = (trial.id().map(|id| id.to_string()), problems);
    let averages = scenario.metrics.iter().map(|it| scoring::average(it, &[&transcript.turns]).0);
    case.metrics = averages.map(|it| Metric { threshold: None, ..it }).collect();
    (case.turns, *turns) = (transcript.turns, transcript.runs);
    *broken = expected.into_iter().map(|it| it.rule).collect();
    played.messages = transcript.messages;
    played.recording = recording.map(|path| trial.run().map(|run| (run, path))).transpose()?;
    Ok(())
}

fn ending(transcript: &Transcript, broke: &Option<Break>, stage: &Stage) -> Ending {
    match broke {
        Some(_) if stage.halt.is_asked() => Ending::new(Status::Cancelled),
        Some(Break::Agent(problem) | Break::Test(problem)) => {
            let error = json!({ "type": "ScenarioFailure", "message": problem.message });
            Ending { error: Payload::of(&error), ..Ending::new(Status::Error) }
        }
        None => {
            let reply = transcript.messages.last().map_or(&Value::Null, |it| &it["content"]);
            Ending { output: Capture::Ready(Payload::of(reply)), ..Ending::new(Status::Ok) }
        }
    }
}
