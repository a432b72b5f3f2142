//! Plays one conversation as one trial, and holds it to what its scenario expects.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use serde_json::{Value, json};
use wakeline_core::Error;
use wakeline_core::analysis::expect::{Answers, Host};
use wakeline_core::gate::RulesId;
use wakeline_core::judge::{Client, Judge, Model};
use wakeline_core::model::{Capture, Kind, Payload, Run, RunId, Status, ToolDefinition, random};
use wakeline_core::record::{self, Ending, Scope, Site, Trial};
use wakeline_core::results::{Problem, Turn};
use wakeline_core::text::clipped;

use super::agent::{Cue, Speaker, words};
use super::process::Deadline;
use super::read::Scenario;
use super::read::agent::Variant;
use super::read::standards::Expectation;
use super::toolbox::{self, Listed};
use super::variables::expand_model;
use super::{Event, Stage, inspection, part, scoring};

/// Matches the id that an agent is given, which differs each time and so is left out of matching.
pub const ID_PATTERN: &str = "/conversation-[0-9a-f]{12}/";
const MAX_TURNS: usize = 5;
const MAX_SHOWN_CHARS: usize = 2000;

/// A conversation that is over.
#[derive(Default)]
pub struct Transcript {
    pub turns: Vec<Turn>,
    /// Each turn as a run.
    pub runs: Vec<Run>,
    pub messages: Vec<Value>,
    pub problems: Vec<Problem>,
    /// The policy's rules that the whole of it breaks.
    pub violations: Vec<Problem>,
}

/// Why a conversation ended early.
pub enum Break {
    /// The agent failed.
    Agent(Problem),
    /// Something else did, so that nothing can be said of the agent.
    Test(Problem),
}

impl From<Error> for Break {
    fn from(error: Error) -> Self {
        Self::Test(Problem::new(error.code(), error.to_string()))
    }
}

pub struct Conversation<'a> {
    pub scenario: &'a Scenario,
    pub variant: &'a Variant,
    /// Counted from 1.
    pub number: usize,
    pub title: &'a str,
    pub stage: &'a Stage,
    pub trial: &'a Trial,
}

impl Conversation<'_> {
    pub fn play(&self, listed: &Listed, transcript: &mut Transcript) -> Result<(), Break> {
        static MARKS: AtomicU64 = AtomicU64::new(1);
        let Self { scenario, variant, stage, trial, .. } = *self;
        let (scope, mark) = (trial.scope(), MARKS.fetch_add(1, Relaxed));
        let judging = expand_model(&stage.judge.clone().or(&scenario.judge));
        let judge =
            (!scenario.metrics.is_empty()).then(|| Judge::new(judging.clone())).transpose()?;
        let user = scenario.user.as_ref().map(|user| {
            let model = expand_model(&user.model).or(&judging).or_configured();
            Ok::<_, Break>((user, Client::new(&model, Kind::User)?))
        });
        let user = user.transpose()?;
        let tools =
            toolbox::definitions(scenario, listed, scope, &stage.halt).map_err(Break::Test)?;
        let unusable = |why| scenario.agent_place.problem("agent", format!("the agent {why}"));
        let mut speaker = Speaker::new(scenario, variant, &tools, stage, trial)
            .map_err(|why| Break::Test(unusable(why)))?;

        let id = format!("conversation-{}", &RunId(random()).to_string()[..12]);
        let most = user.as_ref().map_or(0, |(user, _)| user.max_turns.unwrap_or(MAX_TURNS));
        let (mut evidence, mut whole) = (Vec::new(), None);
        for number in 1..=scenario.turns.len() + most {
            let scripted = scenario.turns.get(number - 1);
            let message = match (scripted, &user) {
                _ if stage.halt.is_asked() => {
                    return Err(Break::Test(unusable("was stopped".into())));
                }
                (None, Some((user, client))) => {
                    user.next(client, scope, self.number, &transcript.messages)?
                }
                (scripted, _) => scripted.map(|turn| turn.message.clone()),
            };
            let Some(message) = message else { break };
            transcript.messages.push(json!({ "role": "user", "content": message }));
            let cue = Cue {
                message: message.clone(),
                messages: transcript.messages.clone(),
                conversation: id.clone(),
                variant: variant.name.clone(),
            };
            let spoken = self.take_turn(&mut speaker, cue, number, mark);
            let run = trial.run()?;
            let turns = part::turns(&run, mark);
            let own = turns.get(number - 1).and_then(|&at| Some((at, part::beneath(&run, &[at])?)));
            let (at, own) = own.ok_or_else(|| Error::Usage(UNSEEN.into()))?;
            let shown = |text: &String| clipped(text, MAX_SHOWN_CHARS);
            let mut turn = Turn::of_steps(number, &run, part::span(&run, at));
            (turn.user, turn.reply) = (Some(shown(&message)), spoken.as_ref().ok().map(shown));
            (stage.tell)(Event::Turn(self.title, &turn));
            transcript.turns.push(turn);
            transcript.runs.push(own.clone());
            let reply = spoken.map_err(Break::Agent)?;
            transcript.messages.push(json!({ "role": "assistant", "content": reply }));
            // The agent may have made light of a miss, or of being stopped.
            if Scope::rules_of(Some(scope)).is_some_and(RulesId::has_failed) {
                return Err(Break::Agent(unusable("missed the rules around its scenario".into())));
            }

            let expect = scripted.map_or(&[][..], |turn| &turn.expect);
            let found = self.inspect(&own, expect, Some(&tools), &judging)?.into_iter();
            transcript.problems.extend(found.map(|it| Problem { turn: Some(number), ..it }));
            if let (Some(judge), Some(turn)) = (&judge, transcript.turns.last_mut()) {
                let calls = scoring::tool_calls(&own);
                evidence.push(json!({ "user": message, "tool_calls": calls, "reply": reply }));
                turn.metrics = scoring::score(scenario, judge, scope, &evidence)?;
                let run = trial.run()?;
                turn.calls = Turn::of_steps(number, &run, part::span(&run, at)).calls;
            }
            whole = part::beneath(&run, &turns);
        }
        let Some(whole) = whole else { return Ok(()) };
        transcript.problems.extend(self.inspect(&whole, &scenario.expect, None, &judging)?);
        if let Some(policy) = &scenario.policy {
            let answers = Answers::new();
            let host = Host::new(&answers).under(Some(scope)).judged_by(judging);
            transcript.violations = policy.judge_by(&whole, &host)?;
        }
        Ok(())
    }

    fn take_turn(
        &self,
        speaker: &mut Speaker,
        cue: Cue,
        number: usize,
        mark: u64,
    ) -> Result<String, Problem> {
        let site = Arc::new(Site::new(Kind::Agent, format!("turn {number}")));
        let notes = Payload::of(&json!({ "tags": ["turn"], "metadata": { part::MARK: mark } }));
        let input = || Capture::Ready(Payload::of(&cue.message));
        let turn = record::begin(Some(self.trial.scope()), &site, input, Some(notes)).scope;
        match speaker.speak(cue, turn, &Deadline::new(self.scenario.timeout, &self.stage.halt)) {
            Ok(reply) => {
                let output = Capture::Ready(Payload::of(&reply));
                turn.end(Ending { output, ..Ending::new(Status::Ok) });
                Ok(words(&reply))
            }
            Err(error) => {
                turn.end(Ending { error: Payload::of(&error), ..Ending::new(Status::Error) });
                let message = match error.kind.as_str() {
                    "AgentFailure" | "ToolError" => error.message,
                    kind => format!("the agent raised {kind}: {}", error.message),
                };
                let problem = self.scenario.agent_place.problem("agent", message);
                Err(Problem { turn: Some(number), ..problem })
            }
        }
    }

    /// With `tools`, the calls of each are held against its schema and its mock too.
    fn inspect(
        &self,
        run: &Run,
        expect: &[Expectation],
        tools: Option<&[ToolDefinition]>,
        judge: &Model,
    ) -> Result<Vec<Problem>, Error> {
        let answers = Answers::new();
        let host = Host::new(&answers).under(Some(self.trial.scope())).judged_by(judge.clone());
        inspection::problems(self.scenario, run, expect, tools, &host)
    }
}

const UNSEEN: &str = "the turn is not in the store, so it cannot be judged. A scenario needs \
    `store` on, and `capture = \"full\"`";
