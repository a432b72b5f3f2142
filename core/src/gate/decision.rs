//! Puts a step's question to its rules and to those around them.

use super::answer::{Action, Answer, Ruling};
use super::question::{Asker, Form, Question};
use super::replay::{Place, Replay};
use super::reply::Asked;
use super::rules::{Rules, RulesId, State};
use super::{edit, guard, remote};
use crate::model::{Kind, Source};

/// The position in the chain of the rules that missed, and the message.
type Miss = (usize, String);

pub fn ask(rules: RulesId, mut question: Question) -> Ruling {
    let mut ruling = rule(rules, &mut question);
    if ruling.is_watched {
        let answer = ruling.answer.map(|answer| *answer);
        ruling.answer = guard::watch(rules, &question, answer).map(Box::new);
    }
    if let Some(Answer { action: Action::Wait { again, .. }, .. }) = ruling.answer.as_deref_mut() {
        *again = Some(Box::new((rules, Question { has_flushed: true, ..question })));
    }
    ruling
}

/// What the holder of the rules decides, be the step in its process or in another.
pub(super) fn rule(rules: RulesId, question: &mut Question) -> Ruling {
    let entries = rules.chain();
    let mut states: Vec<_> = entries.iter().map(|entry| entry.lock()).collect();
    let mut chain = Chain { rules: Vec::new(), remote: None, is_late: false };
    for state in &mut states {
        match &mut **state {
            State::Open(rules) => chain.rules.push(rules),
            State::Ended { stood_in } => chain.is_late |= *stood_in && chain.rules.is_empty(),
            State::Remote(address) => chain.remote = Some(address),
        }
    }
    let mut ruling = Ruling::default();
    let answer = chain.decide(question, &mut ruling).unwrap_or_else(|(at, message)| {
        let action = Action::miss(question, &message);
        if let Some(rules) = chain.rules.get_mut(at).filter(|rules| rules.failure.is_none()) {
            (rules.failure, rules.missed) = (Some(message), Some(question.kind));
        }
        Some(action.from(Source::Replay))
    });
    Ruling { answer: answer.map(Box::new), ..ruling }
}

/// Notes that a binding could not act out an answer, and returns the message to raise.
pub fn miss(rules: Option<RulesId>, why: &str) -> String {
    let message = format!("replay miss: {why}");
    for entry in rules.iter().flat_map(|rules| rules.chain()) {
        match &mut *entry.lock() {
            State::Open(rules) => drop(rules.failure.get_or_insert(message.clone())),
            State::Remote(address) => remote::miss(address, why),
            State::Ended { .. } => continue,
        }
        break;
    }
    message
}

/// Innermost first.
struct Chain<'a> {
    rules: Vec<&'a mut Rules>,
    remote: Option<&'a str>,
    /// The step comes after the end of the replay or mock that it belongs to.
    is_late: bool,
}

impl Chain<'_> {
    fn decide(
        &mut self,
        question: &mut Question,
        ruling: &mut Ruling,
    ) -> Result<Option<Answer>, Miss> {
        let is_event = question.form() == Form::Event;
        if self.is_late && question.touches_world() && !question.is_optional() && !is_event {
            let what = question.label();
            return Err((
                usize::MAX,
                format!("replay miss: {what} came after its replay or mock had ended"),
            ));
        }
        // A resume that has missed is refused, also if its program carries on.
        let refused = self
            .rules
            .iter()
            .filter(|rules| rules.replay.as_ref().is_some_and(Replay::is_resuming));
        if let Some(failure) = refused.filter_map(|rules| rules.failure.clone()).next()
            && question.touches_world()
            && !is_event
        {
            return Err((usize::MAX, failure));
        }
        let guards = || self.rules.iter().filter_map(|rules| rules.guard.as_ref());
        let is_call = matches!(question.kind, Kind::Llm | Kind::Tool);
        ruling.is_watched = guards().any(|guard| guard.reads_replies());
        if is_call && !question.has_flushed && guards().any(|guard| guard.reads_store()) {
            let Some(flush) = question.flush else {
                ruling.needs_store = true;
                return Ok(None);
            };
            flush();
        }
        if self.is_same_call(question) {
            return Ok(None);
        }
        for rules in self.rules.iter_mut().filter(|_| !question.is_optional()) {
            let applies = is_call || rules.violation.is_none();
            let stop = rules.stop(|guard| guard.admit(question));
            if let Some(message) = stop.filter(|_| applies && !is_event) {
                return Ok(Some(guard::refusal(question, &message)));
            }
        }
        let mut place = self.locate(question);
        if is_event || question.is_optional() && !matches!(place, Some(Place::Same(_))) {
            if let (true, Some((_, replay)), Some(place)) = (is_event, self.replay(), place) {
                replay.answer(question, place).ok();
            }
            self.rules.iter_mut().for_each(|rules| rules.steps += usize::from(is_event));
            return self.ask_remote(question, ruling);
        }

        let (mut patches, mut fault, mut set) = (Vec::new(), None, None);
        for rules in &mut self.rules {
            let index = place.map_or(Some(rules.steps), Place::index);
            rules.steps += 1;
            for (target, patch) in &mut rules.edits {
                patches.extend(target.takes(question, index).then(|| patch.clone()));
            }
            for rule in &mut rules.faults {
                fault = fault.or(rule.fires(question, index));
            }
            for (target, value) in &mut rules.sets {
                set = set.or(target.takes(question, index).then(|| value.clone()));
            }
        }
        let mut proceed = None;
        if !patches.is_empty() {
            proceed = Some(edit::apply(question, &patches).from(Source::Live));
            ruling.input = Some(question.input.clone());
            // An edited step is the recorded one only in its place, unless its new input is recorded.
            place = match (self.locate(question), place.and_then(Place::index)) {
                (Some(Place::Like(_) | Place::Unknown), Some(index)) => Some(Place::Like(index)),
                (now, _) => now,
            };
        }
        if let Some(failure) = fault.and_then(|fault| fault.failure(question)) {
            return fitting(question, Some(failure));
        }

        let serial = self.rules.last().map_or(0, |outermost| outermost.steps as u64);
        let key = |question: &Question| {
            blake3::hash(&[question.name.as_bytes(), &[0], &question.input.0].concat())
        };
        let spared = self.rules.last_mut().filter(|rules| !rules.spared.is_empty());
        let mut answer = spared.and_then(|rules| rules.spared.remove(&key(question)));
        if answer.is_none() {
            answer = self.stand_in(question, place, set, serial)?;
        }
        match (&answer, self.rules.last_mut()) {
            (Some(answer), Some(rules)) if fault.is_some_and(|fault| fault.spoils()) => {
                rules.spared.insert(key(question), answer.clone());
            }
            (Some(_), _) => {}
            (None, _) => answer = self.ask_remote(question, ruling)?,
        }
        if answer.is_none() {
            self.admit(question)?;
            answer = proceed;
        }
        if let Some(fault) = fault {
            let unharmed = answer.unwrap_or(Action::PROCEED.from(Source::Live));
            answer = Some(fault.alter(unharmed, Asked::new(question, serial)));
        }
        fitting(question, answer)
    }

    /// A result that was set, a mock's, or the recorded one.
    fn stand_in(
        &mut self,
        question: &Question,
        place: Option<Place>,
        set: Option<serde_json::Value>,
        serial: u64,
    ) -> Result<Option<Answer>, Miss> {
        let set = set.map(|value| Asked::new(question, serial).result(&value)).transpose();
        let mut answer =
            set.map_err(|error| (0, error.to_string()))?.map(|set| set.from(Source::Mock));
        let is_replayed = self
            .replay()
            .zip(place)
            .is_some_and(|((_, replay), place)| replay.wins_over_mocks(place));
        for (at, rules) in self.rules.iter_mut().enumerate().filter(|_| !is_replayed) {
            if let (None, Some(mock)) = (&answer, &mut rules.mock) {
                answer = mock.answer(question, serial).map_err(|message| (at, message))?;
            }
        }
        let Some(((at, replay), place)) = self.replay().zip(place) else { return Ok(answer) };
        if answer.is_none() {
            return replay.answer(question, place).map_err(|message| (at, message));
        }
        place.index().map(|index| replay.skip(index));
        Ok(answer)
    }

    /// Lets a step really run, unless the rules forbid that.
    fn admit(&mut self, question: &Question) -> Result<(), Miss> {
        if !question.touches_world() {
            return Ok(());
        }
        let offline =
            self.rules.iter().enumerate().find_map(|(at, rules)| Some((at, rules.offline?)));
        if let (Some((at, true)), Kind::Llm | Kind::Judge | Kind::User) = (offline, question.kind) {
            let what = question.label();
            return Err((
                at,
                format!("live model calls are blocked, and {what} has no recording or mock"),
            ));
        }
        if let Some((at, replay)) = self.replay() {
            replay.objection(question).map_or(Ok(()), |objection| Err((at, objection)))?;
        }
        if question.kind == Kind::Llm {
            let is_spent = |rules: &&mut Rules| rules.max_calls == Some(rules.live_calls);
            if let Some(at) = self.rules.iter().position(is_spent) {
                return Err((at, "the budget of live model calls is used up".into()));
            }
            self.rules.iter_mut().for_each(|rules| rules.live_calls += 1);
        }
        self.rules.iter_mut().for_each(|rules| rules.live += 1);
        if let (Kind::Tool, Asker::Site { is_hook, .. }, Some(rules)) =
            (question.kind, &question.asker, self.rules.last_mut())
        {
            rules.tools.insert(question.step, (question.name.clone(), *is_hook));
        }
        Ok(())
    }

    /// Whether a tool is only its parent again, which has passed the gate.
    fn is_same_call(&mut self, question: &Question) -> bool {
        let (Kind::Tool, Asker::Site { is_hook, .. }, Some(rules)) =
            (question.kind, &question.asker, self.rules.last_mut())
        else {
            return false;
        };
        let parent = rules.tools.get(&question.parent).cloned();
        let same =
            parent.filter(|(name, was_hook)| *name == question.name && (*is_hook || *was_hook));
        same.map(|parent| rules.tools.insert(question.step, parent)).is_some()
    }

    fn ask_remote(
        &self,
        question: &mut Question,
        ruling: &mut Ruling,
    ) -> Result<Option<Answer>, Miss> {
        let Some(address) = self.remote else { return Ok(None) };
        question.is_remote = true;
        let mut reply = remote::ask(address, question);
        if reply.as_ref().is_ok_and(|ruling| ruling.needs_store) {
            question.flush.iter().for_each(|flush| flush());
            question.has_flushed = true;
            reply = remote::ask(address, question);
        }
        match reply {
            Ok(Ruling { answer, input, is_watched, .. }) => {
                ruling.is_watched |= is_watched;
                ruling.input = input.or(ruling.input.take());
                Ok(answer.map(|answer| *answer))
            }
            Err(_) if !question.touches_world() || question.is_optional() => Ok(None),
            Err(error) => {
                Err((0, format!("replay miss: the process that holds the rules is gone: {error}")))
            }
        }
    }

    fn replay(&mut self) -> Option<(usize, &mut Replay)> {
        self.rules.iter_mut().enumerate().find_map(|(at, rules)| Some((at, rules.replay.as_mut()?)))
    }

    fn locate(&mut self, question: &Question) -> Option<Place> {
        self.replay().map(|(_, replay)| replay.locate(question))
    }
}

/// Refuses an answer that a `with` block cannot act out.
fn fitting(question: &Question, answer: Option<Answer>) -> Result<Option<Answer>, Miss> {
    let fits_a_block = |answer: &Answer| match &answer.action {
        Action::Proceed { edits, .. } => edits.is_empty() && answer.then.is_none(),
        action => matches!(action, Action::Raise { .. } | Action::Wait { .. }),
    };
    if question.form() == Form::Block && !answer.as_ref().is_none_or(fits_a_block) {
        return Err((
            0,
            format!(
                "replay miss: {} is a `with` block, whose body cannot be skipped or changed\n  \
             Decorate a function instead, or let it run with `live`",
                question.label()
            ),
        ));
    }
    Ok(answer)
}
