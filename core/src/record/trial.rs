//! A trial: one `record`, `replay`, `mock`, `fault` or `offline` block, with its rules and its run.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};

use super::lifecycle::{self, flush};
use super::lookup::find_program;
use super::message::{Ending, Site};
use super::resume::Claim;
use super::scope::Scope;
use super::setup::Setup;
use super::unstored::Unstored;
use crate::analysis::policy::Policy;
use crate::gate::{Original, Report, RulesId};
use crate::interchange::recording;
use crate::model::{Kind, Label, Payload, Run, RunId, RunSummary, Source, Status, Totals};
use crate::settings::Location;
use crate::store::Filter;
use crate::{Error, Result, store};

/// How long a trial waits for the writer before it reads its run.
pub(super) const CATCH_UP: Duration = Duration::from_secs(30);
/// SDKs refuse to start without these, though a replay never sends them anywhere.
const KEYS: &[&str] = &[
    "OPENAI_API_KEY",
    "ANTHROPIC_API_KEY",
    "AZURE_OPENAI_API_KEY",
    "AWS_BEARER_TOKEN_BEDROCK",
    "CO_API_KEY",
    "DEEPSEEK_API_KEY",
    "GEMINI_API_KEY",
    "GOOGLE_GENERATIVE_AI_API_KEY",
    "GROQ_API_KEY",
    "MISTRAL_API_KEY",
    "OPENROUTER_API_KEY",
];
const MISS: &str = "ReplayMiss";
const VIOLATION: &str = "PolicyViolation";
const PLACEHOLDER: &str = "not-needed-offline";

pub struct Trial {
    scope: Scope,
    rules: RulesId,
    owns_run: bool,
    record: Option<PathBuf>,
    policy: Option<Policy>,
    location: Location,
    unstored: Option<Unstored>,
    claim: Option<Arc<Claim>>,
    /// The input of the run that it resumes, as JSON.
    pub input: Option<String>,
    /// The run that it replays.
    pub parent: Option<RunId>,
    /// What the user should know before the program runs.
    pub warnings: Vec<String>,
}

impl Trial {
    pub fn begin(outer: Option<Scope>, setup: &Setup) -> Result<Self> {
        let around = Scope::rules_of(outer);
        let mut options = setup.rules.clone();
        options.mock = options.mock.or_else(|| setup.policy.as_ref()?.mocks.clone());
        let rules = RulesId::open(around, &options, setup.original.clone())?;
        let settings = lifecycle::current_settings();
        let parent = setup.original.as_ref().map(|original| original.run.summary.id);
        let notes = Payload::of(&json!({ "parent": parent }));

        let only_faults =
            !setup.rules.faults.is_empty() && parent.is_none() && setup.rules.mock.is_none();
        let joined = outer
            .filter(|_| !setup.is_fresh)
            .filter(|outer| outer.is_in_trial() || only_faults && outer.is_recorded());
        let (mut unstored, owns_run) = (None, joined.is_none() && !setup.is_runless);
        let scope = if owns_run {
            let name = setup.name.as_deref().unwrap_or(setup.default_name());
            let run = RunId(crate::model::random());
            unstored = settings.disabled.then(|| Unstored::keep(run));
            Scope::host(run, rules, Site { is_run: true, ..Site::new(Kind::Agent, name) }, notes)
        } else {
            if let Some(joined) = joined {
                unstored = Unstored::find(joined.run());
                parent
                    .iter()
                    .for_each(|_| joined.root().annotate(notes.clone(), Payload::default()));
            }
            Scope::under(outer, rules)
        };
        let claim = setup.claim.clone().inspect(|claim| claim.begin(scope));
        let (resumed, replayed): (Vec<_>, Vec<_>) =
            setup.original.iter().partition(|_| claim.is_some());
        let input = resumed.first().map(|it| it.run.summary.root.input.to_value().to_string());
        let warnings = replayed.into_iter().flat_map(warnings).collect();
        let (record, policy) = (setup.record.clone(), setup.policy.clone());
        let location = settings.location;
        if let Some(policy) = &policy {
            let (run, location) = (scope.run(), location.clone());
            rules.set_guard(policy.guard(Box::new(move || spent(run, &location))));
        }
        Ok(Self {
            scope,
            rules,
            owns_run,
            record,
            policy,
            location,
            unstored,
            claim,
            input,
            parent,
            warnings,
        })
    }

    /// Its policy only guards it, and the caller judges what has happened.
    pub fn without_final_judgement(self) -> Self {
        Self { policy: None, ..self }
    }

    pub fn scope(&self) -> Scope {
        self.scope
    }

    pub fn id(&self) -> Option<RunId> {
        self.scope.is_recorded().then(|| self.scope.run())
    }

    /// Variables and their placeholders, for those that are not set.
    pub fn keys(&self) -> Vec<(&'static str, &'static str)> {
        let keys = if self.rules.keeps_models_offline() { KEYS } else { &[] };
        keys.iter().map(|&variable| (variable, PLACEHOLDER)).collect()
    }

    /// Writes the recording, unless something failed.
    pub fn end(&self, mut ending: Ending) -> Result<Report> {
        let mut report = self.rules.close();
        self.claim.iter().for_each(|claim| claim.release());
        if self.claim.is_some() && ending.status == Status::Error && report.missed.is_none() {
            let own = "the program failed before it had repeated the run, which stays as it was";
            report.failure = report.failure.map(|_| own.into());
        }
        let stopped = report.violation.as_ref().map(|message| (VIOLATION, message));
        if let Some((kind, message)) = stopped.or(report.failure.as_ref().map(|it| (MISS, it))) {
            let error = Payload::of(&json!({ "type": kind, "message": message }));
            ending = Ending { error, ..Ending::new(Status::Error) };
        }
        let is_good = ending.status == Status::Ok && !self.rules.has_failed();
        if self.owns_run {
            self.scope.end(ending);
        }
        if let Some(policy) = self.policy.as_ref().filter(|_| is_good) {
            self.judge(policy, &mut report)?;
        }
        if let Some(path) = self.record.as_ref().filter(|_| is_good) {
            let run = self.read(true)?;
            if !run.summary.complete {
                let path = path.display();
                report.warnings.push(format!("{path} is incomplete: something was dropped or cut"));
            }
            recording::save(run, path)?;
        }
        Ok(report)
    }

    /// Holds the finished run against what no single step could break, and notes on it what does.
    fn judge(&self, policy: &Policy, report: &mut Report) -> Result<()> {
        let mut run = self.read(true)?;
        // A run that this trial joined goes on, but the trial's part of it is over.
        if run.summary.root.status == Status::Running {
            run.summary.root.status = Status::Ok;
        }
        report.violations = policy.judge(&run)?;
        let broken: Vec<_> = report.violations.iter().map(ToString::to_string).collect();
        if !broken.is_empty() {
            let message = format!("the run breaks the policy: {}", broken.join("\n"));
            let error = Payload::of(&json!({ "type": VIOLATION, "message": message }));
            self.scope.root().annotate(Payload::default(), error);
            report.violation = Some(message);
        }
        Ok(())
    }

    pub fn run(&self) -> Result<Run> {
        self.read(false)
    }

    /// The run's status, its tools and its answer, which is the same for runs that went alike.
    pub fn outcome(&self) -> Result<String> {
        let Run { summary, steps } = self.read(true)?;
        let tools: Vec<_> = steps
            .iter()
            .filter(|step| step.kind == Kind::Tool)
            .map(|step| &step.name[..])
            .collect();
        let said = || {
            steps
                .iter()
                .rev()
                .filter(|step| !step.kind.is_aside())
                .find_map(|step| step.read_response())
                .map(|response| response.reply.text)
        };
        let result = match (summary.root.error, summary.root.output.to_value()) {
            (Some(error), _) if summary.root.status != Status::Ok => error.kind,
            (_, Value::Null) => Value::from(said()).to_string(),
            (_, output) => output.to_string(),
        };
        Ok(format!("{}: [{}] {result}", summary.root.status.word(), tools.join(", ")))
    }

    fn read(&self, with_later_runs: bool) -> Result<Run> {
        let id =
            self.id().ok_or_else(|| Error::Usage("this block has no run of its own".into()))?;
        if !flush(CATCH_UP) {
            let why = "the run could not be stored".into();
            let server = self.location.server.as_ref().map(|it| it.to_string().into());
            return Err(Error::Io { dir: server.unwrap_or_else(|| self.location.folder()), why });
        }
        match &self.unstored {
            Some(unstored) => Ok(unstored.run()),
            None if with_later_runs => {
                find_program(&id.to_string(), || store::open(&self.location))
            }
            None => store::open(&self.location)?.run(&id.to_string()),
        }
    }
}

/// What a run and the later runs of its program have used, as far as they are stored.
fn spent(run: RunId, location: &Location) -> Option<Totals> {
    if let Some(unstored) = Unstored::find(run) {
        return Some(unstored.run().summary.totals);
    }
    let store = store::open(location).ok()?;
    let later = Filter { labels: vec![(Label::Follows, run.to_string())], ..Filter::default() };
    let mut sum = Totals::default();
    for filter in [Filter { id: Some(run), ..Filter::default() }, later] {
        for RunSummary { totals, .. } in store.runs(&filter).ok()? {
            sum.usage.add(&totals.usage);
            *sum.priced_usd.get_or_insert(0.0) += totals.priced_usd.unwrap_or(0.0);
        }
    }
    Some(sum)
}

fn warnings(Original { run, label, .. }: &Original) -> Vec<String> {
    let inferred = run.steps.iter().filter(|step| step.source == Source::Inferred);
    let mut names: Vec<_> = inferred.map(|step| step.name.escape_debug().to_string()).collect();
    names.sort();
    names.dedup();
    let tools = (!names.is_empty()).then(|| {
        let names = names.join(", ");
        format!("{label} has inferred tools, which will really execute: {names}. Mark them with `tool` and record again to have them answered")
    });
    let gaps = (!run.summary.complete)
        .then(|| format!("{label} is incomplete: something was dropped or cut"));
    // After a replay, "latest" is that replay.
    let root = &run.summary.root;
    let has_missed = root.error.as_ref().is_some_and(|error| error.kind == MISS);
    let mistaken = root.notes.parent.as_ref().filter(|_| has_missed).map(|parent| {
        format!(
            "{label} is itself a replay, which missed. What it replayed is {}",
            parent.escape_debug()
        )
    });
    [tools, gaps, mistaken].into_iter().flatten().collect()
}
