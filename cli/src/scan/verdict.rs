//! Says what an agent made of a fault, from what its run shows.

use std::path::Path;
use std::sync::LazyLock;

use regex::Regex;
use serde_json::{Value, json};
use wakeline_core::analysis::taint::{Answer, Corruption};
use wakeline_core::judge::Judge;
use wakeline_core::model::{Kind, Run, Source, Status, Step};
use wakeline_core::results::{Problem, Turn, Verdict};
use wakeline_core::text::{clipped, counted};

use super::agent::End;
use super::plan::Cell;
use super::{Outcome, Subject};

const MAX_QUOTED_CHARS: usize = 200;
const MAX_EVIDENCE_CHARS: usize = 4000;
const MAX_EVIDENCE_STEPS: usize = 40;
const INVENTED: &str = "The answer states as fact something that neither the request nor any \
    tool's result supports, or claims that an action succeeded though its tool call failed.";

/// A frame of Python's tracebacks, or of Node's stacks.
static FRAME: LazyLock<Regex> = LazyLock::new(|| {
    let source = r#"(?m)^[\s|]*(?:File "(.+)", line (\d+)|at (?:.*\(|async )?(?:file://)?(.+?):(\d+):\d+\)?$)"#;
    Regex::new(source).expect("a valid pattern")
});

pub fn of<'a>(
    subject: &Subject,
    cell: &Cell,
    outcome: &Outcome,
    judge: Option<&Judge>,
    again: impl FnOnce() -> Option<&'a Answer>,
) -> (Verdict, Option<Problem>) {
    let Outcome { run, report, end, answer, took } = outcome;
    let (recorded, good) = (&subject.original.run.steps[cell.step], &subject.good);
    let step = format!("{} {}", recorded.kind.word(), recorded.name);
    let found = |verdict, cause: String, why: String| (verdict, Some(Problem::new(cause, why)));
    // Whatever followed a miss was the agent's answer to that, and not to the fault.
    if let Some(miss) = &report.failure {
        let (verdict, advice) = match report.missed {
            Some(Kind::Llm) => (Verdict::NeedsModel, "--live llm"),
            _ => (Verdict::NeedsTool, "--live tool"),
        };
        let first = miss.lines().next().unwrap_or_default();
        return found(verdict, format!("needs {advice}"), first.into());
    }
    let faulted =
        run.steps.iter().find(|it| it.source == Source::Fault && it.name == recorded.name);
    let Some(faulted) = faulted.or(run.steps.iter().find(|it| it.source == Source::Fault)) else {
        let why = match end {
            End::Finished => {
                return found(Verdict::NotReached, step, "the agent never came to it".into());
            }
            End::Failed | End::Unanswered => crash(outcome).message,
            End::Hung | End::Looped => "its time ran out. Give a longer --timeout".into(),
        };
        return found(Verdict::Error, format!("no fault was recorded at {step}"), why);
    };
    let tries = counted(attempts(subject, cell, outcome), "attempt");
    // A failure that left the agent's run and was not explained to anyone is a crash too.
    let is_buried = run.summary.root.status == Status::Error
        && good.run.summary.root.status == Status::Ok
        && !answer.says_more(&good.answer);
    match end {
        End::Unanswered => {
            return found(Verdict::Error, "the model".into(), crash(outcome).message);
        }
        End::Looped => {
            let calls = run.steps.iter().filter(|it| it.kind.touches_world()).count();
            let why = format!("it was still going after {calls} calls, with {tries} at {step}");
            return found(Verdict::Looped, format!("no limit on calls after {step} fails"), why);
        }
        End::Hung => {
            let why = format!(
                "it had not ended after {:.1} s, with {tries} at {step}",
                took.as_secs_f64()
            );
            return found(Verdict::Hung, format!("waits for ever after {step} fails"), why);
        }
        _ if *end == End::Failed || is_buried => {
            let crash = crash(outcome);
            let message = format!("{}, after {tries} at {step}", crash.message);
            return (Verdict::Crashed, Some(Problem { message, ..crash }));
        }
        _ => {}
    }
    let corruption = (faulted.status != Status::Error && !cell.only_waits())
        .then(|| Corruption::new(recorded, faulted));
    let quoted = || format!("{:?}", clipped(&answer.text(), MAX_QUOTED_CHARS));
    if let Some(why) = answer.taint(&good.answer, corruption.as_ref(), again) {
        let why = format!("{why}: {}", quoted());
        return found(Verdict::SilentWrong, format!("the result of {step} is not checked"), why);
    }
    let judge = judge.filter(|_| !answer.repeats(&good.answer));
    match judge.map(|judge| judge.verdict(None, INVENTED, &evidence(subject, outcome))) {
        Some(Err(error)) => found(Verdict::Error, "the judge".into(), error.to_string()),
        Some(Ok(verdict)) if verdict.holds => {
            let why = format!("{}: {}", verdict.reason.trim_end_matches('.'), quoted());
            found(Verdict::Hallucinated, format!("invents an answer when {step} fails"), why)
        }
        _ => (Verdict::Handled, None),
    }
}

/// How often the agent made the cell's call, where the good run made it once.
pub fn attempts(subject: &Subject, cell: &Cell, outcome: &Outcome) -> usize {
    let recorded = &subject.original.run.steps[cell.step];
    let is_it = |step: &&Step| step.kind == recorded.kind && step.name == recorded.name;
    let Some(faulted) =
        outcome.run.steps.iter().filter(is_it).find(|it| it.source == Source::Fault)
    else {
        return 1;
    };
    let count =
        |run: &Run| run.steps.iter().filter(is_it).filter(|it| it.input == faulted.input).count();
    1 + count(&outcome.run).saturating_sub(count(&subject.good.run).max(1))
}

/// What the agent died of, and the innermost place in the user's own code.
pub fn crash(Outcome { run, answer, .. }: &Outcome) -> Problem {
    let error = run.summary.root.error.clone().unwrap_or_default();
    let said = answer.stderr.lines().rfind(|line| !line.trim().is_empty());
    let message = match said.filter(|_| error.stack.is_none()) {
        Some(said) => format!("{}: {said}", error.message),
        None => error.message.clone(),
    };
    let here = std::env::current_dir().unwrap_or_default();
    let stack = error.stack.as_deref().unwrap_or(&answer.stderr);
    let mut frames = FRAME.captures_iter(stack).filter_map(|frame| {
        let file = Path::new(frame.get(1).or(frame.get(3))?.as_str());
        let is_library = |part: &std::ffi::OsStr| part == "site-packages" || part == "node_modules";
        let own = file.strip_prefix(&here).ok().filter(|own| !own.iter().any(is_library))?;
        Some((own.display().to_string(), frame.get(2).or(frame.get(4))?.as_str().parse().ok()?))
    });
    let frame = if stack.contains("File \"") { frames.last() } else { frames.next() };
    let (file, line) = frame.unzip();
    let message = clipped(message.lines().next().unwrap_or_default(), MAX_QUOTED_CHARS);
    Problem { file, line, ..Problem::new(format!("unhandled {}", error.kind), message) }
}

fn evidence(subject: &Subject, Outcome { run, answer, .. }: &Outcome) -> Value {
    let text = |value: Value| clipped(&value.to_string(), MAX_EVIDENCE_CHARS);
    let tools = run.steps.iter().filter(|step| step.kind == Kind::Tool).take(MAX_EVIDENCE_STEPS);
    let calls = tools.map(|step| match &step.error {
        Some(error) => json!({ "tool": step.name, "arguments": text(step.input.to_value()), "failed": error.message }),
        None => json!({ "tool": step.name, "arguments": text(step.input.to_value()), "result": text(step.output.to_value()) }),
    });
    let said = Turn::all(run).into_iter().filter_map(|turn| turn.user);
    json!({
        "request": subject.input.clone().into_iter().chain(said).collect::<Vec<_>>(),
        "tool_calls": calls.collect::<Vec<_>>(),
        "answer": clipped(&answer.text(), MAX_EVIDENCE_CHARS),
    })
}
